"""Reads experiment files. docs/experiments.md describes the format."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bilevel_core.algorithms.registry import algorithm_names, revision
from bilevel_core.errors import InputError, unknown_name, whole_number
from bilevel_core.formats.toml_json import parse_file, unquoted
from bilevel_core.paths import ASSETS
from bilevel_core.runs.experiments.cases import cases_of, without_file
from bilevel_core.runs.experiments.plan import (
    MAX_SEEDS,
    STATISTICS,
    Cell,
    Experiment,
    Published,
    Selection,
    Success,
    filters,
    matches,
)
from bilevel_core.runs.experiments.published import published_figures
from bilevel_core.runs.experiments.sections import Section, located
from bilevel_core.runs.spec import RunSpec
from bilevel_core.stopping import Budget

FORMAT = 1
DEFAULT_SEEDS = 11
DEFAULT_TOLERANCE = 1e-2

_PROTOCOL = ("seeds", "budget", "target", "lower_target", "check", "success", "disguise")
_TOP = (
    *("format", "name", "description", "problems", "algorithms", *_PROTOCOL),
    *("statistic", "accuracy_floor", "baseline", "quick", "published"),
)
_NUMERIC = ("format", *_PROTOCOL, "accuracy_floor", "sizes", "options", "parameters")
_ENTRANT = ("name", "label", "options")
_SOURCES = ("names", "file", "formula", "python")
_PROBLEM_ENTRY = (*_SOURCES, "label", "sizes", "parameters", "algorithms", "options", *_PROTOCOL)


@dataclass(frozen=True)
class _Entrant:
    """An algorithm with its settings, under the label that tables give it."""

    label: str
    name: str
    options: dict[str, Any]
    revision: str


def ready_experiments() -> dict[str, Path]:
    """The experiments that come with Bilevel Lab, by short name."""
    return {path.stem: path for path in sorted((ASSETS / "experiments").glob("*.toml"))}


def load_experiment(path: Path, *, run_python: bool = False) -> Experiment:
    """`run_python` lets it run the Python files that it names, and is for the command line alone."""
    try:
        content = path.read_bytes()
    except OSError as error:
        ready = ", ".join(ready_experiments())
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give an experiment file, or one of: {ready}."
        ) from None
    document = unquoted(parse_file(content, path.name), _NUMERIC, but=("user_names", "published"))
    if "upper" in document:
        raise InputError(
            f"{path.name} is a problem file. Give it to `bilevel solve`, or name it in an experiment file: "
            f'problems = [{{ file = "{path.name}" }}].'
        )
    with located(path.name):
        if "problems" in document:
            entries = Section("the file", document).items("problems")
            document["problems"] = [without_file(entry, path.parent, run_python) for entry in entries]
        return parse_experiment(document | {"name": document.get("name") or path.stem})


def parse_experiment(document: dict[str, Any], revisions: Mapping[str, str] | None = None) -> Experiment:
    """The experiment in a document. This reads no file.

    With the `revisions` that were stored with it, its rows can be read without its outside algorithms.
    """
    if whole_number("format", document.get("format", 1), minimum=1) > FORMAT:
        raise InputError(f"This experiment has format {document['format']}. Upgrade Bilevel Lab to read it.")
    top = Section("the experiment", document, _TOP)
    entrants = _entrants(top, revisions or {})
    cells = _cells(top, entrants)
    statistic = top.choice("statistic", STATISTICS, "median")
    published: list[Published] = []
    for number, table in enumerate(top.items("published"), start=1):
        with located(f"[[published]] number {number}"):
            published += published_figures(table, cells, statistic)
    experiment = Experiment(
        name=top.text("name"),
        description=top.text("description", ""),
        document=document,
        all_cells=tuple(cells),
        quick=_quick(top.section("quick", ("seeds", "only")), cells),
        statistic=statistic,
        accuracy_floor=top.positive("accuracy_floor") or 0.0,
        baseline=_named(top.text("baseline"), entrants)[0].label if "baseline" in top else None,
        published=tuple(published),
    )
    try:
        json.dumps(document, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError("An experiment cannot hold dates, nan or inf. Put text in quotes.") from None
    return experiment


def _entrants(top: Section, revisions: Mapping[str, str]) -> list[_Entrant]:
    entrants: dict[str, _Entrant] = {}
    for item in top.items("algorithms"):
        entry = Section("an algorithm", {"name": item} if isinstance(item, str) else item, _ENTRANT)
        name = entry.text("name")
        absent = name in revisions and name not in algorithm_names()
        code = revisions[name] if absent else revision(name)
        label = entry.text("label", "") or name
        if label.lower() in entrants:
            raise InputError(f"Two algorithms are called {label!r}. Give one of them a label.")
        entrants[label.lower()] = _Entrant(label, name, entry.section("options").data, code)
    if not entrants:
        raise InputError('The experiment has no algorithms. Add algorithms = ["bl-cma-es"] near the top.')
    return list(entrants.values())


def _named(pattern: str, entrants: Sequence[_Entrant]) -> list[_Entrant]:
    found = [entrant for entrant in entrants if matches(pattern, [entrant.label])]
    if found := found or [entrant for entrant in entrants if matches(pattern, [entrant.name])]:
        return found
    raise unknown_name("algorithm of this experiment", pattern, [entrant.label for entrant in entrants])


def _cells(top: Section, entrants: list[_Entrant]) -> list[Cell]:
    cells = {}
    for number, item in enumerate(top.items("problems"), start=1):
        with located(f"problems, entry {number}"):
            entry = Section("problems", {"names": item} if isinstance(item, str) else item, _PROBLEM_ENTRY)
            for cell in _cells_of_entry(entry, top, entrants):
                if (cell.case, cell.label) in cells:
                    raise InputError(
                        f"{cell.label} on {cell.case} is listed twice. Drop one, or add a label."
                    )
                cells[cell.case, cell.label] = cell
    if not cells:
        raise InputError('The experiment has no problems. Add problems = ["smd1"] near the top.')
    return list(cells.values())


def _cells_of_entry(entry: Section, top: Section, entrants: list[_Entrant]) -> Iterator[Cell]:
    protocol = Section("problems", top.data | entry.data)
    seeds = _seeds(protocol.data.get("seeds", DEFAULT_SEEDS))
    budget = Budget(**protocol.section("budget", ("upper", "lower", "seconds", "check")).data)
    target, lower_target = protocol.positive("target"), protocol.positive("lower_target")
    if lower_target and not target:
        raise InputError("lower_target works only together with target. Add one.")
    check = protocol.flag("check", True)
    stated = protocol.section("success", ("tolerance", "relative", "lower_tolerance"))
    success = Success(
        stated.positive("tolerance") or target or DEFAULT_TOLERANCE,
        stated.flag("relative", False),
        stated.positive("lower_tolerance"),
    )
    options = {entrant.label: dict(entrant.options) for entrant in entrants}
    overrides = entry.section("options")
    for pattern in overrides.data:
        for entrant in _named(pattern, entrants):
            options[entrant.label] |= overrides.section(pattern).data
    chosen = [entrant for pattern in entry.texts("algorithms") for entrant in _named(pattern, entrants)]
    for case in cases_of(entry, protocol.texts("disguise")):
        for entrant in entrants:
            if entrant in chosen or not chosen:
                settings = options[entrant.label]
                spec = RunSpec(
                    case.spec,
                    entrant.name,
                    seeds[0],
                    settings,
                    budget,
                    target,
                    lower_target,
                    check,
                    case.disguise,
                )
                yield Cell(case, entrant.label, spec, seeds, success, entrant.revision)


def _seeds(value: object) -> tuple[int, ...]:
    if not isinstance(value, list):
        return tuple(range(1, whole_number("seeds", value, 1, MAX_SEEDS) + 1))
    seeds = tuple(whole_number("A seed", seed, minimum=0) for seed in value)
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must be a count, or a list of different seeds, not {value!r}.")
    return seeds


def _quick(quick: Section, cells: Sequence[Cell]) -> Selection:
    with located("[quick]"):
        only = tuple(quick.texts("only"))
        filters(only, cells)  # refuses a name that fits no cell
        seeds = whole_number("seeds", quick.data["seeds"], 1, MAX_SEEDS) if "seeds" in quick else None
        return Selection(only=only, seeds=seeds)
