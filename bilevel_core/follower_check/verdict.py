"""Tests an answer: its constraints, each follower's reply, and for a pessimist the ties."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Rng, Vector
from bilevel_core.errors import whole_number
from bilevel_core.evaluator import Evaluator
from bilevel_core.follower_check.answer import Answer
from bilevel_core.follower_check.gain import Gain, best_found, judge
from bilevel_core.follower_check.integers import Search, is_enumerable, search_replies
from bilevel_core.follower_check.ties import BROKEN_BY_TIE, Ties, worst_tie
from bilevel_core.problem import Problem, checked_point, require_problem
from bilevel_core.search.blas import one_blas_thread

_FEW_FOLLOWERS = 4  # more get a light search each, so that the check's cost stays near that of four


class Verdict(StrEnum):
    PASSED = "passed"
    FOLLOWER_NOT_OPTIMAL = "follower-not-optimal"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """Evidence, not proof, on one answer. `str(check)` says it in plain words."""

    verdict: Verdict
    follower_gap: float
    """How much the follower gains by `y`; never negative, and 0 for a tie."""
    y: Vector
    """The better reply, or a pessimist's worse tie, or the given reply if neither was found."""
    F: float
    f: float
    """F and f at that reply, in the problem's own sense."""
    upper_evaluations: int
    lower_evaluations: int
    message: str
    breaks_leader_constraints: bool = False
    """Whether `y` does, where it is a better reply or a pessimist's tie."""

    def __str__(self) -> str:
        return self.message


def check(problem: Problem, x: ArrayLike, y: ArrayLike, *, seed: int = 0) -> Check:
    """Test anybody's answer: do the constraints hold, and can the follower do better at this x?

    >>> import bilevel_core as bl
    >>> print(bl.check(bl.get_problem("smd2"), x=[0, 0], y=[0.05, 0, 1]).verdict)
    follower-not-optimal
    """
    require_problem(problem)
    rng = np.random.default_rng(whole_number("seed", seed, minimum=0))
    leader, reply = checked_point("x", x, problem.n_upper), checked_point("y", y, problem.n_lower)
    with one_blas_thread():
        return check_pair(problem, leader, reply, rng)


def check_pair(
    problem: Problem,
    x: Vector,
    y: Vector,
    rng: Rng,
    checkpoint: Callable[[], None] = lambda: None,
    has_worked: bool = False,
    *,
    origin: str = "",
) -> Check:
    """`origin` says where the reply came from, and is added to a verdict that faults it."""
    with np.errstate(all="ignore"):  # far out in an open box, values overflow
        answer = Answer(problem, x, y, rng, partial(Evaluator, checkpoint=checkpoint, has_worked=has_worked))
        found = _examine(answer, rng)
        is_wrong = found.verdict is Verdict.FOLLOWER_NOT_OPTIMAL or answer.breaks_followers_constraints
    return replace(found, message=f"{found} {origin}") if origin and is_wrong else found


def _examine(answer: Answer, rng: Rng) -> Check:
    views, problem = answer.views, answer.problem
    fault, thorough = answer.infeasibility(), len(views) <= _FEW_FOLLOWERS
    searches, gains = [], []
    for view in views:
        searches.append(search := search_replies(view.replies, view.y, view.lengths, rng, thorough))
        if fault:
            best = Gain(view, best_found(view, search)[1])
            return _report(Verdict.INFEASIBLE, best, "This answer is not feasible: {fault}.", fault)
        gains.append(gain := judge(view, search))
        if gain.objection:
            if problem.ties == "pessimistic" and len(views) == 1 and not gain.breaks_constraints:
                tie = _worst_tie(answer, searches, rng)
                gain = gain if tie is None else replace(gain, reply=tie)
            return _report(Verdict.FOLLOWER_NOT_OPTIMAL, gain, gain.objection)
    if problem.ties == "pessimistic" and not problem.is_game:
        tie = _worst_tie(answer, searches, rng)
        if tie is not None and (failed := _objection_to_tie(answer, tie)):
            return failed
    gain = next((gain for gain in gains if (gain.reply != gain.view.y).any()), gains[0])
    return _report(Verdict.PASSED, gain, _approval(answer, gain))


def _worst_tie(answer: Answer, searches: list[Search], rng: Rng) -> Vector | None:
    """Independent followers are also searched as one, since their ties may harm the leader only together."""
    views = answer.views
    best = [
        min(best_found(*each), (each[0].f, each[0].y), key=lambda reply: reply[0])[1]
        for each in zip(views, searches, strict=True)
    ]
    ties = [Ties(*each) for each in zip(views, best, strict=True)]
    searched = [(each, search.finalists) for each, search in zip(ties, searches, strict=True)]
    if len(views) > 1:
        together = Ties(answer.joint, np.concatenate(best))
        searched = [(together, []), *(searched if len(views) <= _FEW_FOLLOWERS else [])]
    proposed = [each.view.among_all(np.array([*each.harmful(found, rng)])) for each, found in searched]
    return worst_tie(ties, np.vstack(proposed))


def _objection_to_tie(answer: Answer, tie: Vector) -> Check | None:
    values = answer.joint.leader(tie[None])
    who = "The follower has" if len(answer.views) == 1 else "The followers have"
    if values.violation[0] > BROKEN_BY_TIE:
        message = (
            f"This answer is not feasible for a pessimist. {who} an equally good reply that breaks the "
            "leader's constraints."
        )
        return _report(Verdict.INFEASIBLE, Gain(answer.joint, tie, breaks_constraints=True), message)
    if values.objective[0] - answer.F > answer.shift_tolerance():
        message = (
            f"This is not the worst tie. {who} an equally good reply, and F is then {{after}}, not {{F}}."
        )
        return _report(Verdict.FOLLOWER_NOT_OPTIMAL, Gain(answer.joint, tie), message)
    return None


def _approval(answer: Answer, gain: Gain) -> str:
    views, problem = answer.views, answer.problem
    whose = f" for any of the {len(views)} followers" * (len(views) > 1)
    if (gain.reply != gain.view.y).any():
        who = "the follower" if len(views) == 1 else "{who}"
        found = f"the best reply found in {{count}} gains {who} only {{gap}}, which hardly moves F"
    elif all(is_enumerable(view.lengths) for view in views):
        found = f"there is no better reply{whose}: every one was tried"
    else:
        found = f"no better reply was found{whose} in {{count}}"
    message = f"The constraints hold, and {found}."
    if problem.ties == "optimistic":
        return message
    if problem.is_game:
        return f"{message} Other equilibria, which may be worse for the leader, were not looked for."
    return f"{message} No tie was found that is worse for the leader."


def _report(verdict: Verdict, gain: Gain, message: str, fault: str = "") -> Check:
    view, answer, reply = gain.view, gain.view.answer, gain.reply[None]
    upper_sign = -1 if answer.problem.upper.maximize else 1
    lower_sign = -1 if answer.problem.lower.maximize else 1
    y, F = view.among_all(reply), upper_sign * float(view.leader(reply).objective[0])
    own = float(view.replies(reply).objective[0])
    f = own if view is answer.joint else float(answer.joint.replies(y).objective[0])
    gap = max(view.f - own, 0.0) if math.isfinite(view.f) and (reply != view.y).any() else 0.0
    return Check(
        verdict=verdict,
        follower_gap=gap,
        y=y[0].copy(),
        F=F,
        f=lower_sign * f,
        upper_evaluations=answer.upper_evaluations,
        lower_evaluations=answer.lower_evaluations,
        message=message.format(
            who=view.name,
            fault=fault,
            count=f"{answer.lower_evaluations:,} evaluations",
            gap=f"{gap:.3g}",
            F=f"{upper_sign * answer.F:.6g}",
            after=f"{F:.6g}",
        ),
        breaks_leader_constraints=gain.breaks_constraints,
    )
