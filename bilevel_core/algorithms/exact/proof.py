"""Raises the bound and lowers the best F in turn, until they meet."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import TypeAlias

import numpy as np

from bilevel_core.algebra.calculus import interval
from bilevel_core.algebra.expressions import Expression
from bilevel_core.algebra.model import Model
from bilevel_core.algorithms.exact import account
from bilevel_core.algorithms.exact.blocks import in_blocks
from bilevel_core.algorithms.exact.cuts import Cut
from bilevel_core.algorithms.exact.nearby import break_ties, cost_of_margins, descend
from bilevel_core.algorithms.exact.pairs import Pairs
from bilevel_core.algorithms.exact.polishing import polished
from bilevel_core.algorithms.exact.rays import has_ray
from bilevel_core.algorithms.exact.relaxation import MARGIN, Relaxation
from bilevel_core.algorithms.exact.scaling import scaled
from bilevel_core.arrays import Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.events.proof import PROOF_TOLERANCE, Bound
from bilevel_core.mip.solving import TOLERANCE, Outcome, Point, Solver
from bilevel_core.mip.workers import SolverFailed
from bilevel_core.search.outward import origin_of
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair

Events: TypeAlias = Generator[Event, None, StopReason]

_FINE_GAP = 1e-7  # of F, for a linear relaxation, whose search ends by itself
_COARSE_GAP = PROOF_TOLERANCE / 5  # for a curved one, where each further digit may double the search
_FLOORS = -1e4, -1e7, -1e10  # for a scaled F that may have no least value; a bound at the floor is no bound
_SAFETY = 2 * TOLERANCE  # of the scaled F, taken off every bound
_MARGINS = 4  # more taken off, in margins, where strict inequalities may keep F from its infimum
_LEAST_MARGIN = 4 * TOLERANCE
_CONTRADICTION = 1e-5  # of the scaled F: a true pair this far below the bound refutes it
_GIVEN_TIE = 1e-8  # a reply found by another search is as exact as this
_QUIET_WORK = 300  # before a solution is looked at that needs a follower's solve; less gives more weak cuts
_SHARPER = 256.0  # more asks for digits that the simplex method does not have
_RETRIES = 2  # after errors in the solver
_CUT_VIOLATION = 10 * TOLERANCE  # a cut that is broken by less would not move the solution


class Proof:
    """It may be run again, after a pair from elsewhere has been offered."""

    def __init__(self, box: BlackBox, model: Model, rng: Rng) -> None:
        self._box, self._model = box, in_blocks(model)
        self._solver = Solver(box.checkpoint, int(rng.integers(2**30)))
        self._is_unbounded = self._has_tried_start = False
        self._cuts, self._failures, self._patience = 0, 0, float(_QUIET_WORK)
        self._remedies = [self._recentre, self._sharpen, self._become_wary]
        """Tried in turn where the solver's tolerance keeps the gap open."""
        self._begin()

    def _begin(self, origin: Vector | None = None) -> None:
        self._scaled = scaled(self._model, origin)
        self._relaxation = Relaxation(self._scaled.model)
        self._program = self._relaxation.program.copied()
        self._pairs = Pairs(self._box, self._scaled, self._relaxation, self._solver)
        self._bound = self._box_bound()
        self._floors = list(_FLOORS) if self._bound == -math.inf else [self._bound]
        self._last_round = 0.0
        """Its work."""
        self._infimum = math.inf
        """What F nears where the best pair keeps a margin from a strict inequality."""
        self._is_valid = True
        """False once cuts that may be too deep have joined, after which the bound stays as it is."""
        self._last: Point = []

    @property
    def best(self) -> Pair | None:
        return self._pairs.best

    @property
    def is_feasible(self) -> bool:
        return self._pairs.value < math.inf

    @property
    def has_bound(self) -> bool:
        return self._bound > -math.inf

    def offer(self, pair: Pair) -> Generator[Event, None, bool]:
        """Take a pair from another search, or the true one at its x. False if the solver failed."""
        try:
            self._pairs.examine(self._pairs.point_of(np.r_[pair.x, pair.y]), _GIVEN_TIE, solved=False)
        except SolverFailed as failure:
            yield account.failure(failure)
            return False
        yield from self._report()
        return True

    def run(self, work: float) -> Events:
        yield from account.recognised(self._relaxation)
        yield from self._report()
        try:
            limit = self._solver.work + work
            reason = yield from self._rounds(limit)
            if reason is StopReason.CONVERGED and self._is_refuted():
                yield Finding(
                    "solver", "A second solve refuted the first bound, so the proof was begun again."
                )
                self._bound, self._last = self._box_bound(), []
                reason = yield from self._rounds(limit)
            self._try_start()
        except SolverFailed as failure:
            yield account.failure(failure)
            reason = StopReason.STAGNATED
        yield from self._report()
        gap = self._pairs.value - min(self._bound, self._infimum)
        is_open = self.is_feasible and gap > PROOF_TOLERANCE * self._size_of_F() and not self._is_unbounded
        if reason is StopReason.CONVERGED and is_open:
            reason = StopReason.STAGNATED
        if self._infimum < self._pairs.value - _SAFETY * (1 + abs(self._pairs.value)):
            yield account.INFIMUM
        yield account.ending(
            reason, self._cuts, self._solver.nodes, self._is_valid or not self._relaxation.tying
        )
        return reason

    def _rounds(self, limit: float) -> Events:
        self._limit = limit
        while not self._is_out_of_work():
            try:
                cuts, outcome = yield from self._round()
            except SolverFailed:  # An error in the simplex method seldom recurs on another path.
                self._solver.seed, self._failures = self._solver.seed + 1, self._failures + 1
                self._become_wary()
                if self._failures > _RETRIES:
                    raise
                continue
            if self._pairs.never_replies:
                self._bound = math.inf
            is_searched = outcome.status in ("solved", "infeasible") and not cuts
            if self._is_closed(_COARSE_GAP if is_searched else self._gap()) or self._bound == math.inf:
                return StopReason.CONVERGED
            yield from self._report()
            if cuts:
                self._add(cuts)
            elif outcome.status in ("running", "unfinished") and self._is_out_of_work():
                break
            elif not self._is_at_floor(outcome.bound) or cuts is None or not outcome.points:
                if self._is_closed(PROOF_TOLERANCE):
                    return StopReason.CONVERGED
                if not self._remedy():
                    return StopReason.STAGNATED
            elif has_ray(self._relaxation, self._last, self._solver):
                self._is_unbounded = True
                return StopReason.CONVERGED
            elif len(self._floors) == 1:
                return StopReason.DIVERGED
            else:
                self._floors.pop(0)
        return StopReason.CONVERGED if self._is_closed(PROOF_TOLERANCE) else StopReason.ITERATION_LIMIT

    def _round(self) -> Generator[Event, None, tuple[list[Cut] | None, Outcome]]:
        """Solve the relaxation, or leave it once a solution is refuted that would keep the gap open."""
        gap, F, size, began = self._gap(), self._pairs.value, self._size_of_F(), self._solver.work
        outcomes = self._solver.solving(
            self._program,
            self._limit - self._solver.work,
            (gap / 4, gap / 4 * min(1.0, 1 / self._scaled.unit_of_F)),
            cutoff=F - gap / 4 * size if self.is_feasible else F,
            floor=self._floor(),
            quiet=1 if self._relaxation.is_convex else _QUIET_WORK,
            lazy=self._lazy_cuts if self._relaxation.is_lazy else None,
        )
        seen: Point = []
        cuts: list[Cut] | None = []
        spare: list[Cut] = []
        with closing(outcomes):
            for outcome in outcomes:
                is_far = any(map(self._relaxation.is_out_of_range, outcome.points[:1]))
                is_void = outcome.bound == math.inf and self._relaxation.may_leave_range
                if outcome.relaxed is None and (is_far or is_void) and not self._is_at_floor(outcome.bound):
                    self._bound, self._is_valid = self._box_bound(), False
                    yield account.OUT_OF_RANGE
                if self._is_valid and not self._is_at_floor(outcome.bound):
                    self._bound = max(self._bound, self._safe(outcome.bound))
                if outcome.points and outcome.points[0] != seen:
                    seen = outcome.points[0]
                    cuts = self._examine(seen)
                    spare += cuts or []
                if outcome.relaxed is None:
                    others = outcome.points[1:] if cuts and self._program.is_linear else []
                    for other in filter(self._would_improve, others):
                        spare += self._pairs.examine(polished(self._program, other)) or []
                    break
                if self._solver.work - began >= _QUIET_WORK and not self._relaxation.is_lazy:
                    spare += self._probe(outcome.relaxed)
                yield from self._report()
                if self._is_closed(gap) or self._is_out_of_work() or (cuts and self._would_improve(seen)):
                    break
                if spare and self._solver.work - began >= 2 * self._patience:
                    self._patience *= 2  # so that all the trees that are given up cost no more than the last
                    break
        self._last_round = self._solver.work - began
        return spare or cuts, outcome

    def _is_refuted(self) -> bool:
        """Search once more for a solution below the bound: warily, and with the least margin.

        If there is one, the solver stays wary and the margin small.
        """
        program, solver, was_wary = self._program.copied(), self._solver, self._solver.is_wary
        is_in_doubt = program.has_margins or not (program.is_linear or was_wary)
        if not is_in_doubt or not self._box_bound() < self._bound or self._pairs.never_replies:
            return False
        below = min(self._bound, self._infimum) - (
            _COARSE_GAP * self._size_of_F() if self.is_feasible else 0.0
        )
        program.bounds[program.margin], solver.is_wary = (_LEAST_MARGIN, _LEAST_MARGIN), True
        found: list[Point] = []
        with suppress(SolverFailed):
            *_, last = solver.solving(
                program, self._last_round + _QUIET_WORK, (1.0, 1.0), below, self._floor()
            )
            found = [polished(program, each) for each in last.points]
        if any(
            program.objective.at(each) < below and program.violation(each) < TOLERANCE / 10 for each in found
        ):
            self._program = program
            return True
        solver.is_wary = was_wary
        return False

    def _floor(self) -> float:
        is_needed = interval(self._program.objective, self._program.bounds)[0] == -math.inf
        return self._floors[0] if is_needed else -math.inf

    def _box_bound(self) -> float:
        return self._safe(interval(self._scaled.model.leader.objective, self._scaled.model.bounds)[0])

    def _is_out_of_work(self) -> bool:
        """Once the answer is proved, further digits get as much work again, and no more."""
        if self._is_closed(PROOF_TOLERANCE):
            self._limit = min(self._limit, 2 * self._solver.work + _QUIET_WORK)
        return self._solver.work >= self._limit

    def _would_improve(self, solution: Point) -> bool:
        slack = self._gap() * self._size_of_F() if self.is_feasible else 0.0
        return self._program.objective.at(solution) < self._pairs.value - slack

    def _probe(self, relaxed: Point) -> list[Cut]:
        """The solver may take long to meet curved conditions. The replies at a node's x need not wait."""
        is_convex, farthest = self._relaxation.is_convex, np.abs(relaxed[: len(self._model.bounds)]).max()
        if (is_convex and self.is_feasible) or farthest > -_FLOORS[1]:
            return []
        point = self._pairs.point_of(self._pairs.values_of(relaxed))
        cuts = self._pairs.examine(point, solved=False)
        return [] if is_convex else cuts or []

    def _remedy(self) -> bool:
        while self._remedies and self._is_valid:
            if self._remedies.pop(0)():
                self._last = []
                return True
        return False

    def _recentre(self) -> bool:
        """F is far smaller than its terms, so measure the variables from the best pair."""
        pairs, bound = self._pairs, self._bound * self._scaled.unit_of_F
        if not self.is_feasible or _COARSE_GAP * self._size_of_F() > _SAFETY or self._program.is_linear:
            return False
        values = pairs.values_of(pairs.point)
        self._begin(np.where([at in self._model.integers for at in range(len(values))], 0.0, values))
        self._bound = max(self._bound, bound / self._scaled.unit_of_F)
        self._pairs.adopt(pairs)
        return True

    def _sharpen(self) -> bool:
        """Where f is flat, a condition that nearly holds allows a reply that is far off."""
        program = self._program
        for rows in (program.inequalities, program.equalities):
            rows[:] = [row if row.is_linear else row * _SHARPER for row in rows]
        return not program.is_linear

    def _become_wary(self) -> bool:
        was_wary, self._solver.is_wary = self._solver.is_wary, True
        return not was_wary

    def _safe(self, bound: float) -> float:
        """Less what the solver's tolerance may hide. Vertices and whole numbers are exact to rounding."""
        if not math.isfinite(bound):
            return bound
        program, size = self._program, 1 + abs(bound)
        most = _COARSE_GAP / 2 * max(abs(bound), 1 / self._scaled.unit_of_F)
        is_exact = program.is_linear or len(self._model.integers) == len(self._model.bounds)
        strictness = min(_MARGINS * MARGIN * size, most) if program.has_margins else 0.0
        return bound - max(min(_SAFETY * size, most if is_exact else math.inf), strictness)

    def _examine(self, solution: Point) -> list[Cut] | None:
        point, before = polished(self._program, solution), self._pairs.value
        size = len(self._scaled.units)
        is_repeat = bool(self._last) and np.allclose(point[:size], self._last[:size], rtol=1e-13, atol=1e-13)
        self._last, cuts = point, self._pairs.examine(point)
        relaxation, pairs = self._relaxation, self._pairs
        if pairs.value < before and cuts == [] and self._program.has_margins:
            self._infimum = pairs.value - cost_of_margins(self._program, point, self._solver)
        if not cuts:
            return cuts
        if relaxation.is_out_of_range(point):  # its cuts would be lost in rounding
            return None
        if relaxation.tying and not relaxation.describes_ties:
            self._infimum = min(self._infimum, break_ties(relaxation, point, pairs, self._solver))
        if is_repeat:  # its cuts have been tried
            return None
        is_smooth = not relaxation.tying and all(block.smooth == block.own for block in relaxation.blocks)
        return cuts + descend(self._program, point, cuts, pairs) if is_smooth else cuts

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
            self._pairs.examine(self._pairs.point_of(np.r_[x, y]), solved=False)

    def _gap(self) -> float:
        return _FINE_GAP if self._program.is_linear else _COARSE_GAP

    def _size_of_F(self) -> float:
        """Its own size, but at least 1 in the smaller of its two units."""
        return max(abs(self._pairs.value), min(1.0, 1 / self._scaled.unit_of_F))

    def _is_closed(self, gap: float) -> bool:
        return self.is_feasible and self._pairs.value - self._bound <= gap * self._size_of_F()

    def _is_at_floor(self, bound: float) -> bool:
        return self._floors[0] in _FLOORS and bound <= 0.999 * self._floors[0]

    def _report(self) -> Iterator[Event]:
        pairs = self._pairs
        if pairs.value < self._bound - _CONTRADICTION * (1 + abs(pairs.value)):
            yield Finding("solver", "A true pair beat the solver's bound, so the bound was withdrawn.")
            self._bound, self._is_valid = -math.inf, False
        bound = min(self._bound, self._safe(self._infimum), pairs.value)
        unit = self._scaled.unit_of_F
        yield Bound(bound * unit, pairs.value * unit, self._solver.work, self._is_unbounded)
        if pairs.fresh:
            yield Population.of(pairs.fresh)
            pairs.fresh = []
        if pairs.best:
            yield Best(pairs.best)
