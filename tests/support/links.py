"""Follows a link into the dashboard without a browser, and says what it did. No run is really started."""

from contextlib import ExitStack
from dataclasses import asdict
from unittest.mock import patch
from urllib.parse import parse_qsl

from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest

from bilevel_core.errors import InputError
from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.manager import RunManager
from bilevel_core.runs.spec import ProblemSpec

GIVEN = ProblemSpec("given", {}, "python")
"""Stands for a problem that the server was started with."""


def parts_of(link):
    route, _, query = link.partition("?")
    return route, dict(parse_qsl(query))


def follow(link):
    """The link's effects as JSON data; those that it does not have are left out.

    controls: what each control holds that the link names or fills. runs, experiment: what it starts.
    shown: how many saved runs it shows. step: the tour's. faults: tracebacks and warnings.
    """
    route, query = parts_of(link)
    script = next(DASHBOARD.glob(f"pages/[0-9]*_{route}.py")).relative_to(DASHBOARD)
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=120).switch_page(script.as_posix())
    page.query_params.update(query)
    effects = {}

    def start_runs(_manager, specs, *_, **__):
        effects["runs"] = [_run(spec, typed="packed-" in link or "run" in query) for spec in specs]
        raise InputError("Not started.")

    def start_experiment(_launcher, experiment, *_):
        own = {"document": experiment.document} if query.get("experiment") == "own" else {}
        effects["experiment"] = {"name": experiment.name, "selection": asdict(experiment.selection), **own}
        raise InputError("Not started.")

    with ExitStack() as patches:
        # Each AppTest would search every installed package for components, which takes longer than a page.
        patches.enter_context(patch.object(BidiComponentManager, "discover_and_register_components"))
        patches.enter_context(patch.object(RunManager, "start", start_runs))
        patches.enter_context(patch.object(Launcher, "start", start_experiment))
        if "file-given" in link:
            patches.enter_context(patch("pages.widgets.problem_keys.given_problems", lambda: [GIVEN]))
        faults = [toast.value for toast in page.run().toast]
        while any(button.label == "Cancel" for button in page.button):  # a landscape is being computed
            page.run()
    effects |= {
        "controls": _controls(page, {*query, *page.query_params}),
        "shown": sum(text.value.count(" Finished]") for text in page.markdown),
        "step": [text.value.split("**")[1] for text in page.sidebar.markdown if "tour" in query],
        "faults": faults + [error.value for error in page.exception],
    }
    return {name: effect for name, effect in effects.items() if effect}


def _run(spec, typed):
    """An example may be reworded, but a problem that the link carries must arrive whole."""
    data = spec.to_data()
    if spec.problem.kind == "formula" and not typed:
        del data["problem"]["parameters"]
    return data


def _controls(page, names):
    """Controls are found by their keys, page:edition:name, so that a label may be reworded."""
    held = {}
    for element in page.main:
        key = getattr(element, "key", None) or ""
        if key.count(":") >= 2 and (name := key.split(":")[2]) in names and key in page.session_state:
            value = page.session_state[key]
            held[name] = ",".join(value) if isinstance(value, list) else _text(value)
    # A problem is packed anew on arrival, and what it holds shows in the runs.
    return {name: text for name, text in sorted(held.items()) if not text.startswith("packed-")}


def _text(value):
    return str(value).lower() if isinstance(value, bool) else str(value)
