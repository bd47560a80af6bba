"""Every user's price, in a list compact enough to stand above the charts."""

from collections.abc import Callable, Mapping, Sequence
from html import escape

import numpy as np
import streamlit as st

from bilevel_core.edge_pricing.scenario import Outcome, Pricing, Scenario

_MOST_PADDED = 4  # decimals: a price that needs more keeps them, without lengthening the others
_SEGMENT_STYLE = "grid-column-start: 1; font-weight: 600; background: rgb(138 143 152 / 28%)"


def show_price_list(scenario: Scenario, quoted: Outcome, pinned: Mapping[str, float]) -> None:
    """Beside each price, the `pinned` one where it differs. A segment's users follow its name."""
    if scenario.pricing is Pricing.UNIFORM and not pinned:
        return
    users, entries = scenario.users, []
    written = price_writer([*quoted.prices[quoted.purchases_ghz > 0], *pinned.values()])
    by_segment = scenario.pricing is Pricing.SEGMENTS
    for user in scenario.groups.argsort(kind="stable"):
        name, price = users.names[user], quoted.prices[user]
        if users.segments and by_segment and user in scenario.first_users:
            entries.append(_entry(users.segments[user], written(price), _SEGMENT_STYLE))
        old = pinned.get(name, price)
        change = (
            ""
            if old == price
            else f"<small style='font-weight: 400'>{written(old)} {'▲' if price > old else '▼'}</small> "
        )
        buys = quoted.purchases_ghz[user] > 0
        entries.append(
            _entry(
                name,
                f"{change}{written(price)}"
                if buys
                else f"{change}<small style='font-weight: 400'>no sale</small>",
            )
        )
    st.html(f'<dl class="price-list" aria-label="Each user\'s price">{"".join(entries)}</dl>')


def price_writer(prices: Sequence[float]) -> Callable[[float], str]:
    """Writes a price with as many decimals as the others, and never with fewer than it has."""

    def decimals(price: float) -> int:
        return len(np.format_float_positional(price, 15, fractional=False).partition(".")[2])

    common = max((count for count in map(decimals, prices) if count <= _MOST_PADDED), default=0)
    return lambda price: f"{price:.{common}f}" if decimals(price) <= common else f"{price:.15g}"


def _entry(name: str, price_html: str, style: str = "") -> str:
    return f'<div style="{style}"><dt title="{escape(name)}">{escape(name)}</dt><dd>{price_html}</dd></div>'
