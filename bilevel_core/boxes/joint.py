"""Both levels over one vector (x, y), for looking around a box that may be open."""

import copy

import numpy as np

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.evaluator import Forgiving
from bilevel_core.search.outward import is_wide, origin_of, window_around
from bilevel_core.values import Values


class JointBox:
    """Far points often overflow, so an exception counts as an undefined point."""

    def __init__(self, box: BlackBox) -> None:
        self._box, self.n_upper = box, len(box.upper_bounds)
        self._upper, self._lower = Forgiving(box.upper), Forgiving(box.lower)
        self.bounds = np.vstack([box.upper_bounds, box.lower_bounds])
        self.origin = np.concatenate(
            [origin_of(box.upper_bounds, box.upper_start), origin_of(box.lower_bounds, box.lower_start)]
        )
        self.is_x = np.arange(len(self.bounds)) < self.n_upper

    def window(self, radii: Vector) -> Matrix:
        """Wide ranges cut to `radii` around the origin."""
        return window_around(self.origin, np.where(is_wide(self.bounds), radii, np.inf), self.bounds)

    def within(self, window: Matrix) -> BlackBox:
        """The same counted functions in a smaller box."""
        narrowed = copy.copy(self._box)
        narrowed.upper_bounds, narrowed.lower_bounds = window[: self.n_upper], window[self.n_upper :]
        return narrowed

    def upper(self, points: Matrix) -> Values:
        return self._upper(points[:, : self.n_upper], points[:, self.n_upper :])

    def lower(self, points: Matrix) -> Values:
        return self._lower(points[:, : self.n_upper], points[:, self.n_upper :])

    def both(self, points: Matrix) -> Values:
        """F under the constraints of both levels."""
        upper, lower = self.upper(points), self.lower(points)
        return Values.of(
            np.where(np.isfinite(lower.violation), upper.objective, np.inf),
            np.hstack([upper.inequalities, lower.inequalities]),
            np.hstack([upper.equalities, lower.equalities]),
        )
