"""The follower's reply in one block: tracked from solved neighbours, and searched globally when in doubt."""

import math

import numpy as np

from bilevel_core.algorithms.auto.replies import Archive, Effort, Reply
from bilevel_core.algorithms.auto.searches.explore import Explorer, Plan
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Meter
from bilevel_core.algorithms.auto.searches.minimum import Minimum, improves, is_same
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import LOWER, Task
from bilevel_core.algorithms.auto.tracking import Tracker, Traits
from bilevel_core.arrays import Rng, Vector

_KEPT_MINIMA = 6
_FAR = 0.2
_REAL_GAIN = 1e-7
_FREE_LINE_SURVEYS = 6


class Block:
    """Follower variables that can be solved apart from the rest, for any value of their `inputs`.

    `breadth` scales its global searches, and a thorough one takes at least `samples` samples.
    """

    def __init__(
        self, part: Part, inequalities: int, context: Vector, breadth: float, samples: int, rng: Rng
    ) -> None:
        self.variables = np.array(sorted(part.variables))
        self.inputs = np.array(sorted(part.inputs), dtype=int)
        self.constraints = Constraints(LOWER, list(part.constraints), inequalities)
        self.context, self.meter, self.traits = context, Meter(), Traits()
        self._breadth, self._samples, self._rng = breadth, samples, rng
        self._thoroughness = 1.0
        self._archive = Archive(len(self.inputs), len(self.variables))
        self._tracker = Tracker(self.traits, context[self.variables], rng)
        self._surveyed: list[Vector] = []
        self._survey_cost = 0
        self._free_surveys = min(max(samples // 6, 2), 3)  # like the samples, fewer each among many blocks

    def landscape(self, x: Vector, meter: Meter | None = None) -> Landscape:
        context = self.context.copy()
        context[self.inputs] = x
        return Slice(context, self.variables, self.constraints, meter or self.meter)

    def reply(self, x: Vector, effort: Effort = Effort.LOCAL) -> Task[Reply]:
        reply = self._archive.at(x)
        if reply is None:
            due = self._claim_survey(x)
            reply = yield from self._tracker.follow(self.landscape(x), self._archive.nearest(x), x)
            if due or reply.minima[0].rank[0] == math.inf:
                effort = max(effort, Effort.SURVEY)
        if reply.effort < effort:
            yield from self._explore(reply, effort)
        if self._archive.at(x) is not reply:
            self._archive.add(reply)
        return reply

    def nudge(self, base: Reply, chosen: Minimum, x: Vector) -> Task[Minimum]:
        return self._tracker.nudge(self.landscape(x), base, chosen, x)

    def prepare_nudges(self, base: Reply, chosen: Minimum) -> Task[None]:
        return self._tracker.prepare_nudges(self.landscape(base.x), base, chosen)

    def consider(self, reply: Reply, start: Vector) -> Task[None]:
        """Add the minimum that `start` leads to."""
        found = yield from self._tracker.settle(self.landscape(reply.x), start)
        others = [other for other in reply.minima if not is_same(other, found)]
        reply.minima = sorted([found, *others[:_KEPT_MINIMA]], key=lambda minimum: minimum.rank)

    def is_doubtful(self, reply: Reply) -> bool:
        """Whether a survey is due before this reply may make the leader's best pair."""
        doubt = self.traits.uneven or (self.traits.tied and not self.traits.slides)
        return reply.effort == Effort.LOCAL and doubt and self._can_afford_survey()

    def ties(self, reply: Reply) -> list[Minimum]:
        best = reply.minima[0]
        ceiling = 0.0, best.rank[1] + self.traits.tie_tolerance(best.rank[1])
        return [best, *(other for other in reply.minima[1:] if other.rank <= ceiling)]

    def beats(self, better: Minimum, worse: Minimum) -> bool:
        return better.rank[0] == 0 and improves(better, worse, 10 * self.traits.tie_tolerance(worse.rank[1]))

    def prefers(self, point: Vector, reply: Reply) -> Task[bool]:
        """Whether `point`, as it stands, is clearly better than `reply` at that reply's x."""
        row = yield from self.landscape(reply.x).row(point)
        return self.beats(Minimum(point, row), reply.minima[0])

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
        for reply in self._archive.replies:
            reply.effort = min(reply.effort, Effort.SURVEY)

    def escalate(self) -> None:
        """Its replies have misled the leader: forget them, and take more care from now on."""
        self.traits.distrust += 1
        self._archive.keep_thorough()

    def _claim_survey(self, x: Vector) -> bool:
        """Whether this x gets a survey: always under distrust, else if it is far from all that had one."""
        distrust = self.traits.distrust
        if distrust > 1 or (distrust and len(self.variables) <= 2):
            return True
        if self._surveyed:
            far = np.abs(np.array(self._surveyed[-50:]) - x).max(axis=1, initial=0.0).min() > _FAR
            if not far or not (len(self._surveyed) < self._free_surveys or self._can_afford_survey()):
                return False
        self._surveyed.append(x)
        return True

    def _can_afford_survey(self) -> bool:
        """Surveys get a share of the block's evaluations, which grows each time one proves needed."""
        traits, surveys = self.traits, len(self._surveyed)
        if len(self.variables) == 1 and (traits.uneven or traits.tied or surveys < _FREE_LINE_SURVEYS):
            return True
        share = (0.5 if traits.uneven else 0.15) + 0.25 * min(traits.surprises, 2) + traits.distrust
        under_way = sum(self._archive.at(x) is None for x in self._surveyed[-20:])
        committed = self._survey_cost * surveys / max(surveys - under_way, 1)
        return committed <= share * (self.meter.count - self._survey_cost)

    def _plan(self, effort: Effort) -> Plan:
        breadth = self._breadth * (1 + self.traits.distrust)
        if effort < Effort.THOROUGH:
            return Plan(breadth, tries_corner=self.traits.distrust > 0)
        breadth *= self._thoroughness
        allowance = breadth * (4000 + 1500 * len(self.variables))
        return Plan(2 * breadth, allowance, round(breadth * self._samples), tries_corner=True)

    def _explore(self, reply: Reply, effort: Effort) -> Task[None]:
        traits, meter, before = self.traits, Meter(), reply.minima[0]
        explorer = Explorer(self.landscape(reply.x, meter), self._plan(effort), self._rng)
        yield from explorer.run(reply.minima)
        self.meter.own += meter.count
        self._survey_cost += meter.count
        minima, scale = explorer.minima, explorer.minima.scale
        reply.minima, reply.effort = minima.found[:_KEPT_MINIMA], effort
        traits.scale = min(traits.scale or scale, scale or traits.scale)
        if reply.minima[0].rank[0] > 0:
            return
        traits.uneven |= minima.disagree
        traits.has_rivals |= minima.has_rivals
        traits.tied |= len(self.ties(reply)) > 1
        gain = _REAL_GAIN * scale + traits.tie_tolerance(before.rank[1])
        if self._archive.replies and improves(reply.minima[0], before, gain):
            self._tracker.take_warning()
            reply.hint = None
