"""A market with its users, and how they truly respond to prices. Equations are those of the GO paper."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Array, Indices, Vector
from bilevel_core.edge_pricing.parameters import PARAMETERS, Market
from bilevel_core.edge_pricing.rounding import rounded_up
from bilevel_core.edge_pricing.users import USER_KEYWORDS, GivenUsers, Users, of_users
from bilevel_core.errors import InputError, require_known
from bilevel_core.problem import checked_point

KEYWORDS = (*PARAMETERS, "uniform_price", *USER_KEYWORDS)
CAPACITY_TOLERANCE = 1e-6

_MOST_DRAWS = 200
_MOST_NAMED = 5
_TINY = 1e-300


class Pricing(StrEnum):
    """Who shares a price, from the coarsest to the finest."""

    UNIFORM = "uniform"
    SEGMENTS = "segments"
    PER_USER = "per_user"

    @property
    def label(self) -> str:
        return {"uniform": "One price for all", "segments": "A price per segment"}.get(
            self, "A price per user"
        )


def upload_rates(market: Market, distances_m: Array, power_w: Array) -> Array:
    """Each user's rate in bit/s, with everybody else as interference (eq. 19)."""
    bandwidth = 1e6 * market.bandwidth_mhz
    noise = 10 ** ((market.noise_dbm_hz - 30) / 10) * bandwidth
    received = power_w * distances_m**-market.path_loss
    # Summed from both ends: the total less its own signal would lose the digits of a dominant user.
    others = np.zeros_like(received)
    others[..., 1:] += np.cumsum(received[..., :-1], axis=-1)
    others[..., :-1] += np.cumsum(received[..., :0:-1], axis=-1)[..., ::-1]
    rates: Array = bandwidth * np.log1p(received / (noise + others)) / np.log(2)
    return rates


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What happens to each user at given prices, when every user replies in its own best interest."""

    prices: Vector
    shares: Vector
    purchases_ghz: Vector
    server_seconds: Vector
    """Upload and computing (eq. 22); zero for a user who offloads nothing."""
    local_seconds: Vector
    energy_j: Vector
    user_profits: Vector
    provider_profits: Vector
    within_capacity: bool

    @property
    def provider_profit(self) -> float:
        return float(self.provider_profits.sum())

    @property
    def users_profit(self) -> float:
        return float(self.user_profits.sum())

    @property
    def sold_ghz(self) -> float:
        return float(self.purchases_ghz.sum())

    @property
    def mean_price(self) -> float:
        """Weighted by the purchases; NaN if nothing is sold."""
        return float(self.prices @ self.purchases_ghz) / self.sold_ghz if self.sold_ghz else np.nan


class Scenario:
    """The arrays have an entry per user. Methods broadcast over leading axes, so they take batches."""

    def __init__(self, market: Market, users: Users, redrawn: int = 0) -> None:
        self.market, self.users = market, users
        self.redrawn = redrawn
        """How many drawn users could not be served and were drawn again."""
        self.deadline_s, self.local_ghz, self.max_ghz = map(
            self.values, ("deadline_s", "local_ghz", "max_ghz")
        )
        bits, power_w = 1e3 * users.data_kbit, self.values("power_w")
        self.work = bits * self.values("cycles_per_bit") / 1e9
        """W, in Gcycles."""
        self.upload_s = bits / upload_rates(market, users.distances_m, power_w)
        """a, the time to upload the whole task (eq. 20)."""
        self.local_energy_j = self.values("capacitance") * self.local_ghz**2 * 1e27 * self.work
        """To compute the whole task on the device (eq. 27)."""
        self.upload_energy_j = power_w * self.upload_s
        self.saving = self.values("user_energy_price") * (self.local_energy_j - self.upload_energy_j)
        """s, the money saved on energy by offloading the whole task."""
        self.least_share = np.maximum(0.0, 1 - self.deadline_s * self.local_ghz / self.work)
        self.most_share = np.minimum(
            1.0, self.deadline_s * self.max_ghz / (self.work + self.max_ghz * self.upload_s)
        )

    def values(self, name: str) -> Array:
        """Each user's value of a parameter: its own, or else the market's."""
        common, own = getattr(self.market, name), self.users.own.get(name)
        return np.full(len(self.users), common) if own is None else np.where(np.isnan(own), common, own)

    def changed(self, **parameters: Any) -> "Scenario":
        """The same users in a market with other parameters."""
        return Scenario(replace(self.market, **parameters), self.users)

    @property
    def pricings(self) -> list[Pricing]:
        """Those that these users allow."""
        return [pricing for pricing in Pricing if self.users.segments or pricing is not Pricing.SEGMENTS]

    @property
    def pricing(self) -> Pricing:
        return Pricing.UNIFORM if self.market.uniform_price else self.pricings[1]

    def priced(self, pricing: Pricing) -> "Scenario":
        if pricing is self.pricing:
            return self
        users = replace(self.users, segments=None) if pricing is Pricing.PER_USER else self.users
        uniform = pricing is Pricing.UNIFORM
        market = (
            self.market
            if uniform == self.market.uniform_price
            else replace(self.market, uniform_price=uniform)
        )
        return Scenario(market, users)

    @cached_property
    def groups(self) -> Indices:
        """Which of the provider's prices each user pays. Segments come in the order of their first users."""
        if self.market.uniform_price:
            return np.zeros(len(self.users), dtype=int)
        if not self.users.segments:
            return np.arange(len(self.users))
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(label, len(numbers)) for label in self.users.segments])

    @cached_property
    def first_users(self) -> Indices:
        """A user of each group."""
        return np.unique(self.groups, return_index=True)[1]

    def by_group(self, values: Array) -> Vector:
        """The sum of the users' values in each group. Over a batch, its mean."""
        return np.bincount(self.groups, values.reshape(-1, len(self.users)).mean(axis=0)).astype(float)

    @property
    def cutback_prices(self) -> Vector:
        """Up to this price a user offloads all it can."""
        return self.asking_prices(self.most_share)

    @property
    def stop_prices(self) -> Vector:
        """From this price on a user offloads only what it must, which may be nothing."""
        return self.asking_prices(self.least_share)

    def shares(self, prices: Array | float) -> Array:
        """The share that each user offloads at these prices."""
        deadline = self.deadline_s
        computing_s = np.sqrt(prices * self.work * deadline) / np.sqrt(np.maximum(self.saving, _TINY))
        wanted = np.where(self.saving > 0, (deadline - computing_s) / self.upload_s, 0.0)
        return np.minimum(np.maximum(wanted, self.least_share), self.most_share)

    def purchases(self, shares: Array) -> Array:
        """The server speed that just meets the deadline."""
        time_left = np.maximum(self.deadline_s - self.upload_s * shares, 1e-100)
        return np.minimum(shares * self.work / time_left, self.max_ghz)

    def asking_prices(self, shares: Array) -> Array:
        """The price at which each user would freely choose this share: the inverse of `shares`."""
        deadline = self.deadline_s
        return np.maximum(self.saving, 0) * (deadline - self.upload_s * shares) ** 2 / (self.work * deadline)

    def provider_profits(self, prices: Array | float, shares: Array, purchases: Array) -> Array:
        """The terms of eq. 29."""
        return prices * purchases - self.market.server_cost * self.work * shares

    def sales(self, prices: Array) -> tuple[Array, Array]:
        """What each user buys at these prices, and what the provider earns from it."""
        shares = self.shares(prices)
        purchases = self.purchases(shares)
        return purchases, self.provider_profits(prices, shares, purchases)

    def energy(self, shares: Array) -> Array:
        """Eq. 26 plus eq. 27."""
        return self.upload_energy_j * shares + self.local_energy_j * (1 - shares)

    def user_profits(self, prices: Array | float, shares: Array, purchases: Array) -> Array:
        """The terms of eq. 28."""
        energy_costs = self.values("user_energy_price") * self.energy(shares)
        return self.values("reward") - prices * purchases - energy_costs

    def outcome(self, prices: ArrayLike) -> Outcome:
        """The users' true response to one price each, or to one price for all."""
        count, market = len(self.users), self.market
        each = checked_point("prices", prices, 1 if np.size(prices) == 1 else count) * np.ones(count)
        if each.min() < 0:
            raise InputError(f"prices must not be negative, but one is {each.min():g}.")
        shares = self.shares(each)
        purchases = self.purchases(shares)
        capacity = market.capacity_ghz
        return Outcome(
            prices=each,
            shares=shares,
            purchases_ghz=purchases,
            server_seconds=np.where(shares > 0, self.deadline_s, 0.0),
            local_seconds=(1 - shares) * self.work / self.local_ghz,
            energy_j=self.energy(shares),
            user_profits=self.user_profits(each, shares, purchases),
            provider_profits=self.provider_profits(each, shares, purchases),
            within_capacity=capacity is None or bool(purchases.sum() <= capacity + CAPACITY_TOLERANCE),
        )

    def demand(self, prices: Array | float) -> float:
        """The server speed bought in all."""
        return float(self.purchases(self.shares(prices)).sum())

    def unserved(self) -> Indices:
        """The users who miss the deadline whatever they do."""
        return np.flatnonzero(self.least_share > self.most_share)

    def sufficient_deadline(self, users: Indices | slice = slice(None)) -> float:
        """The shortest in which these finish, on device and server side by side, rounded up to 3 digits."""
        on_server_s = self.upload_s + self.work / self.max_ghz
        shortest = (1 / (self.local_ghz / self.work + 1 / on_server_s))[users].max()
        return rounded_up(shortest * (1 + 1e-12), 3)

    def overloaded(self) -> bool:
        """Whether demand exceeds the server's capacity even at the price cap."""
        capacity = self.market.capacity_ghz
        return capacity is not None and self.demand(self.market.max_price) > capacity

    def require_servable(self) -> None:
        if len(unserved := self.unserved()):
            lines = [self.why_unserved(index) for index in unserved[:_MOST_NAMED]]
            if others := [self.users.names[index] for index in unserved[_MOST_NAMED:]]:
                more = f" and {len(others) - 20} more" if len(others) > 20 else ""
                lines.append(f"Nor can {', '.join(others[:20])}{more}.")
            whose = (
                "the deadline" if self.users.lacking("deadline_s")[unserved].all() else "their own deadlines"
            )
            remedy = (
                f"Lengthen {whose} to {self.sufficient_deadline(unserved):g} s, lower the work per bit, "
                "or shrink or remove these tasks."
            )
            raise InputError("\n".join([*lines, remedy]))
        if self.overloaded():
            raise InputError(
                f"The server's capacity (capacity_ghz, {self.market.capacity_ghz:g}) is too small: even at "
                f"the price cap the users buy {self.demand(self.market.max_price):.4g} Gcycles/s. "
                "Raise the capacity or the price cap."
            )

    def why_unserved(self, index: int) -> str:
        deadline, share = self.deadline_s[index], self.least_share[index]
        upload_s, work = share * self.upload_s[index], share * self.work[index]
        if upload_s >= deadline:
            distance = self.users.distances_m[index]
            cause = f"uploading that from {distance:,.0f} m takes {upload_s:.3g} s"
        else:
            needed = work / (deadline - upload_s)
            cause = (
                f"that needs {needed:.3g} Gcycles/s, above the largest purchase of {self.max_ghz[index]:g}"
            )
        return (
            f"{self.users.names[index]} cannot be served: to finish in {deadline:g} s the device "
            f"must offload {100 * share:.3g}% of the task, and {cause}."
        )


def build_scenario(**parameters: Any) -> Scenario:
    """The scenario of `get_problem("mec", **parameters)`. Drawn users who cannot be served are drawn again.

    >>> scenario = build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27)
    >>> scenario.outcome([5, 20]).shares.round(2).tolist()
    [1.0, 0.31]
    """
    scenario = unchecked_scenario(**parameters)
    scenario.require_servable()
    return scenario


def unchecked_scenario(users: Mapping[str, Any] | None = None, /, **parameters: Any) -> Scenario:
    """As `build_scenario`, but it may hold users who cannot be served, or more demand than capacity.

    `users` holds lists apart from the parameters, so that one name can have both a list and a common value.
    """
    require_known("parameter of mec", parameters, KEYWORDS)
    listed = of_users(parameters)
    given = GivenUsers(**{**(users or {}), **listed})
    common = parameters.keys() - listed.keys() - set(USER_KEYWORDS)
    market = Market(**{name: parameters[name] for name in common})
    if given.count is not None:
        if "n_users" in parameters and market.n_users != given.count:
            raise InputError(f"n_users is {market.n_users}, but {given.count} users are given. Leave it out.")
        market = replace(market, n_users=given.count)
    return drawn_scenario(market, given)


def drawn_scenario(market: Market, given: GivenUsers) -> Scenario:
    """Draws what is not given. If no draw serves everybody, the first one is returned."""

    def draws(attempt: int) -> Array:
        # A generator per attempt, so that a user's draws do not depend on how many users there are.
        return np.random.default_rng([market.layout_seed, attempt]).random((market.n_users, 3))

    kept, redrawn = draws(0), set[int]()
    first = scenario = Scenario(market, given.completed(kept, market.side_m))
    for attempt in range(1, 1 if given.complete else _MOST_DRAWS):
        if not len(unserved := scenario.unserved()):
            return scenario
        redrawn.update(unserved.tolist())
        kept[unserved] = draws(attempt)[unserved]
        scenario = Scenario(market, given.completed(kept, market.side_m), len(redrawn))
    return first
