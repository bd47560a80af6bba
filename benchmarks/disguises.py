"""The same problems in other clothes, so that no solver can gain from how they happen to be written."""

from collections.abc import Callable

import numpy as np
from scipy.stats import special_ortho_group

from bilevel_core.arrays import Array, Matrix, Rng
from bilevel_core.problem import Function, Level, Problem

Map = Callable[[Array], Array]


def disguised(problem: Problem, seed: int) -> Problem:
    """Shuffle, shift, mirror and rescale the variables, and multiply each objective by 0.01 to 100."""
    rng = np.random.default_rng([seed, 1])
    x_bounds, original_x = _relabelled(problem.upper.bounds, rng)
    y_bounds, original_y = _relabelled(problem.lower.bounds, rng)
    upper_factor, lower_factor = 10 ** rng.uniform(-2, 2, 2)
    assert problem.optimum is not None
    return Problem(
        _seen_through(problem.upper, x_bounds, original_x, original_y, upper_factor),
        _seen_through(problem.lower, y_bounds, original_x, original_y, lower_factor),
        name=f"disguised {problem.name}",
        optimum={"F": upper_factor * problem.optimum.F},
        vectorized=True,
    )


def rotated(problem: Problem, seed: int) -> Problem:
    """Rotate the follower's box about its centre, inside a larger box whose corners are undefined."""
    low, high = problem.lower.bounds.T
    rotation = special_ortho_group.rvs(problem.n_lower, random_state=np.random.default_rng([seed, 2]))
    reach = np.abs(rotation).sum(axis=1)

    def original_y(z: Array) -> Array:
        unit = z @ rotation
        y: Array = np.where(np.abs(unit) <= 1, low + (high - low) * (unit + 1) / 2, np.nan)
        return y

    assert problem.optimum is not None
    return Problem(
        _seen_through(problem.upper, problem.upper.bounds, np.asarray, original_y),
        _seen_through(problem.lower, np.column_stack([-reach, reach]), np.asarray, original_y),
        name=f"rotated {problem.name}",
        optimum={"F": problem.optimum.F},
        vectorized=True,
    )


def _relabelled(bounds: Matrix, rng: Rng) -> tuple[Matrix, Map]:
    """A new box, and the map from it back to the old one."""
    size = len(bounds)
    order = rng.permutation(size)
    scales = 10 ** rng.uniform(-2, 2, size) * rng.choice([-1, 1], size)
    shifts = rng.uniform(-20, 20, size)
    moved = np.sort((bounds + shifts[:, None]) * scales[:, None], axis=1)
    back = np.argsort(order)
    return moved[order], lambda points: np.clip(points[..., back] / scales - shifts, *bounds.T)


def _seen_through(level: Level, bounds: Matrix, x_map: Map, y_map: Map, factor: float = 1.0) -> Level:
    def mapped(function: Function | None) -> Function | None:
        return None if function is None else lambda x, y: function(x_map(x), y_map(y))

    return Level(
        lambda x, y: factor * level.objective(x_map(x), y_map(y)),
        bounds,
        inequalities=mapped(level.inequalities),
        equalities=mapped(level.equalities),
        maximize=level.maximize,
    )
