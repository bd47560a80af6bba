"""A link made with a release sets the same controls, and starts or shows the same runs.

tests/support/record_links.py made each record with its release's own code.
"""

import json
import shutil

import pytest
import streamlit as st

from bilevel_core.runs.store import Store
from tests.support.links import follow, parts_of
from tests.support.paths import DATA


def links_by_page():
    for record in sorted(DATA.glob("release-*/links.jsonl")):
        pages = {}
        for line in record.read_text(encoding="utf-8").splitlines():
            effects = json.loads(line)
            link = effects.pop("link")
            pages.setdefault(parts_of(link)[0], {})[link] = effects
        for route, links in pages.items():
            yield pytest.param(record.parent, links, id=f"{record.parent.name}-{route}")


def differences(released, today, place):
    """Keys may have been added, and a computed number may differ in its last digits."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, part in released.items():
            yield from differences(part, today.get(key, "nothing"), f"{place} > {key}")
    elif isinstance(released, list) and isinstance(today, list | tuple) and len(released) == len(today):
        for number, parts in enumerate(zip(released, today, strict=True)):
            yield from differences(*parts, f"{place} > {number}")
    elif today != (pytest.approx(released, rel=1e-12, abs=0) if isinstance(released, float) else released):
        yield f"{place}: was {released!r}, is {today!r}"


@pytest.fixture
def fresh_server(monkeypatch):
    st.cache_resource.clear()
    yield
    st.cache_resource.clear()


@pytest.mark.parametrize(("release", "links"), list(links_by_page()))
def test_a_released_link_does_what_it_did(release, links, fresh_server):
    Store().path.parent.mkdir()
    shutil.copy(release / "links.sqlite", Store().path)
    none = {"runs": [], "experiment": None, "faults": []}
    changed = [
        difference
        for link, effects in links.items()
        for difference in differences(none | effects, none | follow(link), link)
    ]
    assert not changed, "\n".join(changed)
