"""What the best prices gain over today's, and what each step to finer pricing is worth."""

import streamlit as st

from bilevel_core.edge_pricing.advice import what_a_step_is_worth, what_changing_gains
from bilevel_core.edge_pricing.gains import Today, by_pricing, pricing_table, steps
from bilevel_core.edge_pricing.scenario import Pricing
from bilevel_core.edge_pricing.users import OWN_LIMITS
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.plots.pricing.gains import who_pays_figure
from pages.views.pricing.market import Chosen
from pages.views.pricing.user_table import show_table
from pages.widgets import fields
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.text import literal

_TODAY = {
    "current_price": ("Price today", "%g", None),
    "price": ("Best price", "%g", "As it is quoted"),
    "move": ("Move", "%+.3g", "Empty for a user who buys at neither price"),
    "current_profit": ("Profit today", "%.2f", "The provider's, from this user"),
    "provider_profit": ("Best profit", "%.2f", None),
    "gain": ("Gain", "%+.2f", None),
}
_SHORT = {Pricing.UNIFORM: "One price", Pricing.SEGMENTS: "By segment", Pricing.PER_USER: "By user"}
_PRICINGS = {f"price_{pricing}": (short, "%g", pricing.label) for pricing, short in _SHORT.items()} | {
    f"user_gain_{pricing}": (f"Its gain, {short.lower()}", "%+.2f", "The user's, over the pricing before")
    for pricing, short in _SHORT.items()
}


def show_gains(chosen: Chosen) -> None:
    _show_today(chosen)
    _show_steps(chosen)


def _show_today(chosen: Chosen) -> None:
    lacking, common = chosen.scenario.users.lacking("current_price"), None
    if lacking.any():
        with st.container(horizontal=True, vertical_alignment="bottom"):
            label = "Today's price for all" if lacking.all() else "Today's price for the rest"
            common = fields.optional_real(label, "today", None, *OWN_LIMITS["current_price"], width=190)
            st.caption("Or give each user's in a column `current_price` of your table.")
    today = Today(chosen.scenario, chosen.best, common)
    if today.priced.any():
        st.markdown(what_changing_gains(today, literal))
        show_table(table := today.table(), _TODAY, height=min(250, 38 + 35 * len(lacking)))
        download("Today and the best (CSV)", lambda: columns_to_csv(table), "today.csv")


def _show_steps(chosen: Chosen) -> None:
    scenario = chosen.scenario
    equilibria = by_pricing(scenario, chosen.best)
    found = steps(equilibria)
    with st.container(horizontal=True, gap="large"):
        for (pricing, best), step in zip(equilibria.items(), [None, *found], strict=True):
            st.metric(
                f"Profit with {pricing.label.lower()}" + ("" if best.exact else ", best known"),
                f"{best.outcome.provider_profit:,.2f}",
                f"{step.gain:+,.2f}" if step and round(step.gain, 2) else None,
                delta_color="off",
                width="content",
            )
    st.markdown("  \n".join(what_a_step_is_worth(scenario, step, literal) for step in found))
    whose = "each segment's users" if scenario.users.segments else "each user"
    hint = "" if scenario.users.segments else " A column `segment` in your table adds a step between the two."
    chart(
        who_pays_figure(scenario, found),
        "who-pays",
        f"Who pays: a bar below zero is what a step costs {whose}.{hint}",
    )
    show_table(table := pricing_table(scenario, equilibria), _PRICINGS)
    download("Prices under each pricing (CSV)", lambda: columns_to_csv(table), "pricings.csv")
