"""Inside a run: `auto`'s phases and groups, or any other algorithm's nested loop."""

from functools import partial

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.events.nested import FollowerSearch, NestedLoop
from bilevel_core.events.phases import Phase, Tiles
from bilevel_core.landscape import backdrops
from bilevel_core.landscape.backdrops import Backdrop
from bilevel_core.landscape.lattice import why_not_drawn
from bilevel_core.landscape.probe import effort
from bilevel_core.plots import phases
from bilevel_core.plots.nested.replay import nested_replay, telling_search
from bilevel_core.runs.live import WatchedRun
from pages.widgets import answer, fields
from pages.widgets.chart import chart
from pages.widgets.landscape.work import awaited
from pages.widgets.replay import latest_pick, show_replay
from pages.widgets.running import show_status
from pages.widgets.text import literal

_OPENING_GENERATION = 10  # the Gaussians now fit in the box, and the searches are still long


def show_inside(run: WatchedRun) -> None:
    loops = {record.event.generation: record.event for record in run.trace.records(NestedLoop)}
    with st.container(gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
            show_status([run])
            loop = loops[_pick_generation(list(loops))] if loops else None
        if loop:
            _show_loop(run, loop)
        elif run.trace.records(Phase):
            _show_phases(run)
        elif run.ended:
            st.info(
                "This run has no follower search of its own for each leader sample. Try DRC-CMA-ES or BIDE "
                "for the nested loop, or Auto for its phases. Grouping shows the inside of GO.",
                icon=":material/info:",
            )
        else:
            st.caption("Waiting for the first generation.")
        answer.show_verdict(run)


def show_last_step(run: WatchedRun) -> None:
    """What `auto` has just done, while it is not finished."""
    with st.container(key="status-step"):
        if not run.ended and (stretches := phases.stretches_of(run.trace)):
            st.markdown(f"**{literal(stretches[-1].name.capitalize())}:** {literal(stretches[-1].did)}")


def _show_phases(run: WatchedRun) -> None:
    show_last_step(run)
    timeline, costs = st.columns([3, 2])
    with timeline:
        chart(phases.timeline_figure(run.trace), "phases", phases.TIMELINE_READING)
    with costs:
        chart(phases.phase_costs_figure(run.trace), "phase-costs", phases.COSTS_READING)
    if tiles := run.trace.latest(Tiles):
        chart(phases.tiles_figure(tiles.event, run.trace), "tiles", phases.tiles_reading(tiles.event))
    answer.show_findings(run)


def _pick_generation(recorded: list[int]) -> int:
    default = min(recorded, key=lambda number: abs(number - _OPENING_GENERATION))
    with st.container(horizontal=True, vertical_alignment="center", width="content", gap="xsmall"):
        st.markdown("Generation", width="content")
        return fields.choice(
            "Generation",
            "generation",
            recorded,
            default,
            drop_stale=True,
            label_visibility="collapsed",
            width=90,
        )


def _show_loop(run: WatchedRun, loop: NestedLoop) -> None:
    name, place = f"nested-{run.id}-{loop.generation}", st.container()
    pick = latest_pick(name)
    picked = (search for search in loop.searches if pick and search.number == pick.number)
    search = next(picked, None) or telling_search(loop)
    grounds = _grounds(run, loop, search)
    with place:  # above the progress bars, which come and go
        replay = nested_replay(loop, search, run.trace.info, *grounds)
        drawn = [ground is not None for ground in grounds]
        show_replay(replay, name, view=search.number, content=drawn, report_picks=True)


def _grounds(
    run: WatchedRun, loop: NestedLoop, search: FollowerSearch
) -> tuple[Backdrop | None, Backdrop | None]:
    try:
        problem, info = run.spec.problem.build(), run.trace.info
    except InputError:
        st.caption("The landscapes are left out, since this run's problem cannot be built here.")
        return None, None
    ranges = backdrops.follower_ranges(search, info.lower_bounds)
    work = partial(backdrops.follower_backdrop, problem, search, ranges)
    follower = awaited("follower ground", (run.id, loop.generation, search.number), work, "Drawing f")
    if why_not_drawn(problem):
        return None, follower
    best = min(loop.searches, key=lambda each: (each.violation, each.F))
    ranges = backdrops.leader_ranges(loop, info.upper_bounds)
    work = partial(backdrops.leader_backdrop, problem, best.x, ranges, info.lower_bounds)
    doing = "Solving the follower's problem across the leader's choices"
    request = "Compute the leader's landscape" * (effort(problem) == "heavy")
    return awaited("leader ground", (run.id, loop.generation), work, doing, on_request=request), follower
