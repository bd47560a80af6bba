"""BLEAQ's models and TCEA's clusters, step by step."""

from collections.abc import Callable

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.events.mappings import MappingModels
from bilevel_core.events.trace import Trace
from bilevel_core.landscape import Replies
from bilevel_core.plots.mappings.clusters import cluster_figure, correlation_figure, screening_figure
from bilevel_core.plots.mappings.models import MappingSlice, phi_figure, psi_figure, telling_variables
from bilevel_core.plots.replay import Frame, Panel, Replay

_TELLING_SPREAD = 0.1  # of the population's first extent; a smaller one is a dot in its chart


def models_replay(
    trace: Trace,
    variables: tuple[int, int, int] | None = None,
    whole_box: bool = False,
    truth_along: Callable[[MappingSlice], Replies | None] = lambda _: None,
) -> Replay:
    """`variables` are as in `telling_variables`. It rests where most are predicted, and still apart."""
    states, info = {record.index + 1: record.event for record in trace.records(MappingModels)}, trace.info
    leader, follower, phi_leader = variables or telling_variables(trace)

    def draw(iteration: int) -> Frame:
        models = states[iteration]
        psi_cut, phi_cut = (MappingSlice(models, info, along, whole_box) for along in (leader, phi_leader))
        truth, side = truth_along(psi_cut), "above" if info.lower_sign > 0 else "below"
        psi = "The dashed model needs to be right only near the squares that it was fitted to."
        phi = f"A predicted member {side} the true φ has a reply that the follower would not choose."
        charts = [
            Panel("psi", psi_figure(psi_cut, follower, truth, 300), psi),
            Panel("phi", phi_figure(phi_cut, truth_along(phi_cut), 300), phi),
        ]
        summary = _models_summary(models, len(info.upper_names) > 1, truth is not None)
        return Frame([charts, [Panel("story", words=summary)]])

    populated = {step: models for step, models in states.items() if models.generation > 0}
    predicted = {step: int(models.member_predicted.sum()) for step, models in populated.items()}
    apart = _still_apart({step: models.member_x for step, models in populated.items()})
    telling = max(filter(predicted.get, apart), key=predicted.__getitem__, default=None)
    moments = dict.fromkeys([*filter(predicted.get, predicted)][:1], "The first predicted member")
    moments |= dict.fromkeys(
        [step for step in populated if step not in apart][:1], "The members have gathered"
    )
    moments |= {telling: "Most predictions, with the members still apart"} if telling else {}
    return Replay("Iteration", list(states), draw, moments, telling or min(apart, default=None))


def _models_summary(models: MappingModels, sliced: bool, with_truth: bool) -> str:
    text = (
        f"By generation {models.generation}, <b>{models.solves:,} replies were solved</b> "
        f"and <b>{models.predictions:,} predicted</b>. ★ is the best pair. "
    )
    if sliced:
        text += "The charts cut through it; other points are moved onto the cut along the model. "
    if with_truth:
        return text + "The true curves are computed outside the run's counts."
    return text + "The true curves are left out, as they need the problem and a quick follower."


def clusters_replay(trace: Trace, variables: tuple[int, int] = (0, 1), whole_box: bool = False) -> Replay:
    """It rests where the clusters' ρ differ most, with the members still apart."""
    records = {record.index + 1: record for record in trace.records(ClusterGeneration)}
    tallies = trace.records(SolveTally)

    def draw(number: int) -> Frame:
        generation, info = records[number].event, trace.info
        story = (
            f"This generation solved <b>{generation.solved.sum()} of {len(generation.solved)}</b> offspring."
        )
        spent = records[number].evaluations + generation.solved.any()  # its tally follows its solves
        if tally := next((record.event for record in tallies if record.evaluations >= spent), None):
            share = tally.skipped / (tally.solves + tally.skipped)
            story += (
                f" So far the run has made {tally.solves:,} follower solves"
                f" and <b>saved {tally.skipped:,} ({share:.0%})</b>."
            )
        charts = [
            Panel(
                "clusters",
                cluster_figure(generation, info, variables, whole_box=whole_box),
                "ρ is the rank correlation of F and f in a shaded cluster, and rules the offspring near it.",
            ),
            Panel(
                "correlation",
                correlation_figure(generation),
                "Rising (ρ near +1): the levels agree. Falling: they conflict.",
                width=0.75,
            ),
            Panel(
                "screening",
                screening_figure(generation, info),
                "Left of the dashed line is promising: solved if the levels agree, else by chance.",
            ),
        ]
        return Frame([[Panel("story", words=story)], charts])

    apart = _still_apart({number: record.event.x for number, record in records.items()})
    telling = max(apart, key=lambda number: np.ptp(records[number].event.correlation))
    moments = dict.fromkeys(
        [number for number in records if number not in apart][:1], "The members have gathered"
    )
    return Replay(
        "Generation", list(records), draw, moments | {telling: "The clusters' ρ differ most"}, telling
    )


def _still_apart(populations: dict[int, Matrix]) -> list[int]:
    extents = {step: np.ptp(x, axis=0).max() for step, x in populations.items()}
    first = next(iter(extents.values()), 0.0)
    return [step for step, extent in extents.items() if not extent < _TELLING_SPREAD * first]
