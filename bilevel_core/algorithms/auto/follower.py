"""The follower's reply in one block: tracked from solved neighbours, and at times searched globally."""

import math

import numpy as np

from bilevel_core.algorithms.auto.replies import Archive, Effort, Reply
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.global_search import GlobalSearch, Plan
from bilevel_core.algorithms.auto.searches.landscape import Counter, Landscape
from bilevel_core.algorithms.auto.searches.profiles import THRIFTY
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, Minimum, improves, is_same
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import LOWER, Task
from bilevel_core.algorithms.auto.tracking import Tracker, Traits
from bilevel_core.arrays import Rng, Vector
from bilevel_core.follower.gains import neighbours, rounding, tie_tolerance
from bilevel_core.search.base import from_unit, to_unit

_KEPT_MINIMA = 16  # per reply; more keep more ties and take memory
_BASE_ALLOWANCE, _ALLOWANCE_PER_VARIABLE = 4000, 1500
"""Evaluations after which a thorough search begins no optional stage: more find narrower basins."""
_SURVEY_SHARE, _MULTIMODAL_SURVEY_SHARE, _SHARE_PER_MISS = 0.15, 0.5, 0.25
"""What surveys may cost, relative to tracking: more finds a new best basin sooner."""
_SURVEY_SPACING = 0.2  # between surveyed x; less finds more basins, at more cost
_MISSED_BASIN = 1e-7  # of the scale: a survey's smaller gains are put down to an inexact local search
_TIE_MARGIN = 10  # the leader moves x to the very edge of a tie, so ties must lie well within the check's
_PESSIMISTS_TIE = 10  # of the check's, so that a pessimist keeps clear of every tie that the check could see
_NOISY_GAIN = 6  # deviations by which one reply must beat another
_FREE_LINE_SURVEYS = 6  # surveys of one variable are cheap, so this many are made whatever their share


class Block:
    """Follower variables that can be solved apart from the rest, for any value of their `inputs`.

    `breadth` scales its global searches, and a thorough one takes at least `samples` samples.
    """

    def __init__(
        self,
        part: Part,
        scheduler: Scheduler,
        context: Vector,
        start: Vector,
        breadth: float,
        samples: int,
        rng: Rng,
    ) -> None:
        self.variables = np.array(sorted(part.variables))
        self.inputs = np.array(sorted(part.inputs), dtype=int)
        self.constraints = Constraints(scheduler.levels[LOWER], part.constraints)
        self._bounds = scheduler.bounds[self.variables]
        self.context, self.counter, self.traits = context, Counter(), Traits()
        self.has_integers = bool(scheduler.whole[self.variables].any())
        self._tie_share = _PESSIMISTS_TIE if scheduler.pessimistic else 1 / _TIE_MARGIN
        self._breadth, self._samples, self._rng = breadth, samples, rng
        self._thoroughness = 1.0
        self._archive = Archive(len(self.inputs), len(self.variables))
        self._tracker = Tracker(self.traits, context[self.variables], start[self.variables], rng)
        self._surveyed: list[Vector] = []
        self.global_cost = 0
        self._free_surveys = min(max(samples // 6, 2), 3)  # like the samples, fewer each among many blocks

    def landscape(self, x: Vector, counter: Counter | None = None) -> Landscape:
        context = self.context.copy()
        context[self.inputs] = x
        return Slice(context, self.variables, self.constraints, counter or self.counter)

    def reply(self, x: Vector, effort: Effort = Effort.LOCAL) -> Task[Reply]:
        reply = self._archive.at(x)
        if reply is None:
            due = self._schedule_survey(x)
            reply = yield from self._tracker.follow(self.landscape(x), self._archive.nearest(x), x)
            if due or reply.minima[0].rank[0] == math.inf:
                effort = max(effort, Effort.SURVEY)
        if reply.effort < effort:
            yield from self._search_globally(reply, effort)
        if self._archive.at(x) is not reply:
            self._archive.add(reply)
        return reply

    def sensitivity_step(self, base: Reply, chosen: Minimum, x: Vector) -> Task[Minimum]:
        return self._tracker.sensitivity_step(self.landscape(x), base, chosen, x)

    def measure_hessian(self, base: Reply, chosen: Minimum) -> Task[None]:
        return self._tracker.measure_hessian(self.landscape(base.x), base, chosen)

    def consider(self, reply: Reply, start: Vector) -> Task[None]:
        """Add the minimum that `start` leads to."""
        found = yield from self._tracker.minimize(self.landscape(reply.x), start)
        others = [other for other in reply.minima if not is_same(other, found)]
        reply.minima = sorted([found, *others[:_KEPT_MINIMA]], key=lambda minimum: minimum.rank)

    def needs_survey(self, reply: Reply) -> bool:
        """Whether a survey is due before this reply may make the leader's best pair."""
        uncertain = self.traits.disagree or (self.traits.tied and not self.traits.continuum)
        return reply.effort == Effort.LOCAL and uncertain and self._can_afford_survey()

    def ties(self, reply: Reply) -> list[Minimum]:
        """Under noise, ties cannot be told from worse replies."""
        best = reply.minima[0]
        if self.constraints.level.deviations is not None:
            return [best]
        ceiling = 0.0, best.rank[1] + self.traits.tie_tolerance(best.rank[1])
        return [best, *(other for other in reply.minima[1:] if other.rank <= ceiling)]

    def beats(self, better: Minimum, worse: Minimum) -> bool:
        tolerance = _TIE_MARGIN * self.traits.tie_tolerance(worse.rank[1]) + self._noisy_gain()
        return better.rank[0] == 0 and improves(better, worse, tolerance)

    def prefers(self, point: Vector, reply: Reply) -> Task[bool]:
        """Whether `point`, as it stands, is clearly better than `reply` at that reply's x."""
        row = yield from self.landscape(reply.x).row(point)
        return self.beats(Minimum(point, row), reply.minima[0])

    def active_set_margins(self, minimum: Minimum) -> Vector:
        """Per inequality and bound, minus its slack or its multiplier: zero where the active set changes."""
        count = self.constraints.inequalities
        slack = np.maximum(-minimum.row[FIRST_CONSTRAINT : FIRST_CONSTRAINT + count], 0.0)
        margins = np.concatenate([slack, minimum.point, 1 - minimum.point])
        if minimum.multipliers is not None:
            margins[:count] += minimum.multipliers[:count]
            margins[count:] += minimum.multipliers[-2 * len(minimum.point) :]
        return np.where(margins > 1e-11, -margins, 0.0)

    def search_wider(self) -> None:
        """Double the thorough search, which is then due again for every reply."""
        self._thoroughness *= 2
        for reply in self._archive.replies:
            reply.effort = min(reply.effort, Effort.SURVEY)

    def escalate(self) -> None:
        """Its replies have misled the leader: forget them, and search globally more often."""
        self.traits.escalations += 1
        self._archive.keep_thorough()

    def expire(self) -> None:
        self._archive.expire()

    def _noisy_gain(self) -> float:
        deviations = self.constraints.level.deviations
        return 0.0 if deviations is None else _NOISY_GAIN * deviations.item(OBJECTIVE)

    def _schedule_survey(self, x: Vector) -> bool:
        """Whether this x gets a survey: always with integers or after escalation, else if it is remote."""
        escalations = self.traits.escalations
        if self.constraints.level.profile is THRIFTY:
            return False
        if self.has_integers or escalations > 1 or (escalations and len(self.variables) <= 2):
            return True
        if self._surveyed:
            far = np.abs(np.array(self._surveyed[-50:]) - x).max(axis=1, initial=0.0).min() > _SURVEY_SPACING
            if not far or not (len(self._surveyed) < self._free_surveys or self._can_afford_survey()):
                return False
        self._surveyed.append(x)
        return True

    def _can_afford_survey(self) -> bool:
        """Surveys get a share of the block's evaluations, which grows each time one proves needed."""
        traits, surveys = self.traits, len(self._surveyed)
        if len(self.variables) == 1 and (traits.disagree or traits.tied or surveys < _FREE_LINE_SURVEYS):
            return True
        share = _MULTIMODAL_SURVEY_SHARE if traits.disagree else _SURVEY_SHARE
        share = share + _SHARE_PER_MISS * min(traits.tracking_misses, 2) + traits.escalations
        under_way = sum(self._archive.at(x) is None for x in self._surveyed[-20:])
        committed = self.global_cost * surveys / max(surveys - under_way, 1)
        return committed <= share * (self.counter.count - self.global_cost)

    def _plan(self, effort: Effort) -> Plan:
        breadth = self._breadth * (1 + self.traits.escalations)
        if effort < Effort.THOROUGH:
            return Plan(breadth, tries_corner=self.traits.escalations > 0, all_dips=True)
        breadth *= self._thoroughness
        allowance = breadth * (_BASE_ALLOWANCE + _ALLOWANCE_PER_VARIABLE * len(self.variables))
        return Plan(2 * breadth, allowance, round(breadth * self._samples), tries_corner=True, all_dips=True)

    def _measure_tie_gap(self, reply: Reply) -> Task[None]:
        best, known = reply.minima[0], self.traits.tie_gap
        points = to_unit(neighbours(from_unit(best.point, self._bounds), self._bounds), self._bounds)
        landscape = self.landscape(reply.x)
        if (steps := landscape.steps) is not None:  # a whole variable moves by at least one
            moves = np.nan_to_num(points - best.point)
            points = best.point + np.where(
                steps, np.sign(moves) * np.ceil(np.abs(moves) * steps) / steps, moves
            )
        rows = yield from landscape.rows(points)
        gap = (tie_tolerance(best.rank[1], rows[:, OBJECTIVE]) - rounding(best.rank[1])) * self._tie_share
        self.traits.tie_gap = min(known or gap, gap or known)

    def _search_globally(self, reply: Reply, effort: Effort) -> Task[None]:
        traits, counter, before = self.traits, Counter(), reply.minima[0]
        search = GlobalSearch(self.landscape(reply.x, counter), self._plan(effort), self._rng)
        yield from search.run(reply.minima)
        self.counter.own += counter.count
        self.global_cost += counter.count
        minima, scale = search.minima, search.minima.scale
        reply.minima, reply.effort = minima.found[:_KEPT_MINIMA], effort
        traits.scale = min(traits.scale or scale, scale or traits.scale)
        if reply.minima[0].rank[0] > 0:
            return
        if effort == Effort.THOROUGH or not traits.tie_gap:
            yield from self._measure_tie_gap(reply)
        traits.disagree |= minima.disagree
        traits.multimodal |= minima.multimodal
        traits.showed_several |= minima.showed_several
        traits.searched = True
        traits.tied |= len(self.ties(reply)) > 1
        gain = _MISSED_BASIN * scale + traits.tie_tolerance(before.rank[1]) + self._noisy_gain()
        if self._archive.replies and improves(reply.minima[0], before, gain):
            self._tracker.record_miss()
            reply.warm_start = None
