"""What the exact prices earn when the users are not quite as stated, and the prices that then earn most."""

import streamlit as st

from bilevel_core.edge_pricing.advice import what_doubt_costs
from bilevel_core.edge_pricing.quotes import quoted_threshold
from bilevel_core.edge_pricing.uncertainty import MOST_PERCENT, Hedge, hedge
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.plots.pricing.gains import earnings_figure
from pages.views.pricing.market import Chosen
from pages.views.pricing.user_table import show_table
from pages.widgets import fields
from pages.widgets.chart import chart
from pages.widgets.downloads import download

_COLUMNS = {
    "knife_edge_price": ("Knife-edge", "%g", "The best price if every number is exact"),
    "hedged_price": ("Hedged", "%g", "The price that earns most on average"),
}


def show_uncertainty(chosen: Chosen) -> None:
    scenario, best = chosen.scenario, chosen.best
    percent = fields.real(
        "Each of a user's numbers may be off by up to (%)",
        "unsure",
        5.0,
        0,
        MOST_PERCENT,
        step=0.5,
        slider=True,
        width=420,
        help="Its distance, data size, transmit power, and every parameter of its task and device.",
    )
    found = hedge(scenario, best.outcome.prices, percent)
    st.markdown(what_doubt_costs(best, found))
    table = {
        "name": scenario.users.names,
        "knife_edge_price": found.knife_edge.prices,
        "hedged_price": found.hedged.prices,
    }
    left, right = st.columns([3, 2])
    with left:
        chart(earnings_figure(found, best.outcome.provider_profit), "earnings", _how_to_read(found))
    with right, st.container(gap="xsmall"):
        shown = table | {"knife_edge_price": list(map(quoted_threshold, found.knife_edge.prices))}
        show_table(shown, _COLUMNS, height=320)
        download("Hedged prices (CSV)", lambda: columns_to_csv(table), "hedged-prices.csv")


def _how_to_read(found: Hedge) -> str:
    error = max(found.knife_edge.standard_error, found.hedged.standard_error)
    text = (
        f"Profits in {len(found.hedged.profits):,} markets with random errors; further right is better. "
        f"The averages have a standard error of up to {error:,.2f}."
    )
    if found.hedged.over_capacity or found.knife_edge.over_capacity:
        text += (
            f" Demand exceeds the capacity in {found.knife_edge.over_capacity:.0%} of them at the knife-edge "
            f"prices and {found.hedged.over_capacity:.0%} at the hedged; sales then shrink in proportion. "
            "The hedged prices are the best found, not proved best."
        )
    if found.unserved:
        text += (
            f" {100 * found.unserved:.2g}% of the users drawn cannot meet their deadline, and buy nothing."
        )
    return text
