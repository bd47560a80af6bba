"""Sweeps one or two parameters. The grid is solved in short slices, between which the page stays usable."""

from collections.abc import Callable

import streamlit as st

from bilevel_core.edge_pricing.advice import what_matters
from bilevel_core.edge_pricing.parameters import PARAMETERS
from bilevel_core.edge_pricing.sensitivity import effects
from bilevel_core.edge_pricing.sweep import MEASURES, Axis, Sweep
from bilevel_core.plots.pricing.sweeps import DIFFERENCE, sweep_curves, sweep_heat_map
from pages.views.pricing.effects import show_effects
from pages.views.pricing.market import Chosen
from pages.widgets import fields, pickers
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.text import errors_shown

_NOTHING = "none"
_SLICE_SECONDS = 0.15
_POLL_SECONDS = 0.4
_MOST_POINTS = 60

Range = tuple[str, float, float]


def show_sweep(chosen: Chosen) -> None:
    outcome, found = chosen.best.outcome, effects(chosen.scenario)
    st.markdown(what_matters(outcome, found))
    _show_curves_or_map(chosen)
    show_effects(outcome, found)


def _show_curves_or_map(chosen: Chosen) -> None:
    drawn_users = "data_kbit" not in chosen.parameters
    labels = {
        name: each.label
        for name, each in PARAMETERS.items()
        if (drawn_users or each.group != "Users") and chosen.scenario.users.lacking(name).any()
    }
    default = "deadline_s" if "deadline_s" in labels else "server_cost"
    or_nothing = {_NOTHING: "Nothing (curves)"} | labels
    with pickers.control_row():
        first = fields.choice("Sweep", "sweep", labels, default, drop_stale=True, width=170)
        second = fields.choice("Against", "against", or_nothing, _NOTHING, drop_stale=True, width=170)
        measure = fields.choice("Show", "measure", MEASURES, "provider_profit", width=200)
        with st.popover("Ranges", icon=":material/tune:"):
            ranges = [_pick_range(name) for name in dict.fromkeys((first, second)) if name != _NOTHING]
            points = fields.integer("Points along each", "points", 30, 2, _MOST_POINTS)
    pricings = {str(each): each.label for each in chosen.scenario.pricings[::-1]} | {
        DIFFERENCE: "The difference"
    }
    pricing = fields.tabs("Pricing", "pricing", pricings) if len(ranges) == 2 else ""
    with errors_shown():
        _keep_solving(_sweep_for(chosen, ranges, points), measure, pricing, view=(ranges, measure))


def _pick_range(name: str) -> Range:
    parameter = PARAMETERS[name]
    field: Callable[..., float] = fields.integer if parameter.whole else fields.real
    low, high = (int(end) for end in parameter.usual) if parameter.whole else parameter.usual
    st.markdown(f"**{parameter.title}**")
    with pickers.control_row():
        return (
            name,
            field("From", f"from.{name}", low, *parameter.limits, width=140),
            field("To", f"to.{name}", high, *parameter.limits, width=140),
        )


def _sweep_for(chosen: Chosen, ranges: list[Range], points: int) -> Sweep:
    """The visitor's one sweep, begun again when what it was asked changes."""
    request = chosen.settings, chosen.users, ranges, points
    if st.session_state.get("pricing sweep", (None,))[0] != request:
        axes = [Axis.over(*each, points) for each in ranges]
        st.session_state["pricing sweep"] = request, Sweep(chosen.scenario, axes)
    sweep: Sweep = st.session_state["pricing sweep"][1]
    return sweep


def _keep_solving(sweep: Sweep, measure: str, pricing: str, view: object) -> None:
    if not pricing:
        sweep.advance(_SLICE_SECONDS)  # curves are usually done at once, and need no polling
    polling = not sweep.finished

    @st.fragment(run_every=_POLL_SECONDS if polling else None)
    def draw() -> None:
        sweep.advance(_SLICE_SECONDS)
        if polling and sweep.finished:
            st.rerun()
        figure = sweep_heat_map(sweep, measure, pricing) if pricing else sweep_curves(sweep, measure)
        with st.container(gap="xsmall"):
            chart(figure, "sweep", _how_to_read(sweep), view=view)
            if polling:
                st.progress(sweep.done / sweep.cells.size, f"{sweep.done:,} of {sweep.cells.size:,} solved")
            else:
                download("Download the sweep", sweep.to_csv, "sweep.csv")

    draw()


def _how_to_read(sweep: Sweep) -> str:
    redraws = any(axis.parameter.group == "Users" for axis in sweep.axes)
    users = "users drawn anew" if redraws else "the present users"
    if len(sweep.axes) == 1:
        text = f"Each point is an equilibrium of {users}. In a shaded band there is none."
    else:
        text = f"Each cell is an equilibrium of {users}; brighter is more. In a marked cell there is none."
    if any(axis.parameter.name in sweep.scenario.users.own for axis in sweep.axes):
        text += " Users who have a value of their own keep it."
    return text if sweep.exact else f"{text} Where the capacity binds, some prices are only the best known."
