"""Local moves from a solution of the relaxation, with its discrete choices kept."""

import math

from bilevel_core.algebra.expressions import symbol, total
from bilevel_core.algorithms.exact.cuts import Cut
from bilevel_core.algorithms.exact.pairs import Pairs
from bilevel_core.algorithms.exact.polishing import polished
from bilevel_core.algorithms.exact.relaxation import MARGIN, Relaxation
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import TOLERANCE, Point, Solver

_DESCENTS = 5  # each costs a follower's solve, and about squares the distance to a tie
_REWARD = 1000.0  # for a multiplier, against the scaled F that raising it may cost
_WORK = 300  # these problems have no discrete choices, and most take one node


def descend(program: Program, point: Point, cuts: list[Cut], pairs: Pairs) -> list[Cut]:
    """Follow a refuted point to where its reply is as good as the rivals, and return the last cuts.

    Solutions approach an optimum at a tie from the wrong side, so without this none would be a pair.
    """
    local, found = program.pattern_of(point), list[Cut]()
    for _ in range(_DESCENTS):
        local.require(rows := [cut.holds[0] for cut in cuts])
        if len(local.bounds) > len(point):  # a cut with a kink
            break
        point = polished(local, point)
        if not (local.objective.at(point) < pairs.value and all(row.at(point) <= TOLERANCE for row in rows)):
            break
        if not (cuts := pairs.examine(point, solved=False) or []):
            break
        found = cuts
    return found


def break_ties(relaxation: Relaxation, point: Point, pairs: Pairs, solver: Solver) -> float:
    """A pessimist's prices can often make the optimist's reply the only one, at next to no cost.

    It is the only one if every active constraint has a multiplier above zero. If that gives the best pair,
    the optimist's F is returned as its limit, and otherwise infinity.
    """
    whole, before = relaxation.program, pairs.value
    program, rewards = whole.pattern_of(point), []
    for variable in relaxation.adversary.variables:
        program.bounds[variable] = point[variable], point[variable]
    for multiplier, slack in whole.pairs:
        if program.names[multiplier] == "lambda" and point[slack] <= TOLERANCE:
            program.bounds[multiplier], program.bounds[slack] = whole.bounds[multiplier], (0.0, 0.0)
            rewards.append(symbol(program.variable("r", 0.0, MARGIN)))
            program.require([rewards[-1] - symbol(multiplier)])
    program.objective -= total(rewards) * _REWARD
    for found in solver.solved(program, _WORK, 0.0).points[:1] if rewards else ():
        pairs.examine(polished(program, found))
    limit = whole.objective.at(point)
    return limit if pairs.value < min(before, limit + _REWARD * MARGIN) else math.inf


def cost_of_margins(program: Program, point: Point, solver: Solver) -> float:
    """By how much the objective would be less if the strict inequalities could be met with equality."""
    values = []
    for margin in (program.bounds[program.margin], (0.0, 0.0)):
        closed = program.pattern_of(point)
        closed.bounds[program.margin] = margin
        found = solver.solved(closed, _WORK, TOLERANCE).points[:1] or [point]
        values.append(closed.objective.at(polished(closed, found[0])))
    return values[0] - values[1]
