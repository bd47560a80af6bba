"""The files that pages send to the browser."""

from functools import cache
from pathlib import Path

import plotly
import streamlit as st
from streamlit.components.v1 import declare_component

from bilevel_core.paths import ASSETS


@cache
def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def script(entry: str, *names: str) -> str:
    """Assets as one module, which a component enters by the function `entry`."""
    return "".join(map(asset, names)) + f"export default {entry};"


@cache
def plotly_url() -> str:
    """Streamlit serves a declared component's folder, so the browser fetches Plotly's own script once."""
    served = declare_component("plotly", path=Path(plotly.__file__).parent / "package_data")
    base = str(st.get_option("server.baseUrlPath")).strip("/")
    return f"{'/' + base if base else ''}/component/{served.name}/plotly.min.js?v={plotly.__version__}"
