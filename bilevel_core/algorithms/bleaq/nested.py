"""The leader's GA with a true follower solve for every x: NBLEA, and the frame that BLEAQ fills in."""

from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.bleaq.follower import HINTS, Follower
from bilevel_core.algorithms.bleaq.members import Member, Members, Origin
from bilevel_core.algorithms.bleaq.replies import Reply
from bilevel_core.algorithms.bleaq.settings import NestedSettings
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Population
from bilevel_core.search.base import clip, uniform_points
from bilevel_core.search.ga import default_population, total_variance
from bilevel_core.stopping import StopReason
from bilevel_core.values import EQUALITY_TOLERANCE

_MAX_GENERATIONS = 2000
_AUDIT_PERIOD = 10
_AUDITS_IN_A_ROW = 3
_STALLED = 1e-5  # of all the progress made
_FIRST_BATCHES = (1, 4)
_BATCH = 16
_REPAIRS = 5
_UNDEFINED = 1e300  # stands in for an infinite violation, so that differences stay numbers


class NestedGa:
    offspring = 3

    def __init__(self, box: BlackBox, settings: NestedSettings, follower: Follower, rng: Rng) -> None:
        self.box, self.follower, self.rng = box, follower, rng
        self.members = Members(box.upper_bounds, settings.omegas)
        self.generation = 0
        self._settings = settings
        self._size = settings.upper_population or default_population(len(box.upper_bounds))
        self._audited: Member | None = None

    def run(self) -> Search:
        yield from self._initialise()
        reason = yield from self._evolve()
        yield from self._finish()
        return reason

    def solve(self, x: Matrix, hints: Array | None = None) -> list[Member]:
        """Solve the follower at each x, by default from the nearest members' replies."""
        hints = self.members.replies_near(x, HINTS) if hints is None else hints
        x = repair_choices(self.box, x, hints[:, 0])
        solved = self._paired(x, self.follower.warm(x, hints))
        return (
            [self._onto_equalities(member) for member in solved] if self.box.upper_has_equalities else solved
        )

    def report(self, evaluated: list[Member]) -> Iterator[Event]:
        """Close an iteration."""
        yield Population.of([member.pair for member in evaluated])
        yield Best(self.members.best.pair)

    def _initialise(self) -> Iterator[Event]:
        """In batches that start small, so that a short run has an answer too."""
        for count in _FIRST_BATCHES:
            x = repair_choices(self.box, uniform_points(self.box.upper_bounds, count, self.rng))
            self.members.add(solved := self._paired(x, self.follower.cold(x)))
            yield from self.report(solved)
        choices = self._first_choices(self._size - len(self.members.ranked))
        for start in range(0, len(choices), _BATCH):
            x = choices[start : start + _BATCH]
            # Warm, but with a random first hint: tied replies then start out as varied as they are.
            hints = self.members.replies_near(x, HINTS)
            hints[:, 1:], hints[:, 0] = hints[:, :-1], uniform_points(self.box.lower_bounds, len(x), self.rng)
            self.members.add(solved := self.solve(x, hints))
            yield from self.report(solved)

    def _first_choices(self, count: int) -> Matrix:
        return uniform_points(self.box.upper_bounds, count, self.rng)

    def _evolve(self) -> Generator[Event, None, StopReason]:
        bounds = self.box.upper_bounds
        first_variance, first = total_variance(self.members.x, bounds), self._standing()
        history = deque([first], maxlen=self._settings.patience + 1)
        while self.box.budget.upper is not None or self.generation < _MAX_GENERATIONS:
            self.generation += 1
            yield from self._next_generation()
            if self.generation % _AUDIT_PERIOD == _AUDIT_PERIOD // 2:
                # If the quadratic try proves wrong, every member is in doubt.
                yield from self._audit(self._size if self.follower.seems_quadratic else _AUDITS_IN_A_ROW)
            now = self._standing()
            if tuple(now) > tuple(history[-1]):  # an audit has shown some of the progress to be false
                history = deque((max(past, now, key=tuple) for past in history), history.maxlen)
            history.append(now)
            if (
                total_variance(self.members.x, bounds) < self._settings.variance_ratio * first_variance
            ):  # eq. 4
                return StopReason.CONVERGED
            if first[0] > 0 and (now[0] == 0 or first[0] == _UNDEFINED):
                first = now  # F counts from the first feasible pair
            if (
                len(history) == history.maxlen
                and (abs(now - history[0]) <= _STALLED * abs(now - first)).all()
            ):
                return StopReason.STAGNATED
        return StopReason.ITERATION_LIMIT

    def _standing(self) -> Array:
        """The best member's violation and, once that is zero, its F."""
        violation, F = self.members.best.rank
        return np.array([min(violation, _UNDEFINED), F if violation == 0 else 0.0])

    def _next_generation(self) -> Iterator[Event]:
        offspring = yield from self._offspring()
        self.members.admit(offspring, self.rng)
        yield from self.report(offspring)

    def _offspring(self) -> Generator[Event, None, list[Member]]:
        yield from ()  # subclasses report how they chose
        return self.solve(self.members.breed(self.offspring, self.rng))

    def _finish(self) -> Iterator[Event]:
        if self.follower.seems_quadratic:  # the last audit may only have repeated the try
            self._audited = None
        yield from self._audit(self._size)

    def _audit(self, limit: int) -> Iterator[Event]:
        """Selection favours badly solved followers, so solve the best member's again, until one stands."""
        for _ in range(limit if self._settings.audit else 0):
            if (best := self.members.best) is self._audited:
                return
            reply = self.follower.better_reply(best.x, best.reply, distrust_try=self._audited is None)
            self._audited = best
            if reply is not None:
                (self._audited,) = self._paired(best.x[None], [reply])
                self.members.swap(best, self._audited)
                yield from self.report([self._audited])

    def _onto_equalities(self, member: Member) -> Member:
        """Repairing x moves the reply, which can undo the repair. Secant steps find where both rest."""
        last: tuple[Vector, Vector] | None = None
        for _ in range(_REPAIRS):
            miss = np.abs(member.upper.equalities).max(initial=0.0)
            if member.origin is not Origin.SOLVED or not EQUALITY_TOLERANCE < miss < np.inf:
                break
            x = repaired = repair_choices(self.box, member.x[None], member.y)[0]
            move = repaired - member.x
            if not move.any():
                break
            if last is not None and (change := move - last[0]) @ change > 0:
                x = clip(x - (move @ change) / (change @ change) * (x - last[1]), self.box.upper_bounds)
            last = move, repaired
            (member,) = self._paired(x[None], self.follower.warm(x[None], np.tile(member.y, (1, HINTS, 1))))
        return member

    def _paired(self, x: Matrix, replies: list[Reply]) -> list[Member]:
        upper = self.box.upper(x, np.array([reply.point for reply in replies]))
        return [
            Member(
                x[row].copy(),
                reply.point,
                upper[[row]],
                reply.values,
                Origin.SOLVED if reply.violation == 0 else Origin.NO_REPLY,
            )
            for row, reply in enumerate(replies)
        ]
