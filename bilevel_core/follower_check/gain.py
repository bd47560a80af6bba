"""Judges one follower's reply by what it could gain, and by what that gain does to F."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.follower.gains import rounding, tie_tolerance
from bilevel_core.follower_check.answer import View
from bilevel_core.follower_check.integers import Search
from bilevel_core.follower_check.lengths import REACH, along_axes, typical_change
from bilevel_core.follower_check.noise import REPEATS
from bilevel_core.follower_check.own_scale import is_missed_on_own_scale
from bilevel_core.follower_check.slack import only_moving, strictly
from bilevel_core.search.base import to_unit
from bilevel_core.search.outward import window_around
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

GAP_TOLERANCE = 1e-4
"""Of the typical change in f when one follower variable moves."""
_BROKEN_BY_REPLY = 1e-2  # a better reply may break the leader's constraints by this much
_NEARLY_ALL = 0.99  # of the gap
_RETRIED = 6  # finalists of a noisy search; more find the truly best one more often
_BREAKS = "breaks the leader's constraints"


@dataclass(frozen=True, eq=False)
class Gain:
    """The reply to report. An `objection` fails the answer; the report fills in its braces."""

    view: View
    reply: Vector
    objection: str = ""
    breaks_constraints: bool = False
    f: float | None = None
    """The follower's own at the reply, if one more evaluation would not tell it as well."""


def best_found(view: View, search: Search) -> tuple[float, Vector]:
    return min(search.finalists, key=lambda finalist: finalist[0], default=(view.f, view.y))


def judge(view: View, search: Search) -> Gain:
    """Of a feasible answer, once the search has run."""
    if not view.noise.margin or not search.finalists:
        return _judge(view, search)
    # The best of many noisy values flatters its reply, so the choice and its value each take fresh ones.
    leading = sorted(search.finalists, key=lambda finalist: finalist[0])[:_RETRIED]
    best = min((y for _, y in leading), key=lambda y: view.mean(y, REPEATS // 3))
    search.finalists = [(f := view.mean(best, REPEATS), best)]
    gain = _judge(view, search)
    return replace(gain, f=f) if (gain.reply == best).all() else gain


def _judge(view: View, search: Search) -> Gain:
    best_f, best_y = best_found(view, search)
    if (gap := view.f - best_f) <= rounding(best_f) + view.noise.margin:
        return Gain(view, view.y)

    # Among tied replies the search may have drifted far, and f's scale out there says nothing.
    rivals = np.array([y for f, y in search.finalists if view.f - f >= _NEARLY_ALL * gap])
    closest = rivals[(np.abs(rivals - view.y) / view.lengths.at(view.y)).max(axis=1).argmin()]
    if search.runs_away(closest, best_f, gap):
        objection = (
            "{who} would not reply this way: it runs away, and has gained {gap} where the search "
            "stops. A bound or a constraint may be missing."
        )
        return Gain(view, closest, objection)
    bounds, excused = view.lengths.bounds, 0.0 if view.noise else view.gap_within_precision(closest)
    f_nearby = along_axes(view.replies, closest, *view.lengths.moves(closest))
    is_tie = gap <= tie_tolerance(view.replies(closest[None]).objective[0], f_nearby) + excused
    if is_tie and not (gap > excused and _is_flat_minimum(view, best_y, best_f)):
        is_missed = gap > excused and is_missed_on_own_scale(view, best_y)
        return _outright(view, best_y) if is_missed else Gain(view, view.y)

    lengths = view.lengths.at(np.maximum(np.abs(view.y), np.abs(closest)))
    scale = typical_change(view.replies, closest, lengths, bounds, view.lengths.whole)
    best = np.array([y for f, y in search.finalists if f <= best_f + rounding(gap)])
    best_reply, _ = _least_harmful(view, best)
    if gap > GAP_TOLERANCE * scale + rounding(best_f) + excused:
        return _outright(view, best_reply)
    broken = _breaks_constraints(view, best_reply)
    reply, harm = _least_harmful(view, rivals)
    if harm > 1 and not view.noise:  # the nearest of the tied replies is the fair rival
        window = window_around(view.y, REACH * lengths, bounds)
        reply, harm = _least_harmful(view, _nearest_reply(view, reply, window, gap, scale))
    if harm > 1:
        return Gain(view, best_reply, objection_to(False, broken), broken)
    return _outright(view, best_reply) if is_missed_on_own_scale(view, best_y) else Gain(view, reply)


def _is_flat_minimum(view: View, best: Vector, f: float) -> bool:
    """Whether F feels the way from `best` to the given reply, and f rises along it faster than a cube.

    The gap is then tiny because the minimum is flat, and not because the replies tie.
    """
    if view.lengths.whole.any() or _least_harmful(view, best[None])[1] <= 1:
        return False
    shares = np.array([0.5, 0.75])
    rises = (view.replies(best + shares[:, None] * (view.y - best)).objective - f) / (view.f - f)
    return bool(0 < rises[0] < rises[1] and (rises < shares**3).all())


def _outright(view: View, reply: Vector) -> Gain:
    broken = _breaks_constraints(view, reply)
    return Gain(view, reply, objection_to(True, broken), broken)


def objection_to(is_large: bool, broken: bool) -> str:
    """To a large gain, or to a small one that matters to the leader."""
    if is_large:
        objection = "{who} would not reply this way: it can gain {gap}, and F is then {after}, not {F}."
        return objection + f" That reply {_BREAKS}." * broken
    effect = _BREAKS if broken else "moves F from {F} to {after}"
    return f"{{who}} can gain only {{gap}}, but its better reply {effect}."


def harms(view: View, replies: Matrix) -> tuple[Vector, Mask]:
    """What each does to the leader's outcome, as a multiple of what passes, and if it breaks a constraint."""
    values, tolerance = view.leader(replies), view.answer.shift_tolerance()
    breach = values.violation / _BROKEN_BY_REPLY
    return np.maximum(np.abs(values.objective - view.answer.F) / tolerance, breach), breach > 1


def _breaks_constraints(view: View, reply: Vector) -> bool:
    return bool(harms(view, reply[None])[1][0])


def _least_harmful(view: View, replies: Matrix) -> tuple[Vector, float]:
    """The reply that changes the leader's outcome least, and that change as a multiple of what passes."""
    harm, _ = harms(view, replies)
    row = int(harm.argmin())
    return replies[row], float(harm[row])


def _nearest_reply(view: View, start: Vector, bounds: Matrix, gap: float, scale: float) -> Matrix:
    """Replies that gain nearly all of the gap and lie closer to the given one than `start` does."""
    ceiling = view.f - _NEARLY_ALL * gap
    # In this unit f has a slope of about 1, and the tolerance on constraints is a small part of the gap.
    unit = gap * min(math.sqrt(max(scale / gap, 1.0)), 1e6)

    def distance(points: Matrix) -> Values:
        values = strictly(view.replies(points))
        offsets = to_unit(points, bounds) - to_unit(view.y, bounds)
        limits = np.column_stack([values.inequalities, (values.objective - ceiling) / unit])
        return Values.of((offsets**2).sum(axis=1), limits, values.equalities)

    point, free = start.copy(), ~view.lengths.whole
    for variable in range(len(point)):
        trial = point.copy()
        trial[variable] = view.y[variable]
        if distance(trial[None]).violation[0] == 0:
            point = trial
    nearer = [point]
    for origin in (point.copy(), view.y.copy()) if free.any() else ():
        reduced = only_moving(distance, origin, free)
        found = sqp(reduced, origin[free], bounds[free], max_iterations=30, central=True)
        origin[free] = found.point
        nearer += [origin] if found.violation == 0 else []
    return np.array(nearer)
