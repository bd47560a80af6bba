"""A run as plain data. The same spec gives the same run in a page, a script or a cluster worker."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

from bilevel_core.errors import require_known
from bilevel_core.problem import Problem
from bilevel_core.problems import get_problem
from bilevel_core.problems.catalog import CATALOG
from bilevel_core.problems.files import Document, problem_from_document
from bilevel_core.problems.files.open_bounds import with_plain_bounds
from bilevel_core.runs.disguises import DISGUISES, disguised
from bilevel_core.runs.python_files import python_problem
from bilevel_core.solving.driver import Run
from bilevel_core.stopping import Budget

_PROBLEMS_KEPT = 64  # memory, against parsing formulas or solving a market again


@dataclass(frozen=True)
class ProblemSpec:
    """How to make a problem again. `parameters` holds only what JSON can.

    builtin: the keyword arguments of `get_problem`.
    formula: the problem's whole document, in the shape of a problem file.
    python: at most its file's digest; `name` is that of a problem which the command line has loaded.
    """

    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    kind: Literal["builtin", "formula", "python"] = "builtin"

    @classmethod
    def of_document(cls, document: Document) -> "ProblemSpec":
        """Raises a `DocumentError` unless the document is a valid problem."""
        return cls(cls("", document, "formula").build().name, with_plain_bounds(document), "formula")

    def is_same(self, other: "ProblemSpec") -> bool:
        """Whether both make one problem. One of them may leave its sizes to the defaults."""
        sizes = {}
        if self.kind == "builtin" and (entry := CATALOG.get(self.name)) and entry.scalable:
            sizes = {"n_upper": entry.n_upper, "n_lower": entry.n_lower}
        return replace(self, parameters=sizes | self.parameters) == replace(
            other, parameters=sizes | other.parameters
        )

    def build(self) -> Problem:
        """Equal specs share one problem, since pages ask on every rerun. Do not change it."""
        if self.kind == "python":
            return python_problem(self.name)[0]
        name = "" if self.kind == "formula" else self.name  # a document holds its own
        try:
            key: object = json.dumps([self.kind, name, self.parameters])
        except (TypeError, ValueError, RecursionError):  # such as a date in TOML, which building will refuse
            key = object()
        return _built(_Keyed(key, self))


@dataclass(frozen=True)
class _Keyed:
    """A spec made hashable."""

    key: object
    spec: ProblemSpec = field(compare=False)


@lru_cache(maxsize=_PROBLEMS_KEPT)
def _built(keyed: _Keyed) -> Problem:
    spec = keyed.spec
    if spec.kind == "formula":
        return problem_from_document(spec.parameters)
    return get_problem(spec.name, **spec.parameters)


@dataclass(frozen=True)
class RunSpec:
    problem: ProblemSpec
    algorithm: str
    seed: int = 1
    options: dict[str, Any] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)
    target: float | None = None
    lower_target: float | None = None
    """With `target`, f must also be this close to its optimum, as in BLEAQ-II's protocol."""
    check: bool = True
    disguise: tuple[str, ...] = ()
    """In an experiment: how the problem's coordinates are changed, differently for each seed."""

    def prepare(self, workers: int = 1) -> Run:
        """Validate the spec and return its run, not yet executed."""
        require_known("disguise", self.disguise, DISGUISES)
        problem = self.problem.build()
        return Run(
            disguised(problem, self.seed, self.disguise) if self.disguise else problem,
            self.algorithm,
            seed=self.seed,
            budget=self.budget,
            target=self.target,
            lower_target=self.lower_target,
            options=self.options,
            check=self.check,
            workers=workers,
        )

    def to_data(self) -> dict[str, Any]:
        """Without a disguise or a cap on the check, the data are those that every release can read."""
        data = {name: part for name, part in asdict(self).items() if name != "disguise" or part}
        if self.budget.check is None:
            del data["budget"]["check"]
        return data

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "RunSpec":
        parts = {"problem": ProblemSpec(**data["problem"]), "budget": Budget(**data["budget"])}
        return cls(**{**data, **parts, "disguise": tuple(data.get("disguise", ()))})
