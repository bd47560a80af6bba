import csv
import io
import sys
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from bilevel_core import InputError
from bilevel_core.runs.experiments.launching import Launcher, time_limited
from bilevel_core.runs.limits import LOCAL, SHARED
from bilevel_core.runs.store import Store
from pages.views.compare.own import _entrant
from tests.support.experiments import experiment, row, wait_until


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
    dashboard.see("this choice has 336,000")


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
