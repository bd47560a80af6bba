"""A run's evaluated pairs, generation by generation, and which of them lie off the reaction set."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events import Best, Population
from bilevel_core.events.trace import Trace
from bilevel_core.follower.gains import tie_tolerance
from bilevel_core.follower_check.gain import GAP_TOLERANCE
from bilevel_core.follower_check.lengths import Lengths, typical_change
from bilevel_core.landscape.follower import solve_follower
from bilevel_core.landscape.probe import Probe, Report, effort, feasible, silent
from bilevel_core.landscape.replies import Replies
from bilevel_core.problem import Problem

_MOST_PAIRS = {"light": 200, "medium": 60, "heavy": 12}


@dataclass(frozen=True, eq=False)
class Generation:
    number: int
    x: Matrix
    y: Matrix
    F: Vector
    """In the problem's own sense."""
    evaluated: int
    """How many pairs it had. Each costs a follower solve to judge, so an even share may stand for them."""


def generations_of(problem: Problem, trace: Trace) -> list[Generation]:
    """For a run that has reported no population, its best pairs so far."""
    recorded = [(record.index, record.event) for record in trace.records(Population) if len(record.event.F)]
    recorded = recorded or [(best.index, Population.of([best.event.pair])) for best in trace.records(Best)]
    most, generations = _MOST_PAIRS[effort(problem)], []
    for index, pairs in recorded:
        rows = slice(None, None, -(-len(pairs.F) // most))
        F = trace.info.upper_sign * pairs.F[rows]
        generations.append(Generation(index + 1, pairs.x[rows], pairs.y[rows], F, len(pairs.F)))
    return generations


def off_reaction_set(
    problem: Problem, x: Matrix, y: Matrix, report: Report = silent, window: Matrix | None = None
) -> Mask:
    """Where y is infeasible for the follower, or a reply is better by more than the check's tolerance."""
    replies, probe = solve_follower(problem, x, report, window), Probe(problem)
    given = probe.lower(x, y)
    with np.errstate(invalid="ignore"):
        gap = given.objective - probe.lower_sign * replies.f
    return ~feasible(given.violation) | replies.runs_away | (gap > tolerated_gaps(probe, replies))


def tolerated_gaps(probe: Probe, replies: Replies) -> Vector:
    """The check's limit on the follower's gain at each reply, with lengths that F has no part in."""
    level, gaps = probe.problem.lower, np.zeros(len(replies.x))
    lengths = Lengths(level.bounds, np.full(len(level.bounds), np.inf), level.integrality)
    for row in np.flatnonzero(replies.solvable):
        follower, y = partial(probe.lower, replies.x[row]), replies.y[row]
        scale = typical_change(follower, y, lengths.at(y), level.bounds, level.integrality)
        f = follower(np.vstack([y, lengths.neighbours(y)])).objective
        gaps[row] = max(GAP_TOLERANCE * scale, tie_tolerance(f[0], f[1:]))
    return gaps
