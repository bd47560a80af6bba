"""The figures that suit a trace, for notebooks and exports."""

from collections.abc import Iterator
from typing import NamedTuple

import plotly.graph_objects as go

from bilevel_core.events.allocation import Allocation
from bilevel_core.events.clusters import ClusterGeneration
from bilevel_core.events.grouping import Probes
from bilevel_core.events.mappings import MappingChoice, MappingMiss, MappingModels
from bilevel_core.events.phases import Phase, Tiles
from bilevel_core.events.proof import Bound
from bilevel_core.events.trace import Trace
from bilevel_core.plots import convergence, phases, style
from bilevel_core.plots.allocation import generation
from bilevel_core.plots.allocation.replay import allocation_replay
from bilevel_core.plots.bayesian.curves import curve_figure
from bilevel_core.plots.bayesian.replay import bayesian_replay
from bilevel_core.plots.bayesian.step import bayesian_step, step_numbers
from bilevel_core.plots.bayesian.surfaces import SURFACE_READINGS, surface_figure
from bilevel_core.plots.grouping import groups
from bilevel_core.plots.grouping.matrix import matrix_figure
from bilevel_core.plots.mappings import clusters, history, models
from bilevel_core.plots.mappings.replay import clusters_replay, models_replay
from bilevel_core.plots.proof.gap import PROOF_READING, proof_figure
from bilevel_core.plots.replay import Replay


class Chart(NamedTuple):
    name: str
    """The figure's key in `Result.figures`, and so public."""
    figure: go.Figure
    how_to_read: str


def overview(trace: Trace) -> list[Chart]:
    """The curves of any run, then the last state of whatever else its algorithm reported."""
    charts = [chart for family in _FAMILIES for chart in family(trace)]
    for chart in charts:
        # Outside the dashboard nothing adapts the ink to a dark background.
        chart.figure.update_layout(paper_bgcolor=style.PAPER)
    return charts


def replays(trace: Trace) -> Iterator[Replay]:
    """What an export plays."""
    if trace.latest(Allocation):
        yield allocation_replay([trace])
    if step_numbers(trace):
        yield bayesian_replay(trace)
    if trace.latest(MappingModels):
        yield models_replay(trace)
    if trace.latest(ClusterGeneration):
        yield clusters_replay(trace)


def _curves(trace: Trace) -> Iterator[Chart]:
    for level in ("F", "f"):
        how = convergence.objective_reading([trace], level)
        yield Chart(level, convergence.objective_figure([trace], level), how)
    yield Chart("evaluations", convergence.evaluations_figure(trace), convergence.EVALUATIONS_READING)
    yield Chart("violation", convergence.violation_figure([trace]), convergence.VIOLATION_READING)


def _proof(trace: Trace) -> Iterator[Chart]:
    if trace.latest(Bound):
        yield Chart("proof", proof_figure(trace), PROOF_READING)


def _phases(trace: Trace) -> Iterator[Chart]:
    if trace.records(Phase):
        yield Chart("phases", phases.timeline_figure(trace), phases.TIMELINE_READING)
        yield Chart("phase_costs", phases.phase_costs_figure(trace), phases.COSTS_READING)
    if tiles := trace.latest(Tiles):
        figure = _titled(phases.tiles_figure(tiles.event, trace), "Groups")
        yield Chart("tiles", figure, phases.tiles_reading(tiles.event))


def _allocation(trace: Trace) -> Iterator[Chart]:
    if (record := trace.latest(Allocation)) is None:
        return
    dots = generation.dots_figure(record.event, trace.info.algorithm)
    yield Chart(
        "allocation",
        _titled(dots, f"Follower tasks in generation {record.index + 1}"),
        "Each row is one leader sample's follower search, and each dot one generation of it. ★ survived.",
    )
    if roulette := record.event.roulette:
        yield Chart(
            "probabilities",
            generation.probability_figure(roulette, 0, trace.info.upper_sign),
            "In that generation: performance rewards a good recent F, and potential an improving one.",
        )
    yield Chart(
        "waste",
        generation.waste_figure([trace]),
        "Solid: spent on tasks that survived selection. Hatched: wasted.",
    )


def _grouping(trace: Trace) -> Iterator[Chart]:
    if (record := trace.latest(Probes)) is None:
        return
    yield Chart(
        "interactions",
        _titled(matrix_figure(record.event, trace.info), "Which variables interact"),
        "A marked cell is a link: in the leader's functions above the diagonal, the follower's below.",
    )
    if groups.standing_plans(trace):
        yield Chart(
            "groups",
            _titled(groups.graph_figure(trace, record.event), "Groups"),
            "Each ring is a group that is solved on its own, and each line a direct link.",
        )
        yield Chart(
            "group_progress",
            _titled(groups.progress_figure(trace), "Each group's progress"),
            "How much each turn changed a group's best value. A falling curve is settling.",
        )


def _bayesian(trace: Trace) -> Iterator[Chart]:
    if not (numbers := step_numbers(trace)):
        return
    step = bayesian_step(trace)
    if len(trace.info.upper_names) == 1:
        yield Chart(
            "posterior",
            _titled(curve_figure(step), f"The model behind sample {numbers[-1]}"),
            "The band closes at each sample. The next goes where the acquisition is best.",
        )
        return
    where = "" if len(trace.info.upper_names) == 2 else " A slice through the best sample."
    for quantity, how in SURFACE_READINGS.items():
        yield Chart(quantity, surface_figure(step, quantity), how + where)


def _mappings(trace: Trace) -> Iterator[Chart]:
    if (record := trace.latest(MappingModels)) is None:
        return
    leader, follower, phi_leader = models.telling_variables(trace)
    yield Chart(
        "psi",
        models.psi_figure(models.MappingSlice(record.event, trace.info, leader), follower),
        "The last model of the follower's reply, through the best point (★), and the pairs it was fitted to.",
    )
    yield Chart(
        "phi",
        models.phi_figure(models.MappingSlice(record.event, trace.info, phi_leader)),
        "The last model of the follower's best value, through the best point (★).",
    )
    yield Chart("members", history.members_figure(trace), "Where the members' replies came from.")
    if trace.records(MappingChoice):
        yield Chart("errors", history.errors_figure(trace), "The chosen model's mark is filled.")
    if trace.records(MappingMiss):
        yield Chart("misses", history.misses_figure(trace), "Lower is a better prediction.")


def _clusters(trace: Trace) -> Iterator[Chart]:
    if (record := trace.latest(ClusterGeneration)) is None:
        return
    yield Chart(
        "clusters",
        clusters.cluster_figure(record.event, trace.info),
        "The last generation's members by cluster, and which offspring had their follower solved.",
    )
    yield Chart(
        "correlation",
        clusters.correlation_figure(record.event),
        "Where a cluster's points rise together, leader and follower want the same.",
    )
    yield Chart(
        "screening",
        clusters.screening_figure(record.event, trace.info),
        "Each offspring's chance of a follower solve, in the order of their predicted F.",
    )
    yield Chart("savings", clusters.savings_figure(trace), "Follower solves made and skipped, in total.")


def _titled(figure: go.Figure, title: str) -> go.Figure:
    """For figures whose page gives them a heading of its own."""
    return figure.update_layout(title_text=title, margin_t=(figure.layout.margin.t or 0) + 24)


_FAMILIES = (_curves, _proof, _phases, _allocation, _grouping, _bayesian, _mappings, _clusters)
