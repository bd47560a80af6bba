"""One leader sample's follower search, step by step, beside its generation."""

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.events.nested import FollowerSearch, NestedLoop, shown_variables
from bilevel_core.events.trace import RunInfo
from bilevel_core.landscape.backdrops import Backdrop, follower_ranges, leader_ranges
from bilevel_core.plots.nested.figures import cost_figure, follower_figure, leader_figure
from bilevel_core.plots.replay import Frame, Panel, Replay

_TELLING_STEP = 3  # where a search has begun to close in, and is still wide enough to see


def telling_search(loop: NestedLoop) -> FollowerSearch:
    """The one that borrows most, or else the best sample that was searched."""

    def rank(search: FollowerSearch) -> tuple[float, ...]:
        return -len(_borrowings(search)), len(search.spent) < 2, search.violation, search.F

    return min(loop.searches, key=rank)


def nested_replay(
    loop: NestedLoop,
    search: FollowerSearch,
    info: RunInfo,
    leader_ground: Backdrop | None = None,
    follower_ground: Backdrop | None = None,
) -> Replay:
    """A step's number is the evaluations that the search has cost by then."""
    steps = search.spent.tolist() or [0]
    picks = {each.number: f"Sample {each.number + 1}" for each in loop.searches}
    leader = Panel(
        "leader-samples",
        leader_figure(loop, search, info, leader_ground),
        _leader_reading(loop, info, leader_ground),
        f"<b>Leader:</b> generation {loop.generation}",
    )
    kept = (
        "" if len(picks) == loop.population else f" {len(picks)} of its {loop.population} samples are shown."
    )
    total = f"This generation took {loop.evaluations:,} in all.{kept}"

    def draw(spent: int) -> Frame:
        step, heading = steps.index(spent), f"<b>Follower</b> of sample {search.number + 1}"
        if spent:
            heading += f": best f = {info.lower_sign * search.best_f[step]:.4g}"
            figure = follower_figure(search, step, info, follower_ground)
            follower = Panel("follower-search", figure, _follower_reading(search, step, info), heading)
        else:
            words = (
                "f was not evaluated here in this generation: the reply was predicted, or is an earlier one."
            )
            follower = Panel("follower-search", words=words, heading=heading)
        ticker = f"<b>Cost:</b> {spent:,} of {search.evaluations:,}"
        cost = Panel("sample-costs", cost_figure(loop, search, spent), total, ticker, width=0.5)
        return Frame([[leader, follower, cost]], picks, search.number)

    moments, borrowings = {}, _borrowings(search)
    if search.sampling:
        moments = {steps[step]: "Solved again" if step else "Warm start" for step in search.sampling.starts}
        moments |= {steps[step]: "First borrowing" for step in borrowings[:1]}
    rest = steps[min(borrowings, default=min(_TELLING_STEP, len(steps) - 1))]
    return Replay("Evaluation", steps, draw, moments, rest)


def _borrowings(search: FollowerSearch) -> list[int]:
    steps: list[int] = np.flatnonzero(search.sampling.lenders >= 0).tolist() if search.sampling else []
    return steps


def _leader_reading(loop: NestedLoop, info: RunInfo, ground: Backdrop | None) -> str:
    count, text = len(info.upper_names), "Click a sample."
    if ground is not None:
        text += f" {'The curve is' if count == 1 else 'Stronger blue is a better'} F at the true reply."
    if loop.leader is not None:
        text += f" Samples come from the {'band' if count == 1 else 'ellipse'} (2σ)."
    text += " ✖ is infeasible." * any(search.violation > 0 for search in loop.searches)
    return text + _part_shown(leader_ranges(loop, info.upper_bounds), info.upper_bounds, "the best sample")


def _follower_reading(search: FollowerSearch, step: int, info: RunInfo) -> str:
    text = "● tried now, ★ best so far."
    if sampling := search.sampling:
        if (lender := sampling.lenders[step]) >= 0:
            text += " <b>It borrows:</b> the red Gaussian mixes its own (dotted) with neighbours', "
            text += f"most of all sample {lender + 1}'s (purple)."
        else:
            text += " It draws from the red Gaussian. That began as the leader's (blue, dashed): "
            text += "<b>a warm start.</b>"
    return text + _part_shown(follower_ranges(search, info.lower_bounds), info.lower_bounds, "the reply")


def _part_shown(ranges: Matrix, bounds: Matrix, anchor: str) -> str:
    zoom = (np.ptp(bounds[shown_variables(len(bounds))], axis=1) / np.ptp(ranges, axis=1)).max()
    text = f" Zoomed in up to {zoom:,.0f} times." * bool(1.5 < zoom < np.inf)
    return text + f" Two of {len(bounds)} variables, in a slice through {anchor}." * (len(bounds) > 2)
