"""A replay on a page. The browser asks for each frame once, and then scrubs and plays by itself."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import streamlit as st

from bilevel_core.plots.replay import Replay
from bilevel_core.runs.live import WatchedRun
from pages.widgets.server import manager
from pages.widgets.static import script

_BATCH_SECONDS = 0.6  # longer needs fewer round trips, and keeps a click waiting
_MOST_SECONDS = 60  # spent on one replay; slow frames then stay few


class Pick(NamedTuple):
    step: int
    number: int


def show_replay(
    replay: Replay,
    name: str,
    runs: Sequence[WatchedRun] = (),
    *,
    view: object = None,
    content: object = None,
    report_picks: bool = False,
    at_once: bool = False,
) -> Pick | None:
    """Draw `replay`, which follows its last step until `runs` have ended. `name` is unique on the page.

    The browser keeps frames until the runs end or change, or the text of `view` or `content` does; so name
    there all else that `replay.draw` depends on. A new `view` also ends a zoom.
    With `report_picks`, a pick reruns the page, which gets the latest one.
    `at_once` sends every frame unasked, which suits a few small ones.
    """
    busy = any(run.busy for run in runs)  # read first: a run that ends meanwhile must not look paused
    run, finished = ",".join(run.id for run in runs), all(run.ended for run in runs)
    key, pick_key = f"replay-{name}", f"pick:{name}:{run}"
    outline: dict[str, Any] = replay.outline(finished) | {
        "name": name,
        "run": run,
        "revision": f"{run}:{view}",
        "edition": f"{run}:{view}:{content}:{finished}",
        "busy": busy,
        "mostSeconds": _MOST_SECONDS,
        "reportPicks": report_picks,
    }

    @st.fragment
    def send() -> None:
        wanted = st.session_state.get(key, {}).get("wanted")
        steps = [step for step in outline["steps"] if step in wanted] if isinstance(wanted, list) else []
        steps.sort(key=lambda step: step != wanted[0])  # the one that is looked at
        started = time.monotonic()
        whole = [(step, replay.packed(step)) for step in outline["steps"] if at_once]
        data = outline | {"frames": whole or _batch(replay, steps or [outline["rest"]])}
        # Streamlit sends a repeated message as a reference, which the browser may have dropped by then.
        data["sent"] = time.monotonic()
        data["seconds"] = time.monotonic() - started if steps else 0
        component = st.components.v2.component(
            "replay", js=script("mountReplay", "chart.js", "replay.js"), isolate_styles=False
        )
        shown = component(data=data, key=key, on_wanted_change=lambda: None, on_picked_change=lambda: None)
        if (picked := shown.get("picked")) and picked["step"] in outline["steps"]:
            st.session_state[pick_key] = Pick(picked["step"], int(picked["pick"]))
            st.rerun()

    send()
    return latest_pick(name, runs)


def latest_pick(name: str, runs: Sequence[WatchedRun] = ()) -> Pick | None:
    """What `show_replay` will return, for a replay that depends on it."""
    pick: Pick | None = st.session_state.get(f"pick:{name}:{','.join(run.id for run in runs)}")
    return pick


def _batch(replay: Replay, steps: list[int]) -> list[Any]:
    frames, deadline = [], time.monotonic() + _BATCH_SECONDS
    for step in steps:
        manager().give_way(clicked=False)
        frames.append((step, replay.packed(step)))
        if time.monotonic() > deadline:
            break
    return frames
