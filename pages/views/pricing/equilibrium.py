"""What to charge: the answer in words, the profits, the map, one user's demand and the table of all users."""

from typing import Literal

import streamlit as st

from bilevel_core.edge_pricing.advice import (
    explanation,
    summary,
    what_capacity_is_worth,
    what_is_proved,
    what_to_charge,
)
from bilevel_core.edge_pricing.exact import EFFORT, Equilibrium, PriceSearch
from bilevel_core.edge_pricing.report import user_table
from bilevel_core.edge_pricing.scenario import Outcome, Scenario
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.plots.pricing.market import demand_figure, user_map
from pages.views.pricing.market import Chosen
from pages.views.pricing.pinned import Pinned, pin_button, pinned_scenario
from pages.views.pricing.price_list import show_price_list
from pages.views.pricing.user_table import show_user_table
from pages.widgets import fields, memory
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.text import literal

_COLOURINGS: dict[Literal["price", "share"], str] = {"price": "Price", "share": "Offloaded share"}
_SLICE, _MOST_EFFORT = EFFORT / 2, 25 * EFFORT  # a slice delays a click; the whole keeps the server busy
_POLL_SECONDS = 0.4


def show_equilibrium(chosen: Chosen) -> None:
    scenario, best, pinned = chosen.scenario, chosen.best, pinned_scenario()
    table = user_table(scenario, best.outcome)
    st.container(key="headline").markdown(what_to_charge(scenario, best))
    show_price_list(scenario, scenario.outcome(table["quoted_price"]), pinned.prices() if pinned else {})
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        _show_totals(scenario, best, pinned)
        pin_button(chosen, pinned)
    with st.container(gap="xxsmall"):
        if pinned:
            differences = "; ".join(pinned.differences(scenario)) or "nothing yet. Move a slider"
            st.caption(f"Changed since the pin: {differences}.")
        if not best.exact and chosen.search.effort < _MOST_EFFORT:
            _keep_proving(chosen.search)
        elif best.capacity_binds:
            st.caption(what_capacity_is_worth(best))
    _show_charts(scenario, best)
    with st.container(horizontal=True, vertical_alignment="center"):
        download("Each user's price (CSV)", lambda: columns_to_csv(table), "edge-pricing.csv")
        download("The answer in words", lambda: summary(scenario, best, literal), "edge-pricing.md")
        # On request, since the browser would load Streamlit's large table widget before any chart.
        in_full = fields.switch("Show the full table", "table")
    if in_full:
        show_user_table(table)


def _show_totals(scenario: Scenario, best: Equilibrium, pinned: Pinned | None) -> None:
    def totals(outcome: Outcome) -> tuple[float, ...]:
        buyers = int((outcome.purchases_ghz > 0).sum())
        return outcome.provider_profit, outcome.users_profit, buyers, outcome.sold_ghz

    capacity = scenario.market.capacity_ghz
    # label: (decimals, the whole that the value is a part of)
    metrics = {
        f"Provider's profit, {'exact' if best.exact else 'best known'}": (2, ""),
        "Users' profit": (2, ""),
        "Users who buy": (0, f" of {len(scenario.users)}"),
        "Gcycles/s sold": (2, "" if capacity is None else f" of {capacity:g}"),
    }
    now, then = totals(best.outcome), totals(pinned.outcome if pinned else best.outcome)
    for (label, (decimals, whole)), value, old in zip(metrics.items(), now, then, strict=True):
        change = f"{value - old:+,.{decimals}f}" if round(value - old, decimals) else None
        st.metric(label, f"{value:,.{decimals}f}{whole}", change, delta_color="off", width="content")


@st.fragment(run_every=_POLL_SECONDS)
def _keep_proving(search: PriceSearch) -> None:
    spent = min(search.effort / _MOST_EFFORT, 1.0)
    st.progress(spent, f"Searching on for a proof. {what_is_proved(search.best)}")
    search.advance(_SLICE)
    if search.best.exact or search.effort >= _MOST_EFFORT:
        st.rerun()


def _show_charts(scenario: Scenario, best: Equilibrium) -> None:
    outcome = best.outcome
    left, right = st.columns(2)
    with right, st.container(gap="xsmall"):
        names, largest = dict(enumerate(scenario.users.names, 1)), int(scenario.work.argmax()) + 1
        number = fields.choice("User", "user", names, largest, drop_stale=True, label_visibility="collapsed")
        user = number - 1
        figure = demand_figure(scenario, outcome, user)
        chart(figure, "demand", f"{explanation(scenario, best, user)} ★ marks the price.", view=user)
    with left, st.container(gap="xsmall"):
        colour_by = fields.tabs("Colour", "colour", _COLOURINGS)
        redrawn = f" {scenario.redrawn} could not be served and were drawn again." if scenario.redrawn else ""
        made_up = " Only distances were given: the directions are made up." * scenario.users.bearings_made_up
        clicked = chart(
            user_map(scenario, outcome, colour_by, user),
            "map",
            "The users around the server ★, larger for a larger task. "
            f"Click one to see why it pays its price.{made_up}{redrawn}",
            clickable=True,
        )
    if clicked and isinstance(index := clicked.get("customdata"), int) and index != user:
        memory.overwrite({"user": index + 1})
        st.rerun()
