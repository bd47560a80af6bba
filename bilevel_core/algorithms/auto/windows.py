"""Wide and open boxes are searched in a window, which grows for as long as that changes the answer."""

from collections.abc import Callable, Generator

import numpy as np

from bilevel_core.algorithms.auto.reporter import NOTHING_FEASIBLE
from bilevel_core.algorithms.base import Search
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.boxes.joint import JointBox
from bilevel_core.boxes.scout import Scout, improves
from bilevel_core.errors import counted
from bilevel_core.events import Best, Event, Finding
from bilevel_core.events.phases import Phase
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair

_SCOUTING = Phase("scout", "Probed outwards, to see how far the wide ranges matter.")


def search_windows(box: BlackBox, search: Callable[[BlackBox], Search], rng: Rng) -> Search:
    joint = JointBox(box)
    scout = Scout(joint, rng)
    for pair in scout.survey():
        yield _SCOUTING
        yield Best(pair, provisional=True)
    held: Pair | None = None
    while not (away := scout.ran_away).any():
        yield _SCOUTING
        narrowed = joint.within(scout.window)
        if not np.array_equal(scout.window, joint.bounds):
            yield Finding("window", _described(joint, scout))
            if scout.best is not None and not scout.best.violation:
                narrowed.upper_start, narrowed.lower_start = scout.best.x, scout.best.y
        answer, reason = yield from no_worse_than(held, search(narrowed))
        if answer is held or not (scout.widen(answer) or scout.ran_away.any()):
            if (away := scout.drifting(answer)).any():  # Rounding hid the gain before it was out of reach.
                break
            yield _SCOUTING
            if answer.violation and reason is StopReason.STAGNATED:
                yield Finding("infeasible", NOTHING_FEASIBLE)
            return reason
        held = None if scout.refuted else answer
        if scout.best is not None and (scout.refuted or scout.ran_away.any()):
            yield Best(scout.best, provisional=True)
    yield Finding("runaway", _runaway(joint, int(away.argmax())))
    return StopReason.DIVERGED


def no_worse_than(held: Pair | None, events: Search) -> Generator[Event, None, tuple[Pair, StopReason]]:
    """Pass a search's events on, with `held` as the answer until it is clearly beaten."""
    answer = held
    while True:
        try:
            event = next(events)
        except StopIteration as end:
            assert answer is not None
            return answer, end.value
        if isinstance(event, Best):
            if held is not None and (event.provisional or not improves(event.pair, held)):
                event = Best(held)
            answer = event.pair
        if isinstance(event, Finding) and event.topic == "infeasible":  # A wider window may prove it wrong.
            continue
        yield event


def _described(joint: JointBox, scout: Scout) -> str:
    cut = scout.window != joint.bounds
    ranges, reach = counted(int(cut.any(axis=1).sum()), "wide or open range"), np.abs(scout.window[cut]).max()
    return f"Constraints and probes outwards narrowed {ranges}, to ends within ±{reach:.3g}."


def _runaway(joint: JointBox, variable: int) -> str:
    if variable < joint.n_upper:
        fault = f"F goes on improving as the leader's variable {variable + 1}"
    else:
        fault = f"An objective goes on improving as the follower's variable {variable - joint.n_upper + 1}"
    return f"{fault} runs away. Is a bound or a constraint missing?"
