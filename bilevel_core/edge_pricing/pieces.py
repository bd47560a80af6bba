"""Profit and demand against one price, in closed form between the prices at which a user's reply bends.

With t = √price, a user who offloads all it can, or only what it must, buys a fixed amount. In between, its
computing time is proportional to t. So on each piece the users who share a price bring a profit of
A t² + B t + C, and buy A + E / t. Where A < 0 the profit is concave and the demand convex. Elsewhere the
profit rises with the price while demand does not, so only the piece's end matters.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_core.arrays import Array, Indices, Vector
from bilevel_core.edge_pricing.scenario import Scenario

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Pieces:
    """An entry per piece, by group and then by rising price. A group is the users who share a price."""

    group: Indices
    low: Vector
    """The price at which the piece earns most. Lower ones earn less and sell more."""
    high: Vector
    square: Vector
    linear: Vector
    constant: Vector
    falling_demand: Vector

    def __getitem__(self, index: Indices | slice | tuple[Indices, None]) -> "Pieces":
        return Pieces(*(getattr(self, each.name)[index] for each in fields(self)))

    @cached_property
    def firsts(self) -> Indices:
        """Each group's first piece, whose `low` is its best price."""
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    @property
    def lasts(self) -> Indices:
        return np.flatnonzero(np.diff(self.group, append=-1))

    @property
    def highest_shadow_price(self) -> float:
        """From here on, every group does best to sell the least that it can."""
        return float(self.high[self.falling_demand > 0].max(initial=0))

    def profits(self, prices: Array) -> Array:
        return self.square * prices + self.linear * np.sqrt(prices) + self.constant

    def demands(self, prices: Array) -> Array:
        return self.square + self.falling_demand / np.sqrt(prices)

    def prices_selling(self, demands: Array) -> Array:
        """The inverse of `demands`, as far as each piece reaches."""
        return np.clip((self.falling_demand / (demands - self.square)) ** 2, self.low, self.high)

    def best_prices(self, shadow_prices: Array | float) -> Array:
        """If every Gcycle/s sold also costs λ, t is the real root of t³ + B t² / 2A + λ E / 2A (Cardano)."""
        concave = self.low < self.high
        scale = np.where(concave, -2 * self.square, 1.0)
        third = np.where(concave, self.linear / scale / 3, 1.0)
        cube, half = third * third * third, shadow_prices * (self.falling_demand / scale / 2)
        radical = np.cbrt(cube + half + np.sqrt(half * (2 * cube + half)))
        root: Array = third + radical + third * third / radical
        return np.clip(root**2, self.low, self.high)

    def net_profits(self, shadow_prices: Array | float) -> Array:
        """The most that each piece earns, less the shadow price of what it sells."""
        prices = self.best_prices(shadow_prices)
        return self.profits(prices) - shadow_prices * self.demands(prices)

    def best_of_groups(self, values: Array) -> Indices:
        """Along the last axis, each group's piece of the largest value. Ties go to the higher price."""
        largest = np.maximum.reduceat(values, self.firsts, axis=-1)[..., self.group]
        places = np.where(values == largest, np.arange(len(self.group)), 0)
        best: Indices = np.maximum.reduceat(places, self.firsts, axis=-1)
        return best


def pieces_of(scenario: Scenario) -> Pieces:
    """Those on which a best price can lie, under any capacity. A batch of markets counts as one."""
    terms = _terms(scenario).reshape(-1, scenario.work.size)
    terms = np.hstack((terms, np.zeros((len(terms), 1))))  # last comes a user who buys nothing
    groups = np.broadcast_to(scenario.groups, scenario.work.shape).ravel()
    sizes, by_group = np.bincount(groups), np.append(np.argsort(groups, kind="stable"), -1)
    starts, magnitudes = np.cumsum(sizes) - sizes, np.ceil(np.log2(sizes))
    parts = []
    for magnitude in np.unique(magnitudes):  # groups of about one size are padded to a rectangle
        alike = np.flatnonzero(magnitudes == magnitude)
        places = np.arange(sizes[alike].max())
        members = by_group[np.where(places < sizes[alike, None], starts[alike, None] + places, -1)]
        rows, *columns = _pieces(terms[:, members], scenario.market.min_price, scenario.market.max_price)
        parts.append([alike[rows], *columns])
    pieces = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    return pieces if len(parts) == 1 else pieces[np.argsort(pieces.group, kind="stable")]


def _terms(scenario: Scenario) -> Array:
    """Per user: its two breaks; purchase and cost below them, and above them; and A, B, C, E between."""
    work, upload_s, deadline = scenario.work, scenario.upload_s, scenario.deadline_s
    cost, least, responds = scenario.market.server_cost * work, scenario.least_share, scenario.saving > 0
    most = np.where(responds, scenario.most_share, least)
    slope = np.sqrt(work * deadline / np.where(responds, scenario.saving, 1.0))  # computing time over t
    falling = work * deadline / slope
    between = np.array([-work, falling + cost * slope, -cost * deadline, falling]) * (most > least) / upload_s
    breaks = scenario.cutback_prices, scenario.stop_prices
    below, above = ((scenario.purchases(shares), cost * shares) for shares in (most, least))
    return np.array([*breaks, *below, *above, *between])


def _pieces(terms: Array, min_price: float, max_price: float) -> list[Any]:
    """The fields of `Pieces`, from `_terms` with a row per group and a column per member."""
    breaks = np.hstack(tuple(terms[:2]))
    order = np.argsort(breaks, axis=1, kind="stable")
    rows, size = np.arange(len(breaks))[:, None], terms.shape[-1]
    stops, at_break = order >= size, terms[2:, rows, order % size]
    edges = np.hstack((np.zeros_like(rows), breaks[rows, order], rows + np.inf))
    starts, ends = np.maximum(edges[:, :-1], min_price), np.minimum(edges[:, 1:], max_price)

    below = _sums((at_break[:2] * ~stops)[..., ::-1])[..., ::-1]
    bought, cost = below + _sums(at_break[2:4] * stops)
    signs = np.where(stops, -1, 1) * (at_break[7] > 0)
    # Terms that were added and taken off again leave rounding, which must not pass for a responding user.
    square, linear, constant, falling = _sums(at_break[4:] * signs) * (_sums(signs) > 0)
    square, constant = square + bought, constant - cost

    concave = square < 0
    peaks = np.divide(linear, 2 * square, out=np.full_like(ends, np.inf), where=concave) ** 2
    low = np.minimum(np.maximum(peaks, starts), ends)
    last = (starts < ends) & (ends == max_price)
    # The end of any other piece is also the start of the next.
    wanted = last | (concave & (starts < ends) & (low < ends))
    parts = np.array([square * low, linear * np.sqrt(low), constant])
    profits = np.where(wanted, parts.sum(axis=0), -np.inf)
    dearer = np.maximum.accumulate(profits[:, ::-1], axis=1)[:, ::-1]
    wanted[:, :-1] &= (profits - _ROUNDING * np.abs(parts).sum(axis=0))[:, :-1] > dearer[:, 1:]
    # A last piece that sells nothing is also the end of the one before.
    reach = np.where(wanted & ~last, ends, -np.inf).max(axis=1, keepdims=True)
    wanted &= ~(last & (bought == 0) & (falling == 0) & (reach >= starts))
    columns = np.broadcast_to(rows, low.shape), low, ends, square, linear, constant, falling
    return [column[wanted] for column in columns]


def _sums(values: Array) -> Array:
    """Running sums along the last axis, from that of no value to that of all."""
    return np.cumulative_sum(values, axis=-1, include_initial=True)
