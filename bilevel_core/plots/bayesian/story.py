"""What happened at one of BOBP's steps, in a line."""

from bilevel_core.algorithms.bobp.belief import usable
from bilevel_core.arrays import Vector
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.events.trace import Trace
from bilevel_core.plots.bayesian.curves import rule_label
from bilevel_core.plots.bayesian.step import BayesianStep

_COORDINATES_SHOWN = 4


def story_of(step: BayesianStep, number: int, trace: Trace) -> str:
    choice = step.choice
    if choice is None:
        story = f"The initial design put it at {_place(step.samples.x[-1])}"
    elif choice.objective_fit is None:
        story = f"No sample has a reply yet, so BOBP looked for one at {_place(choice.x)}"
    elif choice.exploring:
        story = f"The best point was already known, so BOBP explored {_place(choice.x)}"
    else:
        manner = ", wary of the constraints," if choice.caution > 0 else ""
        story = f"{rule_label(choice.acquisition, choice.k)}{manner} chose {_place(choice.x)}"
        usual = trace.records(BayesianChoice)[0].event
        if (choice.acquisition, choice.k) != (usual.acquisition, usual.k):
            story = f"In a second look before stopping, {story}"
    latest = trace.latest(BayesianSamples)
    if latest and len(latest.event.x) >= number:
        story += f", where {_outcome(latest.event, number - 1, step.info.upper_sign)}"
    if step.alternative is not None:
        story += f". <b>{rule_label(step.acquisition, step.k)} would pick {_place(step.alternative)}</b>"
    return f"{story}."


def reading_of(step: BayesianStep) -> str:
    """How this step's next sample relates to the acquisition that is drawn."""
    if step.choice is None or step.outlook is None:
        return "There is no model of F yet, and so no acquisition."
    if step.alternative is not None:
        return "The acquisition is the one asked about, and ◆ its best point. The run made its own choice."
    if step.choice.exploring:
        return "The acquisition's best point tells nothing new, so ★ is the emptiest allowed place instead."
    return "The acquisition weighs the mean against doubt. The next sample is its best allowed point."


def _outcome(samples: BayesianSamples, row: int, sign: float) -> str:
    if not samples.replied[row]:
        return "the follower has no feasible reply"
    if not usable(samples)[row]:
        return "F is undefined"
    broken = " but a leader's constraint is broken" if samples.violation[row] > 0 else ""
    return f"F = {sign * samples.F[row]:.6g}{broken}"


def _place(x: Vector) -> str:
    shown = ", ".join(f"{value:.5g}" for value in x[:_COORDINATES_SHOWN])
    return f"x = {shown}" if len(x) == 1 else f"x = ({shown}{', …' if len(x) > _COORDINATES_SHOWN else ''})"
