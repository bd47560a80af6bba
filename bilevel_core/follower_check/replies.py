"""An independent search for the follower's best reply: line scans, the `cma` package and SLSQP."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower_check.jumps import behind_jumps
from bilevel_core.follower_check.lengths import REACH, WIDE, Lengths, along_axes, typical_change
from bilevel_core.follower_check.slack import strictly, without_slack
from bilevel_core.search.base import clip, from_unit, to_unit, uniform_points, widths
from bilevel_core.search.libraries import import_library
from bilevel_core.search.outward import FARTHEST, is_wide, window_around
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Objective, Values

NEGLIGIBLE = 1e-11  # of f's typical change: slack that is worth less is not taken back
_SCAN_POINTS = 8000  # in a sweep of all variables, of which none gets more than 200
_LADDER_DECADES = 9  # below a window's width; more leaves fewer rungs for each
MAX_SQP_VARIABLES = 300  # SLSQP's work grows with the cube of the size
_GROWTH = 30  # from one window to the next: more saves evaluations, and leaves scales unseen
_LIGHT_GROWTH = 30_000  # the same in a light search
_ZOOMS = 1e-3, 1e-6, 1e-9  # of the given reply's lengths, for a best reply that is far smaller
_FAR = 100  # lengths from the given reply, beyond which large terms may cancel in f
_LAST_DIGITS = np.geomspace(3e-15, 1e-13, 6)  # relative moves that change how f rounds, and little else
_EXACT = 1e4  # lengths, beyond which rounding may break a constraint
_NOISY_STEPS = 15  # of SLSQP under noise, which keeps it from ever converging
_OVERFLOWING = 1e100  # an f on its way to overflow, which comes long before the last window


class ReplySearch:
    """Looks for replies better than `given`. `finalists` holds the best feasible point of each attempt."""

    def __init__(
        self, follower: Objective, given: Vector, lengths: Lengths, rng: Rng, thorough: bool = True
    ) -> None:
        self._thorough, self._is_noisy = thorough, lengths.above_noise is not None
        self._follower, self._given, self._lengths, self._rng = follower, given, lengths, rng
        self._bounds, self._near = lengths.bounds, lengths.at(given)
        self._farthest = FARTHEST * np.maximum(self._near, 1.0)
        outermost = window_around(given, self._farthest, self._bounds)
        self._whole = np.where(np.isinf(self._bounds), outermost, self._bounds)
        self.finalists: list[tuple[float, Vector]] = []
        self._best = (math.inf, math.inf), given

    def run(self) -> None:
        bounds, near = self._bounds, self._lengths.window(self._given)
        home = np.where((widths(bounds) > WIDE * self._near)[:, None], near, bounds)
        self._search(home)
        if ((narrow := np.where(is_wide(bounds)[:, None], home, bounds)) != home).any():
            self._search(narrow)
        for window in self._windows():
            if (window != home).any():
                self._survey(window)
        if not self._is_noisy:
            self._zoom_in()
            self._take_back_slack()

    def runs_away(self, reply: Vector, f: float, gain: float) -> bool:
        """Whether the gain of `reply` goes on towards an open end, until the search ends or f overflows."""
        if min(gain, -f) > _OVERFLOWING:
            return self._is_beyond(reply, np.zeros(len(reply)))
        if self._is_beyond(reply, self._farthest / 2):
            return True
        if not self._is_beyond(reply, _EXACT * self._near) or len(reply) > MAX_SQP_VARIABLES:
            return False

        def loosely(points: Matrix) -> Values:
            values, share = self._follower(points), _EXACT / FARTHEST
            return Values.of(values.objective, share * values.inequalities, share * values.equalities)

        found = sqp(loosely, reply, self._whole, central=True)
        goes_on = f - found.objective > gain + self._noise(found.point, found.objective)
        return goes_on and found.violation == 0 and self._is_beyond(found.point, self._farthest / 2)

    def _is_beyond(self, point: Vector, distances: Vector) -> bool:
        """Whether a variable has gone more than its distance from the given reply, towards an open end."""
        offsets = np.column_stack([self._given - point, point - self._given])
        return bool(((offsets > distances[:, None]) & np.isinf(self._bounds)).any())

    def _windows(self) -> Iterator[Matrix]:
        """Ever larger windows around the given reply, and at last the whole box."""
        radii = REACH * self._near
        while (radii < self._farthest).any():
            window = window_around(self._given, np.minimum(radii, self._farthest), self._bounds)
            if (4 * widths(window) >= widths(self._whole)).all():
                break
            yield window
            radii = (_GROWTH if self._thorough else _LIGHT_GROWTH) * radii
        yield self._whole

    def _search(self, window: Matrix) -> None:
        size = len(window)
        self._polish(self._given, window)
        if not self._thorough:
            self._survey(window)
            return
        self._polish(self._scan_lines(self._given, window, ladders=True), window)
        self._polish_samples(window, 3 if size <= 10 else 1 if size <= 60 else 0)
        self._polish(self._evolve(self._best[1], window, sigma=1e-3, population=12, generations=40), window)
        for population in (24, 96) if size <= 60 else (48,):
            start = uniform_points(window, 1, self._rng)[0]
            self._polish(
                self._evolve(start, window, sigma=0.3, population=population, generations=50), window
            )
        self._polish(self._scan_lines(self._best[1], window), window)
        self._cross_jumps(window)
        self._polish(self._best[1], window)

    def _survey(self, window: Matrix) -> None:
        """A lighter search, for each of the many windows of a wide box."""
        self._polish(self._scan_lines(clip(self._best[1], window), window), window)
        self._polish_samples(window, 1 if len(window) <= 60 else 0)
        self._cross_jumps(window)

    def _polish_samples(self, window: Matrix, count: int) -> None:
        """Polish `count` of the best points of a sample, and as many at random."""
        starts = uniform_points(window, 100 + 5 * min(len(window), 100), self._rng)
        for row in (*self._evaluate(starts).ranking()[:count], *range(count)):
            self._polish(starts[row], window)

    def _cross_jumps(self, window: Matrix) -> None:
        if len(window) <= MAX_SQP_VARIABLES and not self._is_noisy:  # noise is all jumps
            found = behind_jumps(self._evaluate, clip(self._best[1], window), window)
            if found is not None:
                self._enter(found, self._evaluate(found[None]))

    def _zoom_in(self) -> None:
        """Place the best reply on its own scale, which the window that it was found in may not resolve."""
        for zoom in _ZOOMS if self.finalists else ():
            best = min(self.finalists, key=lambda finalist: finalist[0])[1]
            own = self._lengths.at(best)
            if (zoom * self._near * WIDE >= REACH * own).any():
                self._polish(best, window_around(best, np.maximum(zoom * self._near, own), self._bounds))

    def _take_back_slack(self) -> None:
        given = self._follower(self._given[None])
        if (given.inequalities.size or given.equalities.size) and np.isfinite(given.violation[0]):
            finest = self._lengths.finest_at(self._given)
            negligible = NEGLIGIBLE * typical_change(self._follower, self._given, finest, self._bounds)
            self.finalists = [
                without_slack(self._follower, y, given, self._lengths.window(y), negligible)
                if f < given.objective[0]
                else (f, y)
                for f, y in self.finalists
            ]

    def _evaluate(self, points: Matrix) -> Values:
        values = strictly(self._follower(points))
        row = values.best()
        rank = float(values.violation[row]), float(values.objective[row])
        if rank < self._best[0]:
            self._best = rank, points[row].copy()
        return values

    def _polish(self, start: Vector, window: Matrix) -> None:
        if len(start) > MAX_SQP_VARIABLES:
            self._enter(start, self._evaluate(start[None]))
        else:
            steps = 100 if len(start) <= 60 else 30
            if step := self._lengths.difference_step(window):
                found = sqp(
                    self._evaluate, start, window, max_iterations=_NOISY_STEPS, tolerance=1e-8, step=step
                )
            else:
                found = sqp(
                    self._evaluate, start, window, max_iterations=steps, tolerance=1e-14, central=True
                )
            self._enter(found.point, found.values)

    def _enter(self, point: Vector, values: Values) -> None:
        """Make a feasible point a finalist. A distant one must beat the others by more than its rounding."""
        if values.violation[0] > 0:
            return
        f = float(values.objective[0])
        if self.finalists and (np.abs(point - self._given) > _FAR * self._near).any():
            lead = min(finalist[0] for finalist in self.finalists) - f
            if lead <= 0 or lead <= self._noise(point, f):
                return
        self.finalists.append((f, point))

    def _noise(self, point: Vector, f: float) -> float:
        """What the last digits of `point` do to f. A jump on one side of it does not count."""
        changes, variables = np.zeros((2, len(point))), np.tile(np.arange(len(point)), 2)
        for share in _LAST_DIGITS:
            positions = clip(np.r_[point + share * point, point - share * point], self._bounds[variables])
            values = along_axes(self._follower, point, variables, positions)
            changes = np.maximum(changes, np.abs(values - f).reshape(2, -1))
        return 4 * float(np.nan_to_num(changes.min(axis=0), posinf=0.0).sum())

    def _scan_lines(self, start: Vector, window: Matrix, ladders: bool = False) -> Vector:
        """Move one variable at a time to the best point on its whole range, zooming in on the best dips.

        `ladders` adds points at geometric distances from the start and from zero.
        """
        point, held = start.copy(), self._evaluate(start[None])
        count = int(np.clip(_SCAN_POINTS // len(point), 8, 200))
        rungs = np.logspace(-_LADDER_DECADES, -2, count // 12 if ladders else 0)
        centres = clip(np.array([start, np.zeros(len(start))]), window)
        for variable in self._rng.permutation(len(point)):
            grid = np.r_[0.0, (np.arange(count) + self._rng.random()) / count, 1.0]
            steps = (to_unit(centres, window)[:, [variable]] + np.r_[rungs, -rungs]).ravel()
            grid = np.r_[grid, steps[(steps > 0) & (steps < 1)]]
            trials, values = self._along(point, variable, grid, window)
            if count >= 40:
                near = grid[values.ranking()[:4], None] + np.linspace(-0.5, 0.5, 9) / count
                closer, closer_values = self._along(point, variable, near.ravel(), window)
                trials, values = np.vstack([trials, closer]), Values.joined([values, closer_values])
            row = values.best()
            if (values.violation[row], values.objective[row]) < (held.violation[0], held.objective[0]):
                point, held = trials[row], values[[row]]
        return point

    def _along(
        self, point: Vector, variable: int, positions: Vector, window: Matrix
    ) -> tuple[Matrix, Values]:
        trials = np.tile(point, (len(positions), 1))
        trials[:, variable] = from_unit(positions[:, None], window[[variable]])[:, 0]
        return trials, self._evaluate(trials)

    def _evolve(
        self, start: Vector, window: Matrix, sigma: float, population: int, generations: int
    ) -> Vector:
        """The best point of one run of the `cma` package, on the unit cube mirrored at its faces."""
        size = len(start)
        mean = np.resize(to_unit(start, window), max(size, 2))  # cma needs two dimensions
        options = {
            "popsize": population,
            "seed": math.nan,  # any other value reseeds NumPy globally
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "verbose": -9,
            "CMA_diagonal": size > 60,
            "CMA_mirrors": 0,  # mirroring and two-point adaptation draw on NumPy's global state
            "AdaptSigma": _cma().sigma_adaptation.CMAAdaptSigmaCSA,
        }
        strategy = _cma().CMAEvolutionStrategy(mean, sigma, options)
        best = (math.inf, math.inf), start
        for _ in range(generations):
            asked = strategy.ask()
            points = from_unit(np.abs((np.array(asked)[:, :size] + 1) % 2 - 1), window)
            values = self._evaluate(points)
            order = values.ranking()
            strategy.tell(asked, np.argsort(order).astype(float).tolist())
            rank = float(values.violation[order[0]]), float(values.objective[order[0]])
            if rank < best[0]:
                best = rank, points[order[0]]
            if np.ptp(points, axis=0).max() == 0 or strategy.stds[:size].max() < 1e-7:
                break
        return best[1]


def _cma() -> Any:
    """Imported late, since it takes most of a second."""
    # Its diagonal update remarks on an unusually long step, which it then caps by itself.
    return import_library("cma", harmless=r"elements of z2\[k\]")
