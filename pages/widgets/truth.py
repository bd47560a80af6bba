"""The follower's true replies, to draw beside a model. They are no part of any run."""

import json
import time
from dataclasses import asdict

import streamlit as st

from bilevel_core.arrays import Array
from bilevel_core.errors import InputError
from bilevel_core.landscape import Replies, solve_follower
from bilevel_core.runs.spec import ProblemSpec


def true_replies(problem: ProblemSpec, x: Array, seconds: float) -> Replies | None:
    """None if the problem cannot be built here, or its follower takes longer than `seconds`."""
    spec_json = json.dumps(asdict(problem))
    record = _record_of(spec_json, seconds)
    if record["too slow"]:
        return None
    try:
        replies = _solved(spec_json, x, seconds)
    except InputError:
        return None
    record["too slow"] = replies is None
    return replies


@st.cache_resource(max_entries=64, ttl=600, show_spinner=False)
def _record_of(spec_json: str, seconds: float) -> dict[str, bool]:
    """Shared by all visitors, so that a slow follower is not tried again for every new x."""
    return {"too slow": False}


@st.cache_resource(max_entries=256, show_spinner=False)
def _solved(spec_json: str, x: Array, seconds: float) -> Replies | None:
    deadline = time.thread_time() + seconds

    def watch_clock(_done: float) -> None:
        if time.thread_time() > deadline:
            raise TimeoutError

    try:
        return solve_follower(ProblemSpec(**json.loads(spec_json)).build(), x, watch_clock)
    except TimeoutError:
        return None
