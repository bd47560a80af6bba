"""The verdict on an answer, in two halves: is the follower's reply its best, and is the leader's choice?"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.evaluator import Evaluator, roaming
from bilevel_core.events.trace import RunInfo
from bilevel_core.follower_check import Check, Verdict
from bilevel_core.problem import Problem
from bilevel_core.problems.catalog import CATALOG
from bilevel_core.result import Optimality, Result
from bilevel_core.search.base import widths
from bilevel_core.search.outward import is_wide
from bilevel_core.solving.summary import ENDED_IN_CHECK, STOP_REASONS
from bilevel_core.stopping import StopReason

_MATCH = 1e-4  # of the optimum's size: the tolerance of a proof
_BEATEN = 1e-3  # of the optimum's size: a reply that passes the check can flatter F by this much
_NEAR = 0.02  # of a value's size: up to here a miss is amber, and beyond it red
_ZERO = 1e-9  # a smaller optimum is a rounded zero, which gives no size
_ON_BOUND = 1e-4  # of the bound or the range: wider catches unpolished answers, and some inside the box
_LARGE, _ROUND = 100, 5  # a bound this large, or a multiple of that, is often a guess
_BOUNDS_NAMED = 3
_OWN_ENDS = (StopReason.TARGET, StopReason.CONVERGED, StopReason.STAGNATED, StopReason.DIVERGED)


class Tone(StrEnum):
    GOOD = "good"
    """Both halves hold, by proof or against a known optimum."""
    NEUTRAL = "neutral"
    CAUTION = "caution"
    BAD = "bad"


@dataclass(frozen=True)
class Assessment:
    """The headline says in words what the tone says in colour."""

    tone: Tone
    headline: str
    follower: str
    leader: str
    bounds_note: str = ""
    is_answer: bool = True
    """False where the pair is only the point at which the search ended."""

    @property
    def lines(self) -> dict[str, str]:
        """What stands under the headline, by the question that it answers."""
        halves = {"Follower's best reply?": self.follower, "Leader's best choice?": self.leader}
        return halves | ({"Arbitrary bound?": self.bounds_note} if self.bounds_note else {})

    def __str__(self) -> str:
        return "\n".join([f"{self.headline}.", *(f"  {asked} {said}" for asked, said in self.lines.items())])


class _Half(NamedTuple):
    """One half's words, with the tone and headline that it has when it decides the whole."""

    tone: Tone
    headline: str
    text: str


def assess(result: Result) -> Assessment:
    """What pages, the command line and reports say of a run.

    >>> import bilevel_core as bl
    >>> assess(bl.solve(bl.get_problem("tp1"), seed=1)).headline
    'Matches the best known value'
    """
    follower, ending = _follower_half(result.check, result.F), _ending(result)
    if nothing := _no_answer(result):
        is_proved = result.optimality in (Optimality.INFEASIBLE, Optimality.UNBOUNDED)
        reply = "There is no answer whose reply could be checked." if is_proved else follower.text
        return Assessment(nothing.tone, nothing.headline, reply, nothing.text + ending, is_answer=False)
    leader = _leader_half(result) if follower.tone is Tone.GOOD else _leader_despite(follower, result)
    note = "" if _matches_optimum(result) else _bounds_note(result)
    text = leader.text + _proved_bound(result) + ending
    return Assessment(leader.tone, leader.headline, follower.text, text, note)


def assess_pair(problem: Problem, x: Vector, y: Vector, check: Check) -> Assessment:
    """What is said of a pair that no run found. Only the follower's half is known, so it is never good."""
    F = check.F
    if check.verdict is Verdict.FOLLOWER_NOT_OPTIMAL:
        minimised = float(roaming(Evaluator(problem).upper, problem)(x, y[None]).objective[0])
        F = -minimised if problem.upper.maximize else minimised
    tone, headline, follower = _follower_half(check, F)
    leader = "Not examined: another x may be better."
    is_answer = check.verdict is not Verdict.INFEASIBLE
    return Assessment(Tone.NEUTRAL if tone is Tone.GOOD else tone, headline, follower, leader, "", is_answer)


def optimum_kind(info: RunInfo) -> str:
    """What to call the problem's optimum. A user's own is their claim."""
    return "stated" if _is_users(info) else "best known"


def _is_users(info: RunInfo) -> bool:
    return info.own_problem or info.problem not in CATALOG


def _follower_half(check: Check | None, F: float) -> _Half:
    if check is None:
        return _Half(Tone.CAUTION, "Not checked", "Unknown: this answer was not checked.")
    if check.is_thin:
        return _Half(Tone.CAUTION, "Only lightly checked", f"Perhaps. {check}")
    if check.verdict is Verdict.PASSED:
        return _Half(Tone.GOOD, "Only the reply is checked", f"Check passed (evidence, not proof). {check}")
    if check.verdict is Verdict.INFEASIBLE:
        return _Half(Tone.BAD, "Not feasible", f"No. {check}")
    is_slight = (
        abs(check.F - F) <= _NEAR * max(1.0, abs(F))
        and check.follower_gap <= _NEAR * max(1.0, abs(check.f))
        and not check.breaks_leader_constraints
    )
    if is_slight:
        return _Half(Tone.CAUTION, "The reply is slightly off", f"Not quite. {check}")
    return _Half(Tone.BAD, "Do not trust this answer", f"No. {check}")


def _no_answer(result: Result) -> _Half | None:
    if result.optimality is Optimality.INFEASIBLE:
        text = "There is none: it is proved that no choice has a reply that meets all constraints."
        return _Half(Tone.BAD, "No answer: proved infeasible", text)
    if result.optimality is Optimality.UNBOUNDED:
        text = "There is none: it is proved that F improves without limit."
        return _Half(Tone.BAD, "No answer: proved unbounded", text)
    if result.stop_reason is StopReason.DIVERGED:
        text = f"None was found: {STOP_REASONS[StopReason.DIVERGED]}. That is not proved."
        return _Half(Tone.BAD, "No answer: the search diverged", text)
    if result.check.verdict is Verdict.INFEASIBLE if result.check else not result.feasible:
        text = "The run found no pair that meets all constraints, though one may exist. This violates least."
        return _Half(Tone.BAD, "No feasible answer", text)
    return None


def _leader_half(result: Result) -> _Half:
    """Of an answer whose reply has passed the check."""
    info = result._trace.info
    if result.optimality is Optimality.PROVED:
        agrees = info.optimum_F is None or _matches_optimum(result)
        return _Half(Tone.GOOD, "Proved optimal", "Yes, by proof." + ("" if agrees else f" {_gap(result)}"))
    if info.optimum_F is None:
        text = f"Not proved: another x may beat F = {result.F:.6g}."
        tone = Tone.CAUTION if result.stop_reason in (StopReason.ERROR, StopReason.HUNG) else Tone.NEUTRAL
        return _Half(tone, f"Best found{' so far' if _ending(result) else ''}, not proved", text)
    optimum, shortfall = optimum_name(info), _shortfall(result.F, info)
    if _matches_optimum(result):
        proviso = "if the stated optimum is right" if _is_users(info) else "as far as is known"
        return _Half(Tone.GOOD, f"Matches {optimum}", f"Yes, {proviso}. {_gap(result)}")
    if shortfall < 0:
        text = f"Not proved. {_gap(result)} Either that is no optimum, or the check missed a better reply."
        return _Half(Tone.CAUTION, f"Beats {optimum}", text)
    if shortfall <= _NEAR:
        return _Half(Tone.CAUTION, f"Just short of {optimum}", f"Not quite. {_gap(result)}")
    return _Half(Tone.BAD, f"Far from {optimum}", f"No. {_gap(result)}")


def _leader_despite(follower: _Half, result: Result) -> _Half:
    """Of an answer whose reply is in doubt. That decides the tone, unless the leader's miss is worse."""
    info, check = result._trace.info, result.check
    if check is None:
        return follower._replace(text=f"Unknown without the check. {_gap(result)}".rstrip())
    if check.is_thin:
        leader = _leader_half(result)
        text = leader.text + " That rests on the reply being right." * (leader.tone is Tone.GOOD)
        return (leader if leader.tone is Tone.BAD else follower)._replace(text=text)
    claimed, true, optimum = _shortfall(result.F, info), _shortfall(check.F, info), optimum_name(info)
    if claimed < min(true, 0) and true >= -_MATCH:
        text = f"The wrong reply is why F looks better than {optimum}, {info.optimum_F:.6g}."
        return follower._replace(text=f"{'No' if true > _NEAR else 'Unknown'}. {text}")
    if claimed > _NEAR and true > _NEAR:
        headline = follower.headline if follower.tone is Tone.BAD else f"Far from {optimum}"
        return _Half(Tone.BAD, headline, f"No. {_gap(result)}")
    return follower._replace(text="Unknown, since F rests on that reply.")


def optimum_name(info: RunInfo) -> str:
    return "the stated optimum" if _is_users(info) else "the best known value"


def _shortfall(F: float, info: RunInfo) -> float:
    """How much worse F is than the optimum, as a share of its size. NaN without an optimum."""
    if (optimum := info.optimum_F) is None:
        return np.nan
    return info.upper_sign * (F - optimum) / (abs(optimum) if abs(optimum) > _ZERO else 1.0)


def is_too_good(F: float, info: RunInfo) -> bool:
    """Whether F beats the optimum by more than a reply that passes the check can explain."""
    return _shortfall(F, info) < -_BEATEN


def _matches_optimum(result: Result) -> bool:
    return -_BEATEN <= _shortfall(result.F, result._trace.info) <= _MATCH


def _gap(result: Result) -> str:
    info = result._trace.info
    if (optimum := info.optimum_F) is None:
        return ""
    distance, known = abs(result.F - optimum), f"{optimum_name(info)}, {optimum:.6g}"
    if _matches_optimum(result):
        return f"F is within {max(distance, 1e-12):.2g} of {known}."
    return f"F is {distance:.3g} {'better' if _shortfall(result.F, info) < 0 else 'worse'} than {known}."


def _proved_bound(result: Result) -> str:
    if (bound := result.bound) is None:
        return ""
    limit, gap = f" No choice does better than {bound:.6g}", abs(result.F - bound)
    if result.optimality is Optimality.PROVED:
        return f"{limit}, which is {gap:.3g} from F."
    if result.check is None or result.check.verdict is not Verdict.PASSED:
        return f"{limit}."
    share = f", or {100 * gap / abs(result.F):.3g}% of F" if abs(result.F) > _ZERO else ""
    return f"{limit}, so the gap is still {gap:.3g}{share}."


def _ending(result: Result) -> str:
    if result.stop_reason in _OWN_ENDS:
        return ""
    if ENDED_IN_CHECK in result.findings:
        return f" {ENDED_IN_CHECK}"
    return f" The search was cut short: {STOP_REASONS[result.stop_reason].partition(';')[0]}."


def _bounds_note(result: Result) -> str:
    """Names the variables that lie on a bound which may only stand for "large enough"."""
    info = result._trace.info
    searched = np.vstack([info.upper_bounds, info.lower_bounds])
    bounds = searched if info.stated_bounds is None else info.stated_bounds
    names, point = info.upper_names + info.lower_names, np.concatenate([result.x, result.y])
    whole = np.isin(np.arange(len(point)), info.integers)
    margins = np.where(whole, 0.0, _ON_BOUND)
    is_binary = whole & (widths(bounds) < 2)
    held = [
        f"{name} = {end:g}"
        for at, (name, (low, high), wide) in enumerate(
            zip(names, bounds.tolist(), is_wide(bounds), strict=True)
        )
        for end in (low, high)
        if 0 < abs(end) < np.inf
        and not is_binary[at]
        and abs(point[at] - end) <= margins[at] * min(abs(end), high - low)
        and (wide or (_is_users(info) and (abs(end) >= _LARGE or end % _ROUND == 0)))
    ]
    if not held:
        return ""
    more = f" and {len(held) - _BOUNDS_NAMED} more" * (len(held) > _BOUNDS_NAMED)
    where, which = ("lies on its bound.", "that") if len(held) == 1 else ("lie on their bounds.", "one")
    advice = f"If {which} is no real limit, widen it: the answer may move."
    if result.optimality is Optimality.PROVED:
        advice = "The proof holds for the bounds as stated; wider ones would make another problem."
    return f"{', '.join(held[:_BOUNDS_NAMED])}{more} {where} {advice}"
