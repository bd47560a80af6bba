"""Local quadratic models of the mappings Ψ and φ (section IV), and the archive that they are fitted to."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.bleaq.members import Member, Origin
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.events.mappings import MappingKind
from bilevel_core.search.base import widths
from bilevel_core.search.models.fitting import Quadratic, fit_best, nearest, richest_form, term_count

KEPT_NEIGHBOURHOODS = 20
LARGEST_VALUE = 1e100  # beyond this, squared errors would overflow
_SAME_PLACE = 1e-7  # of the box


def neighbourhood_size(dimension: int, n_upper: int) -> int:
    """Enough points for a quadratic in `dimension` variables, and some to validate it."""
    return term_count(dimension, richest_form(dimension)) + 3 * n_upper


@dataclass(frozen=True, eq=False)
class Mappings:
    """Ψ (eq. 1) and φ (eq. 2), fitted to the same solved pairs."""

    model: Quadratic
    x: Matrix
    y: Matrix
    f: Vector
    errors: dict[MappingKind, float]
    """Leave-one-out mean squared errors, each divided by its data's variance so that the two compare."""

    @classmethod
    def fitted(
        cls, x: Matrix, y: Matrix, f: Vector, lower_bounds: Matrix, negligible_error: float = 0.0
    ) -> "Mappings":
        model = fit_best(x, np.column_stack([y, f]))
        weights = widths(lower_bounds) ** -2.0
        # The floors keep the rounding noise of a constant mapping from counting as a bad fit.
        psi = model.error[:-1] @ weights / (y.var(axis=0) @ weights + 1e-14)
        phi = model.error[-1] / (f.var() + 1e-20 * np.abs(f).max() ** 2 + 1e-300)
        errors = {MappingKind.PSI: psi, MappingKind.PHI: phi}
        return cls(model, x, y, f, {kind: max(float(e), negligible_error) for kind, e in errors.items()})

    def psi(self, x: Array) -> Array:
        return self.model(x)[..., :-1]

    def phi(self, x: Array) -> Array:
        return self.model(x)[..., -1]

    @property
    def phi_deviation(self) -> float:
        """φ's root mean squared error."""
        return float(np.sqrt(min(self.model.error[-1], self.f.var())))

    def ranked(self, allowed: tuple[MappingKind, ...]) -> list[MappingKind]:
        """The better mapping first; Ψ on a tie (Table V, step 3b)."""
        return sorted(allowed, key=lambda kind: (self.errors[kind], kind is MappingKind.PHI))

    def surrounds(self, x: Vector) -> bool:
        return bool(((self.x.min(axis=0) <= x) & (x <= self.x.max(axis=0))).all())


class Archive:
    """The latest members whose follower was truly solved, one per x."""

    def __init__(self, upper_bounds: Matrix, lower_bounds: Matrix, negligible_error: float) -> None:
        self._negligible_error = negligible_error
        self._width, self._lower_bounds = widths(upper_bounds), lower_bounds
        self._neighbours = neighbourhood_size(len(upper_bounds), len(upper_bounds))
        self._x = np.empty((0, len(upper_bounds)))
        self._last_fit: tuple[list[Member], Mappings] | None = None
        self.members: list[Member] = []

    def add(self, member: Member) -> None:
        if member.origin is not Origin.SOLVED or abs(member.f) > LARGEST_VALUE:
            return
        apart = np.abs((self._x - member.x) / self._width).max(axis=1) > _SAME_PLACE
        kept = np.flatnonzero(apart)[-KEPT_NEIGHBOURHOODS * self._neighbours :]
        self.members = [*(self.members[row] for row in kept), member]
        self._x = np.vstack([self._x[kept], member.x])

    def mappings_near(self, x: Vector) -> Mappings | None:
        """None while the archive is too small to validate even a linear model."""
        if len(self.members) < len(x) + 2:
            return None
        rows = np.sort(nearest(self._x, x, self._neighbours, self._width))
        support = [self.members[row] for row in rows]
        if self._last_fit is None or self._last_fit[0] != support:
            y, f = np.array([member.y for member in support]), np.array([member.f for member in support])
            fitted = Mappings.fitted(self._x[rows], y, f, self._lower_bounds, self._negligible_error)
            self._last_fit = support, fitted
        return self._last_fit[1]
