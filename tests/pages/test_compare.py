import csv
import io
import json
import sys
from dataclasses import asdict, replace

import pytest
import streamlit as st
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest

from bilevel_core import InputError
from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.experiments.launching import Launcher, time_limited
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.limits import LOCAL, SHARED
from bilevel_core.runs.store import Store
from pages.views.compare.own import _entrant
from pages.widgets.packing import pack
from tests.support.experiments import experiment, row, wait_until
from tests.support.stored_runs import typed_run


def test_the_page_opens_on_a_papers_figures_and_runs_ours_beside_them(dashboard):
    dashboard.open("Compare", only="SMD1|BL-CMA-ES", seeds=1)
    series = "chart => Object.fromEntries(chart.data.map(trace => [trace.name, trace.y[0]]))"
    before = dashboard.chart("measure").evaluate(series)
    assert (before["BL-CMA-ES, published"], before["MFBLA, published"]) == (315 + 20_400, 848 + 74_700)
    assert "BL-CMA-ES" not in before
    dashboard.press("Run")
    dashboard.see("Finished: 1 of 1 runs. Successes: BL-CMA-ES 1 of 1.")
    dashboard.settle()
    with dashboard.page.expect_download() as download:
        dashboard.press("CSV")
    (line,) = csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig")))
    assert float(line["BL-CMA-ES"]) == dashboard.chart("measure").evaluate(series)["BL-CMA-ES"]
    for view, name in (("Convergence", "convergence"), ("Time to target", "ecdf"), ("Scaling", "seconds")):
        dashboard.page.get_by_role("radio", name=view).click()
        expect(dashboard.chart(name)).to_contain_text("BL-CMA-ES")


def test_an_own_experiment_takes_settings_and_explains_a_bad_size(dashboard):
    link = {"experiment": "own", "algorithms": "drc-cma-es,drc-cma-es:cooperation=false", "own_seeds": 3}
    dashboard.open("Compare", **link)
    dashboard.see("DRC-CMA-ES (cooperation=false)")
    dashboard.see("Press Run to make 12 runs")
    dashboard.open("Compare", **link, sizes="*ten*")
    dashboard.see("not '*ten*'")
    dashboard.open("Compare", experiment="go", size="full", seeds=1000)
    dashboard.see("this choice has 384,000")


@pytest.fixture
def visit():
    """Opens a link in a new session."""

    def opened(**query):
        page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=90)
        page.switch_page("pages/8_Compare.py").query_params.update(query)
        assert not page.run().exception
        return page

    st.cache_resource.clear()
    yield opened
    st.cache_resource.clear()


def key_of(spec):
    return "packed-" + pack(json.dumps(asdict(spec), separators=(",", ":")).encode())


def plain(elements):
    return " ".join(element.value for element in elements).replace("\\", "").replace(":red[]", "")


def test_a_typed_problem_comes_back_from_a_link_and_follows_its_edits(visit):
    typed = typed_run().spec.problem
    page = visit(experiment="own", problems=f"smd1,{key_of(typed)}")
    assert (page.multiselect[0].value, plain(page.toast)) == (["smd1", key_of(typed)], "")
    assert "make 20 runs" in plain(page.markdown)

    page = visit(problems=key_of(typed))  # The link was copied while a paper was shown.
    assert page.selectbox[0].set_value("own").run().multiselect[0].value == [key_of(typed)]
    edited = replace(typed, parameters=typed.parameters | {"description": "Edited"})
    page.selectbox[0].set_value("drc").run()
    page.session_state["own problems"] = {key_of(edited): edited}
    assert page.selectbox[0].set_value("own").run().multiselect[0].value == [key_of(edited)]


def test_what_a_link_cannot_restore_is_said(visit):
    problems = f"smd1,{key_of(typed_run().spec.problem)[:-9]},packed-held.0,file-mine"
    page = visit(experiment="own", problems=problems, algorithms="tcea,nobody,bobp:k", name="n" * 81)
    for words in ("cut short", "no longer holds", "'file-mine'", "'nobody', 'bobp:k'", "cut to 80"):
        assert words in plain(page.toast)
    said = plain(visit(only="SMD1|SMD99", measure="speed").toast)
    assert "'SMD99'" in said and "'speed'" in said


def test_a_damaged_row_is_said_and_can_be_made_again(visit):
    plan, stored = experiment(seeds=1), StoredExperiment(Store(), experiment_id("test"))
    stored.save(plan)
    stored.add(*plan.runs, row(seed=7))
    page = visit(experiment=stored.id)
    assert "1 run. bl-cma-es on SMD1 (2+3), seed 1 (it holds seed 7)" in plain(page.warning)
    assert not next(button for button in page.button if button.label == "Run").disabled


@pytest.fixture
def shared():
    launcher = Launcher(Store(), SHARED)
    yield launcher
    for saved in Store().experiments.owned_by(None):
        launcher.stop(launcher.stored(experiment(name=saved.name), saved.owner))


def test_a_shared_server_caps_the_seconds_of_every_entry():
    plan = experiment(problems=["smd1", {"names": "smd2", "budget": {"upper": 9}}])
    budgets = [cell.spec.budget for cell in time_limited(plan, SHARED).cells]
    assert [(budget.upper, budget.seconds) for budget in budgets] == [(None, 120), (9, 120)]
    assert time_limited(plan, LOCAL) is plan


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seeds": 101}, "at most 100 runs"),
        ({"problems": {"names": "smd1", "sizes": [101, 101]}}, "at most 100 variables"),
        ({"budget": {"seconds": 121}}, "at most 120 seconds"),
    ],
)
def test_a_shared_server_refuses_what_is_too_large(shared, keys, message):
    with pytest.raises(InputError, match=message):
        shared.start(experiment(**keys), "first")
    assert not Store().experiments.owned_by(None)


def test_visitors_take_turns_and_keep_their_experiments_apart(shared):
    plan = experiment(seeds=100)
    first, second = shared.stored(plan, "first"), shared.stored(plan, "second")
    shared.start(plan, "first")
    assert (shared.is_busy(first), shared.is_busy(second)) == (True, False)
    with pytest.raises(InputError, match="busy with another experiment"):
        shared.start(plan, "second")
    shared.stop(first)
    assert (shared.is_busy(first), shared.failure(first)) == (False, "")
    first.delete("second")
    assert [saved.owner for saved in Store().experiments.owned_by(None)] == ["first"]

    shared.limits = replace(SHARED, seconds_per_experiment=0.1)
    shared.start(plan, "second")
    wait_until(lambda: not shared.is_busy(second))
    assert len(second.rows()) < 100
    assert "give others a turn" in shared.failure(second)


@pytest.mark.parametrize(
    ("limit", "name", "owner", "message"),
    [
        ("stored_runs_per_experiment", "test", "first", "under one experiment's name"),
        ("experiments_per_visitor", "another", "first", "per visitor"),
        ("experiments_in_all", "test", "second", "is full"),
    ],
)
def test_a_shared_servers_storage_is_bounded(shared, limit, name, owner, message):
    stored = shared.stored(experiment(), "first")
    stored.save(experiment(), "first")
    stored.add("an earlier run", row())
    shared.limits = replace(SHARED, **{limit: 1})
    with pytest.raises(InputError, match=message):
        shared.start(experiment(name=name, seeds=1), owner)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_process_that_breaks_off_is_reported(tmp_path, monkeypatch):
    (broken := tmp_path / "python").write_text("#!/bin/sh\necho 'bilevel: The disk is full.' >&2\nexit 2\n")
    broken.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(broken))
    launcher, plan = Launcher(Store(), LOCAL), experiment()
    launcher.start(plan, "")
    wait_until(lambda: not launcher.is_busy(launcher.stored(plan, "")))
    assert launcher.failure(launcher.stored(plan, "")).endswith("The disk is full.")


def test_a_links_variant_of_an_unknown_algorithm_is_dropped():
    assert _entrant("bobp:k=3")["options"] == {"k": 3}
    assert _entrant("nobody:k=3") == {}
