"""Notes the Gaussians that follower tasks draw from, for the picture of the nested loop."""

import numpy as np

from bilevel_core.algorithms.cma_family.tasks import Tasks
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.events.nested import Distributions, shown_variables
from bilevel_core.search.cmaes import CmaStack, Rows

_State = tuple[Matrix, Vector, Array]


class Recording:
    """Make it before the tasks' first execution, and before `joint` is updated."""

    def __init__(self, tasks: Tasks, joint: CmaStack) -> None:
        self._tasks, self._shown = tasks, shown_variables(len(tasks.box.lower_bounds))
        leader = np.arange(tasks.x.shape[1])[shown_variables(tasks.x.shape[1])]
        covariance = joint.sigma[0] ** 2 * joint.covariance[0][np.ix_(leader, leader)]
        self._leader = np.vstack([joint.mean[0, leader], covariance])
        self._learnt = self._state()
        self._draws: list[tuple[int, int, Rows, _State, _State]] = []
        tasks.searches.watcher = self

    def before_ask(self, rows: Rows) -> None:
        tasks = self._tasks
        self._draws.append(
            (tasks.box.lower_evaluations, len(tasks.helpers), rows, self._state(), self._learnt)
        )

    def after_tell(self) -> None:
        self._learnt = self._state()

    def event(self) -> Distributions:
        clocks, executions, chosen, drawn_from, learnt = zip(*self._draws, strict=True)
        lenders = np.full((len(clocks), len(self._tasks.all)), -1)
        for row, (start, end) in enumerate(zip(executions, [*executions[1:], None], strict=True)):
            helpers = self._tasks.helpers[start:end]
            lenders[row, chosen[row]] = helpers if len(helpers) > 1 else helpers[0]
        return Distributions(
            self._leader, self._tasks.x, np.array(clocks), _gaussians(drawn_from), _gaussians(learnt), lenders
        )

    def _state(self) -> _State:
        stack, shown = self._tasks.searches, self._shown
        return stack.mean[:, shown].copy(), stack.sigma.copy(), stack.covariance[:, shown, shown].copy()


def _gaussians(states: tuple[_State, ...]) -> Array:
    mean, sigma, covariance = map(np.array, zip(*states, strict=True))
    return np.concatenate([mean[:, :, None], sigma[:, :, None, None] ** 2 * covariance], axis=2)
