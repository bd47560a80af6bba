"""A BOBP run, sample by sample."""

import numpy as np

from bilevel_core.algorithms.bobp.belief import usable
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.events.trace import Trace
from bilevel_core.landscape import Replies
from bilevel_core.plots.bayesian.curves import curve_figure
from bilevel_core.plots.bayesian.step import BayesianStep, bayesian_step, step_numbers
from bilevel_core.plots.bayesian.story import reading_of, story_of
from bilevel_core.plots.bayesian.surfaces import SURFACE_READINGS, surface_figure
from bilevel_core.plots.replay import Frame, Panel, Replay


def bayesian_replay(
    trace: Trace,
    variables: tuple[int, int] = (0, 1),
    what_if: tuple[str, float] | None = None,
    truth: Replies | None = None,
    solid: bool = False,
) -> Replay:
    """It rests on the model's first gain, when there was still doubt to see."""

    def draw(number: int) -> Frame:
        step = bayesian_step(trace, number, variables, what_if)
        story = Panel("story", words=story_of(step, number, trace))
        if len(step.variables) == 1:
            how = reading_of(step) + " BOBP never sees the true F." * (truth is not None)
            return Frame([[story], [Panel("posterior", curve_figure(step, truth, height=375), how)]])
        surfaces = [
            Panel(quantity, surface_figure(step, quantity, solid=solid, height=320), how)
            for quantity, how in SURFACE_READINGS.items()
        ]
        return Frame([[story], surfaces, [Panel("key", words=_key(step, solid))]])

    choices = {record.event.samples + 1: record.event for record in trace.records(BayesianChoice)}
    modelled = [number for number, choice in choices.items() if choice.objective_fit]
    exploring = [number for number in modelled if choices[number].exploring]
    gains = _gains(trace)
    gainful = [number for number in modelled if gains.get(number) and number not in exploring]
    moments = dict.fromkeys(modelled[:1], "The model takes over")
    moments |= dict.fromkeys(exploring[:1], "Nothing new at the best point")
    if gainful:
        moments[max(gainful, key=gains.__getitem__)] = "The model's largest gain"
        moments[gainful[0]] = "The model's first gain"
    return Replay("Sample", step_numbers(trace), draw, moments, min(gainful or modelled, default=None))


def _gains(trace: Trace) -> dict[int, float]:
    """By how much each feasible sample beat all before it. The first gains infinitely."""
    latest = trace.latest(BayesianSamples)
    gains, best = {}, np.inf
    if latest:
        samples = latest.event
        for row in np.flatnonzero(usable(samples) & (samples.violation == 0)):
            gains[int(row) + 1], best = max(best - samples.F[row], 0.0), min(best, samples.F[row])
    return gains


def _key(step: BayesianStep, solid: bool) -> str:
    key = [
        "● sample",
        "◎ best",
        "✖ breaks a leader's constraint",
        "■ no reply",
        f"{'✚' if solid else '★'} next",
    ]
    key += ["◆ what if"] * (step.alternative is not None)
    key += [f"{'grey' if solid else 'pale, with small crosses'}: thought infeasible"]
    text = f"{' · '.join(key)}<br>{reading_of(step)}"
    if len(step.info.upper_names) > 2:
        fading = "" if solid else ", and fade with their distance from it"
        text += f" This is a slice through the best sample. Other points are projected onto it{fading}."
    return text
