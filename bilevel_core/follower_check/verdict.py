"""Tests an answer: its constraints, each follower's reply, and for a pessimist the ties."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Rng, Vector
from bilevel_core.errors import InputError, brief, whole_number
from bilevel_core.evaluator import Evaluator, WorkersLost, workers_for
from bilevel_core.evaluator.workers import Map, Workers, checked_workers
from bilevel_core.follower_check.allowance import AllowanceSpent, CapTooSmall
from bilevel_core.follower_check.answer import Answer
from bilevel_core.follower_check.gain import Gain, best_found, judge
from bilevel_core.follower_check.integers import Search, is_enumerable, search_replies
from bilevel_core.follower_check.noise import Noise
from bilevel_core.follower_check.quick import QuickSearch
from bilevel_core.follower_check.ties import BROKEN_BY_TIE, Ties, worst_tie
from bilevel_core.problem import Problem, checked_point, require_problem
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.stopping import Budget

_FEW_FOLLOWERS = 4  # more get a light search each, so that the check's cost stays near that of four
_NOT_FEASIBLE = "This answer is not feasible: {fault}."
_DEPTHS = (
    "ran out before even a local search had ended",
    "allowed a local search, and only a glance at the rest of the box",
    "allowed a local search and a coarse survey of the box, but not the full search",
)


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
    is_thin: bool = False
    """Whether a pass rests on little, because of the check's budget or of noise. The message says which."""
    noise: float = 0.0
    """The standard deviation of f's noise at the reply; 0 if it has none."""

    def __str__(self) -> str:
        return self.message


def check(
    problem: Problem,
    x: ArrayLike,
    y: ArrayLike,
    *,
    seed: int = 0,
    budget: Budget | None = None,
    workers: Workers = 1,
) -> Check:
    """Test anybody's answer: do the constraints hold, and can the follower do better at this x?

    `budget` is a `Budget(check=)`, and `workers` is as for `solve`.

    >>> import bilevel_core as bl
    >>> print(bl.check(bl.get_problem("smd2"), x=[0, 0], y=[0.05, 0, 1]).verdict)
    follower-not-optimal
    """
    require_problem(problem)
    rng = np.random.default_rng(whole_number("seed", seed, minimum=0))
    leader, reply = checked_point("x", x, problem.n_upper), checked_point("y", y, problem.n_lower)
    if budget is not None and not (isinstance(budget, Budget) and budget.caps.keys() <= {"check"}):
        raise InputError(f"The budget of a check must be a Budget(check=), not {brief(budget)}.")
    with one_blas_thread(), workers_for(problem, checked_workers(workers)) as map_:
        try:
            return check_pair(problem, leader, reply, rng, cap=budget.check if budget else None, workers=map_)
        except (CapTooSmall, WorkersLost) as error:
            raise InputError(str(getattr(error, "failure", error))) from None


def check_pair(
    problem: Problem,
    x: Vector,
    y: Vector,
    rng: Rng,
    checkpoint: Callable[[], None] = lambda: None,
    has_worked: bool = False,
    *,
    cap: int | None = None,
    workers: Map | None = None,
    origin: str = "",
) -> Check:
    """`origin` says where the reply came from, and is added to a verdict that faults it."""
    evaluator = partial(
        Evaluator, checkpoint=checkpoint, has_worked=has_worked, workers=workers, forgives=True
    )
    with np.errstate(all="ignore"):  # far out in an open box, values overflow
        try:
            answer = Answer(problem, x, y, rng, evaluator, cap)
            found = _examine(answer, rng) if cap is None else _examine_within_cap(answer, rng)
        except AllowanceSpent:
            raise CapTooSmall(cap or 0) from None
    is_wrong = found.verdict is Verdict.FOLLOWER_NOT_OPTIMAL or answer.breaks_followers_constraints
    return replace(found, message=f"{found} {origin}") if origin and is_wrong else found


def _examine_within_cap(answer: Answer, rng: Rng) -> Check:
    """Quick searches, then the full check for as long as the allowance lasts."""
    views, allowance = answer.views, answer.allowance
    if fault := answer.infeasibility():
        return _report(Verdict.INFEASIBLE, Gain(views[0], views[0].y), _NOT_FEASIBLE, fault)
    quick = [QuickSearch(view, own) for view, own in zip(views, rng.spawn(len(views)), strict=True)]
    for number, search in enumerate(quick):
        with allowance.share(len(quick) - number):
            search.run(surveys=not is_enumerable(search.view.lengths, allowance.left / 2))
        if search.is_beaten:
            break
    else:
        with suppress(AllowanceSpent):
            return _examine(answer, rng)
    allowance.release_reserve()
    gain = max(quick, key=lambda search: search.lead).judged()
    if gain.objection:
        return _report(Verdict.FOLLOWER_NOT_OPTIMAL, gain, gain.objection)
    if not all(search.tried for search in quick):
        raise AllowanceSpent
    doubt = f"a check budget of {allowance.cap:,} {_DEPTHS[min(search.stages for search in quick)]}"
    return _approval(answer, gain, doubt)


def _examine(answer: Answer, rng: Rng) -> Check:
    views, problem = answer.views, answer.problem
    fault, thorough = answer.infeasibility(), len(views) <= _FEW_FOLLOWERS
    searches, gains = [], []
    seeks_ties = problem.ties == "pessimistic" and not problem.is_game and not any(v.noise for v in views)
    for view in views:
        searches.append(search := search_replies(view.replies, view.y, view.lengths, rng, thorough))
        if fault:
            return _report(Verdict.INFEASIBLE, Gain(view, best_found(view, search)[1]), _NOT_FEASIBLE, fault)
        gains.append(gain := judge(view, search))
        if gain.objection:
            if seeks_ties and len(views) == 1 and not gain.breaks_constraints:
                with suppress(AllowanceSpent):
                    tie = _worst_tie(answer, searches, rng)
                    gain = gain if tie is None else replace(gain, reply=tie)
            return _report(Verdict.FOLLOWER_NOT_OPTIMAL, gain, gain.objection)
    if seeks_ties:
        tie = _worst_tie(answer, searches, rng)
        if tie is not None and (failed := _objection_to_tie(answer, tie)):
            return failed
    gain = next((gain for gain in gains if (gain.reply != gain.view.y).any()), gains[0])
    return _approval(answer, gain, _doubt_from_noise(answer, searches))


def _doubt_from_noise(answer: Answer, searches: list[Search]) -> str:
    for view, search in zip(answer.views, searches, strict=True):
        if view.is_drowned:
            return "the noise is large beside what f changes by"
        if view.noise.margins[1:].any() and not search.finalists:
            return "under that noise no other reply was surely feasible"
        if view.noise and answer.problem.ties == "pessimistic":
            return "noise hides ties"
    return ""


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


def _approval(answer: Answer, gain: Gain, doubt: str) -> Check:
    """A `doubt` is a clause on why the evidence is thin."""
    views, problem = answer.views, answer.problem
    whose = f" for any of the {len(views)} followers" * (len(views) > 1)
    if (gain.reply != gain.view.y).any():
        who = "the follower" if len(views) == 1 else "{who}"
        found = f"the best reply found in {{count}} gains {who} only {{gap}}, which hardly moves F"
    elif not doubt and all(is_enumerable(view.lengths) and not view.noise for view in views):
        found = f"there is no better reply{whose}: every one was tried"
    else:
        found = f"no better reply was found{whose} in {{count}}"
    message = f"The constraints hold, and {found}."
    if problem.ties == "pessimistic":
        if problem.is_game:
            message += " Other equilibria, which may be worse for the leader, were not looked for."
        elif doubt:
            message += " Ties that are worse for the leader were not ruled out."
        else:
            message += " No tie was found that is worse for the leader."
    check = _report(Verdict.PASSED, gain, message)
    return replace(check, message=f"{check} The evidence is thin: {doubt}.", is_thin=True) if doubt else check


def _noise_in_words(answer: Answer, noise: Noise) -> str:
    if not (found := [*noise.in_words("f", "follower's"), *answer.noise.in_words("F", "leader's")]):
        return ""
    listed = " and ".join(filter(None, (", ".join(found[:-1]), found[-1])))
    return (
        f" The check allows for {listed}"
        + f", so a gain below {noise.margin:.2g} does not count" * bool(noise.margin)
        + "."
    )


def _report(verdict: Verdict, gain: Gain, message: str, fault: str = "") -> Check:
    view, answer, reply = gain.view, gain.view.answer, gain.reply[None]
    answer.allowance.release_reserve()
    upper_sign = -1 if answer.problem.upper.maximize else 1
    lower_sign = -1 if answer.problem.lower.maximize else 1
    y, F, own, f = view.among_all(reply), upper_sign * answer.F, view.f, answer.joint.f
    if (reply != view.y).any():
        F = upper_sign * float(view.leader(reply).objective[0])
        own = float(view.replies(reply).objective[0]) if gain.f is None else gain.f
        f = own if view is answer.joint else float(answer.joint.replies(y).objective[0])
    gap = max(view.f - own, 0.0) if math.isfinite(view.f) else 0.0
    noisiest = max((each.noise for each in answer.views), key=lambda noise: (noise.margin, bool(noise)))
    noise = noisiest if verdict is Verdict.PASSED else view.noise
    message += _noise_in_words(answer, noise)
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
        noise=float(noise.deviations[0]),
    )
