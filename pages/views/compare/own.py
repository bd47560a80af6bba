"""The form with which a visitor builds an experiment of their own."""

import json
import re
from typing import Any

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label, algorithm_names
from bilevel_core.errors import InputError
from bilevel_core.problems.catalog import SIZES, catalog_entry
from bilevel_core.runs.experiments.files import DEFAULT_TOLERANCE, parse_experiment
from bilevel_core.runs.experiments.plan import STATISTICS, Experiment
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets import fields, memory, pickers
from pages.widgets.problem_keys import current_key, pickable_problems, problem_label, unpack_problem
from pages.widgets.text import warn

MOST_SEEDS = 1000
_DEFAULT_NAME = "My comparison"
_LONGEST_NAME = 80
_DEFAULT_ALGORITHMS = ("bl-cma-es", "drc-cma-es")
_USUAL_SIZES = ("2+3", "5+5", "10+10", "25+25", "50+50", "100+100")
_MOST_RUNS_SHOWN = 12_000


def require_showable(runs: int) -> None:
    """The page reads every planned run whenever it draws, so it refuses a large plan before making it."""
    if runs > _MOST_RUNS_SHOWN:
        current_limits().require_experiment_size(runs)
        raise InputError(
            f"This page shows at most {_MOST_RUNS_SHOWN:,} runs at once, and this choice has {runs:,}. "
            "Choose fewer, or use the command line."
        )


def pick_own_experiment() -> Experiment:
    """Draw the whole form, and then make its experiment or raise an InputError."""
    _restore_problems()
    # A link separates the chosen keys by commas, and a name from a file may hold one.
    problems = {key.replace(",", ";"): spec for key, spec in pickable_problems().items()}
    with pickers.control_row():
        keys = fields.several(
            "Problems",
            "problems",
            list(problems),
            ("smd1", "smd2"),
            format_func=lambda key: problem_label(problems[key]),
            width=250,
            wrap=True,
        )
        sizes = fields.several(
            "Sizes",
            "sizes",
            list(dict.fromkeys([*_USUAL_SIZES, *fields.chosen("sizes")])),
            ("2+3",),
            accept_new_options=True,
            help="Leader + follower variables, for the problems that scale. You can type others.",
            width=170,
            wrap=True,
        )
        variants = [token for token in fields.chosen("algorithms") if ":" in token and _entrant(token)]
        tokens = fields.several(
            "Algorithms",
            "algorithms",
            [*algorithm_names(), *variants],
            _DEFAULT_ALGORITHMS,
            format_func=lambda token: _entrant(token)["label"],
            width=340,
            wrap=True,
        )
        seeds = fields.integer("Seeds", "own_seeds", 5, 1, MOST_SEEDS, width=70)
        with pickers.settings_popover():
            protocol = _protocol()
            _variant_form()

    if not keys or not tokens:
        raise InputError("Choose at least one problem and one algorithm.")
    pairs = [_size(text) for text in sizes]
    entries = [_entry(problems[key], pairs) for key in keys]
    entrants = [_entrant(token) for token in tokens]
    cases = sum(len(entry.get("sizes") or [None]) for entry in entries)
    current_limits().require_experiment_size(runs := cases * len(entrants) * seeds)
    require_showable(runs)
    return parse_experiment(protocol | {"seeds": seeds, "algorithms": entrants, "problems": entries})


def _restore_problems() -> None:
    """A link carries typed problems whole. Later, one that is edited on its own page stays chosen."""
    keys = (memory.recall("problems") or "").split(",")
    wanted = keys if memory.from_link() else map(current_key, keys)
    current = [unpack_problem(key, "It is left out.") for key in wanted]
    if current != keys:
        memory.remember("problems", ",".join(filter(None, current)))


def _protocol() -> dict[str, Any]:
    if len(before := memory.recall("name") or _DEFAULT_NAME) > _LONGEST_NAME:
        warn(f"The name in this link was cut to {_LONGEST_NAME} characters.")
    typed = st.text_input(
        "Name",
        before[:_LONGEST_NAME],
        max_chars=_LONGEST_NAME,
        key=memory.widget_key("name"),
        help="The experiment is stored under this name, and runs already stored under it are reused.",
    )
    name = typed.strip()[:_LONGEST_NAME] or _DEFAULT_NAME
    memory.remember("name", None if name == _DEFAULT_NAME else name)
    budget, target = pickers.pick_budget(), pickers.pick_target()
    with pickers.control_row():
        tolerance = fields.real("Success: F within", "tolerance", DEFAULT_TOLERANCE, 1e-15, 1e15, width=165)
        relative = fields.switch("× max(1, |F*|)", "relative")
        statistic = fields.choice("Statistic", "statistic", STATISTICS, "median", buttons=True)
    return {
        "name": name,
        "statistic": statistic,
        "budget": budget.caps,
        "success": {"tolerance": tolerance, "relative": relative},
    } | ({"target": target, "accuracy_floor": target} if target else {})


def _variant_form() -> None:
    st.subheader("Add an algorithm with other settings", anchor=False)
    algorithm = pickers.pick_algorithm(algorithm_names(), "drc-cma-es")
    options = pickers.pick_options(algorithm)
    token = ":".join([algorithm, *(f"{name}={json.dumps(value)}" for name, value in options.items())])
    tokens = ",".join([*fields.chosen("algorithms", _DEFAULT_ALGORITHMS), token])
    st.button("Add to the algorithms", on_click=memory.overwrite, args=({"algorithms": tokens},))


def _entrant(token: str) -> dict[str, Any]:
    """The algorithm that a token such as `bobp:k=3` stands for; empty if there is none."""
    name, *settings = token.split(":")
    try:
        options = {key: json.loads(value) for key, value in (setting.split("=") for setting in settings)}
    except (ValueError, RecursionError):
        return {}
    if name not in algorithm_names():
        return {}
    label = algorithm_label(name)
    stated = ", ".join(settings).replace('"', "")
    return {"name": name, "label": f"{label} ({stated})" if options else label, "options": options}


def _size(text: str) -> list[int]:
    most = current_limits().variables_per_level
    found = re.fullmatch(r"\s*(\d{1,6})\s*[+x× ]\s*(\d{1,6})\s*", text)
    if not found or not all(1 <= int(count) <= most for count in found.groups()):
        raise InputError(f"Write a size like 10+10, with 1 to {most} variables per level, not {text!r}.")
    return [int(count) for count in found.groups()]


def _entry(spec: ProblemSpec, sizes: list[list[int]]) -> dict[str, Any]:
    entry: dict[str, Any] = {"label": problem_label(spec)}
    if spec.kind == "formula":
        return entry | {"formula": spec.parameters}
    if spec.kind == "python":
        return entry | {"python": [spec.name]}
    if catalog_entry(spec.name).scalable and not set(SIZES) & set(spec.parameters):
        return entry | {"names": [spec.name], "sizes": sizes}
    stated = {name: value for name, value in spec.parameters.items() if value is not None}  # TOML has no None
    return entry | {"names": [spec.name], "parameters": stated}
