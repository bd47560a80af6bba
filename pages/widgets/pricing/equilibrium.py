"""The equilibrium: the profits, the map, one user's demand and the table of all users."""

from dataclasses import replace
from typing import Any, Literal

import streamlit as st

from bilevel_core.plots.pricing import demand_figure, user_map
from bilevel_core.problems.mec.exact import Equilibrium, equilibrium
from bilevel_core.problems.mec.report import explanation, user_table
from bilevel_core.problems.mec.scenario import Scenario
from pages.widgets import fields, memory
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.pricing.users import columns_as_csv

_COLOURINGS: dict[Literal["price", "share"], str] = {"price": "Price", "share": "Offloaded share"}
# column: (heading, format, help)
_NUMBER_COLUMNS = {
    "price": ("Price", "%.3f", "Money per Gcycle/s"),
    "offloaded_share": ("Share", "percent", "The part of the task that is offloaded"),
    "purchase_ghz": ("Bought", "%.3f", "Server speed, in Gcycles/s"),
    "server_time_s": ("Server s", "%.2f", "Upload and computing; a user buys just enough for the deadline"),
    "local_time_s": ("Local s", "%.2f", "Computing on the device, at the same time"),
    "deadline_s": ("Deadline s", "%.2f", None),
    "energy_j": ("Energy J", "%.3g", "What the device spends on uploading and computing"),
    "user_profit": ("User's profit", "%.2f", "The reward, less the payment and the cost of energy"),
    "provider_profit": ("Provider's", "%.2f", "The payment, less the server's cost"),
    "distance_m": ("Distance m", "%.0f", None),
    "data_kbit": ("Data kbit", "%.2f", None),
}


def show_profits(scenario: Scenario, best: Equilibrium) -> None:
    outcome, market = best.outcome, scenario.market
    other = equilibrium(Scenario(replace(market, uniform_price=not market.uniform_price), scenario.users))
    profit, other_profit = outcome.provider_profit, other.outcome.provider_profit
    gain = f" ({other_profit / profit - 1:+.0%})".replace("-", "−") if profit > 1e-9 else ""
    limit = "" if market.capacity_ghz is None else f" of {market.capacity_ghz:g}"
    metrics = {
        f"Provider's profit, {'exact' if best.exact else 'best known'}": f"{profit:,.2f}",
        "Users' profit": f"{outcome.users_profit:,.1f}",
        "Gcycles/s sold": f"{outcome.sold_ghz:,.2f}{limit}",
        "With a price per user"
        if market.uniform_price
        else "With one price for all": f"{other_profit:,.1f}{gain}",
    }
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        for label, value in metrics.items():
            st.metric(label, value, width="content")
    if not best.exact:
        st.caption(
            "The capacity ties the users together, so these prices are not proved best. "
            f"No prices can earn more than {best.bound:,.2f}."
        )


def show_equilibrium(scenario: Scenario, best: Equilibrium) -> None:
    names, outcome = scenario.users.names, best.outcome
    numbers = range(1, len(names) + 1)
    left, right = st.columns(2)
    hidden: dict[str, Any] = {"label_visibility": "collapsed"}
    with right, st.container(gap="xsmall"):
        largest = int(scenario.work.argmax()) + 1
        labels = dict(zip(numbers, names, strict=True))
        number = fields.choice(
            "User", "user", numbers, largest, drop_stale=True, format_func=labels.get, **hidden
        )
        user = number - 1
        figure = demand_figure(scenario, outcome, user)
        chart(figure, "demand", f"{explanation(scenario, best, user)} ★ marks the price.", view=user)
    with left, st.container(gap="xsmall"):
        colour_by = fields.choice(
            "Colour",
            "colour",
            list(_COLOURINGS),
            "price",
            buttons=True,
            format_func=_COLOURINGS.get,
            **hidden,
        )
        redrawn = f" {scenario.redrawn} could not be served and were drawn again." if scenario.redrawn else ""
        clicked = chart(
            user_map(scenario, outcome, colour_by, user),
            "map",
            f"A mark per user, larger for a larger task. Click one to see why it pays its price.{redrawn}",
            clickable=True,
        )
    if clicked and isinstance(index := clicked.get("customdata"), int) and index != user:
        memory.overwrite({"user": index + 1})
        st.rerun()
    _show_table(user_table(scenario, outcome))


def _show_table(table: dict[str, Any]) -> None:
    config = {
        name: st.column_config.NumberColumn(heading, format=number_format, help=about)
        for name, (heading, number_format, about) in _NUMBER_COLUMNS.items()
    }
    st.dataframe(
        table,
        hide_index=True,
        column_order=("name", "position", *_NUMBER_COLUMNS),
        column_config={
            "name": st.column_config.TextColumn("User", pinned=True),
            "position": "Position",
            **config,
        },
    )
    download("Download the results", lambda: columns_as_csv(table), "edge-pricing.csv")
