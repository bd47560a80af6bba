"""Raises the bound and lowers the best F in turn, until they meet."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TypeAlias

import numpy as np

from bilevel_core.algebra.calculus import interval
from bilevel_core.algebra.expressions import Expression
from bilevel_core.algebra.model import Model
from bilevel_core.algorithms.exact import account
from bilevel_core.algorithms.exact.blocks import in_blocks
from bilevel_core.algorithms.exact.cuts import Cut
from bilevel_core.algorithms.exact.pairs import Pairs
from bilevel_core.algorithms.exact.polishing import polished
from bilevel_core.algorithms.exact.rays import has_ray
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.algorithms.exact.scaling import scaled
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.events.proof import PROOF_TOLERANCE, Bound
from bilevel_core.mip.solving import TOLERANCE, Outcome, Point, Solver
from bilevel_core.mip.workers import SolverFailed
from bilevel_core.search.outward import origin_of
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair

Events: TypeAlias = Generator[Event, None, StopReason]

_FINE_GAP = 1e-8  # of F, for a linear relaxation, whose search ends by itself
_COARSE_GAP = PROOF_TOLERANCE / 5  # for a curved one, where each further digit may double the search
_ROUNDS_FOR_DIGITS = 3  # once the coarse gap is closed
_FLOORS = -1e4, -1e7, -1e10  # for a scaled F that may have no least value; a bound at the floor is no bound
_SAFETY = 2 * TOLERANCE  # of the scaled F, taken off every bound
_CONTRADICTION = 1e-5  # of the scaled F: a true pair this far below the bound refutes it
_GIVEN_TIE = 1e-8  # a reply found by another search is as exact as this
_QUIET_WORK = 300  # before a solution is looked at that needs a follower's solve; less gives more weak cuts
_CUT_VIOLATION = 1e-7


class Proof:
    """It may be run again, after a pair from elsewhere has been offered."""

    def __init__(self, box: BlackBox, model: Model, rng: Rng) -> None:
        self._box, self._scaled = box, scaled(in_blocks(model))
        self._relaxation = Relaxation(self._scaled.model)
        self._program = self._relaxation.program.copied()
        self._solver = Solver(box.checkpoint, int(rng.integers(2**30)))
        self._pairs = Pairs(box, self._scaled, self._relaxation, self._solver)
        self._bound = interval(self._scaled.model.leader.objective, self._scaled.model.bounds)[0]
        self._floors = list(_FLOORS) if self._bound == -math.inf else [self._bound]
        self._infimum = math.inf
        """What F nears where the best pair keeps a margin from a strict inequality."""
        self._is_valid = True
        """False once cuts that may be too deep have joined, after which the bound stays as it is."""
        self._is_unbounded = self._has_tried_start = False
        self._cuts = 0
        self._last: Point = []

    @property
    def best(self) -> Pair | None:
        return self._pairs.best

    @property
    def is_feasible(self) -> bool:
        return math.inf > self._pairs.F

    @property
    def has_bound(self) -> bool:
        return self._bound > -math.inf

    def offer(self, pair: Pair) -> Generator[Event, None, bool]:
        """Take a pair from another search, or the true one at its x. False if the solver failed."""
        try:
            self._pairs.examine(self._pairs.point_of(pair.x, pair.y), _GIVEN_TIE, solved=False)
        except SolverFailed as failure:
            yield account.failure(failure)
            return False
        yield from self._report()
        return True

    def run(self, work: float) -> Events:
        yield from account.recognised(self._relaxation)
        try:
            reason = yield from self._rounds(self._solver.work + work)
            self._try_start()
        except SolverFailed as failure:
            yield account.failure(failure)
            reason = StopReason.STAGNATED
        if self._bound - _CONTRADICTION * (1 + abs(self._pairs.F)) > self._pairs.F:
            yield Finding("solver", "A true pair beat the solver's bound, so the bound was withdrawn.")
            self._bound, self._is_valid, reason = -math.inf, False, StopReason.STAGNATED
        yield from self._report()
        if self._infimum < self._pairs.F - _SAFETY * (1 + abs(self._pairs.F)):
            yield account.INFIMUM
        yield account.ending(reason, self._cuts, self._solver.nodes, self._is_valid)
        return reason

    def _rounds(self, limit: float) -> Events:
        near = 0
        while self._solver.work < limit:
            cuts, outcome = yield from self._round(limit)
            near += self._is_closed(_COARSE_GAP)
            if self._pairs.never_replies:
                self._bound = math.inf
            if self._is_closed(self._gap()) or near > _ROUNDS_FOR_DIGITS or self._bound == math.inf:
                return StopReason.CONVERGED
            yield from self._report()
            if cuts:
                self._add(cuts)
            elif outcome.status == "unfinished" and self._solver.work >= limit:
                break
            elif not self._is_at_floor(outcome.bound) or cuts is None or not outcome.points:
                return StopReason.CONVERGED if self._is_closed(PROOF_TOLERANCE) else StopReason.STAGNATED
            elif has_ray(self._relaxation, self._last, self._solver):
                self._is_unbounded = True
                return StopReason.CONVERGED
            elif len(self._floors) == 1:
                return StopReason.DIVERGED
            else:
                self._floors.pop(0)
        return StopReason.CONVERGED if self._is_closed(PROOF_TOLERANCE) else StopReason.ITERATION_LIMIT

    def _round(self, limit: float) -> Generator[Event, None, tuple[list[Cut] | None, Outcome]]:
        """Solve the relaxation, or leave it once a solution is refuted that would keep the gap open."""
        gap, F, size = self._gap(), self._pairs.F, self._size_of_F()
        needs_floor = interval(self._program.objective, self._program.bounds)[0] == -math.inf
        outcomes = self._solver.solving(
            self._program,
            limit - self._solver.work,
            (gap / 2, gap / 2 * min(1.0, 1 / self._scaled.unit_of_F)),
            cutoff=F - gap / 2 * size if math.inf > F else F,
            floor=self._floors[0] if needs_floor else -math.inf,
            quiet=1 if all(block.is_convex for block in self._relaxation.blocks) else _QUIET_WORK,
            lazy=self._lazy_cuts if self._relaxation.is_lazy else None,
        )
        seen: Point = []
        cuts: list[Cut] | None = []
        with closing(outcomes):
            for outcome in outcomes:
                if self._is_valid and not self._is_at_floor(outcome.bound):
                    self._bound = max(self._bound, outcome.bound)
                if outcome.points and outcome.points[0] != seen:
                    seen = outcome.points[0]
                    cuts = self._examine(seen)
                if outcome.status != "running":
                    break
                if self._solver.work > _QUIET_WORK:
                    self._try_start()
                yield from self._report()
                if self._is_closed(gap) or (
                    cuts and self._program.objective.at(seen) < self._pairs.F - gap * size
                ):
                    break
        return cuts, outcome

    def _examine(self, solution: Point) -> list[Cut] | None:
        point, before = polished(self._program, solution), self._pairs.F
        size = len(self._scaled.units)
        is_repeat = bool(self._last) and np.allclose(point[:size], self._last[:size], rtol=1e-13, atol=1e-13)
        self._last, cuts = point, self._pairs.examine(point)
        if before > self._pairs.F and cuts == []:
            self._infimum = self._limit_of(point)
        return None if cuts and is_repeat else cuts  # its cuts have been tried

    def _limit_of(self, point: Point) -> float:
        """The objective with the same discrete choices and no margins."""
        program = self._program
        if not any(program.margin in row.variables for row in program.inequalities):
            return math.inf
        limits = []
        for margin in (program.bounds[program.margin], (0.0, 0.0)):
            closed = program.pattern_of(point)
            closed.bounds[program.margin] = margin
            found = self._solver.solved(closed, 200, _FINE_GAP).points[:1] or [point]
            limits.append(closed.objective.at(polished(closed, found[0])))
        return self._pairs.F + limits[1] - limits[0]

    def _lazy_cuts(self, solution: Point) -> list[Expression]:
        whole = self._program.integers
        point = [float(round(value)) if at in whole else value for at, value in enumerate(solution)]
        rows = [cut.holds[0] for cut in self._pairs.examine(point) or () if cut.is_linear]
        broken = [row for row in rows if row.at(solution) > _CUT_VIOLATION * (1 + abs(row.constant))]
        self._cuts += len(broken)
        return broken

    def _add(self, cuts: list[Cut]) -> None:
        self._cuts += len(cuts)
        self._is_valid &= all(
            block.is_linear or block.own <= block.integers for block in self._relaxation.tying
        )
        for cut in cuts:
            cut.add_to(self._program)

    def _try_start(self) -> None:
        """So that a run with no other pair ends with a true reply."""
        if self._pairs.best is None and not self._has_tried_start:
            self._has_tried_start, box = True, self._box
            x, y = origin_of(box.upper_bounds, box.upper_start), origin_of(box.lower_bounds, box.lower_start)
            point = self._pairs.point_of(x, y)
            for variable in self._scaled.model.integers:
                point[variable] = float(round(point[variable]))
            self._pairs.examine(point, solved=False)

    def _gap(self) -> float:
        return _FINE_GAP if self._program.is_linear else _COARSE_GAP

    def _size_of_F(self) -> float:
        """Its own size, but at least 1 in the smaller of its two units."""
        return max(abs(self._pairs.F), min(1.0, 1 / self._scaled.unit_of_F))

    def _is_closed(self, gap: float) -> bool:
        return math.inf > self._pairs.F and self._pairs.F - self._bound <= gap * self._size_of_F()

    def _is_at_floor(self, bound: float) -> bool:
        return self._floors[0] in _FLOORS and bound <= 0.999 * self._floors[0]

    def _report(self) -> Iterator[Event]:
        pairs = self._pairs
        bound = min(self._bound, self._infimum, pairs.F)
        bound -= _SAFETY * (1 + abs(bound)) if math.isfinite(bound) else 0.0
        unit = self._scaled.unit_of_F
        yield Bound(bound * unit, pairs.F * unit, self._solver.work, self._is_unbounded)
        if pairs.fresh:
            yield Population.of(pairs.fresh)
            pairs.fresh = []
        if pairs.best:
            yield Best(pairs.best)
