"""Small problems as people write them: plain functions of one point, in their own units, with loose bounds.

Each optimum comes from a closed form, from duality or from the follower's known reply.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import lambertw

from bilevel_core.arrays import Array
from bilevel_core.problem import Level, Problem


def _problem(upper: Level, lower: Level, F: float) -> Problem:
    return Problem(upper, lower, optimum={"F": float(F)})


def _squares(values: Array) -> Any:
    return values @ values


def _spend(savings: Array, budget: float) -> float:
    """The most that shares in [0, 1], adding up to `budget`, can take from `savings`."""
    return float(np.sort(savings)[::-1] @ np.clip(budget - np.arange(len(savings)), 0, 1))


def newsvendor() -> Problem:
    """A wholesale price. The order falls in steps, and two of the steps earn nearly the same."""
    demands = np.array([20.0, 50, 90, 140])
    return _problem(
        Level(lambda x, y: (x[0] - 2) * y[0], [(0, 12)], maximize=True),
        Level(lambda x, y: 10 * np.minimum(y[0], demands).mean() - x[0] * y[0], [(0, 200)], maximize=True),
        (7.5 - 2) * 50,
    )


def bidding() -> Problem:
    """A generator bids into a market that is cleared at least cost. It does best to tie with a rival."""
    return _problem(
        Level(lambda x, y: (x[0] - 10) * y[0], [(0, 100)], maximize=True),
        Level(
            lambda x, y: y @ [x[0], 20, 35, 50],
            [(0, 60), (0, 40), (0, 30), (0, 100)],
            equalities=lambda x, y: y.sum() - 100,
        ),
        (35 - 10) * 60,
    )


def knapsack_interdiction() -> Problem:
    values, weights = np.array([9.0, 7, 6, 4, 3]), np.array([4.0, 2, 3, 1, 2])
    margins = {price: np.maximum(values - price * weights, 0) for price in [0, *(values / weights)]}
    return _problem(
        Level(lambda x, y: values @ y, [(0, 1)] * 5, inequalities=lambda x, y: x.sum() - 1.5),
        Level(
            lambda x, y: values @ y,
            [(0, 1)] * 5,
            inequalities=lambda x, y: [weights @ y - 6, *(y + x - 1)],
            maximize=True,
        ),
        min(6 * price + margin.sum() - _spend(margin, 1.5) for price, margin in margins.items()),
    )


def flow_interdiction() -> Problem:
    """The arcs are s-a, s-b, a-b, a-t and b-t. The best attack falls on one cut."""
    capacities = np.array([8.0, 5, 3, 4, 10])
    cuts = [capacities[arcs] for arcs in ([0, 1], [3, 4], [1, 2, 3], [0, 4])]
    return _problem(
        Level(lambda x, y: y[0] + y[1], [(0, 1)] * 5, inequalities=lambda x, y: x.sum() - 0.8),
        Level(
            lambda x, y: y[0] + y[1],
            [(0, 10)] * 5,
            inequalities=lambda x, y: y - capacities * (1 - x),
            equalities=lambda x, y: [y[0] - y[2] - y[3], y[1] + y[2] - y[4]],
            maximize=True,
        ),
        min(cut.sum() - _spend(cut, 0.8) for cut in cuts),
    )


def matrix_game() -> Problem:
    losses = np.array([[0.0, 2, -1], [-1, 0, 3], [2, -2, 0.5]])
    value = linprog(
        [0, 0, 0, 1],
        A_ub=np.c_[losses.T, -np.ones(3)],
        b_ub=np.zeros(3),
        A_eq=[[1, 1, 1, 0]],
        b_eq=[1],
        bounds=[(0, 1)] * 3 + [(None, None)],
    )
    return _problem(
        Level(lambda x, y: x @ losses @ y, [(0, 1)] * 3, equalities=lambda x, y: x.sum() - 1),
        Level(lambda x, y: x @ losses @ y, [(0, 1)] * 3, equalities=lambda x, y: y.sum() - 1, maximize=True),
        value.fun,
    )


def transport() -> Problem:
    """The leader splits 60 units between two depots. One of the carrier's five equalities is redundant."""
    costs, demands = np.array([1.0, 4, 6, 5, 3, 2]), np.array([10, 20, 30])

    def balances(x: Array, y: Array) -> Any:
        return np.r_[y[:3].sum() - x[0], y[3:].sum() - (60 - x[0]), y[:3] + y[3:] - demands]

    # From 10 to 30 units at the first depot, each costs the carrier 1 more.
    return _problem(
        Level(lambda x, y: costs @ y + 0.1 * (x[0] - 25) ** 2, [(0, 60)]),
        Level(lambda x, y: costs @ y, [(0, 60)] * 6, equalities=balances),
        140 + 2.5,
    )


def degenerate_vertex() -> Problem:
    """Four constraints meet in the reply (x₀, x₁), one of them twice, and an equality is two inequalities."""

    def g(x: Array, y: Array) -> list[float]:
        a, b, link = y[0] - x[0], y[1] - x[1], y[2] - y[0] - y[1]
        return [a, b, a + b, 2 * a + 2 * b, link, -link]

    return _problem(
        Level(lambda x, y: _squares(x - [1, 2]) + (y[2] - 6) ** 2, [(0, 5)] * 2),
        Level(lambda x, y: y[0] + 2 * y[1], [(0, 10)] * 3, inequalities=g, maximize=True),
        3.0,
    )


def entry_deterrence() -> Problem:
    """A Stackelberg leader against three Cournot firms. At its best output, 55, the second just stays out."""
    costs = np.array([25.0, 35, 50])
    return _problem(
        Level(lambda x, y: (100 - x[0] - y.sum() - 10) * x[0], [(0, 100)], maximize=True),
        Level(
            lambda x, y: (100 - x[0] - costs) @ y - (y.sum() ** 2 + y @ y) / 2, [(0, 100)] * 3, maximize=True
        ),
        25 * 55,
    )


def congestion_tolls() -> Problem:
    """Tolls on two of three roads with quartic delays can bring about the least total travel time."""
    free, capacities = np.array([10.0, 15, 22]), np.array([1000.0, 1500, 2500])

    def travel_time(flows: Array) -> Any:
        return flows @ (free * (1 + 0.15 * (flows / capacities) ** 4))

    def flows_at(marginal_time: float) -> Any:
        return capacities * (np.maximum(marginal_time / free - 1, 0) / 0.75) ** 0.25

    return _problem(
        Level(lambda x, y: travel_time(y), [(0, 30)] * 2),
        Level(
            lambda x, y: y @ (free * (1 + 0.03 * (y / capacities) ** 4)) + x @ y[:2],
            [(0, 5000)] * 3,
            equalities=lambda x, y: y.sum() - 5000,
        ),
        travel_time(flows_at(brentq(lambda time: flows_at(time).sum() - 5000, 10, 200))),
    )


def contract() -> Problem:
    """A share and a wage for an agent who dislikes risk, and who must be left willing to take part."""

    def utility(x: Array, y: Array) -> Any:
        return x[1] + x[0] * y[0] - y[0] ** 2 / 2 - x[0] ** 2 / 2

    return _problem(
        Level(
            lambda x, y: (1 - x[0]) * y[0] - x[1],
            [(0, 1), (-2, 2)],
            inequalities=lambda x, y: 0.1 - utility(x, y),
            maximize=True,
        ),
        Level(utility, [(0, 5)], maximize=True),
        0.15,
    )


def abatement() -> Problem:
    """The cheapest subsidies under which six firms together cut exactly 10 units."""
    costs = np.array([1.0, 1.5, 2, 3, 5, 8])
    return _problem(
        Level(lambda x, y: x @ y, [(0, 20)] * 6, equalities=lambda x, y: y.sum() - 10),
        Level(lambda x, y: x @ y - costs @ y**2 / 2, [(0, 8)] * 6, maximize=True),
        100 / (1 / costs).sum(),
    )


def jamming() -> Problem:
    """Both sides fill water: the jammer levels the noise to (1.5, 1.5, 3), and the sender fills up to 4."""

    def rate(x: Array, y: Array) -> Any:
        return np.log(1 + y / (x + np.array([0.5, 1, 3]))).sum()

    return _problem(
        Level(rate, [(0, 1.5)] * 3, inequalities=lambda x, y: x.sum() - 1.5),
        Level(rate, [(0, 6)] * 3, inequalities=lambda x, y: y.sum() - 6, maximize=True),
        2 * math.log(4 / 1.5) + math.log(4 / 3),
    )


def logit_prices() -> Problem:
    """Market shares maximise surplus plus entropy, which is NaN wherever a share is zero."""
    quality = np.array([3.0, 1.5])
    return _problem(
        Level(lambda x, y: x @ y[:2], [(0, 15)] * 2, maximize=True),
        Level(
            lambda x, y: (x - quality) @ y[:2] + y @ np.log(y),
            [(0, 1)] * 3,
            equalities=lambda x, y: y.sum() - 1,
        ),
        lambertw(np.exp(quality - 1).sum()).real,
    )


def inscribed_disc() -> Problem:
    """The largest disc in an ellipse. The follower seeks its worst point, and at the optimum finds two."""

    def outside(x: Array, y: Array) -> Any:
        return ((y[0] - 1) / 3) ** 2 + ((y[1] + 0.5) / 2) ** 2 - 1

    return _problem(
        Level(lambda x, y: x[2], [(-3, 3), (-3, 3), (0.1, 4)], inequalities=outside, maximize=True),
        Level(
            outside, [(-8, 8)] * 2, inequalities=lambda x, y: _squares(y - x[:2]) - x[2] ** 2, maximize=True
        ),
        2.0,
    )


def thin_margin() -> Problem:
    """Nothing sells above a price of 12, and only prices above 8 pay: 0.4% of the range."""
    return _problem(
        Level(lambda x, y: (x[0] - 8) * y[0], [(0, 1000)], maximize=True),
        Level(lambda x, y: (12 - x[0]) * y[0] - y[0] ** 2, [(0, 1000)], maximize=True),
        2.0,
    )


def dead_market() -> Problem:
    """Three substitutes, none of which sells in 99% of the box of prices."""
    values, costs, curvature = np.array([10.0, 12, 9]), np.array([2.0, 4, 2]), np.eye(3) + 0.5
    return _problem(
        Level(lambda x, y: (x - costs) @ y, [(0, 3000)] * 3, maximize=True),
        Level(lambda x, y: (values - x) @ y - y @ curvature @ y / 2, [(0, 50)] * 3, maximize=True),
        (values - costs) @ np.linalg.solve(curvature, values - costs) / 4,
    )


def small_penalty() -> Problem:
    """The best ridge penalty is 0.01, in a range that goes up to 1,000."""
    return _problem(
        Level(lambda x, y: _squares(y - [0.5, 1.6]), [(0, 1000)]),
        Level(lambda x, y: [0.01, 0.04] @ (y - [1, 2]) ** 2 + x[0] * _squares(y), [(-5, 5)] * 2),
        0.0,
    )


def mixed_units() -> Problem:
    """Microns beside megapascals, with a constraint in the latter. The reply is (u, min(u + v, 3))."""

    def f(x: Array, y: Array) -> Any:
        return 1e-8 * ((1e6 * y[0] - 1e3 * x[0]) ** 2 + (1e-6 * y[1] - 1e3 * x[0] - 1e-4 * x[1]) ** 2)

    return _problem(
        Level(
            lambda x, y: 1e7 * ((1e6 * y[0] - 1) ** 2 + (1e-6 * y[1] - 5) ** 2 + (1e-4 * x[1] - 1) ** 2),
            [(0, 5e-3), (0, 5e4)],
        ),
        Level(f, [(0, 1e-5), (0, 1e7)], inequalities=lambda x, y: y[1] - 3e6),
        4.5e7,
    )


def pinch() -> Problem:
    """The follower has no reply for x < 0 and a single one at the optimum x = 0, with no multiplier."""
    return _problem(
        Level(lambda x, y: x[0] - y[0] + 1, [(-1, 4)]),
        Level(lambda x, y: y[0], [(-3, 3)], inequalities=lambda x, y: y[0] ** 2 - x[0]),
        1.0,
    )


def lens() -> Problem:
    """The follower must stay within two unit discs, which meet for 3% of the leader's box."""
    return _problem(
        Level(lambda x, y: _squares(x - [6, 8]) + y @ [0.6, 0.8], [(-10, 10)] * 2),
        Level(
            lambda x, y: _squares(y),
            [(-10, 10)] * 2,
            inequalities=lambda x, y: [_squares(y) - 1, _squares(y - x) - 1],
        ),
        65.0,
    )


def snap_through() -> Problem:
    """A double well that tips over at x = 0, where the leader's optimum lies."""
    return _problem(
        Level(lambda x, y: (x[0] + 0.3) ** 2 + (y[0] - 1) ** 2, [(-2, 3)]),
        Level(lambda x, y: (y[0] ** 2 - 1) ** 2 - x[0] * y[0], [(-3, 2.5)]),
        0.09,
    )


def farthest_corner() -> Problem:
    """A concave follower flees to a corner. Each y flips where its x passes a half."""
    return _problem(
        Level(lambda x, y: _squares(x - 0.3) + y @ [0.1, 0.02, 0.5], [(0, 1)] * 3),
        Level(lambda x, y: math.sqrt(1 + _squares(y - x)), [(0, 1)] * 3, maximize=True),
        0.04 + 0.02 + 0.04,
    )


def depot() -> Problem:
    """The sum of distances is least at the heaviest customer, x, which is the tip of a cone."""
    others = np.array([[0.0, 0], [4, 1], [1, 5]])
    return _problem(
        Level(lambda x, y: _squares(x - [1, 1]) + _squares(y - [3, 2]), [(-2, 6)] * 2),
        Level(lambda x, y: 4 * math.dist(x, y) + sum(math.dist(y, other) for other in others), [(-3, 7)] * 2),
        2.5,
    )


def isotonic() -> Problem:
    """The follower puts x in order. The leader wants it out of order, so the first three values pool."""
    wanted = np.array([3.0, 1, 2, 4, 5])
    return _problem(
        Level(lambda x, y: _squares(y - wanted) + _squares(x - wanted), [(0, 8)] * 5),
        Level(lambda x, y: _squares(y - x), [(-1, 9)] * 5, inequalities=lambda x, y: -np.diff(y)),
        2.0,
    )


def goldstein_price() -> Problem:
    """A leader with four minima and values up to 1e6, seen through a follower in a curved valley."""

    def F(x: Array, y: Array) -> Any:
        a, b = y[0], y[1] - y[0] ** 2
        first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
        return first * (
            30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b)
        )

    return _problem(
        Level(F, [(-2, 2)] * 2),
        Level(lambda x, y: (y[0] - x[0]) ** 2 + 100 * (y[1] - y[0] ** 2 - x[1]) ** 2, [(-3, 3), (-3, 7)]),
        3.0,
    )


def sixteen_valleys() -> Problem:
    """Two wells in each of four replies, every one of which depends on two of the leader's variables."""
    deepest = np.roots([4, 0, -32, 5]).real.min()
    return _problem(
        Level(lambda x, y: (y**4 - 16 * y**2 + 5 * y).sum(), [(-5, 5)] * 4),
        Level(lambda x, y: np.cosh(y - x + 0.3 * np.roll(x, 1)).sum(), [(-7, 7)] * 4),
        4 * (deepest**4 - 16 * deepest**2 + 5 * deepest),
    )


def islands() -> Problem:
    """The leader's constraint on the reply leaves three small discs; the best is the smallest."""
    centres, radii = np.array([[1.0, 1], [-3, 2], [3, -3]]), np.array([1.0, 0.7, 0.4])
    return _problem(
        Level(
            lambda x, y: y[1] + 0.2 * y[0],
            [(-5, 5)] * 2,
            inequalities=lambda x, y: (np.linalg.norm(y - centres, axis=1) - radii).min(),
        ),
        Level(lambda x, y: _squares(y - x) + (y[0] - x[0]) * (y[1] - x[1]), [(-6, 6)] * 2),
        -2.4 - 0.4 * math.hypot(1, 0.2),
    )


def queue() -> Problem:
    """An entry fee for a queue, whose delay is NaN past its capacity. The rate is 10 − √(10 / (5 − fee))."""
    return _problem(
        Level(lambda x, y: x[0] * y[0], [(0, 20)], maximize=True),
        Level(
            lambda x, y: (5 - x[0]) * y[0] - y[0] / (10 - y[0]) if y[0] < 10 else math.nan,
            [(0, 100)],
            maximize=True,
        ),
        max((5 - 10 / (10 - rate) ** 2) * rate for rate in np.linspace(6, 9, 30_001)),
    )


def lot_size() -> Problem:
    """The reply is 20 / x^1.5, a few units in a range of 100,000. The best x is 3."""
    return _problem(
        Level(lambda x, y: (x[0] - 1) * y[0], [(0, 20)], maximize=True),
        Level(lambda x, y: 400 / y[0] + x[0] ** 3 * y[0], [(0, 1e5)]),
        40 / 3**1.5,
    )


def cobb_douglas() -> Problem:
    """Prices for two inputs, best at 1.5 times their cost. Buying none is a trap: one alone is useless."""
    return _problem(
        Level(lambda x, y: (x - [1, 2]) @ y, [(0.5, 10)] * 2, maximize=True),
        Level(lambda x, y: 10 * y.prod() ** (1 / 3) - x @ y, [(0, 500)] * 2, maximize=True),
        (10 / 3) ** 3 * 4 / 27,
    )


EVERYDAY: dict[str, Callable[[], Problem]] = {
    build.__name__.replace("_", " "): build
    for build in (
        *(newsvendor, bidding, knapsack_interdiction, flow_interdiction, matrix_game, transport),
        *(degenerate_vertex, entry_deterrence, congestion_tolls, contract, abatement, jamming, logit_prices),
        *(inscribed_disc, thin_margin, dead_market, small_penalty, mixed_units, pinch, lens, snap_through),
        *(farthest_corner, depot, isotonic, goldstein_price, sixteen_valleys, islands, queue),
        *(lot_size, cobb_douglas),
    )
}
