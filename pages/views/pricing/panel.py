"""The panel of the market's parameters."""

from typing import Any

import streamlit as st

from bilevel_core.edge_pricing import PRESETS
from bilevel_core.edge_pricing.parameters import PARAMETERS, Parameter
from bilevel_core.edge_pricing.scenario import unchecked_scenario
from bilevel_core.edge_pricing.users import USER_KEYWORDS, of_users
from pages.views.pricing.market import market_parameters
from pages.views.pricing.own_users import keep_users, kept_users
from pages.widgets import fields, memory
from pages.widgets.problem_keys import pickable_problems
from pages.widgets.text import errors_shown

_MODEL_DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
_OPENING = _MODEL_DEFAULTS | next(iter(PRESETS.values()))
_FIRST_CAPACITY = 12.0
_GROUPS = ("Market", "Tasks", "Devices", "Radio", "Users")
_CAPACITANCES = [
    *(
        float(f"{digits}e{power}")
        for power in (-28, -27, -26)
        for digits in (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    ),
    1e-25,
]


def adopt_linked_problem() -> None:
    """A link from a saved run or another page carries a whole problem; move it into the page's fields."""
    if (key := memory.recall("problem")) is None:
        return
    memory.remember("problem", None)
    spec = pickable_problems().get(key)
    if spec is None or (parameters := market_parameters(spec)) is None:
        return
    _set_fields(parameters)
    with errors_shown():
        given = of_users(parameters)
        users = unchecked_scenario(**parameters).users.as_parameters() if given else {}  # some may be drawn
        if {"user_names", "distances_m", "data_kbit"} <= given.keys():
            del users["positions_m"]
            users["distances_m"] = [float(distance) for distance in given["distances_m"]]
        keep_users(users)


def pick_parameters() -> tuple[dict[str, Any], dict[str, Any]]:
    """Draw the panel. Returns the keyword arguments that differ from the model's defaults, and the users'."""
    users = kept_users()
    presets = st.container(gap=None, key="pricing-presets")
    typed = memory.recall("typed") in ("true", "1")
    values: dict[str, Any] = {}
    for group in _GROUPS:
        if group == "Users" and users:
            continue
        with st.expander("Random users" if group == "Users" else group, expanded=group == "Market"):
            for parameter in PARAMETERS.values():
                if parameter.group == group and parameter.name != "capacity_ghz":
                    values[parameter.name] = _pick_for_the_rest(parameter, typed, users.get(parameter.name))
            if group == "Market":
                values |= _pick_variants(typed)
                if "segments" in users and not values["uniform_price"] and not _by_segment():
                    users = {name: each for name, each in users.items() if name != "segments"}
    if (
        fields.switch("Type the values", "typed", help="Boxes instead of sliders, with a far wider range.")
        != typed
    ):
        st.rerun()
    changed = {name: value for name, value in values.items() if value != _MODEL_DEFAULTS.get(name, False)}
    with presets:
        for name, preset in PRESETS.items():
            icon = f":material/radio_button_{'checked' if changed == preset else 'unchecked'}:"
            st.button(name, icon=icon, on_click=_set_fields, args=(preset,), type="tertiary")
    return changed, users


def _set_fields(parameters: dict[str, Any]) -> None:
    limited = parameters.get("capacity_ghz") is not None
    memory.overwrite(
        _MODEL_DEFAULTS | {"uniform_price": None, "by_segment": None, "limit_capacity": limited or None}
    )
    own = {*USER_KEYWORDS, *of_users(parameters)}
    memory.overwrite({name: value for name, value in parameters.items() if name not in own})


def _by_segment() -> bool:
    return fields.switch("A price per segment", "by_segment", True, help="Instead of a price for each user.")


def _pick_for_the_rest(parameter: Parameter, typed: bool, own: list[float | None] | None) -> float:
    """`own` holds the users' own values, if their table has any."""
    value = _pick(parameter, typed, disabled=own is not None and None not in own)
    if own and (rest := own.count(None)) < len(own):
        st.caption(
            f"For the {rest} of {len(own)} users with none of their own."
            if rest
            else "Every user has its own."
        )
    return value


def _pick_variants(typed: bool) -> dict[str, Any]:
    uniform = fields.switch("One price for all", "uniform_price", help="Instead of a price for each user.")
    capacity = PARAMETERS["capacity_ghz"]
    if not fields.switch("Limit the capacity", "limit_capacity", help=capacity.help):
        return {"uniform_price": uniform}
    return {"uniform_price": uniform, "capacity_ghz": _pick(capacity, typed)}


def _pick(parameter: Parameter, typed: bool, disabled: bool = False) -> float:
    opening = _OPENING[parameter.name]
    default = _FIRST_CAPACITY if opening is None else opening
    look: dict[str, Any] = {"help": parameter.help, "disabled": disabled}
    if typed:
        low, high = parameter.limits
    elif parameter.step is None:
        return _pick_on_log_scale(parameter, default, look)
    else:
        # A typed or linked value widens its slider.
        current = _recalled(parameter, default)
        low, high = min(parameter.usual[0], current), max(parameter.usual[1], current)
        look["slider"] = True
    if parameter.whole:
        return fields.integer(parameter.title, parameter.name, int(default), low, high, **look)
    step = float(parameter.step or default)
    return fields.real(parameter.title, parameter.name, default, low, high, step=step, **look)


def _pick_on_log_scale(parameter: Parameter, default: float, look: dict[str, Any]) -> float:
    current = _recalled(parameter, default)
    # As text, since Streamlit takes floats this small to be all the same option.
    options = [str(option) for option in sorted({*_CAPACITANCES, current})]
    key = memory.widget_key(parameter.name) + ":log"
    value = float(st.select_slider(parameter.title, options, str(current), key=key, **look))
    memory.remember(parameter.name, None if value == default else memory.as_text(value))
    return value


def _recalled(parameter: Parameter, default: float) -> float:
    try:
        value = parameter.checked(float(memory.recall(parameter.name) or default))
    except ValueError:
        return default
    return default if value is None else value
