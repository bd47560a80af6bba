"""The best prices under a capacity: a branch and bound over the piece on which each group's price lies.

Once the pieces are chosen the problem is convex, and one shadow price λ solves it. For every λ ≥ 0,
λ · capacity plus the groups' best net profits bounds the profit. These are tabulated on a grid of λ, so
that the bounds of many nodes take one sum and one minimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Vector
from bilevel_core.edge_pricing.pieces import Pieces

TOLERANCE = 1e-9
"""Prices count as best when none can earn more by this share."""

_SECTIONS, _ROUNDS = 16, 9  # of the search for a shadow price, which ends within 16⁻⁹ of its range
_GRID_QUANTILES, _GRID_HALVINGS = 40, 10  # more shadow prices give tighter bounds, and dearer nodes
_BATCH_ENTRIES = (
    40_000  # nodes times open pieces; larger batches are quicker per node, but reach leaves later
)
_DOMINANCE_POINTS = 33  # more tell apart users who are more alike
_CALL_EFFORT = 20_000  # NumPy's fixed cost of a step, in table entries


class Allocation(NamedTuple):
    profit: float
    prices: Vector
    """Of the groups."""
    shadow_price: float


class _Nodes(NamedTuple):
    """A row per node, best first. All have chosen pieces for the same first open groups."""

    choices: Indices
    net_profits: Matrix
    """Of the pieces chosen, plus the capacity's worth, with a column per shadow price."""
    bounds: Vector

    def only(self, rows: Indices | Mask | slice) -> "_Nodes":
        return _Nodes(self.choices[rows], self.net_profits[rows], self.bounds[rows])


class CapacitySearch:
    """Needs a capacity that binds, and that the highest prices meet. `single` marks groups of one user."""

    def __init__(self, pieces: Pieces, capacity: float, single: Mask) -> None:
        self._pieces, self._capacity = pieces, capacity
        self.effort = 0
        """The work done, in table entries. Unlike time, it is the same on every machine."""
        dearest = pieces[pieces.lasts]
        self.best = Allocation(float(dearest.profits(dearest.high).sum()), dearest.high, 0.0)
        shadow = self._round_relaxation()

        net = pieces.net_profits(shadow)
        self._choice = pieces.best_of_groups(net)
        root = float(net[self._choice].sum()) + shadow * capacity
        self._tolerance = TOLERANCE * max(abs(root), float(np.abs(pieces.profits(pieces.low)).max()))
        # A piece is out if choosing it would alone bring the bound down to the best profit known.
        kept = root - (net[self._choice][pieces.group] - net) > self.best.profit
        groups = np.flatnonzero(np.bincount(pieces.group, kept) > 1)
        gains = (net[pieces.firsts] - net[pieces.lasts])[groups]
        self._open = groups[np.argsort(-gains, kind="stable")]
        self._options = [np.flatnonzero(kept & (pieces.group == group)) for group in self._open]
        self._single = single[self._open]
        self._dominators: dict[int, Indices] = {}
        self._batch = max(16, _BATCH_ENTRIES // int(kept[np.isin(pieces.group, groups)].sum() + 1))

        self._shadows = self._grid(shadow)
        self._table = pieces.net_profits(self._shadows[:, None]).T
        best_of_open = np.array(
            [*(self._table[each].max(axis=0) for each in self._options), 0 * self._shadows]
        )
        self._rest = np.cumsum(best_of_open[::-1], axis=0)[::-1]
        settled = self._table[np.delete(self._choice, self._open)].sum(axis=0) + self._shadows * capacity
        self._stack: list[_Nodes] = []
        self._push(_Nodes(np.zeros((1, 0), dtype=np.int32), settled[None], np.array([root])))

    @property
    def proved(self) -> bool:
        return not self._stack

    @property
    def bound(self) -> float:
        return max([self.best.profit, *(float(nodes.bounds[0]) for nodes in self._stack)])

    def advance(self, effort: float) -> None:
        """Search on, depth first, for about this much more effort."""
        until = self.effort + effort
        while self._stack and self.effort < until:
            nodes = self._stack.pop()
            if nodes.bounds[0] > self.best.profit + self._tolerance:
                (self._solve_leaf if nodes.choices.shape[1] == len(self._open) else self._branch)(nodes)

    def _round_relaxation(self) -> float:
        """Try the choices on either side of the shadow price that clears the market, and return it."""
        pieces = self._pieces

        def chosen(shadows: Array) -> tuple[Indices, Array]:
            prices = pieces.best_prices(shadows)
            demands = pieces.demands(prices)
            choice = pieces.best_of_groups(pieces.profits(prices) - shadows * demands)
            return choice, np.take_along_axis(demands, choice, axis=-1)

        ends = self._clearing(lambda shadows: chosen(shadows)[1], pieces.highest_shadow_price)
        (over, under), (more, less) = chosen(ends[:, None])
        # Like groups change pieces at the same shadow price, so only as many as fit are changed.
        changing = np.flatnonzero(over != under)
        fitting = int((less.sum() + np.cumsum((more - less)[changing]) <= self._capacity).sum())
        for count in {fitting, min(fitting + 1, len(changing))}:
            choice = under.copy()
            choice[changing[:count]] = over[changing[:count]]
            self._allocate(choice)
        return float(ends[1])

    def _grid(self, shadow: float) -> Vector:
        """Where the pieces' net profits bend, and ever closer to the root's shadow price."""
        pieces, top = (
            self._pieces[np.flatnonzero(self._pieces.low < self._pieces.high)],
            self._pieces.highest_shadow_price,
        )
        ends = np.sqrt([pieces.low, pieces.high])
        bends = np.clip(-(2 * pieces.square * ends + pieces.linear) * ends**2 / pieces.falling_demand, 0, top)
        bends = np.sort(bends.ravel())[:: bends.size // _GRID_QUANTILES + 1]
        offsets = shadow * 0.5 ** np.arange(_GRID_HALVINGS)
        far = [0, top, 1e3 * top]  # the last rules out nodes that cannot fit
        return np.unique(
            [*bends, *(shadow - offsets), *(shadow + offsets), shadow, self.best.shadow_price, *far]
        )

    def _branch(self, nodes: _Nodes) -> None:
        depth = nodes.choices.shape[1]
        options = self._options[depth]
        net = nodes.net_profits[:, None] + self._table[options]
        bounds = np.minimum((net + self._rest[depth + 1]).min(axis=-1), nodes.bounds[:, None])
        bounds[nodes.choices[:, self._dominators_of(depth)].any(axis=1), 0] = -np.inf
        parents, picks = np.nonzero(bounds > self.best.profit + self._tolerance)
        choices: Indices = np.column_stack((nodes.choices[parents], picks.astype(np.int32)))
        self._push(_Nodes(choices, net[parents, picks], bounds[parents, picks]))
        self.effort += net.size + _CALL_EFFORT

    def _solve_leaf(self, leaves: _Nodes) -> None:
        """Solve the most promising. Its shadow price then tightens the bounds of the others."""
        choices = np.tile(self._choice, (len(leaves.bounds), 1))
        for depth, (group, options) in enumerate(zip(self._open, self._options, strict=True)):
            choices[:, group] = options[leaves.choices[:, depth]]
        shadow = self._allocate(choices[0])
        bounds = self._pieces.net_profits(shadow)[choices].sum(axis=1) + shadow * self._capacity
        self._push(leaves._replace(bounds=np.minimum(leaves.bounds, bounds)).only(slice(1, None)))
        self.effort += choices.size

    def _push(self, nodes: _Nodes) -> None:
        hopeful = np.count_nonzero(nodes.bounds > self.best.profit + self._tolerance)
        order = np.argsort(-nodes.bounds, kind="stable")[:hopeful]
        for start in reversed(range(0, hopeful, self._batch)):
            self._stack.append(nodes.only(order[start : start + self._batch]))

    def _allocate(self, choice: Indices) -> float:
        """Share the capacity among these pieces, keep the result if it is the best, and return its λ."""
        pieces = self._pieces[choice]
        ends = self._clearing(
            lambda shadows: pieces.demands(pieces.best_prices(shadows)), pieces.highest_shadow_price
        )
        cheaper, prices = pieces.best_prices(ends[:, None])
        more, less = pieces.demands(cheaper).sum(), pieces.demands(prices).sum()
        if less <= self._capacity < more:  # demand is convex, so the point between them fits
            prices = prices + (self._capacity - less) / (more - less) * (cheaper - prices)
        profit = float(pieces.profits(prices).sum())
        if less <= self._capacity and profit >= self.best.profit:
            self.best = Allocation(profit, prices, float(ends[1]))
        self.effort += _ROUNDS * (_CALL_EFFORT + 8 * _SECTIONS * len(choice))
        return float(ends[1])

    def _clearing(self, demands: Callable[[Array], Array], highest: float) -> Vector:
        """Close shadow prices on either side of the least at which the `demands` fit; both 0 if that is."""
        ends = np.array([0.0, highest])
        for _ in range(_ROUNDS):
            shadows = ends[0] + (ends[1] - ends[0]) * np.arange(_SECTIONS + 1) / _SECTIONS
            fits = demands(shadows[:, None]).sum(axis=-1) <= self._capacity
            if fits[0] or not fits[-1]:
                return np.array([ends[0], ends[0]]) if fits[0] else ends
            ends = shadows[fits.argmax() - 1 :][:2]
        return ends

    def _dominators_of(self, depth: int) -> Indices:
        """The earlier users who gain at least as much as this one from any capacity beyond their least.

        Tempting this user while one of them pays the cap is never better than the other way round. Without
        this rule, users who are alike would be tried in every combination.
        """
        if depth not in self._dominators:
            users = np.flatnonzero(self._single[: depth + 1] & self._single[depth])
            self._dominators[depth] = users[:-1][self._dominate_last(users)] if len(users) else users
        return self._dominators[depth]

    def _dominate_last(self, users: Indices) -> Mask:
        firsts = self._pieces.firsts[self._open[users]]
        tempted, capped = self._pieces[firsts, None], self._pieces[firsts + 1, None]
        least = capped.demands(capped.high)
        extra = np.linspace(0, (tempted.demands(tempted.low) - least)[-1, 0], _DOMINANCE_POINTS)
        gains = tempted.profits(tempted.prices_selling(least + extra)) - capped.profits(capped.high)
        # Between the points, a concave gain lies above its chords by less than its second differences.
        lead, bulge = gains[:-1] - gains[-1], np.abs(np.diff(gains[-1], 2)).max()
        twins = np.abs(lead).max(axis=1) <= self._tolerance / len(self._open)
        dominate: Mask = twins | (lead.min(axis=1) >= bulge)
        return dominate
