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
    """The job for `key`, in place of the visitor's previous one of this kind.

    A failed job stays the visitor's until they leave it, so that a rerun does not repeat it unasked.
    """
    held_key, job = st.session_state.get(f"job:{kind}", (None, None))
    if job is None or held_key != key or job.abandoned:
        _leave(kind)
        job = _pool(kind).join(key, work, _watcher())
        st.session_state[f"job:{kind}"] = key, job
    held: Job[T] = job
    return held


def _leave(kind: str) -> None:
    """The job goes on if other visitors are waiting for it."""
    if held := st.session_state.pop(f"job:{kind}", None):
        _pool(kind).leave(held[1], _watcher())


def _watcher() -> Hashable:
    watcher: Hashable = st.session_state.setdefault("job watcher", object())
    return watcher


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
            _leave(kind)

    chosen_key, wanted = st.session_state.get(choice_key, (None, False))
    if not (wanted if chosen_key == key else not on_request):
        st.button(on_request or "Start again", key=f"start:{kind}", on_click=choose, args=(True,))
        return None
    job = started(kind, key, work)
    if job.wait(1.0) and not job.abandoned:
        if job.error:
            show_error(job.error)
            st.button("Try again", key=f"retry:{kind}", on_click=_leave, args=(kind,))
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
