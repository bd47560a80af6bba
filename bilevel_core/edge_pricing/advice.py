"""The answers in words. They are Markdown, and hold no user's name."""

from collections.abc import Sequence

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.exact import Equilibrium, best_prices, equilibrium
from bilevel_core.edge_pricing.parameters import PARAMETERS
from bilevel_core.edge_pricing.report import Position, positions
from bilevel_core.edge_pricing.rounding import rounded_down, rounded_up
from bilevel_core.edge_pricing.scenario import Outcome, Scenario
from bilevel_core.edge_pricing.sensitivity import STEP, Effect, effects, largest_change
from bilevel_core.errors import counted

_NOTICEABLE = 5e-4
_NOTHING = 1e-9
_DIGITS = 5
_PROFIT_GIVEN_UP = 1e-4


def quoted(price: float) -> float:
    """A price as it is shown: rounded down, since demand can collapse just above it."""
    return rounded_down(price, _DIGITS)


def quoted_prices(scenario: Scenario, outcome: Outcome) -> Vector:
    """Each user's price as it is shown, with more digits where fewer would oversell the capacity."""
    for digits in range(_DIGITS, 16):
        prices = np.array([rounded_down(price, digits) for price in outcome.prices])
        if scenario.outcome(prices).within_capacity or not outcome.within_capacity:
            break
    return prices


def quoted_price(scenario: Scenario) -> float:
    """The best single price, in the fewest digits that fit the capacity and keep the profit as it is shown.

    >>> from bilevel_core.edge_pricing import build_scenario
    >>> quoted_price(build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27))
    9.905
    """
    market, best = scenario.market, equilibrium(scenario.changed(uniform_price=True)).outcome
    exact, enough = float(best.prices[0]), best.provider_profit - _PROFIT_GIVEN_UP * abs(best.provider_profit)
    for digits in range(1, 16):
        for price in (rounded_down(exact, digits), rounded_up(exact, digits)):
            outcome = scenario.outcome(price)
            allowed = market.min_price <= price <= market.max_price and outcome.within_capacity
            same_cents = round(outcome.provider_profit, 2) == round(best.provider_profit, 2)
            if allowed and same_cents and outcome.provider_profit >= enough:
                return price
    return exact


def what_to_charge(scenario: Scenario) -> str:
    """The best prices under the market's pricing, and what the other pricing would earn."""
    each, single = (equilibrium(scenario.changed(uniform_price=one)).outcome for one in (False, True))
    chosen = single if scenario.market.uniform_price else each
    if chosen.sold_ghz <= _NOTHING:
        return "**No allowed price makes a sale that pays.** Every user computes on its own device."
    if chosen.provider_profit < -_NOTHING:
        loss = f"{-chosen.provider_profit:,.2f}"
        return (
            f"**Every allowed price loses money**, at best {loss}.  \n"
            "Users still buy at the cap, and it does not cover the server's cost."
        )
    best, earns = quoted_price(scenario), f"That earns {chosen.provider_profit:,.2f}."
    price = f"{best:.15g} per Gcycle/s{', the cap' if best == scenario.market.max_price else ''}"
    if abs(each.provider_profit - single.provider_profit) <= _NOTICEABLE * abs(each.provider_profit):
        return f"**Charge everybody {price}.** {earns}  \nA price for each user would add next to nothing."
    if scenario.market.uniform_price:
        other = f"A price for each user would earn {_beside(each, single)}."
        return f"**Charge everybody {price}.** {earns}  \n{other}"
    paid = quoted_prices(scenario, each)[each.purchases_ghz > 0]
    span = " to ".join(dict.fromkeys(f"{end:.15g}" for end in (paid.min(), paid.max())))
    return (
        f"**Charge each user its own price, {span} per Gcycle/s.** {earns}  \n"
        f"If all must pay the same, **charge {price}**. That earns {_beside(single, each)}."
    )


def who_offloads(scenario: Scenario, price: float) -> str:
    """What one price for all earns, and how the users take it."""
    best, outcome = quoted_price(scenario), scenario.outcome(price)
    if price == best:
        earns = f"At {price:.15g}, the best single price, the provider earns {outcome.provider_profit:,.2f}."
    else:
        beside = _beside(outcome, scenario.outcome(best), f" than at {best:.15g}")
        earns = f"At {price:.15g} the provider earns {beside}."
    if not outcome.within_capacity:
        earns += f" But the users ask for {outcome.sold_ghz:,.2f} Gcycles/s, more than the capacity."
    placed = positions(scenario, outcome)
    local, captive = placed.count(Position.LOCAL), placed.count(Position.CAPTIVE)
    counts = {
        "offload{s} by choice": len(placed) - local - captive,
        "buy{s} only what the deadline forces": captive,
        "buy{s} nothing": local,
    }
    groups = [f"{count} {does.format(s='s' * (count == 1))}" for does, count in counts.items() if count]
    return f"**{earns}**  \nOf {counted(len(placed), 'user')}, {', '.join(groups)}."


def what_matters(outcome: Outcome, found: Sequence[Effect]) -> str:
    """The parameters that move the price and the profit most."""

    def strongest(changes: list[float], present: float) -> str:
        named = [
            f"{found[at].parameter.label.lower()} ({changes[at] / abs(present):.1%})"
            for at in np.argsort(np.negative(changes), kind="stable")[:3]
            if changes[at] > _NOTICEABLE * abs(present)
        ]
        return f"most with {', '.join(named)}" if named else "with none"

    price, profit = outcome.mean_price, outcome.provider_profit
    if outcome.sold_ghz <= _NOTHING or abs(profit) <= _NOTHING or price <= _NOTHING:
        return "**The provider earns nothing.** Sweep a parameter to see where that changes."
    by_price = strongest([largest_change(effect.mean_prices, price) for effect in found], price)
    by_profit = strongest([largest_change(effect.provider_profits, profit) for effect in found], profit)
    return (
        f"When one parameter changes by {STEP:.0%}, **the mean price** moves {by_price}; "
        f"**the profit** moves {by_profit}."
    )


def summary(scenario: Scenario) -> str:
    """The answers, and the market that they hold for, as a document."""
    market, best = scenario.market, equilibrium(scenario)
    proof = (
        "No prices earn more."
        if best.exact
        else f"These are the best known. None can earn more than {best.bound:,.2f}."
    )
    values = {
        parameter.title: value
        for name, parameter in PARAMETERS.items()
        if parameter.group != "Users" and (value := getattr(market, name)) is not None
    }
    paragraphs = [
        f"# Edge pricing for {counted(len(scenario.users), 'user')}",
        "## What to charge",
        what_to_charge(scenario),
        proof,
        "## Who stops at one price for all",
        who_offloads(scenario, quoted_price(scenario)),
        "## What changes it",
        what_matters(best.outcome, effects(scenario)),
        "## The market",
        "\n".join(f"- {title}: {value:.15g}" for title, value in values.items()),
    ]
    return "\n\n".join(paragraphs) + "\n"


def explanation(scenario: Scenario, best: Equilibrium, user: int) -> str:
    """Why the user's price lies where it does."""
    outcome, market = best.outcome, scenario.market
    position = positions(scenario, outcome)[user]
    exact, share = outcome.prices[user], f"{100 * outcome.shares[user]:.3g}%"
    price = quoted_prices(scenario, outcome)[user]
    alone = best_prices(scenario)[user]
    if (market.uniform_price or best.capacity_binds) and not np.isclose(exact, alone, rtol=1e-9):
        cause = (
            "One price must suit all users" if market.uniform_price else "The capacity is rationed by price"
        )
        return (
            f"{position.capitalize()}. {cause}, so this user is asked {price:.15g} and offloads {share}. "
            f"Taken alone, the best price would be {quoted(alone):g}."
        )
    if position is Position.LOCAL:
        if scenario.saving[user] <= 0:
            return "Stays local. Offloading saves this user nothing on energy, so no price makes a sale."
        return "Stays local. No allowed price both tempts this user and covers the server's cost."
    if position is Position.CAPTIVE:
        return (
            f"Captive. The device is too slow for the deadline, so the user must offload {share} at any "
            f"price. Asking the cap of {price:.15g} for that earns more than tempting it to offload more."
        )
    if position is Position.AT_THE_CAP:
        return (
            f"Priced at the cap. Local computing is so dear that the user still offloads {share} at "
            f"{price:.15g}; only the cap keeps the provider from asking more."
        )
    if position is Position.INDIFFERENT:
        return (
            f"Indifferent. {price:.15g} is the highest price at which the user offloads all it can "
            f"({share}). Any higher, it moves work to the device, and lost sales outweigh the better margin."
        )
    if exact <= market.min_price:
        return (
            f"Splitting. A lower price would earn more, but {price:.15g} is the lowest allowed. "
            f"The user offloads {share}."
        )
    return (
        f"Splitting. Uploading is slow, so demand falls gently with the price. At {price:.15g} the user "
        f"offloads {share}, and a better margin would just be cancelled by lost sales."
    )


def _beside(outcome: Outcome, other: Outcome, than: str = "") -> str:
    """A profit, with how it differs from the other's where a percentage makes sense."""
    profit, base = outcome.provider_profit, other.provider_profit
    if base <= _NOTHING or abs(profit / base - 1) <= _NOTICEABLE:
        return f"{profit:,.2f}"
    return f"{profit:,.2f}, {abs(profit / base - 1):.1%} {'more' if profit > base else 'less'}{than}"
