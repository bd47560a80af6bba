"""Every user's price, in a list compact enough to stand above the charts."""

from collections.abc import Mapping
from html import escape

import streamlit as st

from bilevel_core.edge_pricing.scenario import Outcome, Pricing, Scenario

_SEGMENT_STYLE = "grid-column-start: 1; font-weight: 600; background: rgb(138 143 152 / 28%)"


def show_price_list(scenario: Scenario, quoted: Outcome, pinned: Mapping[str, float]) -> None:
    """Beside each price, the `pinned` one where it differs. A segment's users follow its name."""
    if scenario.pricing is Pricing.UNIFORM and not pinned:
        return
    users, entries = scenario.users, []
    by_segment = scenario.pricing is Pricing.SEGMENTS
    for user in scenario.groups.argsort(kind="stable"):
        name, price = users.names[user], quoted.prices[user]
        if users.segments and by_segment and user in scenario.first_users:
            entries.append(_entry(users.segments[user], f"{price:.15g}", _SEGMENT_STYLE))
        old = pinned.get(name, price)
        change = (
            ""
            if old == price
            else f"<small style='font-weight: 400'>{old:.15g} {'▲' if price > old else '▼'}</small> "
        )
        buys = quoted.purchases_ghz[user] > 0
        entries.append(
            _entry(
                name,
                f"{change}{price:.15g}"
                if buys
                else f"{change}<small style='font-weight: 400'>no sale</small>",
            )
        )
    st.html(f'<dl class="price-list" aria-label="Each user\'s price">{"".join(entries)}</dl>')


def _entry(name: str, price_html: str, style: str = "") -> str:
    return f'<div style="{style}"><dt title="{escape(name)}">{escape(name)}</dt><dd>{price_html}</dd></div>'
