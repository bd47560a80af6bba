"""An experiment as a list of cells, each one algorithm on one problem with its seeds."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from bilevel_core.algorithms.registry import needs_file
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.runs.experiments.sections import located
from bilevel_core.runs.python_files import PythonFile, loaded
from bilevel_core.runs.spec import ProblemSpec, RunSpec

MAX_SEEDS = 10_000
STATISTICS = ("median", "mean", "best", "worst")


@dataclass(frozen=True)
class Case:
    """One problem at one size."""

    problem: str
    size: tuple[int, int]
    title: str = field(compare=False)
    """The problem as tables print it: SMD1 for smd1."""
    spec: ProblemSpec = field(compare=False)
    optimum_F: float | None = field(compare=False)
    optimum_f: float | None = field(compare=False)
    upper_maximizes: bool = field(compare=False)
    lower_maximizes: bool = field(compare=False)
    disguise: tuple[str, ...] = field(default=(), compare=False)

    @property
    def size_text(self) -> str:
        return f"{self.size[0]}+{self.size[1]}"

    def __str__(self) -> str:
        return f"{self.title} ({self.size_text})"


@dataclass(frozen=True)
class Success:
    """How close to the optimum an answer must be."""

    tolerance: float
    relative: bool = False
    """The tolerance is then a share of max(1, |F*|)."""
    lower_tolerance: float | None = None

    def distance(self, optimum_F: float) -> float:
        return self.tolerance * (max(1.0, abs(optimum_F)) if self.relative else 1.0)


@dataclass(frozen=True, eq=False)
class Cell:
    case: Case
    label: str
    """The algorithm with its settings, as tables name it."""
    spec: RunSpec
    seeds: tuple[int, ...]
    success: Success
    revision: str = ""
    """Of an outside algorithm's code, so that the rows of an edited one do not pass as its."""

    @cached_property
    def runs(self) -> dict[str, RunSpec]:
        """A spec per seed, by the key of its row."""
        specs = (replace(self.spec, seed=seed) for seed in self.seeds)
        return {row_key(spec, self.revision): spec for spec in specs}


@dataclass(frozen=True)
class Published:
    """A paper's figures for one algorithm on one case."""

    problem: str
    size: tuple[int, int] | None
    label: str
    source: str
    figures: dict[str, float]
    statistic: str

    def describes(self, case: Case) -> bool:
        return self.problem == case.problem and self.size in (None, case.size)


@dataclass(frozen=True)
class Selection:
    """The part of an experiment to run and show."""

    full: bool = False
    only: tuple[str, ...] = ()
    seeds: int | None = None


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    description: str
    document: dict[str, Any]
    """The file's content, with formulas written into it and Python problems named. It holds no path."""
    all_cells: tuple[Cell, ...]
    quick: Selection
    statistic: str
    accuracy_floor: float
    baseline: str | None
    published: tuple[Published, ...]
    selection: Selection = Selection()

    def selecting(self, selection: Selection) -> "Experiment":
        selected = replace(self, selection=selection)
        if not selected.cells:
            raise InputError(f"No run of this experiment fits all of: {', '.join(selection.only)}.")
        return selected

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The selected cells. The quick size narrows only the kinds of name that `only` leaves open."""
        quick = Selection() if self.selection.full else self.quick
        chosen = filters(self.selection.only, self.all_cells)
        cells = [cell for cell in self.all_cells if all(cell in kept for kept in chosen.values())]
        for kind, kept in filters(quick.only, self.all_cells).items():
            if kind not in chosen:
                cells = [cell for cell in cells if cell in kept] or cells
        if count := self.selection.seeds:
            return tuple(replace(cell, seeds=_first_seeds(cell.seeds, count)) for cell in cells)
        return tuple(replace(cell, seeds=cell.seeds[: quick.seeds]) for cell in cells)

    @property
    def run_count(self) -> int:
        """Known without making a spec for each."""
        return sum(len(cell.seeds) for cell in self.cells)

    @cached_property
    def runs(self) -> dict[str, RunSpec]:
        """Every selected run, one seed of every cell after another, so that tables fill evenly."""
        turns = [(turn, run) for cell in self.cells for turn, run in enumerate(cell.runs.items())]
        return dict(run for _, run in sorted(turns, key=lambda entry: entry[0]))

    @property
    def revisions(self) -> dict[str, str]:
        return {cell.spec.algorithm: cell.revision for cell in self.all_cells if cell.revision}

    @property
    def needs_python_file(self) -> bool:
        specs = (cell.spec for cell in self.all_cells)
        return any(spec.problem.kind == "python" or needs_file(spec.algorithm) for spec in specs)

    @property
    def python_files(self) -> list[PythonFile]:
        """What another process must load to make these runs. Names depend on order, so it is all or none."""
        return list(loaded) if self.needs_python_file else []

    def validate(self) -> None:
        """Raise any InputError that a selected run would raise on starting."""
        for cell in self.cells:
            with located(f"{cell.label} on {cell.case}"):
                cell.spec.prepare()


_NAMES: dict[str, Callable[[Cell], tuple[str, ...]]] = {
    "problem": lambda cell: (cell.case.problem, cell.case.title, cell.case.spec.name),
    "size": lambda cell: (cell.case.size_text,),
    "algorithm": lambda cell: (cell.label, cell.spec.algorithm),
}


def matches(pattern: str, names: Iterable[str]) -> bool:
    """Whether any name is `pattern`, which may hold shell wildcards. Case is ignored."""
    pattern = pattern.lower()
    return any(name.lower() == pattern or fnmatchcase(name.lower(), pattern) for name in names)


def filters(patterns: Sequence[str], cells: Sequence[Cell]) -> dict[str, set[Cell]]:
    """Sort patterns into those for problems, sizes and algorithms, and give the cells each kind keeps."""
    kept: dict[str, set[tuple[str, ...]]] = {}
    known = {kind: dict.fromkeys(map(names_of, cells)) for kind, names_of in _NAMES.items()}
    for pattern in patterns:
        for kind, candidates in known.items():
            # A label wins over a name, so "tcea" leaves out a second entry of tcea under another label.
            found = [names for names in candidates if matches(pattern, names[:1])]
            if found := found or [names for names in candidates if matches(pattern, names)]:
                kept.setdefault(kind, set()).update(found)
                break
        else:
            labels = dict.fromkeys(names[0] for candidates in known.values() for names in candidates)
            raise unknown_name("problem, size or algorithm", pattern, labels)
    return {kind: {cell for cell in cells if _NAMES[kind](cell) in names} for kind, names in kept.items()}


def row_key(spec: RunSpec, revision: str = "") -> str:
    """Names a run by all that decides its outcome. Stored rows are found by it, so it must not change."""
    problem = spec.problem
    # The order of a formula's variables matters; that of keyword arguments does not.
    parameters = problem.parameters if problem.kind == "formula" else sorted(problem.parameters.items())
    parts: list[object] = [
        [problem.kind, problem.name, parameters],
        [f"{spec.algorithm} {revision}".strip(), sorted(spec.options.items())],
        [spec.seed, list(spec.to_data()["budget"].values()), spec.target, spec.lower_target, spec.check],
    ]
    if spec.disguise:
        parts.append(list(spec.disguise))
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _first_seeds(seeds: tuple[int, ...], count: int) -> tuple[int, ...]:
    """`count` seeds: the file's, then the numbers after its largest."""
    return (*seeds, *range(max(seeds) + 1, max(seeds) + 1 + count))[:count]
