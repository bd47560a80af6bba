"""The window of a wide or open box in which things happen, found from the constraints and from the values.

Ladders of ever more distant points show how far out good choices lie, and the replies to them how far the
follower goes.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Rng, Vector
from bilevel_core.boxes.implied import implied_box, weighted
from bilevel_core.boxes.joint import JointBox
from bilevel_core.follower.gains import really_better
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.outward import FARTHEST, has_run_away, is_wide, outward_sqp, pressed, window_around
from bilevel_core.search.sqp import LocalResult
from bilevel_core.values import Pair, Values

_RUNGS = np.array([0.03, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6])
_FAR_RUNGS = np.array([1e8, 1e10, FARTHEST])  # Rounding misleads so far out, so only a climb leads there.
_SPARSE_FROM, _SPARSE = 100, 5  # From there, a ladder that has worsened twice skips to every fifth rung.
_EVEN_RUNGS = 7  # across a finite range, in case it is meant as it stands
_CHOICE_REACH, _REPLY_REACH = 4, 2  # times the distance seen: more covers more, and dilutes the search
_LEAST_RADIUS = 10  # unless everything of a level happens nearer than 1
_GROWTH = 10  # of a radius that held the answer back
_FEW_VARIABLES, _WORTH_LADDERS = 10, 3000  # With more, ladders are dear, so only a wider range gets them.
_PLAUSIBLE = 1e5  # a range up to this wide may be meant as it stands, so none of its rungs is skipped
_KEPT_WHOLE = 100  # a range that is at most this many windows wide is searched as it stands
_GAIN = 1e-7  # of F: less is the error of a local reply


def improves(pair: Pair, other: Pair) -> bool:
    if pair.violation or other.violation:
        return pair.violation < 0.99 * other.violation
    return other.F - _GAIN * abs(other.F) - 1e-12 > pair.F


class Scout:
    """`survey` sets the first `window`, and `widen` enlarges it if an answer calls for that."""

    def __init__(self, joint: JointBox, rng: Rng) -> None:
        self._joint, self._rng, self._n_upper = joint, rng, joint.n_upper
        self._bounds = implied_box(joint, rng, curved=False)
        least = _WORTH_LADDERS if len(self._bounds) > _FEW_VARIABLES else _KEPT_WHOLE * _LEAST_RADIUS
        self._wide = is_wide(self._bounds) & (widths(self._bounds) > least)
        self._origin = clip(joint.origin, self._bounds)
        self._radii = np.zeros(len(self._bounds))
        self._tried: dict[bytes, Pair] = {}
        self.window = self._bounds
        self.best: Pair | None = None
        self.refuted = False
        """Whether the window had cut short the reply in the last answer."""

    @property
    def ran_away(self) -> Mask:
        """The variables of the best pair that nothing holds."""
        if self.best is None:
            return np.zeros_like(self._wide)
        return has_run_away(_point(self.best), self._origin, self._bounds)

    def drifting(self, answer: Pair) -> Mask:
        """The variables that lie far out on an open side, if going twice as far is no worse."""
        far = has_run_away(_point(answer), self._origin, self._bounds, _RUNGS[-1])
        if not far[: self._n_upper].any() or answer.violation:
            return np.zeros_like(far)
        x, y = np.split(np.where(far, 2 * _point(answer) - self._origin, _point(answer)), [self._n_upper])
        return far & (not improves(answer, self._pair(x, self._reply(x, y))))

    def survey(self) -> Iterator[Pair]:
        """Yields ever better pairs, whose replies are local ones."""
        if not self._wide.any():
            return
        x, y = np.split(self._origin, [self._n_upper])
        self.best = self._pair(x, self._scanned_reply(x, y))
        yield self.best
        if self._wide[: self._n_upper].any() or self.best.violation:
            yield from self._try(self._promising_choice())
        near = min(np.abs(self.best.x - x)[self._wide[: self._n_upper]].max(initial=0.0), 1.0)
        yield from self._climb(self._origin[:, None] + [-near, near])  # nearer rungs cannot change the window
        self._cover()

    def widen(self, answer: Pair) -> bool:
        """Look outwards from the window's answer. `best` is then that answer, or what beats or refutes it."""
        before, self.best = self.window, answer
        if not self._wide.any():
            return False
        reply = self._scanned_reply(answer.x, answer.y)
        point, follower = _point(answer), partial(self._follower, answer.x)
        is_y = ~self._joint.is_x
        beyond = bool(pressed(reply.point, before[is_y], self._bounds[is_y]).any())
        self.refuted = beyond and really_better(
            follower, reply.point, reply.values, follower(answer.y[None]), self._bounds[is_y]
        )
        if self.refuted:
            self.best = self._pair(answer.x, reply)
        for _ in self._climb(before):
            pass
        held = pressed(_point(self.best), before, self._bounds) | pressed(point, before, self._bounds)
        if held.any() and not self.ran_away.any():
            self._radii[held] *= _GROWTH
            self._cover()
        return not np.array_equal(before, self.window)

    def _promising_choice(self) -> Vector:
        """Where the leader would go if it dictated y, or failing that any x that the constraints allow."""
        for objective in (self._joint.both, weighted(self._joint.both, np.zeros(len(self._bounds)))):
            end = outward_sqp(objective, self._origin, self._bounds, self._local_radii(self._origin))
            if not has_run_away(end.point, self._origin, self._bounds).any():
                break
        return end.point[: self._n_upper]

    def _climb(self, known: Matrix) -> Iterator[Pair]:
        """Move each wide variable of the leader to its best rung outside the `known` box."""
        for variable in np.flatnonzero(self._wide[: self._n_upper]).tolist():
            below, above = self._ladders(variable)
            yield from self._ascend(variable, below[below < known[variable, 0]])
            yield from self._ascend(variable, above[above > known[variable, 1]])
            if self._is_level(variable):  # Nothing speaks for the near part of its range.
                self._radii[variable] = widths(self._bounds)[variable]

    def _is_level(self, variable: int) -> bool:
        """Whether a distant choice in this variable's finite range is as good as the best."""
        assert self.best is not None
        return math.isfinite(widths(self._bounds)[variable]) and any(
            abs(pair.x[variable] - self.best.x[variable]) >= _SPARSE_FROM and not improves(self.best, pair)
            for pair in self._tried.values()
            if not pair.violation
        )

    def _ascend(self, variable: int, rungs: Vector) -> Iterator[Pair]:
        assert self.best is not None
        climbed, worsened, position = [self.best], 0, 0
        x, y, width = self.best.x.copy(), self.best.y, widths(self._bounds)[variable]
        while position < len(rungs):
            last, x[variable] = climbed[-1], rungs[position]
            distance = abs(x[variable] - self._origin[variable])
            if distance >= _FAR_RUNGS[0] / 2 and last is not self.best and math.isinf(width):
                return
            yield from self._try(x, y)
            climbed.append(pair := self._tried[x.tobytes()])
            if len(climbed) > 3 and last is not self.best:
                yield from self._try_dip(variable, *climbed[-3:])
            worsened = worsened + 1 if improves(last, pair) or math.isinf(pair.violation) else 0
            y = y if pair.violation else pair.y
            position += _SPARSE if worsened >= 2 and distance >= _SPARSE_FROM and width > _PLAUSIBLE else 1

    def _try_dip(self, variable: int, *three: Pair) -> Iterator[Pair]:
        """If the middle rung is the best of three, try the lowest point of the parabola through them."""
        before, middle, after = three
        if improves(middle, before) and improves(middle, after) and not (before.violation or after.violation):
            places, F = np.array([(pair.x[variable], pair.F) for pair in three]).T
            slopes, midpoints = np.diff(F) / np.diff(places), (places[1:] + places[:-1]) / 2
            x = middle.x.copy()
            x[variable] = midpoints[0] + (midpoints[1] - midpoints[0]) * slopes[0] / (slopes[0] - slopes[1])
            yield from self._try(x, middle.y)

    def _try(self, x: Vector, start: Vector | None = None) -> Iterator[Pair]:
        """A local reply can flatter, so one that would make the best pair is sought again from a scan."""
        assert self.best is not None
        if x.tobytes() in self._tried:
            return
        pair = self._pair(x, self._reply(x, self.best.y if start is None else start))
        if improves(pair, self.best) and improves(
            pair := self._pair(x, self._scanned_reply(x, pair.y)), self.best
        ):
            self.best = pair
            yield pair

    def _cover(self) -> None:
        """Make the window hold the best choice, and the replies to the better choices in it."""
        assert self.best is not None
        is_x = self._joint.is_x
        self._reach(is_x, _CHOICE_REACH * np.abs(_point(self.best) - self._origin))
        if self._wide[~is_x].any():
            for x in uniform_points(self.window[is_x], min(2 + self._n_upper, 8), self._rng):
                self._pair(x, self._reply(x, self.best.y))
            inside = [
                pair for pair in self._tried.values() if (clip(pair.x, self.window[is_x]) == pair.x).all()
            ]
            good = sorted((pair for pair in inside if not pair.violation), key=lambda pair: pair.F)
            points = np.array([_point(pair) for pair in (self.best, *good[: (len(good) + 1) // 2])])
            self._reach(~is_x, _REPLY_REACH * np.abs(points - self._origin).max(axis=0))

    def _reach(self, level: Mask, radii: Vector) -> None:
        chosen = level & self._wide
        largest = float(radii[chosen].max(initial=0.0))
        least = _LEAST_RADIUS * (min(largest, 1.0) if largest > 1e-4 else 1.0)
        self._radii[chosen] = np.maximum(self._radii, np.maximum(radii, least))[chosen]
        cut = self._wide & (widths(self._bounds) > _KEPT_WHOLE * self._radii)
        self.window = window_around(self._origin, np.where(cut, self._radii, np.inf), self._bounds)

    def _ladders(self, variable: int) -> list[Vector]:
        """A variable's rungs below the origin and above it, nearest first."""
        origin, ladders = self._origin[variable], []
        for sign, bound in zip((-1, 1), self._bounds[variable], strict=True):
            room, steps = abs(bound - origin), np.r_[_RUNGS, _FAR_RUNGS]
            if math.isfinite(room):
                even = np.linspace(0, room, _EVEN_RUNGS + 1)
                steps = np.unique(np.r_[steps[steps < room] if self._wide[variable] else [], even[even > 0]])
            ladders.append(np.clip(origin + sign * steps, *self._bounds[variable]))
        return ladders

    def _follower(self, x: Vector, y: Matrix) -> Values:
        return self._joint.lower(np.hstack([np.tile(x, (len(y), 1)), y]))

    def _local_radii(self, point: Vector) -> Vector:
        """For a local search from `point`, which is a whole pair or a reply."""
        origin, wide = self._origin[-len(point) :], self._wide[-len(point) :]
        return np.where(wide, np.maximum(_CHOICE_REACH * np.abs(point - origin), _LEAST_RADIUS), np.inf)

    def _reply(self, x: Vector, start: Vector) -> LocalResult:
        bounds = self._bounds[self._n_upper :]
        if not len(bounds):  # the replies come from the user's solver
            return LocalResult(start, self._follower(x, start[None]), converged=True)
        return outward_sqp(partial(self._follower, x), start, bounds, self._local_radii(start))

    def _scanned_reply(self, x: Vector, start: Vector) -> LocalResult:
        """The better of a local search from `start` and one from the best rungs of the follower's ladders."""
        local = self._reply(x, start)
        point, rank = local.point, local.rank
        for variable in range(len(start)):
            rungs = np.concatenate(self._ladders(self._n_upper + variable))
            rungs = rungs[np.abs(rungs - self._origin[self._n_upper + variable]) < _FAR_RUNGS[0] / 2]
            trials = np.tile(point, (len(rungs), 1))
            trials[:, variable] = rungs
            row = (values := self._follower(x, trials)).best()
            if (found := (values.violation.item(row), values.objective.item(row))) < rank:
                point, rank = trials[row], found
        return local if point is local.point else self._reply(x, point)

    def _pair(self, x: Vector, reply: LocalResult) -> Pair:
        """A follower that runs away has no reply, so such a pair is as bad as any."""
        point = np.r_[x, reply.point]
        pair = Pair.of(x.copy(), reply.point, self._joint.upper(point[None]), reply.values)
        if has_run_away(point, self._origin, self._bounds)[self._n_upper :].any() and not pair.violation:
            pair = Pair(pair.x, pair.y, pair.F, pair.f, math.inf)
        self._tried[x.tobytes()] = pair
        return pair


def _point(pair: Pair) -> Vector:
    return np.concatenate([pair.x, pair.y])
