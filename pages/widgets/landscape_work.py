"""Work that a page waits for: it runs on a bounded pool, with progress and a way to cancel."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import streamlit as st

from bilevel_core.landscape.jobs import Job, Jobs
from bilevel_core.landscape.probe import Report
from pages.widgets.text import show_error

T = TypeVar("T")
_POLL_SECONDS = 0.5


@st.cache_resource(show_spinner=False)
def _pool(name: str) -> Jobs:
    """Each kind of work has its own, so that quick jobs neither queue behind slow ones nor evict them."""
    return Jobs()


def started(kind: str, key: Hashable, work: Callable[[Report], T]) -> Job[T]:
    """The job for `key`. The visitor's previous job of this kind is cancelled, if it is another."""
    job, previous = _pool(kind).get(key, work), st.session_state.get(f"job:{kind}")
    if previous is not None and previous is not job:
        previous.cancel()
    st.session_state[f"job:{kind}"] = job
    return job


def awaited(
    kind: str, key: Hashable, work: Callable[[Report], T], doing: str, *, on_request: str = ""
) -> T | None:
    """The work's result. Until there is one, None, with progress shown, and the page reruns at the end.

    Costly work starts only when a button labelled `on_request` is pressed.
    """
    choice_key = f"wanted:{kind}"

    def choose(wanted: bool) -> None:
        st.session_state[choice_key] = key, wanted
        if not wanted:
            st.session_state[f"job:{kind}"].cancel()

    chosen_key, wanted = st.session_state.get(choice_key, (None, False))
    if not (wanted if chosen_key == key else not on_request):
        st.button(on_request or "Start again", key=f"start:{kind}", on_click=choose, args=(True,))
        return None
    job = started(kind, key, work)
    if job.wait(1.0) and not job.abandoned:
        if job.error:
            show_error(job.error)
        return job.result

    @st.fragment(run_every=_POLL_SECONDS)
    def show_progress() -> None:
        if job.wait():
            st.rerun()
        with st.container(horizontal=True, vertical_alignment="bottom"):
            st.progress(job.progress, doing)
            if st.button("Cancel", key=f"cancel:{kind}"):
                choose(False)
                st.rerun()

    show_progress()
    return None
