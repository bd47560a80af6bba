"""The search of one group whose values are noisy. The luckiest value is no answer, so descents decide."""

from dataclasses import replace

import numpy as np

from bilevel_core.algorithms.auto.group_search import MAX_ATTEMPTS, GroupSearch
from bilevel_core.algorithms.auto.noise import deviations_at
from bilevel_core.algorithms.auto.replies import Effort
from bilevel_core.algorithms.auto.searches.global_search import GlobalSearch, Plan
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, Minimum
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector


class NoisySearch(GroupSearch):
    _hessian: Matrix | None = None

    @property
    def deviation(self) -> float:
        """Of F at a reply, which adds the reply's error to F's own noise."""
        return 0.0 if self.group.deviations is None else self.group.deviations.item(OBJECTIVE)

    def refine(self, moves_x: bool) -> Task[None]:
        """Solve again near the answer, now that the values are averaged over more calls."""
        self.stage, x = "averaging", self._best_x()
        self.group.expire()
        if moves_x and self.group.size:
            yield from self._measure(x)
            found = yield from local_minimize(self.group, x, hessian=self._hessian)
            x, self._hessian = found.point, found.hessian
        self._verified = yield from self.group.outcome(x)
        self.stage = "done"

    def descend(self) -> Task[None]:
        yield from self._descend()

    def _descend(self) -> Task[Minimum]:
        self.stage, x, hessian = "descending", self._best_x(), None
        for _ in range(2):  # the noise may be far smaller at the end than at the start
            yield from self._measure(x)
            found = yield from local_minimize(self.group, x, hessian=hessian)
            x, hessian, self._verified = (
                found.point,
                found.hessian,
                (yield from self.group.outcome(found.point)),
            )
        return found

    def _best_x(self) -> Vector:
        return (self._start if self.answer is None else self.answer.pair).take(self.group.x_indices)

    def _measure(self, x: Vector) -> Task[None]:
        self.group.deviations = yield from deviations_at(self.group, x, self._rng)

    def _run(self, plan: Plan) -> Task[None]:
        group = self.group
        group.restart_from((yield from group.verified(self._best_x(), Effort.SURVEY)))
        if not group.blocks:  # Each of these descents costs the user's solver three times the usual calls.
            plan = replace(plan, breadth=plan.breadth / 4)
        for _ in range(MAX_ATTEMPTS):
            x = np.empty(0)
            if group.size:
                found = yield from self._descend()
                self.stage, search = "searching globally", GlobalSearch(group, plan, self._rng)
                yield from search.run([found])
                x, self._hessian = search.minima.best.point, search.minima.best.hessian
                self.disagreed = search.minima.multimodal
            self.stage, claimed = "verifying the reply", (yield from group.outcome(x))
            self._verified = yield from group.verified(x, Effort.THOROUGH)
            if not self._overturn(self._beaten_blocks(self._verified, claimed)) or not group.size:
                return
            group.restart_from(self._verified)
