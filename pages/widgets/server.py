"""What all pages share: the server's runs, and who the visitor is."""

import atexit
import gc
import re
import sys

import streamlit as st

from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.manager import RunManager, save_unfinished_runs
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.saved import new_id

VISITOR_COOKIE = "bilevel_visitor"


@st.cache_resource(show_spinner=False)
def manager() -> RunManager:
    # The imported libraries stay for good, and walking them would stall a page at every full collection.
    gc.freeze()
    # Until a page has made the runs rest, each of its system calls loses the interpreter for this long.
    sys.setswitchinterval(0.001)
    atexit.register(save_unfinished_runs)  # for `streamlit run`
    return RunManager(Store(), current_limits())


def visitor() -> str:
    """The owner of what this browser starts: a secret kept in a cookie if the server is shared, else ""."""
    if not current_limits().shared:
        return ""
    if "visitor" not in st.session_state:
        cookie = str(st.context.cookies.get(VISITOR_COOKIE, ""))
        st.session_state["visitor"] = cookie if re.fullmatch(r"[\w-]{16,64}", cookie) else new_id()
    return str(st.session_state["visitor"])


def owner_filter() -> str | None:
    """Whose saved runs this visitor may list and change; None means everybody's."""
    return visitor() if current_limits().shared else None
