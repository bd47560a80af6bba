"""Small strictly convex quadratic programs, by least-distance programming on non-negative least squares."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from bilevel_core.arrays import Matrix, Vector

_ROUNDING = 1e-14
_INCONSISTENT = 1e-13


class QuadraticProgram:
    """Minimise ½ dᵀ H d + gᵀ d under linear limits. H is factorised once, for any number of `solve` calls."""

    def __init__(self, hessian: Matrix, gradient: Vector) -> None:
        factor, failed = dpotrf(hessian, lower=1)
        if failed:  # rounding has spoilt the matrix, so keep only its diagonal
            diagonal = np.abs(hessian.diagonal())
            factor = np.diag(np.sqrt(np.maximum(diagonal, _ROUNDING * diagonal.max() or 1.0)))
        self._root: Matrix = dtrtri(factor, lower=1)[0].T
        self._free: Vector = -self._root @ (gradient @ self._root)

    def solve(self, normals: Matrix, limits: Vector) -> tuple[Vector, Vector] | None:
        """The minimiser under `normals @ d <= limits` and its multipliers, or None if no d meets them.

        The normals must be nonzero.

        >>> program = QuadraticProgram(np.eye(2), np.array([-1.0, -1.0]))
        >>> step, multipliers = program.solve(np.array([[1.0, 0.0]]), np.array([0.25]))
        >>> step.round(9).tolist(), multipliers.round(9).tolist()
        ([0.25, 1.0], [0.75])
        """
        excess = normals @ self._free - limits
        if excess.max() <= 0:
            return self._free, np.zeros(len(limits))
        # The slack lets two opposite limits, which is how an equality is given, hold despite rounding.
        excess -= _ROUNDING * np.abs(excess)
        whitened = normals @ self._root
        lengths = np.sqrt(np.vecdot(whitened, whitened))
        excess /= lengths
        scale = excess.max()
        system = np.empty((len(self._free) + 1, len(limits)))
        system[:-1], system[-1] = whitened.T / -lengths, excess / scale
        target = np.zeros(len(system))
        target[-1] = 1.0
        try:
            weights, distance = nnls(system, target, maxiter=10 * len(limits))
        except (RuntimeError, ValueError):  # it cycled, or a number overflowed
            return None
        if distance**2 < _INCONSISTENT:
            return None
        weights *= scale / distance**2
        step = self._free + self._root @ (system[:-1] @ weights)
        return _onto_limits(step, normals, limits, weights), weights / lengths


def _onto_limits(step: Vector, normals: Matrix, limits: Vector, weights: Vector) -> Vector:
    """Remove the rounding that a distant free minimiser leaves in the active limits."""
    active = weights > 0
    miss = (limits - normals @ step)[active]
    if np.abs(miss).max(initial=0.0) <= 10 * _ROUNDING:
        return step
    corrected: Vector = step + np.linalg.lstsq(normals[active], miss)[0]
    return corrected
