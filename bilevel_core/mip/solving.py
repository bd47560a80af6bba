"""Hands a `Program` to SCIP, and follows the solve."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from bilevel_core.algebra.expressions import Expression
from bilevel_core.mip.encoding import encoded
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
_FOR_CURVES = {  # these cost most of a small solve
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "nlhdlr/signomial/enabled": False,
}
# Substitution multiplies out powers. But without it, SCIP 10 gets products of binary variables wrong.
_FOR_CONTINUOUS_CURVES = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}
_FOR_ALTERNATIVES = {  # these gain little against "either, or", and the problem is solved many times
    "separating/maxrounds": 0,
    "separating/maxroundsroot": 1,
    "presolving/maxrestarts": 0,
    "propagating/probing/maxprerounds": 0,
}
_WARY = {  # another path through SCIP, with fewer inferences and more allowance for rounding
    "presolving/maxrounds": 0,
    "nlhdlr/quadratic/enabled": False,
    "nlhdlr/quotient/enabled": False,
    "constraints/nonlinear/varboundrelax": "b",
    "constraints/nonlinear/varboundrelaxamount": 1e-7,
}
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
    relaxed: Point | None = None
    """While running, the solution of the node in hand, which need meet nothing."""


class Solver:
    """Counts work, in nodes and simplex iterations, so that a limit always ends a run at the same place."""

    def __init__(self, checkpoint: Callable[[], None], seed: int) -> None:
        self._checkpoint, self.seed = checkpoint, seed
        self.work, self.nodes = 0.0, 0
        self.is_wary = False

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
        signed = (
            *program.inequalities,
            *program.equalities,
            *(-row for row in program.equalities if row.is_constant),
        )
        if any(row.is_constant and not row.constant <= TOLERANCE for row in signed):
            yield Outcome("infeasible", cutoff, [])
            return
        task = encoded(program, every_variable=lazy is not None)
        task |= {"limit": limit, "cutoff": cutoff, "floor": floor, "quiet": quiet, "lazy": lazy is not None}
        task["parameters"] = _parameters(program, lazy is not None, self.is_wary)
        task["parameters"] |= {"limits/gap": gaps[0], "limits/absgap": gaps[1]}
        task["parameters"] |= {"randomization/randomseedshift": self.seed}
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
                points = [_point(program, each) for each in found]
                outcome = Outcome(
                    status, min(bound, cutoff), points, *(_point(program, v) for v in content[1:])
                )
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


def _parameters(program: Program, is_lazy: bool, is_wary: bool) -> dict[str, object]:
    is_linear, is_continuous = program.is_linear, len(program.integers) == len(program.switches)
    groups: list[tuple[bool, Mapping[str, object]]] = [
        (True, _PARAMETERS),
        (is_lazy, _FOR_LAZY_CUTS),
        (is_linear and bool(program.switches), _FOR_ALTERNATIVES),
        (not is_linear, _FOR_CURVES),
        (not is_linear and is_continuous, _FOR_CONTINUOUS_CURVES),
        (is_wary, _WARY),
    ]
    return {name: value for applies, group in groups if applies for name, value in group.items()}


def _point(program: Program, values: dict[int, float]) -> Point:
    """A variable that nothing reads is as near to zero as it can be."""
    return [min(max(values.get(index, 0.0), low), high) for index, (low, high) in enumerate(program.bounds)]
