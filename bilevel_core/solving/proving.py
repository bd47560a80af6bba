"""What a bound says of its own run's answer, and of another's."""

import math

from bilevel_core.events import Best
from bilevel_core.events.proof import PROOF_TOLERANCE, Bound
from bilevel_core.events.trace import Trace
from bilevel_core.follower_check import Check, Verdict
from bilevel_core.result import Optimality, Progress, Result
from bilevel_core.solving.assessment import Tone


def optimality_of(
    final: Progress, check: Check | None, trace: Trace, wants_check: bool
) -> tuple[Optimality, float | None]:
    """What the latest bound says of the answer. Without a check, the algorithm's own replies are trusted."""
    latest, best = trace.latest(Bound), trace.latest(Best)
    if latest and latest.event.unbounded:
        return Optimality.UNBOUNDED, None
    if latest is None or not latest.event.value > -math.inf:
        return Optimality.UNKNOWN, None
    if latest.event.value == math.inf:
        return Optimality.INFEASIBLE, None
    bound = trace.info.upper_sign * latest.event.value
    is_solved = not wants_check and final.feasible and best is not None and not best.event.provisional
    is_pair = check.verdict is Verdict.PASSED if check else is_solved
    is_near = abs(final.F - bound) <= PROOF_TOLERANCE * max(1.0, abs(final.F))
    return Optimality.PROVED if is_pair and is_near else Optimality.BOUNDED, bound


def set_against(answer: Result, proof: Result) -> tuple[Tone, str, str]:
    """A tone, a headline and a sentence. `proof` is a run of `exact` on the same problem."""
    if proof.optimality is Optimality.INFEASIBLE:
        return (
            Tone.BAD,
            "There is no answer",
            "It is proved that no choice has a reply that meets all constraints.",
        )
    if proof.optimality is Optimality.UNBOUNDED:
        return Tone.BAD, "There is no best answer", "It is proved that F improves without limit."
    sign, tolerance = answer._trace.info.upper_sign, PROOF_TOLERANCE * max(1.0, abs(answer.F))
    best = f"F = {proof.F:.6g}" + (", proved optimal" if proof.optimality is Optimality.PROVED else "")
    limit = "No bound was found." if proof.bound is None else f"No choice does better than {proof.bound:.6g}."
    if not _is_true_pair(answer):
        found = f"The proof found {best}. " * _is_true_pair(proof)
        return Tone.CAUTION, "Your answer has not passed the check", f"So it cannot be proved. {found}{limit}"
    if _is_true_pair(proof) and (gain := sign * (answer.F - proof.F)) > tolerance:
        share = f" ({gain / abs(answer.F):.2%})" if answer.F else ""
        return (
            Tone.CAUTION,
            f"Beaten by {gain:.3g}{share}",
            f"The proof found {best}, against your {answer.F:.6g}.",
        )
    if proof.bound is None:
        return Tone.NEUTRAL, "Neither proved nor beaten", limit
    if (gap := sign * (answer.F - proof.bound)) < -tolerance:
        text = f"{limit} Your F is {-gap:.3g} better, so its reply cannot be the follower's best."
        return Tone.CAUTION, "Too good to be true", text
    if gap <= tolerance:
        return Tone.GOOD, "Your answer is proved optimal", f"{limit} That is within {abs(gap):.2g} of your F."
    return (
        Tone.NEUTRAL,
        "Neither proved nor beaten",
        f"{limit} Your answer is at most {gap:.3g} from the best.",
    )


def _is_true_pair(result: Result) -> bool:
    return result.check is not None and result.check.verdict is Verdict.PASSED and not result.check.is_thin
