"""A built-in problem stated once, as formulas, which give both its functions and its LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bilevel_core.formulas.stated import Formulas
from bilevel_core.problem import Problem, variable_names
from bilevel_core.problems.files import problem_from_document


@dataclass(frozen=True, kw_only=True)
class FormulaProblem:
    """Both levels minimise, over x1, x2, … and y1, y2, …. Nothing is parsed until it is built.

    Rearranging a formula changes its rounding, and with that the course of a seeded run.
    """

    description: str
    x_box: Sequence[tuple[float, float]]
    y_box: Sequence[tuple[float, float]]
    F: str
    f: str
    G: Sequence[str] = ()
    g: Sequence[str] = ()
    optimum: Mapping[str, Any]
    note: str = ""

    def build(self, name: str, source: str) -> Problem:
        upper, lower = _level("x", self.x_box, self.F, self.G), _level("y", self.y_box, self.f, self.g)
        document = {"name": name, "upper": upper, "lower": lower, "optimum": self.optimum}
        problem = problem_from_document(document)
        problem.upper.names = problem.lower.names = None  # x1… and y1… are the default
        problem.about = replace(problem.about, description=self.description, source=source, note=self.note)
        return problem


def with_formulas(problem: Problem, F: str, f: str, G: Sequence[str] = (), g: Sequence[str] = ()) -> Problem:
    """For a problem whose functions are several times quicker than its formulas, which `exact` needs."""
    levels, stated = (problem.upper, problem.lower), ((F, G), (f, g))
    upper, lower = (
        {
            "variables": dict(zip(names, level.bounds.tolist(), strict=True)),
            "minimize": goal,
            "subject_to": rows,
        }
        for level, names, (goal, rows) in zip(levels, variable_names(problem), stated, strict=True)
    )
    twin = problem_from_document({"upper": upper, "lower": lower})
    for level, written in zip(levels, (twin.upper, twin.lower), strict=True):
        for role in ("objective", "inequalities"):
            if isinstance(formulas := getattr(written, role), Formulas):
                formulas.compute_by(getattr(level, role))
                setattr(level, role, formulas)
    return problem


def _level(
    letter: str, box: Sequence[tuple[float, float]], objective: str, constraints: Sequence[str]
) -> dict[str, Any]:
    variables = {f"{letter}{number}": bounds for number, bounds in enumerate(box, start=1)}
    return {"variables": variables, "minimize": objective, "subject_to": constraints}
