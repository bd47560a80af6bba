"""The single-level problems that Ψ and φ turn a bilevel problem into (sections III, VI-F and VI-G)."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.bleaq.mappings import Mappings
from bilevel_core.algorithms.bleaq.members import Member
from bilevel_core.algorithms.bleaq.program import Program
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.base import clip
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

LevelFunction: TypeAlias = Callable[[Matrix, Matrix], Values]
Levels: TypeAlias = tuple[LevelFunction, LevelFunction]
"""The leader's and the follower's functions of (x, y): the true ones, or models."""

_ITERATIONS = 25
_LEAST_SLACK = 1e-7  # of f's range among the solved neighbours


def modelled(program: Program) -> LevelFunction:
    return lambda x, y: program(np.hstack([x, y]))


def phi_slack(mappings: Mappings) -> float:
    """f ≤ φ leaves no room at all, so that a fitting error could leave no point. Allow for that error."""
    return mappings.phi_deviation + _LEAST_SLACK * float(np.ptp(mappings.f)) + 1e-12


def auxiliary_reply(upper: Program, lower: Program, ceiling: float, lower_bounds: Matrix) -> Vector | None:
    """Section VI-F: with x held, the y that the leader likes best among those with f ≤ `ceiling`."""
    free = slice(-len(lower_bounds), None)
    y, feasible = upper.over(free).subject_to(lower.over(free), ceiling).minimise(lower_bounds)
    return y if feasible else None


def psi_reduction(
    levels: Levels, mappings: Mappings, start: Member, region: Matrix, lower_bounds: Matrix
) -> tuple[Vector, Vector]:
    """Definition 2: minimise F(x, Ψ(x)) over x in `region`. Ψ is shifted to pass through the start."""
    upper, _ = levels
    shift = start.y - mappings.psi(start.x)

    def reply(x: Matrix) -> Matrix:
        return clip(mappings.psi(x) + shift, lower_bounds)

    x = sqp(lambda x: upper(x, reply(x)), start.x, region, max_iterations=_ITERATIONS).point
    return x, reply(x)


def phi_reduction(
    levels: Levels, mappings: Mappings, start: Member, region: Matrix, lower_bounds: Matrix
) -> tuple[Vector, Vector]:
    """Definition 3: minimise F over x and y with f ≤ φ(x). φ is shifted to pass through the start."""
    size, slack = len(start.x), phi_slack(mappings)
    shift = start.f - float(mappings.phi(start.x)) + slack
    # SQP nears so thin a set from outside, so its best point is judged with twice the slack.
    best = (np.inf, np.inf), np.concatenate([start.x, start.y])

    def reduced(points: Matrix) -> Values:
        nonlocal best
        x, y = points[:, :size], points[:, size:]
        upper, lower = (level(x, y) for level in levels)
        excess = lower.objective - mappings.phi(x) - shift
        lenient = upper.violation + lower.violation + np.maximum(excess - slack, 0.0)
        for rank, point in zip(zip(lenient, upper.objective, strict=True), points, strict=True):
            if rank < best[0]:
                best = rank, point
        return Values.of(
            upper.objective,
            np.column_stack([excess, upper.inequalities, lower.inequalities]),
            np.column_stack([upper.equalities, lower.equalities]),
        )

    sqp(reduced, best[1], np.vstack([region, lower_bounds]), max_iterations=_ITERATIONS, tolerance=1e-8)
    return best[1][:size], best[1][size:]
