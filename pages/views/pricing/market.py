"""The scenario that the panel's parameters make, or why there is none and what would mend it."""

from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from bilevel_core.edge_pricing.exact import Equilibrium, PriceSearch
from bilevel_core.edge_pricing.scenario import KEYWORDS, Scenario, unchecked_scenario
from bilevel_core.edge_pricing.users import with_users
from bilevel_core.errors import InputError
from bilevel_core.runs.spec import ProblemSpec
from pages.views.pricing.own_users import kept_users, leave_out
from pages.widgets import memory
from pages.widgets.text import literal

_LAST = "pricing scenario"


@dataclass(frozen=True)
class Chosen:
    """A scenario that works, with the keyword arguments of `get_problem` that make it."""

    settings: dict[str, Any]
    users: dict[str, Any]
    scenario: Scenario
    search: PriceSearch
    stale: bool = False
    """Whether it stands in for one that does not work."""

    @property
    def best(self) -> Equilibrium:
        return self.search.best

    @property
    def parameters(self) -> dict[str, Any]:
        return with_users(self.settings, self.users)

    @property
    def spec(self) -> ProblemSpec:
        return ProblemSpec("mec", self.parameters)


def market_parameters(spec: ProblemSpec) -> dict[str, Any] | None:
    """None for another problem."""
    if (spec.kind, spec.name) != ("builtin", "mec"):
        return None
    return {name: value for name, value in spec.parameters.items() if name in KEYWORDS}


def chosen_scenario(settings: dict[str, Any], users: dict[str, Any]) -> Chosen | None:
    """The scenario of these parameters or, below the reason why there is none, the last that worked."""
    last: Chosen | None = st.session_state.get(_LAST)
    with st.container():  # there in any case, so that the charts below keep their place
        if last and (last.settings, last.users) == (settings, users):
            return last
        try:
            scenario = unchecked_scenario(users, **settings)
            if len(scenario.unserved()):
                _show_unserved(scenario)
            else:
                scenario.require_servable()
                st.session_state[_LAST] = chosen = Chosen(settings, users, scenario, PriceSearch(scenario))
                return chosen
        except InputError as error:
            _show_obstacle(literal(str(error)))
    return last and replace(last, stale=True)


def _show_obstacle(markdown: str) -> None:
    stays = " Faded figures are of the last scenario that worked." * (_LAST in st.session_state)
    st.container(key="pricing-obstacle").error(markdown + stays, icon=":material/error:")


def _show_unserved(scenario: Scenario) -> None:
    unserved, count = scenario.unserved().tolist(), len(scenario.users)
    reasons = [scenario.why_unserved(index) for index in unserved]
    _show_obstacle(f"**{len(unserved)} of {count} users would miss the deadline.** {literal(reasons[0])}")
    with st.container(horizontal=True):
        on_slider = scenario.unserved()[scenario.users.lacking("deadline_s")[unserved]]
        if len(on_slider):
            deadline = scenario.sufficient_deadline(on_slider)
            st.button(
                f"Set the deadline to {deadline:g} s",
                icon=":material/timer:",
                help="The shortest that serves everybody who has no deadline of their own.",
                on_click=memory.overwrite,
                args=({"deadline_s": deadline},),
            )
        if kept_users() and len(unserved) < count:
            label = "Leave this user out" if len(unserved) == 1 else f"Leave these {len(unserved)} out"
            st.button(label, icon=":material/person_remove:", on_click=leave_out, args=(unserved,))
        if len(unserved) > 1:
            with st.popover("Who, and why"):
                st.caption(
                    "All share one radio channel, so users near the server slow the far ones' uploads."
                )
                st.text("\n".join(reasons))
