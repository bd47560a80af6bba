"""Which experiment the page shows: a paper's, a stored one, or the visitor's own."""

from collections.abc import Sequence
from functools import cache

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.runs.experiments.files import load_experiment, ready_experiments
from bilevel_core.runs.experiments.launching import time_limited
from bilevel_core.runs.experiments.plan import Experiment, Selection
from bilevel_core.runs.experiments.stored import restored
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.store.experiments import SavedExperiment
from pages.views.compare.own import MOST_SEEDS, pick_own_experiment, require_showable
from pages.widgets import fields, memory, pickers
from pages.widgets.server import manager, visitor
from pages.widgets.text import errors_shown

OWN = "own"
_DEFAULT = "drc"
_NARROWING = ("size", "only", "seeds", "baseline")


def pick_experiment(row: DeltaGenerator) -> Experiment:
    """Draw the pickers in `row`, and the form of an own experiment below it."""
    ready, saved = _ready(), _saved()
    names = {
        key: f"Paper: {experiment.name}" if experiment.published else experiment.name
        for key, experiment in ready.items()
    }
    names |= {OWN: "Build your own"} | {key: f"Stored: {one.name}" for key, one in saved.items()}
    with row:
        key = fields.choice("Experiment", "experiment", names, _DEFAULT, width=320)
    shown = memory.widget_key("shown experiment")
    before, st.session_state[shown] = st.session_state.get(shown, key), key
    if before != key and not memory.from_link() and any(map(memory.recall, _NARROWING)):
        memory.overwrite(dict.fromkeys(_NARROWING))
        st.rerun()
    if key == OWN:
        experiment = pick_own_experiment()
    else:
        with row:
            experiment = _narrowed(ready[key] if key in ready else restored(saved[key]))
    require_showable(experiment.run_count)
    return time_limited(experiment, current_limits())


@cache
def _ready() -> dict[str, Experiment]:
    paths = ready_experiments()
    return {key: load_experiment(paths[key]) for key in dict.fromkeys([_DEFAULT, *paths])}


def _saved() -> dict[str, SavedExperiment]:
    """The visitor's stored experiments, without those that are a paper's."""
    papers = [time_limited(one, current_limits()).document for one in _ready().values()]
    with errors_shown():
        saved = manager().store.experiments.owned_by(visitor())
        return {one.id: one for one in saved if one.definition.get("document") not in papers}
    return {}


def _narrowed(experiment: Experiment) -> Experiment:
    full = False
    if experiment.quick != Selection():
        default = "full" if experiment.selection.full else "quick"
        size = fields.choice("Size", "size", ("quick", "full"), default, buttons=True, format_func=str.title)
        full = size == "full"
    cells = experiment.all_cells
    kinds = {
        "Problems": [cell.case.title for cell in cells],
        "Sizes": [cell.case.size_text for cell in cells],
        "Algorithms": [cell.label for cell in cells],
    }
    with st.popover("Choose runs", icon=":material/filter_list:"), st.container(width=420):
        before = (memory.recall("only") or "").split("|")
        only = [name for kind, names in kinds.items() for name in _some(kind, names, before)]
        known = {"", *(name for names in kinds.values() for name in names)}
        fields.warn_of_left_out("Choose runs", [name for name in before if name not in known])
        memory.remember("only", "|".join(only) or None)
        with pickers.control_row():
            seeds = fields.optional_integer("Seeds", "seeds", None, 1, MOST_SEEDS, placeholder="as planned")
    return experiment.selecting(Selection(full, tuple(only), seeds or experiment.selection.seeds))


def _some(kind: str, names: Sequence[str], before: Sequence[str]) -> list[str]:
    options = list(dict.fromkeys(names))
    start = [name for name in options if name in before]
    return st.multiselect(kind, options, start, key=memory.widget_key(kind), placeholder="as planned")
