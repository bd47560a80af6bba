"""The part of a problem's box that a landscape shows."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.boxes.joint import JointBox
from bilevel_core.boxes.scout import Scout
from bilevel_core.evaluator import Evaluator
from bilevel_core.landscape.lattice import outer, relaxation_of, whole_of
from bilevel_core.landscape.probe import Report, silent
from bilevel_core.problem import Level, Problem
from bilevel_core.search.base import clip, widths
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.outward import is_wide, origin_of, pressed, window_around

_RADIUS = 10.0  # of a wide range, where nothing tells its scale
_MARGIN = 0.15  # of what a window must show: more gives context, and less detail


@dataclass(frozen=True, eq=False)
class Window:
    """A row (low, high) for each variable, x and then y."""

    ranges: Matrix
    box: Matrix
    n_upper: int
    promising: Vector | None = None
    """The best x that was probed, in a wide box."""

    @property
    def x(self) -> Matrix:
        return self.ranges[: self.n_upper]

    @property
    def y(self) -> Matrix:
        return self.ranges[self.n_upper :]

    @property
    def cut(self) -> Mask:
        """The variables whose range is shown only in part."""
        return np.asarray((self.ranges != self.box).any(axis=1))

    def including(self, x: Vector | None, y: Vector | None) -> "Window":
        """Enlarged to show a pair, of which either half may be unknown."""
        middle = np.split(self.ranges.mean(axis=1), [self.n_upper])
        point = clip(np.r_[middle[0] if x is None else x, middle[1] if y is None else y], self.box)
        ends = np.column_stack([np.minimum(self.ranges[:, 0], point), np.maximum(self.ranges[:, 1], point)])
        return replace(self, ranges=np.where(ends != self.ranges, _padded(ends, self.box), ends))

    def zoomed(self, variables: list[int], ends: Matrix) -> "Window":
        """With these variables' ranges cut to `ends` and a margin."""
        ranges = self.ranges.copy()
        ranges[variables] = _padded(ends, ranges[variables])
        return replace(self, ranges=ranges)


def window_of(problem: Problem, report: Report = silent) -> Window:
    """The whole box, or where things happen in a wide or open one, with the known optimum."""
    relaxed = relaxation_of(problem)
    joint = JointBox(Evaluator(relaxed or problem, checkpoint=lambda: report(0.0)))
    window = Window(joint.bounds, joint.bounds, problem.n_upper)
    if not is_wide(joint.bounds).any():
        return window
    window = replace(window, ranges=np.vstack([near_origin(problem.upper), near_origin(problem.lower)]))
    if relaxed is not None:
        with one_blas_thread(), np.errstate(all="ignore"):
            scout = Scout(joint, np.random.default_rng(0))
            probed = list(scout.survey())
        if not scout.ran_away.any():
            window = replace(window, ranges=scout.window, promising=probed[-1].x if probed else None)
    window = replace(window, ranges=outer(window.ranges, whole_of(problem), window.box))
    return window.including(problem.optimum.x, problem.optimum.y) if problem.optimum else window


def near_origin(level: Level) -> Matrix:
    """A level's box, with its wide ranges cut short."""
    radii = np.where(is_wide(level.bounds), _RADIUS, np.inf)
    return window_around(origin_of(level.bounds, level.start), radii, level.bounds)


def held_back(points: Matrix, window: Matrix, bounds: Matrix) -> Mask:
    """`pressed`, for each row of `points`."""
    return np.array([pressed(point, window, bounds) for point in points]).reshape(points.shape)


def _padded(ends: Matrix, within: Matrix) -> Matrix:
    return clip((ends + _MARGIN * widths(ends)[:, None] * [-1, 1]).T, within).T
