"""Proof that F improves without limit: a ray of true pairs along which it does."""

import math

from bilevel_core.algebra.calculus import gradient
from bilevel_core.algebra.expressions import Expression, symbol, total
from bilevel_core.algorithms.exact.polishing import EXACT, polished
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import Point, Solver

_DESCENT = 1e-6  # a smaller leading coefficient may be rounding


def has_ray(relaxation: Relaxation, point: Point, solver: Solver) -> bool:
    """`point` solves the relaxation, and holds best replies.

    Along the ray every constraint and condition keeps holding. For a convex follower that makes each point a
    best reply; any other follower, and all that it reads, stays where it is.
    """
    F, program = relaxation.model.leader.objective, relaxation.program
    cone = program.pattern_of(point)
    for variable in relaxation.model.integers:  # A rational direction can be stretched to whole steps.
        cone.bounds[variable] = program.bounds[variable]
    unknown = [block for block in relaxation.blocks if not block.is_convex]
    unknown += (
        []
        if relaxation.describes_ties and all(e.is_linear for e in (F, *relaxation.threats))
        else relaxation.tying
    )
    curved = [row for row in (*cone.inequalities, *cone.equalities) if not row.is_linear]
    held = {variable for block in unknown for variable in block.own | block.inputs}
    held |= {variable for row in curved for each in row.terms if len(each) > 1 for variable in each}
    held |= {variable for row in (F, *curved) for atom in row.atoms for variable in atom.variables}
    bounds = [
        (0.0, 0.0) if variable in held else (-float(low == -math.inf), float(high == math.inf))
        for variable, (low, high) in enumerate(cone.bounds)
    ]
    moving = {variable for variable, ends in enumerate(bounds) if any(ends)}

    def change(row: Expression) -> Expression:
        return total(symbol(variable) * slope.at(point) for variable, slope in gradient(row, moving).items())

    directions = Program(cone.names, bounds, (), 0.0)
    directions.require(map(change, cone.inequalities), map(change, cone.equalities))
    slope = change(F)
    directions.minimize(slope * (1 / max(map(abs, slope.terms.values()), default=1.0)))
    for found in solver.solved(directions, math.inf, 0.0).points[:1]:
        direction = polished(directions, found)
        ray = {v: symbol(0) * direction[v] + point[v] for v in F.variables}
        if (along := F.substituted(ray)).atoms or directions.violation(direction) > EXACT / 10:
            return False
        highest = max(along.terms, key=len, default=())
        return bool(highest) and along.terms[highest] < -_DESCENT
    return False
