"""A built-in problem stated once, as formulas, which give both its functions and its LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bilevel_core.problem import Problem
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


def _level(
    letter: str, box: Sequence[tuple[float, float]], objective: str, constraints: Sequence[str]
) -> dict[str, Any]:
    variables = {f"{letter}{number}": bounds for number, bounds in enumerate(box, start=1)}
    return {"variables": variables, "minimize": objective, "subject_to": constraints}
