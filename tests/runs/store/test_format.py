"""Format 1 stays readable: the stored sample opens, and no stored name is renamed or removed.

The sample is never rewritten. `runs-format-1.json` says what it holds, and lists the stored names.
"""

import json
import shutil
from collections import Counter
from dataclasses import MISSING, fields
from enum import Enum

import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest

from bilevel_core.paths import DASHBOARD
from bilevel_core.problems.files.gallery import example
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.exchange import export_json, import_json
from bilevel_core.runs.store.saved import SavedRun, new_id
from bilevel_core.runs.store.stored_types import field_types, stored_types
from bilevel_core.stopping import Budget
from pages.widgets.navigation import script_of
from tests.support.paths import DATA
from tests.support.stored_runs import contents, saved_run

RECORDED = json.loads((DATA / "runs-format-1.json").read_text(encoding="utf-8"))
each_run = pytest.mark.parametrize("recorded", RECORDED["runs"], ids=lambda run: run["label"])


@pytest.fixture
def store():
    store = Store()
    store.path.parent.mkdir()
    shutil.copy(DATA / "runs-format-1.sqlite", store.path)
    return store


def names_in(kind):
    return [member.value for member in kind] if issubclass(kind, Enum) else list(field_types(kind))


@pytest.mark.parametrize("name", RECORDED["names"])
def test_a_stored_class_keeps_its_name_and_fields(name):
    assert name in stored_types(), "saved runs name this class"
    kind, recorded = stored_types()[name], RECORDED["names"][name]
    assert set(recorded) <= set(names_in(kind)), "saved runs hold these fields or values"
    if not issubclass(kind, Enum):
        needed = {part.name for part in fields(kind) if part.default is part.default_factory is MISSING}
        assert needed <= set(recorded), "a new field needs a default, since saved runs lack it"


def test_every_stored_name_is_recorded():
    unrecorded = {
        name: sorted(new)
        for name, kind in stored_types().items()
        if (new := set(names_in(kind)) - set(RECORDED["names"].get(name, ())))
    }
    assert not unrecorded, 'add these to "names" in tests/data/runs-format-1.json'


@each_run
def test_a_sample_run_opens_draws_and_travels(store, recorded):
    run = store.load(recorded["id"])
    events = Counter(
        type(record.event).__name__ for _, records in run.trace.all_series() for record in records
    )
    assert (run.label, run.owner, run.page) == (recorded["label"], recorded["owner"], recorded["page"])
    assert (run.result.F, run.result.x.tolist(), events) == (recorded["F"], recorded["x"], recorded["events"])
    assert (run.result.optimality, run.result.bound) == ("unknown", None)
    assert set(recorded["figures"]) <= set(run.result.figures())
    assert contents(import_json(export_json(run).encode()).result) == contents(run.result)


@each_run
def test_a_sample_run_reopens_on_its_page_after_a_restart(store, recorded):
    st.cache_resource.clear()
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=120)
    page.switch_page(script_of(recorded["page"])).query_params["run"] = recorded["id"]
    page.run()
    st.cache_resource.clear()
    assert not page.exception
    assert page.query_params["run"] in (recorded["id"], [recorded["id"]]), "it started another run instead"
    badge = "Ended by an error" if recorded["label"] == "raised" else "Finished"
    assert any(badge in text.value for text in page.markdown)


def test_a_run_whose_problem_kept_an_examples_words_reopens(store):
    words = {part: example("tax")[part] for part in ("name", "description")}
    document = words | {
        "upper": {"variables": {"a": [0, 1]}, "minimize": "a + b"},
        "lower": {"variables": {"b": [0, 1]}, "minimize": "(a - b)^2"},
    }
    spec = RunSpec(ProblemSpec(words["name"], document, "formula"), "bl-cma-es", budget=Budget(upper=20))
    saved = SavedRun(new_id(), spec, spec.prepare().execute(), page="Your problem")
    store.save(saved)
    st.cache_resource.clear()
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=120)
    page.switch_page(script_of("Your problem")).query_params["run"] = saved.id
    page.run()
    st.cache_resource.clear()
    assert any("Answer" in text.value for text in page.markdown)


def test_the_sample_can_be_listed_and_added_to(store):
    assert [run.id for run in store.summaries(None)] == [run["id"] for run in reversed(RECORDED["runs"])]
    [experiment] = store.experiments.owned_by(None)
    assert list(store.experiments.rows(experiment.id)) == RECORDED["experiment_keys"]
    store.save(saved_run())
    assert store.count(None) == len(RECORDED["runs"]) + 1
