"""Random problems that stand in for simulations. None is a polynomial, and each optimum is found apart."""

import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from bilevel_core.arrays import Array, Vector
from bilevel_core.problem import Function, Level, Problem

_PENALTIES: list[Callable[[Array], Array]] = [
    lambda e: np.logaddexp(e, -e) + e**2 / 2,
    lambda e: e**2 + e**4 / 10,
    lambda e: np.exp(e / 2) * 2 - e + e**2 / 2,
    lambda e: np.sqrt(1 + 4 * e**2),
]


@dataclass(frozen=True)
class Smooth:
    """Nothing separates, the reply is curved, and the two levels disagree at the optimum."""

    F: Function
    f: Function
    reply: Callable[[Array], Array]
    size: int
    least: float

    def problem(self, noise: float = 0.0, seed: int = 0, solver: str | None = None) -> Problem:
        """An odd seed draws fresh noise at every call; with an even one it is a function of the point."""
        solvers = {None: None, "formula": self.reply, "bfgs": self._by_bfgs}
        return Problem(
            Level(_noisy(self.F, noise, seed), [(-3, 4)] * self.size),
            Level(_noisy(self.f, noise, seed + 2), [(-7, 8)] * self.size),
            optimum={"F": self.least},
            vectorized=True,
            follower_solver=solvers[solver],
        )

    def error(self, x: Vector, y: Vector) -> float:
        """Of the noiseless F, at the pair or under the true reply, whichever is further off."""
        return float(max(abs(self.F(x, reply) - self.least) for reply in (y, self.reply(x))))

    def _by_bfgs(self, x: Array) -> Array:
        found: Array = minimize(lambda y: self.f(x, y), np.zeros(self.size)).x
        return found


@cache
def smooth(size: int, number: int) -> Smooth:
    rng = np.random.default_rng([size, number])
    linear, curved, mixing = rng.normal(size=(3, size, size)) / size**0.5
    linear, mixing = 0.8 * np.linalg.qr(linear)[0], np.eye(size) + 0.3 * mixing
    x_goal, y_goal, u, v = rng.uniform(-1.5, 1.5, (4, size))
    penalty = _PENALTIES[number % len(_PENALTIES)]

    def reply(x: Array) -> Array:
        y: Array = x @ linear + 0.4 * np.sin(x @ curved)
        return y

    def F(x: Array, y: Array) -> Any:
        wave = 0.5 * np.sin((x @ u + y @ v) / size**0.5)
        return ((x - x_goal) ** 2 + (y - y_goal) ** 2).sum(axis=-1) + wave

    def f(x: Array, y: Array) -> Any:
        return penalty((y - reply(x)) @ mixing).sum(axis=-1) + np.cos(x).sum(axis=-1)

    box = [(-3, 4)] * size
    ends = (
        minimize(lambda x: F(x, reply(x)), x, bounds=box, tol=1e-14) for x in rng.uniform(-3, 4, (8, size))
    )
    return Smooth(F, f, reply, size, min(end.fun for end in ends))


def _noisy(function: Function, deviation: float, seed: int) -> Function:
    rng = np.random.default_rng([seed, 17])

    def noise(points: Array) -> Any:
        if seed % 2:
            return rng.standard_normal(len(points))
        return np.array([np.random.default_rng([seed, zlib.crc32(row.tobytes())]).normal() for row in points])

    return (lambda x, y: function(x, y) + deviation * noise(np.hstack([x, y]))) if deviation else function


def _lattice(size: int, top: int) -> Array:
    return np.array([*itertools.product(range(top + 1), repeat=size)], dtype=float)


def _value(upper: Level, lower: Level, x: Vector, replies: Array, pessimistic: bool) -> float:
    """F at the best of the given replies."""
    xs = np.tile(x, (len(replies), 1))
    f = lower.objective(xs, replies)
    if lower.inequalities:
        f = np.where(lower.inequalities(xs, replies) <= 0, f, np.inf)
    tied = upper.objective(xs, replies)[f <= f.min() + 1e-12]
    return float(tied.max() if pessimistic else tied.min())


@cache
def whole_numbers(n: int, m: int, top: int, number: int, pessimistic: bool = False) -> Problem:
    """Whole numbers up to `top` at both levels. The follower packs a knapsack, and often has ties."""
    rng = np.random.default_rng([n, m, number])
    gains, weights, reach = rng.integers(1, 5, m), rng.integers(1, 5, m), rng.integers(0, 3, (n, m))
    costs, goal = rng.normal(size=m), rng.uniform(0, top, n)
    upper = Level(
        lambda x, y: np.sqrt(1 + ((x - goal) ** 2).sum(axis=1)) + y @ costs + np.sin(x.sum(axis=1) + y[:, 0]),
        [(0, top)] * n,
        integrality=True,
    )
    lower = Level(
        lambda x, y: np.abs(np.minimum(x @ reach / n, top).round() - y).sum(axis=1) - y @ gains,
        [(0, top)] * m,
        inequalities=lambda x, y: y @ weights - 0.3 * top * weights.sum() - x.mean(axis=1) - 0.01,
        integrality=True,
    )
    least = min(_value(upper, lower, x, _lattice(m, top), pessimistic) for x in _lattice(n, top))
    ties = "pessimistic" if pessimistic else "optimistic"
    return Problem(upper, lower, optimum={"F": least}, vectorized=True, ties=ties)  # type: ignore[arg-type]


@cache
def whole_leader(size: int, number: int) -> Problem:
    """A smooth problem whose leader has whole numbers, but for its last variable."""
    base = smooth(size, number)

    def least_at(whole: Vector) -> float:
        def F(last: float) -> Any:
            return base.F(x := np.r_[whole, last], base.reply(x))

        return float(minimize_scalar(F, bounds=(-3, 4), options={"xatol": 1e-8}).fun)

    upper = Level(base.F, [(-3, 4)] * size, integrality=np.arange(size) < size - 1)
    least = min(map(least_at, _lattice(size - 1, 7) - 3))
    return Problem(upper, base.problem().lower, optimum={"F": least}, vectorized=True)


@cache
def mixed_follower(number: int) -> Problem:
    """At the leader's price, the follower picks a number of machines, and then how hard to run them."""
    rent, wear, cost = np.random.default_rng(number).uniform([0.8, 0.5, 0.2], [1.5, 1.0, 0.6])

    def surplus(price: Any, machines: Any, output: Any) -> Any:
        return 9 * np.log1p(output) - price * output - rent * machines - wear * output**2 / machines

    prices, machines = np.linspace(0, 6, 600_001)[:, None], np.arange(1, 7)
    a = 2 * wear / machines  # the best output solves 9 / (1 + q) = price + a q
    outputs = (np.sqrt((prices + a) ** 2 + 4 * a * (9 - prices)) - prices - a) / (2 * a)
    sold = np.take_along_axis(outputs, surplus(prices, machines, outputs).argmax(axis=1)[:, None], axis=1)
    return Problem(
        Level(lambda x, y: (x[:, 0] - cost) * y[:, 1], [(0, 6)], maximize=True),
        Level(
            lambda x, y: surplus(x[:, 0], *y.T), [(1, 6), (0, 12)], maximize=True, integrality=[True, False]
        ),
        optimum={"F": float(((prices - cost) * sold).max())},
        vectorized=True,
    )


@cache
def indifferent_follower(number: int) -> Problem:
    """Every split of exp(x / 2) in two is a best reply, and the worst for the leader lies at either end."""
    goal, first, second = np.random.default_rng(number).uniform([1, 0.2, 0.2], [2.5, 1.2, 1.2])

    def F(x: Any, y: Any) -> Any:
        return np.cosh(x[..., 0] - goal) + (y[..., 0] - first) ** 2 + (y[..., 1] - second) ** 2 / 2

    def worst(x: float) -> Any:
        return F(np.array([x]), np.exp(x / 2) * np.eye(2)).max()

    return Problem(
        Level(F, [(-2, 3)]),
        Level(lambda x, y: np.cosh(y.sum(axis=1) - np.exp(x[:, 0] / 2)), [(0, 5)] * 2),
        optimum={"F": float(minimize_scalar(worst, bounds=(-2, 3), options={"xatol": 1e-10}).fun)},
        vectorized=True,
        ties="pessimistic",
    )
