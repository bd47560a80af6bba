"""One price for all: what any such price earns, and the price at which each user stops offloading."""

import numpy as np
import streamlit as st

from bilevel_core.edge_pricing.advice import quoted_price, who_offloads
from bilevel_core.edge_pricing.quotes import quoted_threshold
from bilevel_core.edge_pricing.report import user_table
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.plots.pricing.market import single_price_figure
from pages.views.pricing.user_table import show_user_table
from pages.widgets import fields, memory
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.text import literal

_COLUMNS = ("stops_at_price", "offloaded_share", "must_offload_share", "cuts_back_above_price", "position")


def show_single_price(scenario: Scenario) -> None:
    market, best = scenario.market, quoted_price(scenario)
    tried = fields.optional_real(
        "Try one price for all", "price", None, 0, 1e9, placeholder=f"best: {best:.15g}", width=190
    )
    price = best if tried is None else min(max(tried, market.min_price), market.max_price)
    allowed = f"Prices may run from {market.min_price:g} to {market.max_price:g}. "
    words = f"{who_offloads(scenario, price)} {_next_to_stop(scenario, price)}"
    st.markdown(words if tried in (None, price) else allowed + words)
    table = user_table(scenario, outcome := scenario.outcome(price)) | {"quoted_price": outcome.prices}
    order = np.lexsort((scenario.stop_prices, scenario.stop_prices <= market.min_price))
    table = {name: [values[index] for index in order] for name, values in table.items()}
    left, right = st.columns(2)
    with left:
        how_to_read = (
            "Profit rises with the price, and drops where users stop. Click to try a price; ★ marks it."
        )
        clicked = chart(single_price_figure(scenario, price), "single-price", how_to_read, clickable=True)
    with right, st.container(gap="xxsmall"):
        show_user_table(table, _COLUMNS, height=300)
        st.caption(
            "The first to stop comes first, and those whom no price tempts last. A device too slow for "
            "the deadline must offload a part at any price."
        )
    download("Each user at this price (CSV)", lambda: columns_to_csv(table), "one-price.csv")
    if clicked and isinstance(at := clicked.get("x"), int | float):
        memory.overwrite({"price": quoted_threshold(at)})
        st.rerun()


def _next_to_stop(scenario: Scenario, price: float) -> str:
    stops = np.where(scenario.stop_prices > price, scenario.stop_prices, np.inf)
    if stops.min() > scenario.market.max_price:
        return ""
    name = literal(scenario.users.names[stops.argmin()])
    return f"The next to stop is {name}, at {quoted_threshold(stops.min()):g}."
