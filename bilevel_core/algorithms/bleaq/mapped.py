"""The nested GA with a local search on Ψ or φ (Fig. 4; Table V, step 4)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.bleaq.follower import HINTS, Follower
from bilevel_core.algorithms.bleaq.level_models import LastRegression, LevelModels
from bilevel_core.algorithms.bleaq.mappings import Archive, Mappings
from bilevel_core.algorithms.bleaq.members import Member, Origin
from bilevel_core.algorithms.bleaq.nested import NestedGa
from bilevel_core.algorithms.bleaq.program import Program
from bilevel_core.algorithms.bleaq.reductions import Levels, modelled, phi_reduction, psi_reduction
from bilevel_core.algorithms.bleaq.replies import Reply
from bilevel_core.algorithms.bleaq.settings import LocalSearchSettings
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Event
from bilevel_core.events.mappings import MappingChoice, MappingKind, MappingModels, MappingPurpose
from bilevel_core.search.base import clip, to_unit, uniform_points, widths
from bilevel_core.search.models.fitting import richest_form, term_count

_REDUCTIONS = {MappingKind.PSI: psi_reduction, MappingKind.PHI: phi_reduction}
_FIRST_RADIUS = 0.1  # of the box, like the next four
_SINGLE_STEP_RADIUS = 0.05  # that of the authors' code
_LEAST_STEP = 1e-6
_UNEXPLORED = 0.15
_SAME_BASIN = 0.02
_FAILURES = 4


@dataclass
class _Descent:
    """A local search's point, and the trust region around it."""

    member: Member
    radius: float = _FIRST_RADIUS
    failed: bool = False
    """Its last step brought nothing."""


class MappedGa(NestedGa):
    def __init__(
        self,
        box: BlackBox,
        settings: LocalSearchSettings,
        follower: Follower,
        rng: Rng,
        allowed: tuple[MappingKind, ...],
    ) -> None:
        super().__init__(box, settings, follower, rng)
        self.allowed = allowed
        self.archive = Archive(box.upper_bounds, box.lower_bounds, settings.negligible_error)
        self.solves = self.predictions = 0
        self._local = settings
        self._bounds = np.vstack([box.upper_bounds, box.lower_bounds])
        self._models: list[LevelModels] = []
        self._regressions = LastRegression()
        self._explored: list[Vector] = []
        self._last_descent: _Descent | None = None

    def programs_around(self, x: Vector, y: Vector) -> tuple[Program, Program] | None:
        """The leader's and the follower's functions, modelled near (x, y)."""
        upper, lower = (models.around(np.concatenate([x, y]), self._regressions) for models in self._models)
        return None if upper is None or lower is None else (upper, lower)

    def learn_from(self, member: Member) -> None:
        self.archive.add(member)
        point = np.concatenate([member.x, member.y])[None]
        for models, values in zip(self._models, (member.upper, member.lower), strict=False):
            models.add(point, values)

    def choice(self, purpose: MappingPurpose, chosen: MappingKind, mappings: Mappings) -> MappingChoice:
        errors = mappings.errors
        return MappingChoice(
            self.generation, purpose, chosen, errors[MappingKind.PSI], errors[MappingKind.PHI]
        )

    def report(self, evaluated: list[Member]) -> Iterator[Event]:
        best, ranked = self.members.best, self.members.ranked
        if (mappings := self.archive.mappings_near(best.x)) is not None:
            yield MappingModels(
                generation=self.generation,
                best_x=best.x,
                best_y=best.y,
                model=mappings.model,
                support_x=mappings.x,
                support_y=mappings.y,
                support_f=mappings.f,
                member_x=self.members.x,
                member_y=np.array([member.y for member in ranked]),
                member_f=np.array([member.f for member in ranked]),
                member_solved=np.array([member.origin is Origin.SOLVED for member in ranked]),
                member_predicted=np.array([member.predicted for member in ranked]),
                solves=self.solves,
                predictions=self.predictions,
            )
        yield from super().report(evaluated)

    def _paired(self, x: Matrix, replies: list[Reply]) -> list[Member]:
        solved = super()._paired(x, replies)
        self.solves += len(solved)
        for member in solved:
            self.learn_from(member)
        return solved

    def _first_choices(self, count: int) -> Matrix:
        """Section VI-A: sample both levels, and put half the members where the fitted constraints hold."""
        size, n_upper = len(self._bounds), len(self.box.upper_bounds)
        points = uniform_points(self._bounds, term_count(size, richest_form(size)) + size, self.rng)
        x, y = points[:, :n_upper], points[:, n_upper:]
        self._models = [
            LevelModels(self._bounds, n_upper, points, level(x, y))
            for level in (self.box.upper, self.box.lower)
        ]
        starts = uniform_points(self._bounds, count, self.rng)
        for start in starts[: self._size // 2 if self._local.feasible_start else 0]:
            self.box.checkpoint()
            programs = self.programs_around(start[:n_upper], start[n_upper:])
            if programs is None or len(programs[0].values) == len(programs[1].values) == 1:
                break
            start[:] = programs[0].subject_to(programs[1]).nearby_feasible(self._bounds)
        return starts[:, :n_upper]

    def _next_generation(self) -> Iterator[Event]:
        yield from super()._next_generation()
        if (self.generation - 1) % self._local.local_search_period == 0:
            yield from self._search_from_best()
            if self._local.second_start and (start := self._unexplored_start()) is not None:
                yield from self._local_search(_Descent(start))

    def _finish(self) -> Iterator[Event]:
        yield from self._search_from_best()
        yield from super()._finish()

    def _search_from_best(self) -> Iterator[Event]:
        """Carry on with the last trust region, unless the best member has moved away from it."""
        best, last = self.members.best, self._last_descent
        radius = _FIRST_RADIUS if last is None else max(last.radius, 10 * self._distance(best, last.member))
        self._last_descent = _Descent(best, min(radius, _FIRST_RADIUS))
        if self._local.local_search_steps == 1:
            # Section VI-G: a search that follows a failed one uses the true functions.
            failed = last is not None and last.failed
            self._last_descent = _Descent(best, _SINGLE_STEP_RADIUS, failed)
        if best.origin is Origin.SOLVED:
            yield from self._local_search(self._last_descent)

    def _distance(self, one: Member, other: Member) -> float:
        """The largest difference in any variable, as a share of its range."""
        offsets = np.concatenate([one.x - other.x, one.y - other.y]) / widths(self._bounds)
        return float(np.abs(offsets).max())

    def _unexplored_start(self) -> Member | None:
        """The best solved member that no local search has been near: the GA alone settles in one basin."""
        explored = to_unit(np.array([self.members.best.x, *self._explored]), self.box.upper_bounds)
        for member in sorted(self.archive.members, key=lambda member: member.rank):
            offsets = explored - to_unit(member.x, self.box.upper_bounds)
            if (offsets**2).mean(axis=1).min() > _UNEXPLORED**2:
                return member
        return None

    def _local_search(self, descent: _Descent) -> Iterator[Event]:
        """Solve reduced problems while that pays: on models, then on the true functions, by each mapping."""
        failures, width = int(descent.failed), widths(self.box.upper_bounds)
        for _ in range(self._local.local_search_steps):
            start = descent.member
            self._explored.append(start.x)
            mappings = self.archive.mappings_near(start.x)
            if mappings is None or failures == _FAILURES or descent.radius < _LEAST_STEP:
                return
            if start is not self.members.best and self._distance(start, self.members.best) < _SAME_BASIN:
                return
            ranked = mappings.ranked(self.allowed)
            kind, exact = ranked[max(failures - 1, 0) % len(ranked)], failures > 0
            yield self.choice(MappingPurpose.LOCAL_SEARCH, kind, mappings)
            x, y = self._propose(descent, mappings, kind, exact)
            step = float(np.abs((x - start.x) / width).max())
            moved = max(step, np.abs((y - start.y) / widths(self.box.lower_bounds)).max()) > _LEAST_STEP
            descent.failed = True
            if not moved:
                failures += 1
                descent.radius /= 10 if failures == _FAILURES else 1
                continue
            found = self._solve_proposal(x, y, start)
            if found.rank < start.rank:
                descent.member, descent.failed = found, False
                descent.radius = max(descent.radius, 2 * step) if exact else descent.radius
                # An improved point takes its start's place in the population, or else the worst member's.
                rival = start if start in self.members.ranked else self.members.ranked[-1]
                if found.rank < rival.rank:
                    self.members.swap(rival, found)
            else:
                failures += 1
                descent.radius = max(step / 2, descent.radius / 10) if exact else descent.radius
            yield from self.report([found])

    def _propose(
        self, descent: _Descent, mappings: Mappings, kind: MappingKind, exact: bool
    ) -> tuple[Vector, Vector]:
        self.box.checkpoint()
        start, region = descent.member, self.box.upper_bounds
        programs = None if exact else self.programs_around(start.x, start.y)
        if programs is None:
            levels: Levels = self.box.upper, self.box.lower
            reach = descent.radius * widths(region)
            region = clip(np.array([start.x - reach, start.x + reach]), region).T
        else:
            levels = modelled(programs[0]), modelled(programs[1])
        with np.errstate(all="ignore"):
            return _REDUCTIONS[kind](levels, mappings, start, region, self.box.lower_bounds)

    def _solve_proposal(self, x: Vector, y: Vector, start: Member) -> Member:
        """The reduced problem may have led y to a false optimum, so a new leader gets a second opinion."""
        hints = self.members.replies_near(x[None], HINTS)
        hints[0, :2] = y, start.y
        (found,) = self.solve(x[None], hints)
        doubted = self._local.second_opinion and found.rank < self.members.best.rank
        if doubted and (reply := self.follower.second_opinion(found.x, found.reply)):
            (found,) = self._paired(found.x[None], [reply])
        return found
