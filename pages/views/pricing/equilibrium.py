"""What to charge: the answer in words, the profits, the map, one user's demand and the table of all users."""

from typing import Literal

import streamlit as st

from bilevel_core.edge_pricing.advice import explanation, quoted_prices, summary, what_to_charge
from bilevel_core.edge_pricing.exact import Equilibrium, equilibrium
from bilevel_core.edge_pricing.report import user_table
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.plots.pricing.market import demand_figure, user_map
from pages.views.pricing.user_table import show_user_table
from pages.widgets import fields, memory
from pages.widgets.chart import chart
from pages.widgets.downloads import download

_COLOURINGS: dict[Literal["price", "share"], str] = {"price": "Price", "share": "Offloaded share"}


def show_equilibrium(scenario: Scenario) -> None:
    best = equilibrium(scenario)
    st.markdown(what_to_charge(scenario))
    _show_totals(scenario, best)
    _show_charts(scenario, best)
    table = user_table(scenario, best.outcome)
    with st.container(horizontal=True):
        download("Each user's price (CSV)", lambda: columns_to_csv(table), "edge-pricing.csv")
        download("The answer in words", lambda: summary(scenario), "edge-pricing.md")
    show_user_table(table | {"price": quoted_prices(scenario, best.outcome)})


def _show_totals(scenario: Scenario, best: Equilibrium) -> None:
    outcome, capacity = best.outcome, scenario.market.capacity_ghz
    metrics = {
        f"Provider's profit, {'exact' if best.exact else 'best known'}": f"{outcome.provider_profit:,.2f}",
        "Users' profit": f"{outcome.users_profit:,.2f}",
        "Users who buy": f"{(outcome.purchases_ghz > 0).sum()} of {len(scenario.users)}",
        "Gcycles/s sold": f"{outcome.sold_ghz:,.2f}" + ("" if capacity is None else f" of {capacity:g}"),
    }
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        for label, value in metrics.items():
            st.metric(label, value, width="content")
    if not best.exact:
        st.caption(
            "The capacity ties the users together, so these prices are not proved best. "
            f"No prices can earn more than {best.bound:,.2f}."
        )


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
        clicked = chart(
            user_map(scenario, outcome, colour_by, user),
            "map",
            "The users around the server ★, larger for a larger task. "
            f"Click one to see why it pays its price.{redrawn}",
            clickable=True,
        )
    if clicked and isinstance(index := clicked.get("customdata"), int) and index != user:
        memory.overwrite({"user": index + 1})
        st.rerun()
