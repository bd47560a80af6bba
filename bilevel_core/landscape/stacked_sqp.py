"""SQP for a stack of small problems on the unit cube, advanced together by a few NumPy calls.

SciPy's SLSQP takes one problem at a time, and a landscape has thousands; `benchmarks.landscape` compares
the two. Steps come from an elastic quadratic model with a damped BFGS matrix, and are judged by the
objective plus a penalty on the largest violation.
"""

from functools import partial

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.landscape.probe import Candidates, Stacked
from bilevel_core.search.bfgs import damped_bfgs
from bilevel_core.search.differences import central_slopes
from bilevel_core.values import Values

_STEP_LENGTHS = (np.array([1.0]), 0.4 ** np.arange(1, 5), 0.2 ** np.arange(3, 10))
_ELASTIC_PRICE = 1e3
_SMALLEST_MOVE = 1e-9
_LARGEST_CURVATURE = 1e12  # a matrix that has grown beyond this is reset
_INTERIOR_STEPS = 30
_INTERIOR_GAP = 1e-13


def descend(evaluate: Stacked, starts: Array, iterations: int, rows: Indices | None = None) -> Candidates:
    """A local minimum from every start. `starts` has the shape (problems, starts of each, variables)."""
    count, each, size = starts.shape
    owners = (np.arange(count) if rows is None else rows).repeat(each)
    with np.errstate(all="ignore"):
        ends = _Descent(evaluate, owners, starts.reshape(-1, size).copy()).run(iterations)
    return Candidates.at(evaluate, ends.reshape(starts.shape), rows)


class _Descent:
    """Values are held as rows of the objective and then the inequalities, each scaled by its first slope."""

    def __init__(self, evaluate: Stacked, owners: Indices, points: Matrix) -> None:
        self._evaluate, self._owners, self._points = evaluate, owners, points
        self._values = _as_rows(evaluate(owners, points))
        self._scale = np.ones_like(self._values)
        self._penalty = np.zeros(len(points))
        self._restarted = np.ones(len(points), dtype=bool)

    def run(self, iterations: int) -> Matrix:
        live = np.flatnonzero(np.isfinite(self._values).all(axis=1))
        if not len(live):
            return self._points
        slopes = self._slopes(live)
        steepness = np.abs(slopes).max(axis=2)
        # A start that is already flat must not make rounding noise look like a slope.
        self._scale[live] = np.maximum(steepness, 1e-4 * np.abs(self._values[live]) + 1e-12)
        self._values /= self._scale
        slopes /= self._scale[live, :, None]
        hessian = np.tile(np.eye(self._points.shape[1]), (len(live), 1, 1))
        for _ in range(iterations):
            before = self._points[live]
            step, multipliers = _model_step(hessian, slopes, self._values[live, 1:], before)
            self._penalty[live] = np.maximum(2 * multipliers.sum(axis=1) + 1e-3, self._penalty[live] / 2)
            self._line_search(live, step)
            moved = self._points[live] - before
            # A search that stalls may have a spoilt matrix, so it gets one more try with a fresh one.
            stalled = np.abs(moved).max(axis=1) <= _SMALLEST_MOVE
            going = ~(stalled & self._restarted[live])
            self._restarted[live] = stalled
            live = live[going]
            if not len(live):
                break
            earlier, slopes = slopes[going], self._slopes(live)
            weights = np.column_stack([np.ones(len(live)), multipliers[going]])
            hessian = damped_bfgs(hessian[going], moved[going], np.vecmat(weights, slopes - earlier))
            bounded = np.abs(hessian).max(axis=(1, 2)) < _LARGEST_CURVATURE
            hessian[stalled[going] | ~bounded] = np.eye(self._points.shape[1])
        return self._points

    def _at(self, searches: Indices, trials: Array) -> Array:
        """Scaled values at (searches, trials of each, variables)."""
        count, each, size = trials.shape
        values = self._evaluate(self._owners[searches].repeat(each), trials.reshape(-1, size))
        return _as_rows(values).reshape(count, each, -1) / self._scale[searches, None]

    def _slopes(self, searches: Indices) -> Array:
        return central_slopes(partial(self._at, searches), self._points[searches], self._values[searches]).mT

    def _line_search(self, searches: Indices, step: Matrix) -> None:
        for lengths in _STEP_LENGTHS:
            trials = np.clip(self._points[searches, None] + lengths[:, None] * step[:, None], 0, 1)
            values = self._at(searches, trials)
            penalty = self._penalty[searches, None]
            merit = _merit(values, penalty)
            better = merit.min(axis=1) < _merit(self._values[searches, None], penalty)[:, 0]
            chosen = np.flatnonzero(better), merit.argmin(axis=1)[better]
            self._points[searches[better]], self._values[searches[better]] = trials[chosen], values[chosen]
            retry = ~better & (np.abs(step).max(axis=1) > _SMALLEST_MOVE)
            searches, step = searches[retry], step[retry]
            if not len(searches):
                return


def _as_rows(values: Values) -> Matrix:
    return np.column_stack([values.objective, values.inequalities, values.equalities, -values.equalities])


def _merit(values: Array, penalty: Array) -> Array:
    merit: Array = values[..., 0] + penalty * values[..., 1:].max(axis=-1, initial=0.0)
    return np.where(np.isfinite(merit), merit, np.inf)


def _model_step(hessian: Array, slopes: Array, constraints: Matrix, points: Matrix) -> tuple[Matrix, Matrix]:
    """The step d and the multipliers of: min ½dᵀBd + gᵀd + price·t, with c + Jd ≤ t, t ≥ 0 and the box."""
    count, size = points.shape
    if not constraints.size:
        return _boxed_step(hessian, slopes[:, 0], points), constraints
    quadratic = np.zeros((count, size + 1, size + 1))
    quadratic[:, :size, :size] = hessian
    linear = np.column_stack([slopes[:, 0], np.full(count, _ELASTIC_PRICE)])
    general = np.concatenate([slopes[:, 1:], np.full((*constraints.shape, 1), -1.0)], axis=2)
    simple = np.vstack([np.eye(size, size + 1), -np.eye(size + 1)])
    rows = np.concatenate([general, np.broadcast_to(simple, (count, *simple.shape))], axis=1)
    limits = np.column_stack([-constraints, 1 - points, points, np.zeros(count)])
    solution, multipliers = _interior_point(quadratic, linear, rows, limits)
    return solution[:, :size], multipliers[:, : constraints.shape[1]]


def _boxed_step(hessian: Array, gradient: Matrix, points: Matrix) -> Matrix:
    """With only the box: Newton steps in the free variables, pinning those that reach a bound."""
    identity = np.eye(points.shape[1])
    pinned = ((points <= 0) & (gradient > 0)) | ((points >= 1) & (gradient < 0))
    step = np.zeros_like(points)
    for _ in range(3):
        system = np.where(pinned[:, :, None], identity, hessian)
        free_step = _solved(system, np.where(pinned, step, -gradient))
        step = np.clip(free_step, -points, 1 - points)
        if not (~pinned & (step != free_step)).any():
            break
        pinned |= step != free_step
    # Pinning can spoil the descent; the projected gradient never does.
    downhill = np.vecdot(step, gradient)[:, None] < 0
    return np.where(downhill, step, np.clip(-gradient, -points, 1 - points))


def _interior_point(quadratic: Array, linear: Matrix, rows: Array, limits: Matrix) -> tuple[Matrix, Matrix]:
    """Mehrotra's predictor-corrector on min ½vᵀQv + qᵀv with Av ≤ b: the solutions and multipliers."""
    solution, multipliers = np.zeros_like(linear), np.ones_like(limits)
    multipliers[:, -1] = _ELASTIC_PRICE
    slacks = np.maximum(limits, 1.0)
    live = np.arange(len(linear))
    for _ in range(_INTERIOR_STEPS):
        A, Q, v, s, z = rows[live], quadratic[live], solution[live], slacks[live], multipliers[live]
        primal = np.matvec(A, v) + s - limits[live]
        dual = np.matvec(Q, v) + linear[live] + np.vecmat(z, A)
        system = Q + (A.mT * (z / s)[:, None]) @ A
        gap, target = (s * z).mean(axis=1, keepdims=True), np.zeros_like(s)
        for _stage in ("predictor", "corrector"):
            pull = (target + z * primal) / s - z
            dv = _solved(system, -dual - np.vecmat(pull, A))
            ds = -primal - np.matvec(A, dv)
            dz = (target - z * ds) / s - z
            length = 1 / np.maximum(np.maximum(-ds / s, -dz / z).max(axis=1, keepdims=True) / 0.995, 1.0)
            reached = ((s + length * ds) * (z + length * dz)).mean(axis=1, keepdims=True)
            target = gap * (reached / gap) ** 3 - ds * dz
        sound = np.isfinite(reached[:, 0])
        for whole, change in ((solution, dv), (slacks, ds), (multipliers, dz)):
            whole[live[sound]] += (length * change)[sound]
        live = live[reached[:, 0] > _INTERIOR_GAP]
        if not len(live):
            break
    return solution, multipliers


def _solved(system: Array, right: Matrix) -> Matrix:
    """A relative nudge to the diagonal keeps one singular system from failing the whole stack."""
    diagonal: Vector = np.einsum("kii->ki", system)
    nudged = system + (1e-14 * np.abs(diagonal) + 1e-30)[:, :, None] * np.eye(right.shape[1])
    try:
        solution: Matrix = np.nan_to_num(np.linalg.solve(nudged, right[:, :, None])[:, :, 0])
    except np.linalg.LinAlgError:
        solution = np.matvec(np.linalg.pinv(np.nan_to_num(nudged, posinf=0.0, neginf=0.0)), right)
    return solution
