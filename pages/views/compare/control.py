"""Starting, stopping and following an experiment."""

import streamlit as st
import tomli_w

from bilevel_core.errors import counted
from bilevel_core.runs.experiments.damage import StoredRows, sound
from bilevel_core.runs.experiments.files import FORMAT
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.experiments.notes import damage_note
from bilevel_core.runs.experiments.plan import Experiment
from bilevel_core.runs.experiments.results import Results
from bilevel_core.runs.experiments.running import Standing
from bilevel_core.runs.experiments.stored import restored
from bilevel_core.runs.limits import current_limits
from pages.views.compare.conclusion import conclusion
from pages.views.compare.views import show_results
from pages.widgets import memory
from pages.widgets.downloads import download
from pages.widgets.server import manager, visitor
from pages.widgets.text import errors_shown, literal, show_error

_RUNS_PER_POLL_SECOND = 500
"""A large experiment is read less often."""


@st.cache_resource(show_spinner=False)
def launcher() -> Launcher:
    return Launcher(manager().store, current_limits())


class Watched:
    """An experiment as the page last read it from the store."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.stored = launcher().stored(experiment, visitor())
        self.busy = False
        self.rows: StoredRows = {}
        self.underway: Experiment | None = None
        """What is really running; the pickers may have moved on."""
        with errors_shown():
            self.refresh()

    def refresh(self) -> None:
        self.busy = launcher().is_busy(self.stored)
        experiments = self.stored.store.experiments
        # A damaged row is made again under the same key.
        if experiments.keys(self.stored.id) != sound(self.rows).keys():
            self.rows = self.stored.rows(self.experiment)
        if self.busy and not self.underway and (saved := experiments.load(self.stored.id)):
            self.underway = restored(saved)

    @property
    def standing(self) -> Standing:
        shown = self.underway if self.busy and self.underway else self.experiment
        return Standing.of(shown, sound(self.rows), launcher().workers)


def experiment_buttons(watched: Watched) -> bool:
    """Draw Run or Stop, and the menu. True if the experiment should start."""
    standing, linked = watched.standing, memory.recall("start")
    memory.remember("start", None)
    complete = standing.done == standing.total
    if watched.busy:
        st.button("Stop", icon=":material/stop:", on_click=_stop, args=(watched,))
        pressed = False
    else:
        label = "Resume" if 0 < standing.done < standing.total else "Run"
        why = "Every run is stored. Add seeds for more, or delete them under More." if complete else None
        pressed = st.button(label, type="primary", icon=":material/play_arrow:", disabled=complete, help=why)
    with st.popover("More", icon=":material/more_horiz:"):
        _menu(watched)
    return pressed or bool(linked and not watched.busy and not complete)


def start(watched: Watched) -> None:
    with errors_shown():
        launcher().start(watched.experiment, visitor())
        st.rerun()


def _stop(watched: Watched) -> None:
    with errors_shown():
        launcher().stop(watched.stored)


def keep_following(watched: Watched) -> None:
    """Show the progress and the results, again and again while the experiment runs."""
    was_busy = watched.busy
    seconds = 1.5 + len(watched.experiment.runs) / _RUNS_PER_POLL_SECOND

    @st.fragment(run_every=seconds if was_busy else None)
    def redraw() -> None:
        if was_busy:
            with errors_shown():
                watched.refresh()
            if not watched.busy:
                st.rerun()
        results = Results(watched.experiment, watched.rows)
        _show_standing(watched, results)
        show_results(results)

    redraw()


def _show_standing(watched: Watched, results: Results) -> None:
    standing = watched.standing
    with st.container(gap="xxsmall"):
        if watched.busy or 0 < standing.done < standing.total:
            state = "Running" if watched.busy else "Not running"
            st.progress(standing.done / standing.total, f"{state}: {standing}")
        elif standing.done:
            st.markdown(f"Finished: {standing}. {conclusion(results)}")
        else:
            quoted = " Until then the figures are the paper's." if watched.experiment.published else ""
            st.markdown(f"Press Run to make {counted(standing.total, 'run')}.{quoted}")
        if failure := launcher().failure(watched.stored):
            show_error(failure)
    for note in damage_note(results):
        st.warning(literal(note), icon=":material/warning:")


def _menu(watched: Watched) -> None:
    document = {"format": FORMAT, **watched.experiment.document}
    download("Experiment file", lambda: tomli_w.dumps(document), "experiment.toml")
    load = " --load FILE.py" if watched.experiment.needs_python_file else ""
    st.caption(f"Edit it, and run it with `bilevel compare experiment.toml{load}`.")
    if not current_limits().shared and watched.rows:
        st.caption("To go on from a terminal:")
        st.code(f"bilevel compare --resume {watched.stored.id}{load}", language=None)
    label = f"Delete it and its {counted(len(watched.rows), 'stored run')}"
    sure = st.checkbox(label, key=memory.widget_key(f"delete {watched.stored.id}"), disabled=watched.busy)
    if st.button("Delete", icon=":material/delete:", disabled=watched.busy or not sure):
        with errors_shown():
            watched.stored.delete(visitor())
            gone = memory.recall("experiment") == watched.stored.id
            memory.overwrite({"experiment": None} if gone else {})
            st.rerun()
