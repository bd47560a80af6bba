"""Measures noise: values that differ when a point is repeated, or that are rough at the finest scale."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.follower.gains import rounding
from bilevel_core.follower_check.lengths import Lengths
from bilevel_core.search.base import widths
from bilevel_core.values import Objective, Values

REPEATS = 24  # more measure noise better: these leave its level uncertain by 15%
_DEVIATIONS = 4  # a smaller gain is not counted: fewer fail right replies, and more pass wrong ones
_TIGHTER = 1.25  # margins within a noisy constraint that a rival must keep; more overlooks gains along it
_NEGLIGIBLE = 1e-10  # of a function's spread around the answer: less is floating-point error
_SPACINGS = 1e-6, 1e-5, 1e-4, 1e-3, 1e-2  # of a length; coarser steps in a function are its true shape
_MOST_ROUGH = 1e-2  # of the spread: rougher than that is a function seen on the wrong scale
_LINE = 12  # points that show whether a function is rough
_MEDIAN_OF_NORMAL = 0.6745


class Kind(Enum):
    RANDOM = "noise"
    ROUGH = "numerical noise"
    ROUNDED = "rounding"


@dataclass(frozen=True, eq=False)
class Noise:
    """Of one level near the answer. The arrays follow `Values.columns`, with 0 where there is none."""

    deviations: Vector
    margins: Vector
    """The differences that noise can explain."""
    kind: Kind = Kind.RANDOM
    """Of the objective's. Constraints are only tested by repeats."""

    def __bool__(self) -> bool:
        return bool(self.deviations.any())

    @property
    def margin(self) -> float:
        return float(self.margins[0])

    def loosened(self, values: Values) -> Values:
        """With the violation that noise can explain taken off."""
        return self._shifted(values, -1.0)

    def tightened(self, values: Values) -> Values:
        """So that a rival reply, the best of many, is not feasible merely by luck."""
        return self._shifted(values, _TIGHTER)

    def _shifted(self, values: Values, sign: float) -> Values:
        if not self.margins[1:].any() or values.columns().shape[1] != len(self.margins):
            return values
        margins, slack = np.split(self.margins[1:], [values.inequalities.shape[1]])
        equalities = values.equalities - np.clip(values.equalities, -slack, slack) * (sign < 0)
        return Values.of(values.objective, values.inequalities + sign * margins, equalities)

    def in_words(self, symbol: str, owner: str) -> list[str]:
        found = [f"{self.kind.value} of about {self.deviations[0]:.2g} in {symbol}"] * bool(self.margin)
        return found + [f"noise in the {owner} constraints"] * bool(self.deviations[1:].any())


def measure(
    level: Objective, y: Vector, held: Values, lengths: Lengths, sample: Values, repeats: int = REPEATS
) -> Noise:
    """`held` are the values at y, and `sample` those around it. With few `repeats`, only they are tried."""
    first, around = held.columns()[0], sample[np.isfinite(sample.violation)].columns()
    deviations, kind = np.zeros(len(first)), Kind.RANDOM
    if not np.isfinite(first).all():
        return Noise(deviations, deviations)
    spread = np.median(np.abs(around - first), axis=0) if len(around) else deviations
    floor = _NEGLIGIBLE * spread + [4 * rounding(value) for value in first]
    again = _defined(level(y[None]), first)
    if (np.abs(again - first) > floor).any():
        rows = np.vstack([first, again, _defined(level(np.tile(y, (repeats, 1))), first)])
        deviations = rows.std(axis=0, ddof=1)
        deviations[deviations <= floor] = 0.0
    if not deviations[0] and repeats == REPEATS and not lengths.whole.all():
        deviations[0], kind = _roughness(level, y, lengths, floor[0], _MOST_ROUGH * spread[0])
    # Few repeats may understate the level.
    margins = _DEVIATIONS * (1 + 4 / repeats) * deviations
    margins[0] *= 2 if kind is Kind.ROUNDED else 1  # since no mean takes it out
    return Noise(deviations, margins, kind)


def mean_at(level: Objective, y: Vector, noise: Noise, lengths: Lengths, count: int) -> float:
    """The objective with its noise averaged out. Numerical noise needs tiny moves, which cancel in pairs."""
    points = np.tile(y, (count if noise.margin and noise.kind is not Kind.ROUNDED else 1, 1))
    if noise.kind is Kind.ROUGH:
        room = np.abs(lengths.bounds - y[:, None]).min(axis=1) * ~lengths.whole
        reach = np.minimum(_SPACINGS[0] * _LINE * lengths.at(y), room)
        points += np.linspace(-1, 1, count)[:, None] * reach * _shares(len(y))
    values = level(points).objective
    return float(values[defined].mean()) if (defined := np.isfinite(values)).any() else math.inf


def _defined(values: Values, like: Vector) -> Matrix:
    return values[np.isfinite(values.violation)].columns().reshape(-1, len(like))


def _shares(size: int) -> Vector:
    """Unequal, so that the moves do not cancel in a difference of two variables."""
    return np.linspace(1, 0.55, size)


def _roughness(
    level: Objective, y: Vector, lengths: Lengths, floor: float, most: float
) -> tuple[float, Kind]:
    """By differences along a line (after Moré and Wild 2011), at the finest spacing at which values change.

    The line lies beside y, since at a minimum rounded values do not change at all.
    """
    inwards = np.where(y - lengths.bounds[:, 0] <= lengths.bounds[:, 1] - y, 1.0, -1.0) * ~lengths.whole
    direction = inwards * _shares(len(y)) * np.minimum(lengths.at(y), widths(lengths.bounds) / 2)
    for spacing in _SPACINGS:
        for count in (_LINE, 4 * _LINE):  # a short line settles most functions, and a long one measures
            at = np.arange(count) + 0.4 * np.sin(np.arange(count) ** 2)  # uneven, so as to match no grid
            values = level(y + (0.2 + spacing * at)[:, None] * direction).objective
            if not np.isfinite(values).all():
                return 0.0, Kind.RANDOM
            if np.count_nonzero(np.diff(values)) < 0.6 * count:
                break
            errors = _third_differences(at, values)
            # The median overlooks a kink or a jump, and what is smooth keeps its sign.
            deviation = float(np.median(np.abs(errors))) / _MEDIAN_OF_NORMAL
            alternates = np.count_nonzero(errors[1:] * errors[:-1] < 0) > len(errors) / 3
            if not (alternates and floor + 4 * rounding(np.abs(values).max()) < deviation < most):
                return 0.0, Kind.RANDOM
        else:
            return deviation, Kind.ROUGH if spacing == _SPACINGS[0] else Kind.ROUNDED
    return 0.0, Kind.RANDOM


def _third_differences(at: Vector, values: Vector) -> Vector:
    """Of each four points in a row, scaled so that they have the deviation of the values' noise."""
    nodes = sliding_window_view(at, 4)
    weights = 1 / (nodes[:, :, None] - nodes[:, None] + np.eye(4)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences: Vector = (weights * sliding_window_view(values - values[0], 4)).sum(axis=1)
    return differences
