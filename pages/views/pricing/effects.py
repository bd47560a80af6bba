"""The table of what each parameter does to the price and the profit."""

from collections.abc import Sequence

import numpy as np
import streamlit as st

from bilevel_core.edge_pricing.scenario import Outcome
from bilevel_core.edge_pricing.sensitivity import STEP, Effect
from bilevel_core.formats.spreadsheet import columns_to_csv
from pages.widgets.downloads import download


def show_effects(outcome: Outcome, found: Sequence[Effect]) -> None:
    sides = list(enumerate((f"−{STEP:.0%}", f"+{STEP:.0%}")))
    results = {f"Price at {step}": [effect.mean_prices[side] for effect in found] for side, step in sides}
    results |= {f"Profit at {step}": [each.provider_profits[side] for each in found] for side, step in sides}
    columns: dict[str, Sequence[object]] = {
        "Parameter": [effect.parameter.title for effect in found],
        "Now": [" to ".join(dict.fromkeys(f"{end:g}" for end in effect.span)) for effect in found],
        **results,
    }
    # Shown as changes, with their signs. The download has the values.
    changes = {
        title: np.round(
            np.subtract(values, outcome.mean_price if "Price" in title else outcome.provider_profit), 2
        )
        + 0.0
        for title, values in results.items()
    }
    st.subheader("One parameter at a time", anchor=False)
    st.dataframe(
        {**columns, **changes},
        height="content",
        hide_index=True,
        placeholder="–",
        column_config={title: st.column_config.NumberColumn(format="%+.2f") for title in results},
    )
    paid = f"the mean price paid is {outcome.mean_price:,.2f} and " if outcome.sold_ghz else ""
    st.caption(
        f"Now {paid}the provider's profit is {outcome.provider_profit:,.2f}. Each line gives the "
        "change when the best prices are set anew; a dash means that there is no equilibrium, or no sale."
    )
    download("Download these effects", lambda: columns_to_csv(columns), "effects.csv")
