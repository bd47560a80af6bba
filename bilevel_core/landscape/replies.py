"""The follower's best replies to many leader choices at once, within finite bounds."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Rng, Vector
from bilevel_core.landscape.lattice import is_small, lattice_in
from bilevel_core.landscape.probe import Probe, Report, feasible
from bilevel_core.landscape.searches import DISTINCT, search_lattice, search_line, search_space
from bilevel_core.problem import Problem, made_whole
from bilevel_core.search.base import from_unit, to_unit, widths

_SAME_F = 1e-7


@dataclass(frozen=True, eq=False)
class Replies:
    """One row per x. F and f are in the problem's own sense. Without a feasible reply, values are NaN."""

    x: Matrix
    y: Matrix
    """The optimal reply that the leader expects: its favourite, or for a pessimist its worst."""
    F: Vector
    f: Vector
    other_y: Matrix
    """The opposite case of a tie; `y` again where there is no tie."""
    other_F: Vector
    lowest_y: Matrix
    highest_y: Matrix
    """Each variable's extremes over the optimal replies."""
    gapless: Mask
    """With one follower variable: every y between those extremes is optimal too."""
    solvable: Mask
    """The follower has a best reply."""
    violation: Vector
    """The leader's least over the ties, or a pessimist's most. Without a reply, the follower's least."""
    spread: Vector
    """How much f typically varies within the bounds: the yardstick of the searches."""

    @classmethod
    def joined(cls, parts: list["Replies"]) -> "Replies":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Indices) -> "Replies":
        return Replies(*(getattr(self, field.name)[rows] for field in fields(self)))

    def updated(self, rows: Indices, new: "Replies") -> "Replies":
        """With `new` in place of these rows."""
        order = np.arange(len(self.x))
        order[rows] = len(self.x) + np.arange(len(rows))
        return Replies.joined([self, new])[order]

    def without_reply(self) -> "Replies":
        """For choices at which every reply is beaten by one further out."""
        names = ("y", "F", "f", "other_y", "other_F", "lowest_y", "highest_y")
        unknown = {name: np.full_like(getattr(self, name), np.nan) for name in names}
        never, violation = np.zeros(len(self.x), dtype=bool), np.where(self.solvable, 0.0, self.violation)
        return replace(self, **unknown, gapless=never, solvable=never, violation=violation)

    @property
    def runs_away(self) -> Mask:
        """The follower has feasible replies, but no best one was found."""
        return ~self.solvable & feasible(self.violation)

    @property
    def allowed(self) -> Mask:
        """(x, y) is in the inducible region: there is a reply, and the leader's constraints hold at it."""
        return self.solvable & feasible(self.violation)

    @property
    def tied(self) -> Mask:
        """The follower has several optimal replies."""
        return np.asarray((self.highest_y > self.lowest_y).any(axis=1))


def solve_within(problem: Problem, x: Matrix, bounds: Matrix, report: Report) -> Replies:
    """The best replies within `bounds`, a finite part of y's box."""
    probe, rng = Probe(problem, report), np.random.default_rng(0)
    chunk = max(4, min(256, 6000 // problem.n_lower**2)) if problem.vectorized else 16
    parts = []
    for start in range(0, len(x), chunk):
        probe.done = start / len(x)
        parts.append(_solve_chunk(probe, x[start : start + chunk], bounds, rng))
    return Replies.joined(parts)


def _solve_chunk(probe: Probe, x: Matrix, bounds: Matrix, rng: Rng) -> Replies:
    leader, follower = probe.stacked(x, bounds)
    count, size = len(x), probe.problem.n_lower
    distinct = DISTINCT
    if probe.problem.lower.integrality.all() and is_small(bounds):
        found = search_lattice(follower, count, to_unit(lattice_in(bounds), bounds))
        distinct = 0.5 / widths(bounds).max()
    elif size == 1:
        found = search_line(leader, follower, count)
    else:
        found = search_space(leader, follower, count, size, rng)
    points, optimal = found.candidates.points, found.optimal
    solvable, rows = np.asarray(optimal.any(axis=1)), np.arange(count)

    F, violation = np.full(optimal.shape, np.inf), np.full(optimal.shape, np.inf)
    if solvable.any():
        values = leader(np.nonzero(optimal)[0], points[optimal])
        F[optimal], violation[optimal] = values.objective, values.violation
    lowest = np.where(optimal[:, :, None], points, np.inf).min(axis=1)
    highest = np.where(optimal[:, :, None], points, -np.inf).max(axis=1)
    tied = (highest - lowest).max(axis=1) > distinct
    # Without a tie the near misses around the one reply must not be picked over for the leader's gain.
    only = np.where(optimal, found.candidates.objective, np.inf).argmin(axis=1)
    optimistic = _optimistic(F, violation, optimal, points[:, :, 0])
    best = np.where(tied, optimistic, only)
    other = np.where(tied, np.where(optimal, F, -np.inf).argmax(axis=1), only)
    over_ties = violation.min(axis=1)
    if probe.problem.ties == "pessimistic":
        best, other, over_ties = other, best, np.where(optimal, violation, 0.0).max(axis=1)
    between = (points[:, :, 0] > lowest[:, :1] + distinct) & (points[:, :, 0] < highest[:, :1] - distinct)

    def replies(unit: Matrix) -> Matrix:
        return np.where(solvable[:, None], made_whole(from_unit(unit, bounds), probe.problem.lower), np.nan)

    def shown(objective: Vector, sign: float) -> Vector:
        return np.where(solvable & np.isfinite(objective), sign * objective, np.nan)

    return Replies(
        x=x,
        y=replies(points[rows, best]),
        F=shown(F[rows, best], probe.upper_sign),
        f=shown(found.candidates.objective[rows, best], probe.lower_sign),
        other_y=replies(points[rows, other]),
        other_F=shown(F[rows, other], probe.upper_sign),
        lowest_y=replies(np.where(tied[:, None], lowest, points[rows, best])),
        highest_y=replies(np.where(tied[:, None], highest, points[rows, best])),
        gapless=tied & (size == 1) & ~(between & ~optimal).any(axis=1),
        solvable=solvable,
        violation=np.where(
            solvable,
            np.where(tied, over_ties, violation[rows, best]),
            found.candidates.violation.min(axis=1),
        ),
        spread=found.spread,
    )


def _optimistic(F: Matrix, violation: Matrix, optimal: Mask, position: Matrix) -> Indices:
    """The leader's favourite optimal reply. Of equals the highest, so that a curve keeps to one branch."""
    allowed = optimal & feasible(violation)
    eligible = np.where(allowed.any(axis=1, keepdims=True), allowed, optimal)
    least = np.where(eligible, F, np.inf).min(axis=1, keepdims=True)
    as_good = eligible & (least + _SAME_F * np.abs(least) >= F)
    highest: Indices = np.where(as_good, position, -1.0).argmax(axis=1)
    return highest
