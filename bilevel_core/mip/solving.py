"""Hands a `Program` to SCIP, and follows the solve."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from bilevel_core.algebra.expressions import Expression
from bilevel_core.mip.program import Program
from bilevel_core.mip.workers import borrowed_worker

Point: TypeAlias = list[float]
Status: TypeAlias = Literal["running", "solved", "infeasible", "unbounded", "unfinished"]

TOLERANCE = 1e-8
"""On constraints of about unit size. Less makes the simplex method fail, and more loosens the bounds."""
_WORK_PER_SOLVE = 15
_WORK_BETWEEN_CHECKS = 1000
_STATUSES: dict[str, Status] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
_PARAMETERS = {"numerics/feastol": TOLERANCE, "misc/catchctrlc": False, "misc/usesymmetry": 0}
_FOR_LAZY_CUTS = {  # these reductions assume that SCIP knows every constraint
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}


@dataclass(frozen=True)
class Outcome:
    status: Status
    """With a cutoff, "infeasible" means that nothing is better."""
    bound: float
    points: list[Point]
    """The best first."""


class Solver:
    """Counts work, in nodes and simplex iterations, so that a limit always ends a run at the same place."""

    def __init__(self, checkpoint: Callable[[], None], seed: int) -> None:
        self._checkpoint, self._seed = checkpoint, seed
        self.work, self.nodes = 0.0, 0

    def solved(self, program: Program, limit: float, gap: float) -> Outcome:
        *_, last = self.solving(program, limit, (gap, gap))
        return last

    def solving(
        self,
        program: Program,
        limit: float,
        gaps: tuple[float, float],
        cutoff: float = math.inf,
        floor: float = -math.inf,
        quiet: float = _WORK_BETWEEN_CHECKS,
        lazy: Callable[[Point], list[Expression]] | None = None,
    ) -> Generator[Outcome, None, None]:
        """Outcomes that are "running", and then the last. Raises `SolverFailed`.

        `gaps` are relative and absolute. An objective below `floor` counts as `floor`. The first outcome
        comes after `quiet` work. `lazy` gives the linear cuts that a would-be solution breaks.
        """
        self.work += _WORK_PER_SOLVE
        if (task := _task(program, everything=lazy is not None)) is None:
            yield Outcome("infeasible", cutoff, [])
            return
        task |= {"limit": limit, "cutoff": cutoff, "floor": floor, "quiet": quiet, "lazy": lazy is not None}
        task["parameters"] = _PARAMETERS | (_FOR_LAZY_CUTS if lazy else {})
        task["parameters"] |= {"limits/gap": gaps[0], "limits/absgap": gaps[1]}
        task["parameters"] |= {"randomization/randomseedshift": self._seed}
        counted_work, counted_nodes = 0.0, 0
        with borrowed_worker() as worker:
            reply: object = "scip", "minimize", (task,)
            while True:
                kind, *content = worker.exchange(reply, self._checkpoint)
                if kind == "candidate" and lazy:
                    reply = [list(cut.terms.items()) for cut in lazy(_point(program, content[0]))]
                    continue
                name, bound, work, nodes, found = content[0]
                self.work, self.nodes = self.work + work - counted_work, self.nodes + nodes - counted_nodes
                counted_work, counted_nodes = work, nodes
                status = _STATUSES.get(name, "unfinished") if kind == "done" else "running"
                bound = math.inf if status == "infeasible" else -math.inf if name == "inforunbd" else bound
                outcome = Outcome(status, min(bound, cutoff), [_point(program, each) for each in found])
                if kind == "done":
                    break
                try:
                    yield outcome
                except GeneratorExit:  # A worker that stops by itself can be used again.
                    while kind != "done" and not lazy:
                        kind = worker.exchange(False, self._checkpoint)[0]
                    raise
                reply = True
        yield outcome


def _task(program: Program, everything: bool) -> dict[str, Any] | None:
    """The program as plain data, or None if a constraint without variables fails."""
    rows = [*program.inequalities, *program.equalities]
    signed = [*rows, *(-equality for equality in program.equalities)]
    if any(row.is_constant and not row.constant <= TOLERANCE for row in signed):
        return None
    expressions = [program.objective, *rows]
    used = {index for pair in program.pairs + program.switches for index in pair}
    used = set(range(len(program.bounds))) if everything else used.union(*(e.variables for e in expressions))
    inner_first = (atom for expression in expressions for atom in reversed(expression.atoms))
    return {
        "variables": {index: (*program.bounds[index], index in program.integers) for index in sorted(used)},
        "atoms": {
            int(a): (a.function, _terms(a.arguments[0]), a.exponent) for a in dict.fromkeys(inner_first)
        },
        "objective": _terms(program.objective),
        "inequalities": [_terms(row) for row in program.inequalities if not row.is_constant],
        "equalities": [_terms(row) for row in program.equalities if not row.is_constant],
        "pairs": program.pairs,
        "switches": program.switches,
    }


def _terms(expression: Expression) -> list[tuple[tuple[int, ...], float]]:
    return [(tuple(map(int, monomial)), weight) for monomial, weight in expression.terms.items()]


def _point(program: Program, values: dict[int, float]) -> Point:
    """A variable that nothing reads is as near to zero as it can be."""
    return [min(max(values.get(index, 0.0), low), high) for index, (low, high) in enumerate(program.bounds)]
