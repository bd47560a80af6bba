"""Problems of kinds that the published sets lack. Each optimum is worked out without a bilevel search."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar
from scipy.stats import ortho_group

from bilevel_core.arrays import Array, Matrix
from bilevel_core.problem import Level, Problem


def _problem(upper: Level, lower: Level, F: float) -> Problem:
    return Problem(upper, lower, optimum={"F": float(F)}, vectorized=True)


def _squares(values: Array) -> Any:
    return (values**2).sum(axis=-1)


def _rotation(size: int, seed: int) -> Matrix:
    rotation: Matrix = ortho_group.rvs(size, random_state=np.random.default_rng(seed))
    return rotation


def _rastrigin(values: Array) -> Any:
    return (values**2 + 3 * (1 - np.cos(2 * np.pi * values))).sum(axis=-1)


def _tracking(response: Matrix, x_goal: Array, y_goal: Array) -> tuple[Callable[[Array, Array], Any], float]:
    """F = ‖x − x_goal‖² + ‖y − y_goal‖², and its least value when y = x @ response."""
    stacked = np.vstack([np.eye(len(x_goal)), response.T])
    least = np.linalg.lstsq(stacked, np.r_[x_goal, y_goal])[1][0]
    return lambda x, y: _squares(x - x_goal) + _squares(y - y_goal), least


def linear_response(size: int, penalty: Callable[[Array], Any], condition: float = 1.0) -> Problem:
    """Nothing separates. The follower minimises a penalty of a rotated and stretched y − x @ response."""
    rng = np.random.default_rng(size)
    response = 0.7 * _rotation(size, 1)
    mixing = _rotation(size, 2) * np.geomspace(1, condition**0.5, size)
    F, least = _tracking(response, rng.uniform(-2, 2, size), rng.uniform(-2, 2, size))
    follower = Level(lambda x, y: penalty((y - x @ response) @ mixing), [(-6, 7)] * size)
    return _problem(Level(F, [(-3, 4)] * size), follower, least)


def linear_program(n: int, m: int, rows: int, seed: int) -> Problem:
    """Linear at both levels, solved exactly as an integer program over the follower's active constraints."""
    rng = np.random.default_rng(seed)
    A, B = rng.uniform(-1, 1, (rows, n)), rng.uniform(-1, 1, (rows, m))
    limits = (A.sum(axis=1) + B.sum(axis=1)) * 5 + rng.uniform(1, 4, rows)
    leader_cost, follower_cost = rng.uniform(-1, 1, n + m), rng.uniform(-1, 1, m)
    on_y = np.vstack([B, np.eye(m), -np.eye(m)])
    primal = np.hstack([np.vstack([A, np.zeros((2 * m, n))]), on_y])
    ends, count, big = np.r_[limits, np.full(m, 10.0), np.zeros(m)], len(on_y), 1000.0
    zero, one = np.zeros((count, count)), np.eye(count)
    conditions = [
        LinearConstraint(np.hstack([primal, zero, zero]), ub=ends),
        LinearConstraint(np.hstack([primal, zero, -big * one]), lb=ends - big),
        LinearConstraint(np.hstack([0 * primal, one, -big * one]), ub=0),
        LinearConstraint(
            np.hstack([np.zeros((m, n + m)), on_y.T, 0 * on_y.T]), -follower_cost, -follower_cost
        ),
    ]
    exact = milp(
        np.r_[leader_cost, np.zeros(2 * count)],
        constraints=conditions,
        integrality=np.r_[np.zeros(n + m + count), np.ones(count)],
        bounds=Bounds(0, np.r_[np.full(n + m, 10.0), np.full(count, big), np.ones(count)]),
        options={"mip_rel_gap": 1e-9},
    )
    return _problem(
        Level(lambda x, y: np.hstack([x, y]) @ leader_cost, [(0, 10)] * n),
        Level(
            lambda x, y: y @ follower_cost,
            [(0, 10)] * m,
            inequalities=lambda x, y: x @ A.T + y @ B.T - limits,
        ),
        exact.fun,
    )


def tolls() -> Problem:
    """Three tolled roads and a free one for each of three kinds of driver. Revenue jumps at the optimum."""
    costs = np.array([[2.0, 5, 6, 9], [4, 1, 5, 7], [6, 4, 2, 12]])
    drivers = np.array([3.0, 2, 1])

    def revenue(prices: tuple[int, ...]) -> float:
        paid = np.r_[prices, 0]
        totals = costs + paid
        return float(drivers @ np.where(totals == totals.min(axis=1, keepdims=True), paid, 0).max(axis=1))

    def flows(y: Array) -> Array:
        return y.reshape(-1, 3, 4)

    def income(x: Array, y: Array) -> Any:
        return (flows(y)[:, :, :3] * x[:, None]).sum(axis=2) @ drivers

    return _problem(
        Level(income, [(0, 12)] * 3, maximize=True),
        Level(
            lambda x, y: income(x, y) + (flows(y) * costs).sum(axis=2) @ drivers,
            [(0, 1)] * 12,
            equalities=lambda x, y: flows(y).sum(axis=2) - 1,
        ),
        max(map(revenue, itertools.product(range(13), repeat=3))),
    )


def lasso() -> Problem:
    """Tune an L1 penalty. The design's columns are orthonormal, so the reply is a soft threshold."""
    design, fit = _rotation(8, 3)[:, :5], np.array([2.0, -1.2, 0.5, 0.2, -0.1])
    truth = np.array([1.8, -0.7, 0.0, 0.0, 0.0])
    least = minimize_scalar(
        lambda weight: _squares(np.sign(fit) * np.maximum(np.abs(fit) - weight, 0) - truth), bounds=(0, 1)
    )
    return _problem(
        Level(lambda x, y: _squares(y - truth), [(0, 3)]),
        Level(
            lambda x, y: _squares((y - fit) @ design.T) / 2 + x[:, 0] * np.abs(y).sum(axis=1), [(-3, 4)] * 5
        ),
        least.fun,
    )


def rotated_kinks() -> Problem:
    """The reply is max(u, 0) in rotated coordinates u of x, and the optimum lies on three of its kinks."""
    turn, goal = _rotation(6, 4), np.array([0.5, 0.4, 0.3, 2.0, -1.0, 1.6])
    return _problem(
        Level(lambda x, y: _squares(x @ turn - goal) + 2 * (y @ turn).sum(axis=1), [(-4, 5)] * 6),
        Level(lambda x, y: _squares(y - x), [(-9, 10)] * 6, inequalities=lambda x, y: -y @ turn),
        np.where(goal > 1, 2 * goal - 1, np.maximum(goal, 0) ** 2).sum(),
    )


def spheres() -> Problem:
    """Curved equalities at both levels: x lies on the unit sphere, and y on one of radius 2 nearest to x."""
    goal = np.array([1.0, -2.0, 2.0])
    return _problem(
        Level(
            lambda x, y: _squares(y - goal) + x @ goal / 3,
            [(-2, 3)] * 3,
            equalities=lambda x, y: _squares(x) - 1,
        ),
        Level(lambda x, y: _squares(y - x), [(-3, 4)] * 3, equalities=lambda x, y: _squares(y) - 4),
        2.0,
    )


def tied_circle() -> Problem:
    """Every point on a circle of radius x is an optimal reply."""
    return _problem(
        Level(lambda x, y: (x[:, 0] - 1) ** 2 + _squares(y - [3.0, 4.0]), [(0.5, 4)]),
        Level(lambda x, y: (_squares(y) - x[:, 0] ** 2) ** 2, [(-5, 6)] * 2),
        8.0,
    )


def tied_face() -> Problem:
    """The follower only cares for the sum of its variables; the leader's constraint picks among the ties."""
    return _problem(
        Level(
            lambda x, y: _squares(x - [2.0, 1.0]) + _squares(y - [3.0, 0.0, 0.0]),
            [(0, 4)] * 2,
            inequalities=lambda x, y: y[:, 0] - 1,
        ),
        Level(
            lambda x, y: y.sum(axis=1), [(0, 5)] * 3, inequalities=lambda x, y: x.sum(axis=1) - y.sum(axis=1)
        ),
        5.0,
    )


def undefined_edge() -> Problem:
    """Both levels are undefined past a slanted edge, and the leader's optimum lies on its own."""
    return _problem(
        Level(lambda x, y: _squares(y - 2) + 0 * np.sqrt(2 - x.sum(axis=1)), [(-3, 4)] * 2),
        Level(lambda x, y: _squares(y - x) + 0 * np.log(3 - y.sum(axis=1)), [(-3, 4)] * 2),
        2.0,
    )


def hidden_link() -> Problem:
    """The variables look independent, except in a small region around the optimum."""

    def F(x: Array, y: Array) -> Any:
        return _squares(x - 1) + 5 * np.maximum(0.3 - np.abs(y - 1).sum(axis=1), 0) ** 2

    # The four equal distances t minimise 4 t² + 5 (0.3 − 4 t)².
    return _problem(Level(F, [(-5, 6)] * 4), Level(lambda x, y: _squares(y - x), [(-6, 7)] * 4), 3 / 140)


def narrow_well() -> Problem:
    """A wide, shallow basin flatters the leader; the true reply lies in a narrow well that moves with x."""

    def f(x: Array, y: Array) -> Any:
        return np.minimum(_squares(y + 2) / 10, 4 * _squares(y - 2 - x / 4) - 0.5)

    return _problem(
        Level(lambda x, y: _squares(x) + y.sum(axis=1), [(-2, 3)] * 2), Level(f, [(-5, 5)] * 2), 4 - 1 / 32
    )


def rugged_leader() -> Problem:
    turn = _rotation(3, 5)
    return _problem(
        Level(lambda x, y: _rastrigin((y - 0.7) @ turn), [(-4, 5)] * 3),
        Level(lambda x, y: _squares(y - x), [(-5, 6)] * 3),
        0.0,
    )


def worst_case() -> Problem:
    """Min-max: the best straight line through exp on [0, 1], against whoever picks the worst point."""

    def error(x: Array, y: Array) -> Any:
        return np.abs(np.exp(y[:, 0]) - x[:, 0] - x[:, 1] * y[:, 0])

    slope = np.e - 1
    least = (1 - slope + slope * np.log(slope)) / 2
    return _problem(Level(error, [(-3, 4)] * 2), Level(error, [(0, 1)], maximize=True), least)


def wide_boxes() -> Problem:
    """Bounds that stand in for none at all, and a large constant in f."""
    return _problem(
        Level(lambda x, y: np.sqrt(1 + _squares(x - 3) + _squares(y - 1)), [(-1e4, 1e4)] * 2),
        Level(lambda x, y: 1e6 + _squares(y - x) + (y - x).prod(axis=1), [(-1e4, 1e4)] * 2),
        5**0.5,
    )


def stairs() -> Problem:
    """The leader pays by whole units."""
    return _problem(
        Level(lambda x, y: np.ceil(x).sum(axis=1) + _squares(y - 3.3) + np.ptp(y, axis=1) ** 2, [(0, 9)] * 2),
        Level(lambda x, y: _squares(y - x), [(-1, 10)] * 2),
        6.18,
    )


def cournot(firms: int = 12) -> Problem:
    """A tax on each of many firms with convex costs, which sell in one market as a cartel."""
    costs = np.linspace(1, 3, firms)
    margins, curvature = 20 - costs, 2 * np.eye(firms) + 0.2
    return _problem(
        Level(lambda x, y: (x * y).sum(axis=1), [(0, 20)] * firms, maximize=True),
        Level(
            lambda x, y: ((margins - x) * y - (y @ curvature) * y / 2).sum(axis=1),
            [(0, 12)] * firms,
            maximize=True,
        ),
        float(margins @ np.linalg.solve(curvature, margins) / 4),
    )


UNSEEN: dict[str, Callable[[], Problem]] = {
    "dense quadratic, 10+10": lambda: linear_response(10, _squares, condition=1e3),
    "dense quadratic, 25+25": lambda: linear_response(25, _squares, condition=100),
    "dense log-cosh, 6+6": lambda: linear_response(
        6, lambda e: np.logaddexp(e, -e).sum(axis=1), condition=10
    ),
    "absolute values, 3+3": lambda: linear_response(3, lambda e: np.abs(e).sum(axis=1), condition=10),
    "largest error, 4+4": lambda: linear_response(4, lambda e: np.abs(e).max(axis=1)),
    "rugged follower, 2+2": lambda: linear_response(2, _rastrigin),
    "rugged follower, 4+4": lambda: linear_response(4, _rastrigin),
    "linear, 3+4": lambda: linear_program(3, 4, 5, seed=1),
    "linear, 5+5": lambda: linear_program(5, 5, 6, seed=2),
    "linear, 8+8": lambda: linear_program(8, 8, 8, seed=3),
    "tolls": tolls,
    "lasso": lasso,
    "rotated kinks": rotated_kinks,
    "spheres": spheres,
    "tied circle": tied_circle,
    "tied face": tied_face,
    "undefined edge": undefined_edge,
    "hidden link": hidden_link,
    "narrow well": narrow_well,
    "rugged leader": rugged_leader,
    "worst case": worst_case,
    "wide boxes": wide_boxes,
    "stairs": stairs,
    "cournot": cournot,
}
