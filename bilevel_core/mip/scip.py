"""Runs in a worker: builds SCIP's model from plain data, and reports while it solves."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import pyscipopt as scip
from pyscipopt.scip import Term, buildGenExprObj

_ITERATIONS_PER_WORK = 15  # simplex iterations that take about as long as a node
_UNIT_SIZE, _CURVED_SIZE = 3000, 20  # in linear terms; a larger problem's nodes count for more than one
_WORK_PER_CANDIDATE = 10
_LONGEST_SILENCE = 1500  # in work; each report may cost the parent a follower's solve
_LAST = -9_999_999  # a priority below that of every other constraint
_SOLUTIONS = 4  # returned at the end; each may give a cut, at the cost of a follower's solve
_FUNCTIONS = {"exp": scip.exp, "log": scip.log, "sin": scip.sin, "cos": scip.cos}


def minimize(ask: Callable[..., Any], task: dict[str, Any]) -> tuple[Any, ...]:
    search = _Search(ask, task)
    try:
        search.model.optimizeNogil()
        return search.state(_SOLUTIONS)
    finally:
        search.model.free()


class _Search:
    def __init__(self, ask: Callable[..., Any], task: dict[str, Any]) -> None:
        self._ask, self._limit = ask, task["limit"]
        self._candidates, self._due = 0, task["quiet"]
        rows = [task["objective"], *task["inequalities"], *task["equalities"]]
        sizes = [1 if len(monomial) < 2 else _CURVED_SIZE for terms in rows for monomial, _ in terms]
        self._weight = max((sum(sizes) + 2 * _CURVED_SIZE * len(task["atoms"])) / _UNIT_SIZE, 1.0)
        self.model = model = scip.Model()
        model.hideOutput()
        model.setParams(task["parameters"])
        self._variables = {
            index: model.addVar(
                vtype="C" if not whole else "B" if (low, high) == (0, 1) else "I",
                lb=None if low == -math.inf else low,
                ub=None if high == math.inf else high,
            )
            for index, (low, high, whole) in task["variables"].items()
        }
        self._atoms: dict[int, Any] = {}
        for index, (function, terms, exponent) in task["atoms"].items():
            inner = buildGenExprObj(self._expression(terms))
            self._atoms[index] = _FUNCTIONS[function](inner) if function in _FUNCTIONS else inner**exponent
        for terms in task["inequalities"]:
            model.addCons(self._expression(terms) <= 0)
        for terms in task["equalities"]:
            model.addCons(self._expression(terms) == 0)
        for pair in task["pairs"]:
            model.addConsSOS1([self._variables[index] for index in pair])
        for switch, slack in task["switches"]:
            model.addConsIndicator(self._variables[slack] <= 0, self._variables[switch])
        self._set_objective(task["objective"], task["floor"])
        if task["cutoff"] < math.inf:
            model.setObjlimit(task["cutoff"])
        events = [scip.SCIP_EVENTTYPE.NODESOLVED, scip.SCIP_EVENTTYPE.LPSOLVED]
        model.attachEventHandlerCallback(lambda *_: self._report(), events)
        if task["lazy"]:
            model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)  # each of their guesses would cost a question
            model.setSeparating(scip.SCIP_PARAMSETTING.OFF)  # its own cuts go stale as ours come
            handler = _LazyCuts(self)
            model.includeConshdlr(
                handler, "lazy", "", enfopriority=_LAST, chckpriority=_LAST, needscons=False
            )

    def state(self, solutions: int) -> tuple[str, float, float, int, list[dict[int, float]]]:
        """The status, the bound, the work, the nodes and the best solutions."""
        model = self.model
        bound = model.getDualbound()
        found = [self._values(solution) for solution in model.getSols()[:solutions]]
        bound = math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound
        return model.getStatus(), bound, self._work(), model.getNTotalNodes(), found

    def cuts(self, solution: Any) -> list[Any]:
        self._candidates += 1
        return [self._expression(terms) <= 0 for terms in self._ask("candidate", self._values(solution))]

    def _set_objective(self, terms: Any, floor: float) -> None:
        objective = self._expression(terms)
        if floor > -math.inf:
            ceiling = self.model.addVar(lb=floor)
            self.model.addCons(objective - ceiling <= 0)
            objective = ceiling
        self.model.setObjective(objective)

    def _expression(self, terms: Iterable[tuple[tuple[int, ...], float]]) -> Any:
        plain, others = dict[Any, float](), []
        for monomial, weight in terms:
            term = Term(*(self._variables[factor] for factor in monomial if factor not in self._atoms))
            if not (atoms := [factor for factor in monomial if factor in self._atoms]):
                plain[term] = plain.get(term, 0.0) + weight
                continue
            others.append(buildGenExprObj(scip.Expr({term: weight})))
            for atom in dict.fromkeys(atoms):
                others[-1] = others[-1] * self._atoms[atom] ** atoms.count(atom)
        return sum(others, scip.Expr(plain))

    def _values(self, solution: Any) -> dict[int, float]:
        return {
            index: self.model.getSolVal(solution, variable) for index, variable in self._variables.items()
        }

    def _work(self) -> float:
        model, solving = self.model, self.model.getNTotalNodes() > 0
        iterations = model.getNLPIterations() if solving else 0
        searched: float = model.getNTotalNodes() + iterations / _ITERATIONS_PER_WORK
        return self._weight * searched + _WORK_PER_CANDIDATE * self._candidates

    def _report(self) -> None:
        if (work := self._work()) >= self._limit:
            self.model.interruptSolve()
        elif work >= self._due:
            self._due = work + min(work / 2, _LONGEST_SILENCE)
            if not self._ask("progress", self.state(1), self._values(None)):
                self._limit = 0
                self.model.interruptSolve()


class _LazyCuts(scip.Conshdlr):  # type: ignore[misc]
    """A solution stands only if the parent has no cut against it."""

    def __init__(self, search: _Search) -> None:
        self._search = search

    def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        results = scip.SCIP_RESULT
        return {"result": results.INFEASIBLE if self._search.cuts(solution) else results.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        cuts = self._search.cuts(None)
        for cut in cuts:
            self.model.addCons(cut)
        return {"result": scip.SCIP_RESULT.CONSADDED if cuts else scip.SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, *_: Any) -> None:
        """The parent switches off the reductions that locks would hold back."""
