"""A result in plain words, for pages and the command line alike."""

from typing import Any

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.errors import counted
from bilevel_core.result import Result
from bilevel_core.stopping import StopReason

ENDED_IN_CHECK = "The search had ended, and only the check was cut short."
STOP_REASONS = {
    StopReason.TARGET: "F came within the target distance of the known optimum",
    StopReason.CONVERGED: "the search converged",
    StopReason.STAGNATED: "the best F stopped improving",
    StopReason.DIVERGED: "a variable ran away while an objective went on improving, so no optimum may exist",
    StopReason.UPPER_BUDGET: "the leader's evaluations were used up",
    StopReason.LOWER_BUDGET: "the follower's evaluations were used up",
    StopReason.TIME_BUDGET: "the time was used up",
    StopReason.ITERATION_LIMIT: "the algorithm reached its last iteration",
    StopReason.STOPPED: "it was asked to stop; this is the best answer up to then",
    StopReason.ERROR: "one of the problem's functions failed; this is the best answer up to then",
    StopReason.HUNG: (
        "an evaluation did not return after the run was stopped or out of time; "
        "this is the best answer up to then"
    ),
    StopReason.INTERRUPTED: (
        "it was interrupted, unless it is still going in another process; this is its last saved answer"
    ),
}


def cost_and_end(result: Result) -> str:
    solves = f", and {counted(result.follower_solves, 'call')} of follower_solver," * bool(
        result.follower_solves
    )
    return (
        f"{result.upper_evaluations:,} leader and {result.lower_evaluations:,} follower evaluations{solves} "
        f"in {result.seconds:.1f} s. The run ended because {STOP_REASONS[result.stop_reason]}."
    )


def features_in_words(algorithm: Algorithm[Any]) -> str:
    """
    >>> from bilevel_core.algorithms.registry import get_algorithm
    >>> features_in_words(get_algorithm("bide"))
    'Handles equality constraints and your own solver for the follower.'
    """
    taken = [str(feature) for feature in Feature if feature in algorithm.takes]
    listed = " and ".join(filter(None, (", ".join(taken[:-1]), *taken[-1:])))
    return f"Handles {listed or 'boxes and inequality constraints only'}."


def thinning_note(stride: int) -> str:
    return f"The run was long, so its curves keep one iteration in {stride}."
