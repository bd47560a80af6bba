"""Three ways to solve the follower: by the GA, by SQP, or by whichever the problem turns out to need."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from bilevel_core.algorithms.bleaq.replies import Reply, evolve_replies, solve_if_convex_quadratic
from bilevel_core.algorithms.bleaq.settings import BleaqSettings, NbleaSettings
from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.follower.gains import really_better
from bilevel_core.follower.solver import solver_results
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.ga import default_population, polynomial_steps
from bilevel_core.search.sqp import sqp

HINTS = 4
"""How many known replies a warm solve is offered. The first is the likeliest."""
_AUDIT_STARTS = 4
_FAR = 0.05  # of the box
_SQP_TRIALS = 5
_FAILED_TRIES = 3


def _best(replies: Iterable[Reply]) -> Reply:
    return min(replies, key=lambda reply: reply.rank)


class Follower(ABC):
    """Finds a reply for each row of x."""

    def __init__(self, box: BlackBox, rng: Rng, quadratic_try: bool = False) -> None:
        self._box, self._bounds, self._rng = box, box.lower_bounds, rng
        self._tries_left = _FAILED_TRIES if quadratic_try else 0
        """A failed try takes one and a success adds one, so over `_FAILED_TRIES` means mostly successes."""
        self._overturned = False
        """Some reply has been clearly beaten by a later solve."""
        self._disputed: list[Vector] = []
        """The last reply that was overturned from another basin, and the one that beat it."""

    def cold(self, x: Matrix) -> list[Reply]:
        """Solve with no knowledge of earlier replies."""
        return self._try_first(x, self._random(len(x), 1)[:, 0], lambda rows: self._cold(x[rows]))

    def warm(self, x: Matrix, hints: Array) -> list[Reply]:
        """Solve from likely replies, shaped (rows of x, HINTS, variables)."""
        return self._try_first(x, hints[:, 0], lambda rows: self._warm(x[rows], hints[rows]))

    @property
    def seems_quadratic(self) -> bool:
        """The quadratic try has been succeeding."""
        return self._tries_left > _FAILED_TRIES

    def better_reply(self, x: Vector, reply: Reply, distrust_try: bool = True) -> Reply | None:
        """Solve again from cold, and return what is found if it shows that `reply` was not the best.

        The try's few points can miss a narrow well, so unless told otherwise this searches in earnest.
        """
        if self._box.has_follower_solver:
            return None
        if distrust_try and self.seems_quadratic:
            if better := self._judged(x, self._thorough(x, reply), reply):
                self._tries_left = 0
            return better
        (rival,) = self._try_first(x[None], reply.point[None], lambda _: [self._thorough(x, reply)])
        return self._judged(x, rival, reply)

    def second_opinion(self, x: Vector, reply: Reply) -> Reply | None:
        """Like `better_reply`, at the price of one SQP run. The quadratic try needs none."""
        if self._tries_left or self._box.has_follower_solver:
            return None
        return self._judged(x, self._descend(x, self._random(1, 1)[0, 0]), reply)

    @abstractmethod
    def _cold(self, x: Matrix) -> list[Reply]: ...

    @abstractmethod
    def _warm(self, x: Matrix, hints: Array) -> list[Reply]: ...

    def _thorough(self, x: Vector, reply: Reply) -> Reply:
        """SQP from the reply itself, which keeps its place among ties, and from random points."""
        refined = self._descend(x, reply.point)
        starts = self._with_disputed(self._random(1, _AUDIT_STARTS))[0]
        rival = _best(self._descend(x, start) for start in starts)
        return rival if self._clearly_beats(x, rival, refined) else refined

    def _try_first(
        self, x: Matrix, starts: Matrix, search: Callable[[list[int]], list[Reply]]
    ) -> list[Reply]:
        """The quadratic try, for as long as it pays, and `search` for the rows that it leaves."""
        if self._box.has_follower_solver:
            return solver_results(self._box, x)
        replies = {}
        for row in range(len(x)):
            if self._tries_left:
                reply = solve_if_convex_quadratic(self._box, x[row], starts[row], self._rng)
                if reply:
                    replies[row] = reply
                    self._tries_left += 1
                else:  # a follower that fits only at times is piecewise quadratic, and its fits mislead
                    self._tries_left = 0 if self.seems_quadratic else self._tries_left - 1
        if rest := [row for row in range(len(x)) if row not in replies]:
            replies.update(zip(rest, search(rest), strict=True))
        return [replies[row] for row in range(len(x))]

    def _judged(self, x: Vector, rival: Reply, reply: Reply) -> Reply | None:
        if not self._clearly_beats(x, rival, reply):
            return None
        self._overturned = True
        if self._far_apart(reply.point, rival.point):
            self._disputed = [reply.point, rival.point]
        return rival

    def _clearly_beats(self, x: Vector, rival: Reply, reply: Reply) -> bool:
        f = partial(self._box.lower, x)
        return rival.violation == 0 and really_better(
            f, rival.point, rival.values, reply.values, self._bounds
        )

    def _far_apart(self, one: Vector, other: Vector) -> bool:
        return bool((np.abs(one - other) > _FAR * widths(self._bounds)).any())

    def _with_disputed(self, starts: Array) -> Array:
        """A basin that overturned one reply may overturn others, and may be too narrow to hit twice."""
        if self._disputed:
            starts[:, :2] = self._disputed
        return starts

    def _random(self, rows: int, members: int) -> Array:
        return uniform_points(self._bounds, rows * members, self._rng).reshape(rows, members, -1)

    def _descend(self, x: Vector, start: Vector) -> Reply:
        """SQP in two runs. The first is short, lest an infeasible x use up all its iterations.

        The second also follows a long way down, because the tolerance is scaled by the slope at the start.
        """
        f = partial(self._box.lower, x)
        reply = sqp(f, start, self._bounds, max_iterations=20 + len(start), tolerance=1e-12)
        if reply.violation == 0 and (self._far_apart(reply.point, start) or not reply.converged):
            return sqp(f, reply.point, self._bounds, tolerance=1e-6 if reply.converged else 1e-10)
        return reply


class GaFollower(Follower):
    """NBLEA's follower: a full GA for every x, with the nearest parent's reply among its first members."""

    def __init__(self, box: BlackBox, settings: NbleaSettings, rng: Rng) -> None:
        super().__init__(box, rng, settings.quadratic_try)
        self._settings, self._tolerance = settings, settings.lower_variance_ratio
        self._population = settings.lower_population or default_population(len(self._bounds))

    def warm(self, x: Matrix, hints: Array) -> list[Reply]:
        # The try keeps its start's place among tied replies; a mutated start lets the leader select on it.
        steps = polynomial_steps(hints[:, 0].size, self._rng).reshape(len(x), -1) * widths(self._bounds)
        starts = clip(hints[:, 0] + steps * (self._rng.random(steps.shape) < 0.5), self._bounds)
        return self._try_first(x, starts, lambda rows: self._warm(x[rows], hints[rows]))

    def _cold(self, x: Matrix) -> list[Reply]:
        return self._evolve(x, self._random(len(x), self._population), self._tolerance)

    def _warm(self, x: Matrix, hints: Array) -> list[Reply]:
        members = self._random(len(x), self._population)
        members[:, 0] = hints[:, 0]
        return self._evolve(x, members, self._tolerance)

    def _thorough(self, x: Vector, reply: Reply) -> Reply:
        members = self._with_disputed(self._random(1, self._population))
        return self._evolve(x[None], members, self._tolerance * 1e-4)[0]

    def _evolve(self, x: Matrix, members: Array, tolerance: float) -> list[Reply]:
        return evolve_replies(self._box, x, members, self._settings, tolerance, self._rng)


class SqpFollower(Follower):
    """The follower of section IV: one SQP run, repeated from elsewhere only if it ends infeasible."""

    def _cold(self, x: Matrix) -> list[Reply]:
        return self._warm(x, self._random(len(x), 1))

    def _warm(self, x: Matrix, hints: Array) -> list[Reply]:
        replies = [self._descend(choice, starts[0]) for choice, starts in zip(x, hints, strict=True)]
        for row, reply in enumerate(replies):
            if reply.violation > 0:
                replies[row] = _best([reply, self._descend(x[row], self._random(1, 1)[0, 0])])
        return replies


class AdaptiveFollower(Follower):
    """Section VI-E: SQP if the problem is convex, otherwise the GA, whose best point SQP then refines.

    A black box does not say that it is convex. It passes for convex while SQP from a random start has
    matched the GA at every x tried, and no later cold solve has found a better reply.
    """

    def __init__(self, box: BlackBox, settings: BleaqSettings, rng: Rng) -> None:
        super().__init__(box, rng, settings.quadratic_try)
        self._settings = settings
        self._population = settings.lower_population or default_population(len(self._bounds))
        self._agreements = 0
        self._sqp_refuted = settings.cold_followers

    @property
    def method(self) -> str:
        """How replies are being found, in words."""
        if self._box.has_follower_solver:
            return "by follower_solver"
        if self.seems_quadratic:
            return "as a convex quadratic program"
        if self._sqp_suffices:
            return "by SQP, which matched the GA wherever tried"
        return "by the GA, then SQP" if self._settings.polish_replies else "by the GA"

    @property
    def _sqp_suffices(self) -> bool:
        return self._agreements >= _SQP_TRIALS and not self._sqp_refuted and not self._overturned

    def _thorough(self, x: Vector, reply: Reply) -> Reply:
        local = super()._thorough(x, reply)
        evolved = _best(self._evolve(np.array([x, x]), self._random(2, self._population)))
        return evolved if self._clearly_beats(x, evolved, local) else local

    def _cold(self, x: Matrix) -> list[Reply]:
        replies = self._evolve(x, self._random(len(x), self._population))
        for row, reply in enumerate(replies):
            if not self._sqp_refuted and self._agreements < _SQP_TRIALS:
                local = self._descend(x[row], self._random(1, 1)[0, 0])
                self._sqp_refuted = self._clearly_beats(x[row], reply, local)
                self._agreements += 1
                replies[row] = _best([reply, local])
        return replies

    def _warm(self, x: Matrix, hints: Array) -> list[Reply]:
        if self._settings.cold_followers:
            return self._cold(x)
        replies = {}
        if self._sqp_suffices:
            local = (self._descend(choice, starts[0]) for choice, starts in zip(x, hints, strict=True))
            replies = {row: reply for row, reply in enumerate(local) if reply.violation == 0}
        if rest := [row for row in range(len(x)) if row not in replies]:
            members = np.concatenate(
                [hints[rest], self._random(len(rest), max(4, self._population // 5))], axis=1
            )
            replies.update(zip(rest, self._evolve(x[rest], members), strict=True))
        return [self._against_disputed(x[row], replies[row]) for row in range(len(x))]

    def _against_disputed(self, x: Vector, reply: Reply) -> Reply:
        """Two basins once vied for the follower's optimum, so try whichever `reply` is not in."""
        for start in self._disputed:
            if self._far_apart(start, reply.point):
                rival = self._descend(x, start)
                reply = rival if self._clearly_beats(x, rival, reply) else reply
        return reply

    def _evolve(self, x: Matrix, members: Array) -> list[Reply]:
        found = evolve_replies(self._box, x, members, self._settings, 1e-4, self._rng)
        if not self._settings.polish_replies:  # the models need the constraint values, which the GA drops
            values = self._box.lower(x, np.array([reply.point for reply in found]))
            return [Reply(reply.point, values[[row]], reply.converged) for row, reply in enumerate(found)]
        return [self._descend(choice, reply.point) for choice, reply in zip(x, found, strict=True)]
