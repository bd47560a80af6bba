"""The controls from which a page builds a run's spec. Draw them inside `control_row()`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.algorithms.registry import GO_PREFIX, algorithm_label, get_algorithm
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.runs.given import given_problems
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.settings import Option, options_of
from bilevel_core.solving.summary import features_in_words
from bilevel_core.stopping import Budget
from pages.widgets import fields, memory
from pages.widgets.links import OPTION_PREFIX
from pages.widgets.problem_keys import pickable_problems, problem_label
from pages.widgets.text import literal, show_error, warn

PACES = {"full": 0.0, "demo": 0.12, "slow": 0.7}
_PACE_LABELS = {"full": "Full speed", "demo": "Demo", "slow": "Slow motion"}
DEFAULT_PACE = "demo"
_HINTS = {
    "auto": "start here",
    "exact": "proves, from formulas",
    "nblea": "nested: genetic",
    "bide": "nested: differential evolution",
    "blma": "nested: with local search",
    "nested-sqp": "nested: genetic over SQP",
    "qbca2": "nested: quasi-Newton follower",
    "bl-cma-es": "CMA-ES: warm starts",
    "tlea-cma-es": "CMA-ES: learns from neighbours",
    "drc-cma-es": "CMA-ES: drops the hopeless",
    "ura-cma-es": "CMA-ES: solves to rank",
    "bleaq": "model: of the reply",
    "bleaq2": "model: of the reply or its value",
    "tcea": "model: solves selectively",
    "sa-bl-imode": "model: screens offspring",
    "bobp": "model: Bayesian, of F",
}
"""In the picker's order. Each begins with its family, by which the picker can be searched."""


def control_row() -> DeltaGenerator:
    return st.container(horizontal=True, vertical_alignment="bottom")


def pick_problem(default: str = "smd1", sizes: tuple[int, int] | None = None) -> ProblemSpec:
    """A problem and, if it scales, its sizes. Building it may still refuse a size."""
    problems = pickable_problems()
    if given_problems():  # the server was started to show these, and they come first
        default = next(iter(problems))
    labels = {key: problem_label(spec) for key, spec in problems.items()}
    spec = problems[fields.choice("Problem", "problem", labels, default, width=190)]
    if spec.kind != "builtin" or spec.parameters or not (entry := catalog_entry(spec.name)).scalable:
        return spec
    n_upper, n_lower = sizes or (entry.n_upper, entry.n_lower)
    most = current_limits().variables_per_level
    return ProblemSpec(
        spec.name,
        {
            "n_upper": fields.integer("Leader variables", "upper", n_upper, 1, most, width=125),
            "n_lower": fields.integer("Follower variables", "lower", n_lower, 1, most, width=125),
        },
    )


def pick_algorithm(names: Sequence[str], default: str) -> str:
    order = [
        *_HINTS,
        *(name for name in names if not name.startswith(GO_PREFIX)),
        *(GO_PREFIX + name for name in _HINTS),
        *names,
    ]
    labels = {name: _with_hint(name) for name in order if name in names}
    return fields.choice("Algorithm", "algorithm", labels, default, width=280)


def _with_hint(name: str) -> str:
    if name.removeprefix(GO_PREFIX) not in _HINTS:
        return algorithm_label(name)
    hint = _HINTS.get(name, "GO: solves groups apart")
    return f"{algorithm_label(name)} · {hint}"


def pick_seed() -> int:
    return fields.integer("Seed", "seed", 1, 0, 2**31, width=80)


@contextmanager
def settings_popover() -> Iterator[None]:
    """Folds the budget, the pace and an algorithm's options away. What is changed stays in view."""
    with st.popover("Settings", icon=":material/tune:"), fields.noting_changes() as changes:
        yield
    changes.pop("speed", None)  # it changes no result
    if not changes:
        return
    listed = " · ".join(f"{label}: {memory.as_text(value)}" for label, value in changes.values())
    with st.container(
        horizontal=True, vertical_alignment="center", gap="xsmall", width="content", key="changed"
    ):
        st.caption(literal(listed), width="content")
        st.button(
            "Reset settings",
            icon=":material/undo:",
            type="tertiary",
            on_click=memory.overwrite,
            args=(dict.fromkeys(changes),),
        )


def pick_budget(upper: int | None = None, lower: int | None = None) -> Budget:
    most_seconds = current_limits().seconds_per_run
    look: dict[str, Any] = {"width": 165, "placeholder": "no cap"}
    with control_row():
        return Budget(
            upper=fields.optional_integer("Leader evaluations", "upper_budget", upper, 1, **look),
            lower=fields.optional_integer("Follower evaluations", "lower_budget", lower, 1, **look),
            seconds=fields.optional_real(
                "Seconds",
                "seconds",
                None,
                0.01,
                most_seconds or 1e9,
                width=165,
                placeholder=f"{most_seconds:g} at most" if most_seconds else "no cap",
            ),
        )


def pick_target() -> float | None:
    return fields.optional_real(
        "Stop this close to the known F*",
        "target",
        None,
        1e-15,
        placeholder="never; the papers use 1e-6",
        help="Only for problems whose optimum is known. The algorithm itself never sees the optimum.",
        width=345,
    )


def pick_pace() -> None:
    """`run_buttons` reads the choice, and applies it to runs that are already going too."""
    fields.choice(
        "Speed",
        "speed",
        _PACE_LABELS,
        DEFAULT_PACE,
        buttons=True,
        help="Demo and slow motion hold back the first iterations so that you can follow them. "
        "The result is the same.",
    )


def pick_options(algorithm: str) -> dict[str, Any]:
    """A form made from the algorithm's settings type. Returns what differs from the defaults."""
    try:
        described = get_algorithm(algorithm)
    except InputError as error:  # an installed one that cannot be loaded
        show_error(str(error))
        return {}
    options = options_of(described.settings)
    known = {OPTION_PREFIX + option.name for option in options}
    for name in memory.recalled_names():
        if name.startswith(OPTION_PREFIX) and name not in known:
            memory.remember(name, None)
            if memory.from_link():
                warn(str(unknown_name("option", name, known)))
    st.markdown(f"**{literal(described.label)}**")
    st.caption(literal(f"{described.summary} {described.source}. {features_in_words(described)}"), width=525)
    with st.container(horizontal=True, vertical_alignment="bottom", width=530):
        chosen = {option.name: _option_field(option) for option in options if option.name == "as_published"}
        options = options_of(described.settings, any(chosen.values()))  # the switch moves the other defaults
        chosen |= {option.name: _option_field(option) for option in options if option.name not in chosen}
    return {option.name: chosen[option.name] for option in options if chosen[option.name] != option.default}


def pick_settings(problem: ProblemSpec, algorithm: str, seed: int) -> RunSpec:
    """The rest of a run's spec. Draw it inside `settings_popover()`."""
    budget, target = pick_budget(), pick_target()
    pick_pace()
    return RunSpec(problem, algorithm, seed, pick_options(algorithm), budget, target)


def pick_run(algorithm: str, default_problem: str) -> RunSpec:
    """The problem, seed and settings of a page that is about one algorithm."""
    problem, seed = pick_problem(default_problem), pick_seed()
    with settings_popover():
        return pick_settings(problem, algorithm, seed)


def _option_field(option: Option) -> object:
    label, name = option.name.replace("_", " ").capitalize(), OPTION_PREFIX + option.name
    look: dict[str, Any] = {"help": option.help, "width": 165}
    if option.choices:
        choices = (None, *option.choices) if option.default is None else option.choices
        return fields.choice(label, name, choices, option.default, **look)
    if option.type is bool and option.default is None:
        return fields.choice(label, name, {None: "automatic", True: "yes", False: "no"}, None, **look)
    if option.type is bool:
        return fields.switch(label, name, option.default, **look)
    field = fields.optional_integer if option.type is int else fields.optional_real
    return field(label, name, option.default, option.minimum, option.maximum, placeholder="automatic", **look)
