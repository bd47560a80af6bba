"""The answers in words, as Markdown. Where they name users, `escape` keeps the names plain text."""

from collections.abc import Callable, Sequence

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.exact import Equilibrium, equilibrium
from bilevel_core.edge_pricing.gains import Step, Today, by_pricing, steps
from bilevel_core.edge_pricing.parameters import PARAMETERS
from bilevel_core.edge_pricing.quotes import quoted_prices, quoted_threshold
from bilevel_core.edge_pricing.report import Position, positions
from bilevel_core.edge_pricing.scenario import Outcome, Pricing, Scenario
from bilevel_core.edge_pricing.sensitivity import STEP, Effect, effects, largest_change
from bilevel_core.edge_pricing.uncertainty import Hedge
from bilevel_core.errors import counted

Escape = Callable[[str], str]

_NOTICEABLE = 5e-4
_NOTHING = 1e-9
_HALF_A_CENT = 0.005


def quoted_price(scenario: Scenario) -> float:
    """The best single price, as it is quoted."""
    return float(_as_quoted(scenario.priced(Pricing.UNIFORM)).prices[0])


def what_to_charge(scenario: Scenario, best: Equilibrium) -> str:
    """The best prices under the market's pricing and what they earn as quoted, beside another pricing."""
    if best.outcome.sold_ghz <= _NOTHING:
        return "**No allowed price makes a sale that pays.** Every user computes on its own device."
    if best.outcome.provider_profit < -_NOTHING:
        return (
            f"**Every allowed price loses money**, at best {-best.outcome.provider_profit:,.2f}.  \n"
            "Users still buy at the cap, and it does not cover the server's cost."
        )
    uniform = scenario.pricing is Pricing.UNIFORM
    chosen = _as_quoted(scenario, best)
    other = _as_quoted(scenario.priced(Pricing.PER_USER if uniform else Pricing.UNIFORM))
    single = chosen if uniform else other
    at_the_cap = ", the cap" if single.prices[0] == scenario.market.max_price else ""
    price = f"{single.prices[0]:.15g} per Gcycle/s{at_the_cap}"
    if abs(chosen.provider_profit - other.provider_profit) <= _NOTICEABLE * abs(chosen.provider_profit):
        finer = (Pricing.PER_USER if uniform else scenario.pricing).label
        return f"**Charge everybody {price}.** {_earns(single, best)}  \n{finer} would add next to nothing."
    if uniform:
        finer = f"A price per user would earn {_beside(other, single)}."
        return f"**Charge everybody {price}.** {_earns(chosen, best)}  \n{finer}"
    paid = chosen.prices[chosen.purchases_ghz > 0]
    span = " to ".join(dict.fromkeys(f"{end:.15g}" for end in (paid.min(), paid.max())))
    each = "segment" if scenario.pricing is Pricing.SEGMENTS else "user"
    return (
        f"**Charge each {each} its own price, {span} per Gcycle/s.** {_earns(chosen, best)}  \n"
        f"If all must pay the same, **charge {price}**. That earns {_beside(single, chosen)}."
    )


def what_capacity_is_worth(best: Equilibrium) -> str:
    """For a capacity that binds: whether the prices are proved best, and its shadow price."""
    proof = "These prices are proved best under the capacity." if best.exact else what_is_proved(best)
    if not best.shadow_price:
        return f"{proof} Its shadow price is 0: a little more would not yet make another sale pay."
    return f"{proof} Its shadow price is {best.shadow_price:,.4g}: a little more earns that per Gcycle/s."


def what_is_proved(best: Equilibrium) -> str:
    if best.exact:
        return "No prices of this kind earn more."
    return (
        f"These are the best prices known. The gap to what the capacity might allow is {100 * best.gap:.2g}%."
    )


def what_changing_gains(today: Today, escape: Escape) -> str:
    """Today's profit, the gain, and whose price should move most."""
    now, advised = float(today.profits.sum()), today.advised.provider_profit
    share = f" ({(advised - now) / now:+.1%})" if now > _NOTHING else ""
    words = [
        f"**Today's prices earn {now:,.2f}. The best earn {advised:,.2f}: {advised - now:+,.2f}{share}.**"
    ]

    def change(user: int) -> str:
        old = f"from {today.prices[user]:.15g} " if today.priced[user] else ""
        return f"{escape(today.names[user])}, {old}to {today.advised.prices[user]:.15g}"

    moves = np.nan_to_num(np.abs(today.moves))
    if moves.any():
        words.append(f"The price that should move most is that of {change(int(moves.argmax()))}.")
    if today.gains.max() >= _HALF_A_CENT:
        user = int(today.gains.argmax())
        whose = "that one" if moves.any() and user == moves.argmax() else change(user)
        words.append(f"The largest gain, {today.gains[user]:,.2f}, comes with {whose}.")
    if lacking := int((~today.priced).sum()):
        words.append(f"No sale is counted today for {counted(lacking, 'user')} without a price.")
    if today.over_capacity:
        words.append("At today's prices the users ask for more than the capacity.")
    elif advised < now - _HALF_A_CENT:
        words.append("The best prices are rounded, and keep to the allowed range and to the chosen pricing.")
    return f"{words[0]}  \n{' '.join(words[1:])}"


def what_a_step_is_worth(scenario: Scenario, step: Step, escape: Escape) -> str:
    """What the provider gains from the next finer pricing, and who pays for it."""
    gains = step.user_gains
    worth = f"**{step.pricing.label} adds {round(step.gain, 2) + 0.0:,.2f}.**"

    def bearers(verb: str, amounts: Vector) -> str:
        felt = amounts[amounts >= _HALF_A_CENT]
        most = f"{escape(scenario.users.names[amounts.argmax()])} {amounts.max():,.2f}"
        return (
            f"It {verb} {most}."
            if len(felt) == 1
            else f"It {verb} {len(felt)} users {felt.sum():,.2f} in all (most: {most})."
        )

    words = [worth, bearers("costs", -gains) if gains.min() <= -_HALF_A_CENT else "It costs no user a cent."]
    if gains.max() >= _HALF_A_CENT:
        words.append(bearers("saves", gains))
    if (created := step.gain + gains.sum()) >= _HALF_A_CENT:
        words.append(f"Work moves to where it is cheaper, which brings {created:,.2f}.")
    return " ".join(words)


def what_doubt_costs(best: Equilibrium, found: Hedge) -> str:
    exact, hedged = found.knife_edge, found.hedged
    words = (
        f"**The knife-edge prices promise {best.outcome.provider_profit:,.2f}, "
        f"and earn {exact.mean:,.2f} on average.**  \n"
    )
    if hedged.mean - exact.mean <= _NOTICEABLE * abs(exact.mean):
        return words + "No prices were found that earn noticeably more on average."
    share = f", {hedged.mean / exact.mean - 1:.1%} more" if exact.mean > _NOTHING else ""
    return words + f"**The hedged prices earn {hedged.mean:,.2f}**{share}."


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

    def strongest(results: list[tuple[float, float]], present: float) -> str:
        sizes, named = [largest_change(pair, present) for pair in results], []
        for at in np.argsort(np.negative(sizes), kind="stable")[:3]:
            if sizes[at] > _NOTICEABLE * abs(present):
                changes = np.nan_to_num(np.subtract(results[at], present)) / abs(present)
                side = int(round(abs(changes[1]), 3) >= round(abs(changes[0]), 3))
                moves = f"{'rises' if changes[side] > 0 else 'falls'} {abs(changes[side]):.1%}"
                named.append(f"{moves} with {('lower', 'higher')[side]} {found[at].parameter.label.lower()}")
        return ", ".join(named) or "stays as it is"

    price, profit = outcome.mean_price, outcome.provider_profit
    if outcome.sold_ghz <= _NOTHING or abs(profit) <= _NOTHING or price <= _NOTHING:
        return "**The provider earns nothing.** Sweep a parameter to see where that changes."
    by_price = strongest([effect.mean_prices for effect in found], price)
    by_profit = strongest([effect.provider_profits for effect in found], profit)
    return (
        f"When one parameter changes by {STEP:.0%}, **the mean price** {by_price}.  \n"
        f"**The profit** {by_profit}."
    )


def summary(scenario: Scenario, best: Equilibrium, escape: Escape = str) -> str:
    """The answers, and the market that they hold for, as a document."""
    market, today = scenario.market, Today(scenario, best)
    values = {
        parameter.title: f"{value:.15g}" + ", unless a user has its own" * (name in scenario.users.own)
        for name, parameter in PARAMETERS.items()
        if parameter.group != "Users" and (value := getattr(market, name)) is not None
    }
    paragraphs = [
        f"# Edge pricing for {counted(len(scenario.users), 'user')}",
        "## What to charge",
        what_to_charge(scenario, best),
        what_capacity_is_worth(best) if best.capacity_binds else what_is_proved(best),
        "## What it gains",
        *([what_changing_gains(today, escape)] if today.priced.any() else []),
        *(what_a_step_is_worth(scenario, step, escape) for step in steps(by_pricing(scenario, best))),
        "## Who stops at one price for all",
        who_offloads(scenario, quoted_price(scenario)),
        "## What changes it",
        what_matters(best.outcome, effects(scenario)),
        "## The market",
        "\n".join(f"- {title}: {value}" for title, value in values.items()),
    ]
    return "\n\n".join(paragraphs) + "\n"


def explanation(scenario: Scenario, best: Equilibrium, user: int) -> str:
    """Why the user's price lies where it does."""
    outcome, market = best.outcome, scenario.market
    position = positions(scenario, outcome)[user]
    exact, share = outcome.prices[user], f"{100 * outcome.shares[user]:.3g}%"
    price = quoted_prices(scenario, outcome.prices)[user]
    alone = equilibrium(scenario.priced(Pricing.PER_USER).changed(capacity_ghz=None)).outcome.prices[user]
    if not np.isclose(exact, alone, rtol=1e-9):
        cause = {
            Pricing.UNIFORM: "One price must suit all users",
            Pricing.SEGMENTS: "One price must suit the whole segment",
            Pricing.PER_USER: "The capacity is rationed by price",
        }[scenario.pricing]
        return (
            f"{position.capitalize()}. {cause}, so this user is asked {price:.15g} and offloads {share}. "
            f"Taken alone, the best price would be {quoted_threshold(alone):g}."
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
            f"Indifferent. {quoted_threshold(exact):g} is the highest price at which the user offloads all "
            f"it can ({share}). Any higher, it moves work to the device, and lost sales outweigh the margin."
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


def _as_quoted(scenario: Scenario, best: Equilibrium | None = None) -> Outcome:
    return scenario.outcome(quoted_prices(scenario, (best or equilibrium(scenario)).outcome.prices))


def _earns(quoted: Outcome, best: Equilibrium) -> str:
    profit, exact = (f"{each.provider_profit:,.2f}" for each in (quoted, best.outcome))
    return f"{'That' if profit == exact else 'Rounded so, that'} earns {profit}."


def _beside(outcome: Outcome, other: Outcome, than: str = "") -> str:
    """A profit, with how it differs from the other's where a percentage makes sense."""
    profit, base = outcome.provider_profit, other.provider_profit
    if base <= _NOTHING or abs(profit / base - 1) <= _NOTICEABLE:
        return f"{profit:,.2f}"
    return f"{profit:,.2f}, {abs(profit / base - 1):.1%} {'more' if profit > base else 'less'}{than}"
