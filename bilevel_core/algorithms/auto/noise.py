"""Measures noise from the differences along a short line (after Moré and Wild 2011).

Unlike repeated calls, that also shows rounded values and the errors of a deterministic simulation.
"""

import math

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import VIOLATION
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Rng, Vector

SPACING = 1e-4  # wider shows coarser rounding, and takes more of a smooth function for noise
_FINE_SPACING = 1e-8  # at which ripples are smooth again, and noise is not
_ORDER = 4  # of the differences; a smooth function leaves none
_POINTS = 14  # more give a steadier estimate
_NEGLIGIBLE = 1e-11  # of a value; the usual searches bear less than this
_PERSISTENCE = 1 / 30  # the share of the roughness that must remain at the fine spacing


def deviations_at(landscape: Landscape, point: Vector, rng: Rng) -> Task[Vector]:
    """The standard deviation of each column of the rows."""
    return _roughness((yield from _along_line(landscape, point, _POINTS, SPACING, rng)))


def find_noise(landscape: Landscape, points: Matrix, rng: Rng) -> Task[Vector | None]:
    """The deviations, if there is noise. Two lines must show it, since one may cross a kink."""
    first = yield from _along_line(landscape, points[0], _ORDER + 1, SPACING, rng)
    if not (is_rough := _roughness(first) > 0).any():
        return None
    deviations = yield from deviations_at(landscape, points[-1], rng)
    fine = yield from _along_line(landscape, points[-1], _ORDER + 2, _FINE_SPACING, rng)
    is_rounded = (fine == fine[0]).all(axis=0)
    is_noisy = (deviations > 0) & (is_rounded | (_roughness(fine) > _PERSISTENCE * deviations))
    return deviations * is_noisy if (is_rough & is_noisy).any() else None


def _along_line(landscape: Landscape, point: Vector, count: int, spacing: float, rng: Rng) -> Task[Matrix]:
    direction = np.where(point > 0.5, -spacing, spacing) * rng.uniform(0.5, 1, landscape.size)
    if landscape.steps is not None:
        direction *= landscape.steps == 0
    return landscape.rows(point + np.arange(1, count + 1)[:, None] * direction)


def _roughness(rows: Matrix) -> Vector:
    """Zero for a column that is smooth within rounding, or undefined."""
    variance = (np.diff(rows, _ORDER, axis=0) ** 2).mean(axis=0) / math.comb(2 * _ORDER, _ORDER)
    deviations: Vector = np.sqrt(variance)
    deviations[~(deviations > _NEGLIGIBLE * np.maximum(np.abs(rows).max(axis=0), 1.0))] = 0.0
    deviations[VIOLATION] = 0.0
    return deviations
