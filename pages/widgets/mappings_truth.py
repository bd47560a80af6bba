"""The true Ψ and φ along a slice. They are for display only, and no part of any run."""

import json
import time
from dataclasses import asdict

import numpy as np
import streamlit as st

from bilevel_core.arrays import Matrix
from bilevel_core.errors import InputError
from bilevel_core.landscape import Replies, solve_follower
from bilevel_core.plots.mappings import MappingSlice
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets.problem_keys import build_problem

_POINTS = 49
_SECONDS = 3.0
_DIGITS = 4  # of the box: a best point that moves less keeps its slice


def true_replies(problem: ProblemSpec, cut: MappingSlice) -> Replies | None:
    """None if the problem cannot be built here, or its follower takes too long."""
    spec_json = json.dumps(asdict(problem))
    verdict = _verdict_on(spec_json)
    if verdict["too slow"]:
        return None
    low, high = cut.info.upper_bounds.T
    x = np.clip(low + ((cut.points(_POINTS) - low) / (high - low)).round(_DIGITS) * (high - low), low, high)
    try:
        return _solved(spec_json, x)
    except TimeoutError:
        verdict["too slow"] = True
        return None
    except InputError:
        return None


@st.cache_resource(max_entries=64, ttl=600, show_spinner=False)
def _verdict_on(spec_json: str) -> dict[str, bool]:
    """Shared by all visitors, so that a slow follower is not tried again at every redraw."""
    return {"too slow": False}


@st.cache_resource(max_entries=256, show_spinner=False)
def _solved(spec_json: str, x: Matrix) -> Replies:
    deadline = time.thread_time() + _SECONDS

    def watch_clock(_done: float) -> None:
        if time.thread_time() > deadline:
            raise TimeoutError

    return solve_follower(build_problem(ProblemSpec(**json.loads(spec_json))), x, watch_clock)
