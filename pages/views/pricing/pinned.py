"""A scenario that is pinned, so that the present one can be compared with it. It travels in the URL."""

import json
from dataclasses import dataclass

import streamlit as st

from bilevel_core.edge_pricing import equilibrium
from bilevel_core.edge_pricing.parameters import PARAMETERS
from bilevel_core.edge_pricing.quotes import quoted_prices
from bilevel_core.edge_pricing.scenario import Outcome, Scenario, unchecked_scenario
from bilevel_core.edge_pricing.users import of_users
from bilevel_core.errors import InputError
from pages.views.pricing.market import Chosen
from pages.widgets import memory
from pages.widgets.packing import pack, unpack
from pages.widgets.text import warn

_KEPT = "pricing pinned"


@dataclass(frozen=True)
class Pinned:
    scenario: Scenario
    outcome: Outcome

    def prices(self) -> dict[str, float]:
        """As they are quoted, by the users' names."""
        return dict(
            zip(self.scenario.users.names, quoted_prices(self.scenario, self.outcome.prices), strict=True)
        )

    def differences(self, now: Scenario) -> list[str]:
        then, found = self.scenario, []
        for name, parameter in PARAMETERS.items():
            old, new = (getattr(each.market, name) for each in (then, now))
            if old != new and parameter.group != "Users":
                found.append(f"{parameter.label.lower()} {_value(old)} → {_value(new)}")
        if then.pricing is not now.pricing:
            found.append(f"{then.pricing.label} → {now.pricing.label}".lower())
        if not _same_users(then, now):
            found.append("other users, matched by name")
        return found


def pinned_scenario() -> Pinned | None:
    if (token := memory.recall("pinned")) is None:
        return None
    if st.session_state.get(_KEPT, ("",))[0] != token:
        try:
            scenario = _unpacked(token)
        except (ValueError, RecursionError) as error:
            warn(f"The pinned scenario in this link cannot be read: {error}", lasting=True)
            memory.remember("pinned", None)
            return None
        st.session_state[_KEPT] = token, Pinned(scenario, equilibrium(scenario).outcome)
    pinned: Pinned = st.session_state[_KEPT][1]
    return pinned


def pin_button(chosen: Chosen, pinned: Pinned | None) -> None:
    if pinned:
        st.button("Unpin", icon=":material/keep_off:", on_click=memory.remember, args=("pinned", None))
    else:
        about = "Keep this scenario, and see what any change does to the profits and to each price."
        st.button("Pin", icon=":material/keep:", help=about, on_click=_pin, args=(chosen,))


def _pin(chosen: Chosen) -> None:
    token = pack(json.dumps([chosen.settings, chosen.users]).encode())
    st.session_state[_KEPT] = token, Pinned(chosen.scenario, chosen.best.outcome)
    memory.remember("pinned", token)


def _unpacked(token: str) -> Scenario:
    match json.loads(unpack(token)):
        case [dict(settings), dict(users)] if users == of_users(users):
            scenario = unchecked_scenario(users, **settings)
            scenario.require_servable()
            return scenario
    raise InputError("it is not a scenario.")


def _value(value: float | None) -> str:
    return "none" if value is None else f"{value:g}"


def _same_users(then: Scenario, now: Scenario) -> bool:
    """Segments that are switched off are a change of pricing."""
    old, new = then.users.as_parameters(), now.users.as_parameters()
    return all(
        old.get(name) == new.get(name)
        for name in old | new
        if name != "segments" or then.pricing is now.pricing
    )
