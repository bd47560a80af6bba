"""What the views of the Mappings page share."""

from collections.abc import Callable, Sequence

import numpy as np

from bilevel_core.landscape import Replies
from bilevel_core.plots.mappings.models import MappingSlice
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from pages.widgets import memory
from pages.widgets.running import page_runs, run_buttons
from pages.widgets.truth import true_replies

_POINTS = 49
_SECONDS = 3.0
_DIGITS = 4  # of the box: a best point that moves less keeps its slice


def view_runs(specs: Sequence[RunSpec], suits: Callable[[list[WatchedRun]], bool]) -> list[WatchedRun]:
    """`run_buttons` for one view. It starts `specs` if the page has no run yet, or one of another view."""
    if not suits(page_runs()):
        memory.remember("start", "1")
    runs = run_buttons(specs)
    return runs if suits(runs) else []


def truth_along(problem: ProblemSpec, cut: MappingSlice) -> Replies | None:
    """The true Ψ and φ along a slice."""
    low, high = cut.info.upper_bounds.T
    x = low + ((cut.points(_POINTS) - low) / (high - low)).round(_DIGITS) * (high - low)
    return true_replies(problem, np.clip(x, low, high), _SECONDS)
