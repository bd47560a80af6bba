"""The Runs page: as a script, and once through in a browser."""

import json
import sqlite3
import time
from contextlib import closing

import pytest
import streamlit as st
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest

from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.limits import SHARED_VARIABLE
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.exchange import export_json
from bilevel_core.runs.store.saved import new_id
from pages.views.runs import listing
from tests.support.dashboard import Dashboard, serve
from tests.support.stored_runs import saved_run, typed_run


@pytest.fixture
def store():
    """The store of a server that has just started."""
    st.cache_resource.clear()
    yield Store()
    st.cache_resource.clear()


def visit(visitor=None, **query):
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=90).switch_page("pages/9_Runs.py")
    page.query_params.update(query)
    if visitor:
        page.session_state["visitor"] = visitor
    assert not page.run().exception
    return page


def listed(page):
    return page.dataframe[0].value["Label"].tolist() if page.dataframe else []


def delete(page):
    next(button for button in page.button if button.label == "Delete for good").click().run()


def upload(page, text):
    page.file_uploader[0].set_value(("run.json", text.encode(), "application/json")).run()
    assert not page.exception


def test_a_link_filters_the_list(store):
    store.save(saved_run(label="lecture"))
    store.save(saved_run("tp1", label="lecture, second try"))
    store.save(saved_run("tp1", label="other"))
    assert listed(visit(of="tp1", label="LECT")) == ["lecture, second try"]
    assert "No run matches" in visit(label="absent").info[0].value


def test_on_a_shared_server_a_visitor_sees_and_deletes_only_their_own(store, monkeypatch):
    monkeypatch.setenv(SHARED_VARIABLE, "1")
    ada, bob = new_id(), new_id()
    store.save(saved_run(owner=ada, label="Ada's"))
    store.save(saved_run("tp1", owner=bob, label="Bob's"))
    page = visit(ada)
    assert (listed(page), page.selectbox[0].options) == (["Ada's"], ["All", "smd1"])
    delete(page)
    assert "No saved runs yet" in page.info[0].value
    upload(page, export_json(saved_run(label="imported")))
    assert [summary.label for summary in store.summaries(ada)] == listed(page) == ["imported"]
    assert listed(visit(bob)) == ["Bob's"]


def test_delete_spares_a_run_that_ended_after_the_page_was_drawn(store):
    store.save(saved_run(label="shown"))
    page = visit()
    store.save(saved_run(label="late"))
    delete(page)
    assert listed(page) == ["late"]


def label_field(page):
    return next((field for field in page.text_input if field.label == "Label"), None)


def test_a_run_that_ends_does_not_take_the_tick_from_the_one_shown(store):
    store.save(shown := saved_run(created=1.0))
    page = visit()
    store.save(saved_run("tp1", label="late", created=time.time()))
    label_field(page.run()).set_value("mine").run()
    assert listed(page) == ["late", "mine"]
    assert page.get("download_button")[0].proto.id.endswith(shown.id)
    delete(page)
    assert (listed(page), label_field(page).value) == (["late"], "late")
    store.save(saved_run(label="later", created=time.time()))
    page.switch_page("pages/8_Compare.py").run().switch_page("pages/9_Runs.py").run()
    assert label_field(page).value == "later"


@pytest.mark.parametrize("how", ["deleted elsewhere", "pushed off the page"])
def test_no_run_takes_the_place_of_a_ticked_one_that_has_gone(store, monkeypatch, how):
    monkeypatch.setattr(listing, "PAGE_SIZE", 1)
    store.save(shown := saved_run(created=1.0))
    page = visit()
    store.save(saved_run("tp1", label="late", created=time.time()))
    if how == "deleted elsewhere":
        store.delete([shown.id], None)
    assert (listed(page.run()), label_field(page)) == (["late"], None)


def test_a_filter_that_a_link_cannot_set_is_named(store):
    store.save(saved_run())
    assert "tp1" in visit(of="tp1").toast[0].value


def test_a_file_whose_charts_cannot_be_drawn_is_refused(store):
    document = json.loads(export_json(saved_run()))
    for series in document["series"]:
        if (event := series["records"][-1][-1])["@"] == "Allocation":
            event["total_spent"] = 0
            event["helpers"] = event["finished"]
    page = visit()
    upload(page, json.dumps(document))
    assert "charts cannot be drawn" in page.error[0].value
    assert store.count(None) == 0


def test_a_damaged_run_is_explained_and_can_be_deleted(store):
    store.save(saved_run())
    with closing(sqlite3.connect(store.path)) as connection, connection:
        connection.execute("UPDATE run_documents SET document = x'00'")
    page = visit()
    assert "its data are damaged" in page.error[0].value
    delete(page)
    assert store.count(None) == 0


def test_a_damaged_store_is_explained(store):
    store.path.parent.mkdir()
    store.path.write_text("My notes\n" * 200)
    assert "left untouched" in visit().error[0].value


def download(dashboard, title, path):
    with dashboard.page.expect_download() as started:
        dashboard.press(title)
    started.value.save_as(path)
    return path


@pytest.fixture
def dashboard(browser, tmp_path):
    """A server of its own: the page selects the newest run, and other tests' runs may still be ending."""
    with serve(tmp_path / "server") as url, Dashboard(browser, url) as visitor:
        yield visitor


def test_a_typed_run_is_imported_labelled_exported_reopened_and_deleted(dashboard, tmp_path):
    run, label, page = typed_run(), "2*x*y <b>bold</b>", dashboard.page
    (tmp_path / "in.json").write_text(export_json(run))
    dashboard.open("Runs")
    dashboard.press("Import")
    page.locator("input[type=file]").set_input_files(tmp_path / "in.json")
    dashboard.see("The run was imported")
    dashboard.settle()
    dashboard.enter("Label", label)
    expect(page.locator("canvas td", has_text=label)).to_have_count(1)
    dashboard.settle()

    dashboard.press("Export")
    exported = json.loads(download(dashboard, "The whole run (JSON)", tmp_path / "out.json").read_text())
    assert (exported["label"], exported["result"]["F"]) == (label, run.result.F)
    curves = download(dashboard, "Its curves (CSV)", tmp_path / "out.csv").read_text("utf-8-sig")
    assert curves.splitlines()[0].endswith("tax,output")
    report = download(dashboard, "Its charts (HTML)", tmp_path / "out.html")
    page.keyboard.press("Escape")

    offline = dashboard.context.browser.new_page(offline=True)
    offline.goto(report.as_uri())
    expect(offline.get_by_role("heading", level=1)).to_have_text(label)
    expect(offline.locator("figure .js-plotly-plot:has(.main-svg)")).to_have_count(len(run.result.figures()))
    offline.close()

    dashboard.press("Open in Solve")
    dashboard.see(f"{run.result.F:.8g}")
    link = page.url
    dashboard.go_to("Runs")
    dashboard.press("Delete")
    dashboard.press("Delete for good")
    dashboard.see("Deleted 1 run")
    page.goto(link)
    dashboard.see("no longer exists")
