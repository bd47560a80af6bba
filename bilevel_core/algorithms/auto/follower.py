"""The follower's reply in one block: predicted from solved neighbours, settled locally, and doubted in time."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from bilevel_core.algorithms.auto.descent import Descent
from bilevel_core.algorithms.auto.differences import lagrangian_hessian
from bilevel_core.algorithms.auto.explore import SAME_POINT, Explorer, Plan
from bilevel_core.algorithms.auto.landscape import (
    FIRST_CONSTRAINT,
    ROUNDING,
    Constraints,
    Landscape,
    Meter,
    Minimum,
    Relaxed,
    Slice,
    order_of,
)
from bilevel_core.algorithms.auto.line_search import inside
from bilevel_core.algorithms.auto.local import CENTRAL, evolve, improves, settle, sharpen
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Rng, Vector

_MEMORY = 400
_MAX_HESSIAN_ENTRIES = 2_000_000
_MAX_MEASURED_HESSIAN = 150
_TRACKED_MINIMA = 3
_KEPT_MINIMA = 6
_FREE_TRIES = 40
_FAR = 0.2
_TIE = 1e-10
_REAL_GAIN = 1e-7


class Effort(IntEnum):
    LOCAL = 0
    SURVEY = 1
    THOROUGH = 2


@dataclass(eq=False)
class Reply:
    """A block's local minima at one x, the best first."""

    x: Vector
    minima: list[Minimum]
    slope: Matrix
    """An estimate of how the best minimum moves with x."""
    effort: Effort = Effort.LOCAL
    hint: Vector | None = None
    """The tied reply that the leader last chose."""
    hessians: dict[Minimum, Matrix | None] = field(default_factory=dict)


class Block:
    """Follower variables that can be solved apart from the rest, for any value of their `inputs`."""

    def __init__(
        self, part: Part, inequalities: int, context: Vector, breadth: float, samples: int, rng: Rng
    ) -> None:
        self.variables, self.inputs = (
            np.array(sorted(part.variables)),
            np.array(sorted(part.inputs), dtype=int),
        )
        self.constraints = Constraints(False, list(part.constraints), inequalities)
        self.context, self.meter = context, Meter()
        self._breadth, self._samples, self._rng = breadth, samples, rng
        self._thoroughness = 1.0
        self._memory = min(max(_MAX_HESSIAN_ENTRIES // len(self.variables) ** 2, 10), _MEMORY)
        self.scale = 0.0
        self.several = False
        """Whether several local minima have been seen at one x."""
        self.tied = False
        self.slides = False
        """Whether its ties form a continuum, along which the leader moves the reply."""
        self.surprises = 0
        """How often a global search has beaten the local one."""
        self.distrust = 0
        """How often a thorough search has overturned the leader's answer."""
        self._replies: dict[bytes, Reply] = {}
        self._recent: list[Reply] = []
        self._places = np.empty((self._memory, len(self.inputs)))
        self._count = 0
        self._surveyed: list[Vector] = []
        self._survey_cost = 0
        self._free_tries = _FREE_TRIES // 4

    def landscape(self, x: Vector, meter: Meter | None = None) -> Landscape:
        context = self.context.copy()
        context[self.inputs] = x
        return Slice(context, self.variables, self.constraints, meter or self.meter)

    def reply(self, x: Vector, effort: Effort = Effort.LOCAL) -> Task[Reply]:
        reply = self._replies.get(x.tobytes())
        if reply is None:
            if self._wants_survey(x):
                effort = max(effort, Effort.SURVEY)
            reply = yield from self._follow(x)
            if reply.minima[0].rank[0] == math.inf:
                effort = max(effort, Effort.SURVEY)
        if reply.effort < effort:
            yield from self._explore(reply, effort)
        if self._replies.get(x.tobytes()) is not reply:
            self._remember(reply)
        return reply

    def nudge(self, base: Reply, chosen: Minimum, x: Vector) -> Task[Minimum]:
        """The same local minimum, a finite-difference step away."""
        landscape, shift = self.landscape(x), x - base.x
        start = inside(chosen.point + base.slope @ shift)
        if (hessian := base.hessians.get(chosen)) is not None:
            moved = yield from Descent(landscape, CENTRAL, hessian).run(chosen.point, max_steps=1)
        else:
            moved = yield from self._settle(
                landscape, start if chosen.smooth else chosen.point, chosen.hessian
            )
        base.slope = _secant(base.slope, shift, moved.point - chosen.point)
        return moved

    def prepare_nudges(self, base: Reply, chosen: Minimum) -> Task[None]:
        """With many inputs, a measured Hessian pays: each nudge then takes a single Newton step."""
        size = len(self.variables)
        worthwhile = 1 < size <= _MAX_MEASURED_HESSIAN and 4 * len(self.inputs) > size + 4
        if worthwhile and chosen.smooth and chosen.multipliers is not None and chosen not in base.hessians:
            landscape = self.landscape(base.x)
            hessian = yield from lagrangian_hessian(landscape, chosen.point, chosen.row, chosen.multipliers)
            base.hessians[chosen] = None if self.tied or chosen.rank[0] else hessian
            chosen.hessian = chosen.hessian if hessian is None else hessian

    def consider(self, reply: Reply, start: Vector) -> Task[None]:
        """Add the minimum that `start` leads to."""
        found = yield from self._settle(self.landscape(reply.x), start, None)
        others = [other for other in reply.minima if np.abs(other.point - found.point).max() >= SAME_POINT]
        reply.minima = sorted([found, *others[:_KEPT_MINIMA]], key=lambda minimum: minimum.rank)

    def is_doubtful(self, reply: Reply) -> bool:
        """Whether a survey is due before this reply may make the leader's best pair."""
        doubt = self.several or (self.tied and not self.slides)
        return reply.effort == Effort.LOCAL and doubt and self._can_afford_survey()

    def ties(self, reply: Reply) -> list[Minimum]:
        best = reply.minima[0]
        ceiling = 0.0, best.rank[1] + self.tie_tolerance(best.rank[1])
        return [best, *(other for other in reply.minima[1:] if other.rank <= ceiling)]

    def tie_tolerance(self, value: float) -> float:
        return _TIE * self.scale + 16 * ROUNDING * abs(value)

    def beats(self, better: Minimum, worse: Minimum) -> bool:
        return better.rank[0] == 0 and improves(better, worse, 10 * self.tie_tolerance(worse.rank[1]))

    def guides(self, minimum: Minimum) -> Vector:
        """Per inequality and bound, minus its slack or its multiplier: zero where the active set changes."""
        count = self.constraints.inequalities
        slack = np.maximum(-minimum.row[FIRST_CONSTRAINT : FIRST_CONSTRAINT + count], 0.0)
        guides = np.concatenate([slack, minimum.point, 1 - minimum.point])
        if minimum.multipliers is not None:
            guides[:count] += minimum.multipliers[:count]
            guides[count:] += minimum.multipliers[-2 * len(minimum.point) :]
        return np.where(guides > 1e-11, -guides, 0.0)

    def search_wider(self) -> None:
        """Double the thorough search, which is then due again for every reply."""
        self._thoroughness *= 2
        for reply in self._recent:
            reply.effort = min(reply.effort, Effort.SURVEY)

    def forget_local_replies(self) -> None:
        kept = [reply for reply in self._recent if reply.effort == Effort.THOROUGH]
        self._replies, self._recent, self._count = {}, [], 0
        for reply in kept:
            self._remember(reply)

    def _wants_survey(self, x: Vector) -> bool:
        if self.distrust and (len(self.variables) <= 2 or self.distrust > 1):
            return True
        if self._surveyed:
            far = np.abs(np.array(self._surveyed[-50:]) - x).max(axis=1, initial=0.0).min() > _FAR
            if not far or not (len(self._surveyed) < 3 or self._can_afford_survey()):
                return False
        self._surveyed.append(x)
        return True

    def _can_afford_survey(self) -> bool:
        """Surveys get a share of the block's evaluations, which grows each time one proves needed."""
        if len(self.variables) == 1 and (self.several or self.tied or len(self._surveyed) < 6):
            return True
        share = (0.5 if self.several else 0.15) + 0.25 * min(self.surprises, 2) + self.distrust
        price = self._survey_cost / max(len(self._surveyed) - self._pending(), 1)
        return self._survey_cost + self._pending() * price <= share * (self.meter.count - self._survey_cost)

    def _pending(self) -> int:
        return sum(x.tobytes() not in self._replies for x in self._surveyed[-20:])

    def _follow(self, x: Vector) -> Task[Reply]:
        """Track the minima of the nearest solved x."""
        landscape = self.landscape(x)
        if not self._recent:
            first = yield from self._settle(landscape, self.context[self.variables], None)
            return Reply(x, [first], np.zeros((len(self.variables), len(x))))
        offsets = self._places[: len(self._recent)] - x
        near = self._recent[int(np.vecdot(offsets, offsets).argmin())]
        best, shift = near.minima[0], x - near.x
        origin = best.point if near.hint is None else near.hint
        start, row = inside(origin + near.slope @ shift), None
        if landscape.size > 1 or self.several or self.tied:
            guesses = np.array([start, origin])
            rows = yield from landscape.rows(guesses)
            pick = order_of(rows)[0]
            start, row = guesses[pick], rows[pick]
        minima: list[Minimum] = []
        rivals = [] if self.slides and not self.distrust else near.minima[1:_TRACKED_MINIMA]
        if self.several and landscape.constraints and landscape.size > 1 and self._free_tries > 0:
            free = yield from settle(Relaxed(landscape), start)
            minima.append((yield from settle(landscape, free.point, hessian=free.hessian)))
            self._free_tries -= 1
        if minima and not improves(free, minima[0], self.tie_tolerance(free.rank[1])):
            # The free minimum is feasible, so minima that only the constraints create cannot beat it.
            rivals = [rival for rival in near.minima[:_TRACKED_MINIMA] if self._is_free(rival)]
            self._free_tries = _FREE_TRIES
        else:
            minima.append((yield from settle(landscape, start, row, best.hessian, minima)))
        if minima[0].rank[0] == math.inf:  # the guess fell where f is undefined
            minima.append((yield from settle(landscape, origin)))
        if rivals:
            known = _distinct(minima)
            minima += yield from together(settle(landscape, r.point, None, r.hessian, known) for r in rivals)
        minima = _distinct(minima)
        if not minima[0].smooth:
            minima[0] = yield from self._sharpen(landscape, minima[0])
        return Reply(x, minima, _secant(near.slope, shift, minima[0].point - origin))

    def _is_free(self, minimum: Minimum) -> bool:
        pressure = minimum.multipliers
        return minimum.smooth and pressure is not None and not pressure[: len(self.constraints.chosen)].any()

    def _settle(self, landscape: Landscape, start: Vector, hessian: Matrix | None) -> Task[Minimum]:
        minimum = yield from settle(landscape, start, None, hessian)
        return minimum if minimum.smooth else (yield from self._sharpen(landscape, minimum))

    def _sharpen(self, landscape: Landscape, minimum: Minimum) -> Task[Minimum]:
        minimum = yield from sharpen(landscape, minimum)
        if not self.distrust or landscape.size == 1 or landscape.equalities or minimum.rank[0] == math.inf:
            return minimum
        allowance = 300 * landscape.size**2
        evolved = yield from evolve(
            landscape, minimum.point, self._rng, sigma=1e-2, final_sigma=1e-8, allowance=allowance
        )
        return min(minimum, evolved, key=lambda found: found.rank)

    def _explore(self, reply: Reply, effort: Effort) -> Task[None]:
        breadth = self._breadth * (1 + self.distrust)
        plan = Plan(breadth)
        if effort == Effort.THOROUGH:
            breadth *= self._thoroughness
            allowance = breadth * (4000 + 1500 * len(self.variables))
            plan = Plan(2 * breadth, allowance, round(breadth * self._samples))
        meter, before = Meter(), reply.minima[0]
        explorer = Explorer(self.landscape(reply.x, meter), plan, self._rng)
        yield from explorer.run(reply.minima)
        self.meter.count += meter.count
        self._survey_cost += meter.count
        reply.minima, reply.effort = explorer.minima[:_KEPT_MINIMA], effort
        self.scale = min(self.scale or explorer.scale, explorer.scale or self.scale)
        if reply.minima[0].rank[0] == 0:
            self.several |= explorer.several
            self.tied |= len(self.ties(reply)) > 1
        gain = _REAL_GAIN * explorer.scale + self.tie_tolerance(before.rank[1])
        if self._recent and reply.minima[0].rank[0] == 0 and improves(reply.minima[0], before, gain):
            self.surprises += 1
            self._free_tries = max(self._free_tries, _FREE_TRIES // 4)
            reply.hint = None

    def _remember(self, reply: Reply) -> None:
        slot = self._count % self._memory
        if slot < len(self._recent):
            self._replies.pop(self._recent[slot].x.tobytes(), None)
        self._recent[slot : slot + 1] = [reply]
        self._places[slot], self._replies[reply.x.tobytes()] = reply.x, reply
        self._count += 1


def _secant(slope: Matrix, shift: Vector, change: Vector) -> Matrix:
    """Broyden's update: the nearest slope that explains this change."""
    length = shift @ shift
    if length < 1e-16:
        return slope
    updated: Matrix = slope + (change - slope @ shift)[:, None] * (shift / length)
    return updated


def _distinct(minima: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    for minimum in sorted(minima, key=lambda found: found.rank):
        if all(np.abs(minimum.point - other.point).max() >= SAME_POINT for other in kept):
            kept.append(minimum)
    return kept
