"""What the pages take from Streamlit beyond its documented interface. A new Streamlit must pass these."""

import re
import tomllib
from pathlib import Path

import plotly
import streamlit as st
from playwright.sync_api import expect

from bilevel_core.runs.store import Store
from tests.support.dashboard import Dashboard, serve
from tests.support.paths import ROOT
from tests.support.stored_runs import saved_run

# Strikes a selector off as soon as anything matches it, since some elements come and go.
WATCH = """selectors => {
  window.unmatched = new Set(selectors);
  const strike = () => unmatched.forEach((one) => document.querySelector(one) && unmatched.delete(one));
  new MutationObserver(strike).observe(document.body, { subtree: true, childList: true, attributes: true });
  strike();
}"""
# These show only while a script is slow, so the test looks for their names in Streamlit's scripts.
FLEETING = {'[data-testid="stStatusWidget"] button': "stStatusWidget", '[data-stale="true"]': "data-stale"}


def selectors():
    sheets = set((ROOT / "assets").glob("*.css")) - {
        ROOT / "assets/chart.css"
    }  # that one styles our own markup
    text = "".join(path.read_text(encoding="utf-8") for path in sheets)
    text = re.sub(r"/\*.*?\*/|@media[^{]*\{|:hover|::after", "", text, flags=re.DOTALL)
    rules = re.findall(r"([^{}]+)\{", text)
    return {one.strip() for rule in rules for one in re.split(r",(?![^(]*\))", rule)}


def test_only_the_style_sheets_know_streamlits_markup():
    sources = [ROOT / "app.py", *(ROOT / "pages").rglob("*.py"), *(ROOT / "assets").glob("*.js")]
    assert [path for path in sources if "data-testid" in path.read_text(encoding="utf-8")] == []


def test_streamlit_knows_every_option_that_we_set():
    sections = tomllib.loads((ROOT / ".streamlit/config.toml").read_text(encoding="utf-8"))
    for section, options in sections.items():
        for name, value in options.items():
            for key in [f"{name}.{part}" for part in value] if isinstance(value, dict) else [name]:
                st.get_option(f"{section}.{key}")  # raises for an unknown one


def test_streamlit_still_has_the_fleeting_names():
    scripts = b"".join(path.read_bytes() for path in (Path(st.__file__).parent / "static").rglob("index*.js"))
    assert FLEETING.keys() <= selectors()
    assert [name for name in FLEETING.values() if name.encode() not in scripts] == []


def test_every_style_rule_finds_its_element(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("BILEVEL_HOME", str(tmp_path))
    Store().save(run := saved_run())
    visits = [
        ("", {}, '[class*="st-key-demo-"] a'),
        ("Runs", {}, ".st-key-runs-table canvas"),
        ("Solve", {"tour": 1, "seed": "bad"}, '[data-testid="stToast"]'),
        ("Allocation", {"run": run.id}, ".replay"),
        ("Tour", {}, ".st-key-picture .chart-box"),
        ("Tour", {"present": 1, "guess": 1}, ".slide .replay-bar"),
        ("Your_problem", {}, ".katex-display"),
        ("Edge_pricing", {"table": "true"}, ".st-key-pricing-answer canvas"),
    ]
    unmatched = selectors() - FLEETING.keys()
    with serve(tmp_path) as url, Dashboard(browser, url) as visitor:
        for path, query, last in visits:
            visitor.open(path, **query)
            visitor.page.evaluate(WATCH, list(unmatched))
            visitor.page.locator(last).first.wait_for(state="attached")
            visitor.settle()
            if path == "Your_problem":
                visitor.page.get_by_label("Leader's objective").press("End")  # shows Streamlit's instructions
                visitor.page.get_by_test_id("InputInstructions").wait_for(state="attached")
            if path == "Edge_pricing":
                visitor.page.get_by_role("slider", name="Lowest price").press("End")  # not below the cap
                visitor.page.locator(".st-key-pricing-obstacle").wait_for()
                visitor.settle()
            unmatched = set(visitor.page.evaluate("[...unmatched]"))
    assert unmatched == set()


def test_back_leaves_the_page_however_many_settings_were_changed(dashboard):
    dashboard.open("Tour")
    dashboard.go_to("Solve")
    for seed in (5, 6):
        dashboard.settle()
        dashboard.enter("Seed", seed)
        expect(dashboard.page).to_have_url(re.compile(f"seed={seed}"))
    dashboard.page.go_back()
    expect(dashboard.page).to_have_url(re.compile("/Tour"))


def test_the_server_hands_out_plotlys_own_script(dashboard):
    with dashboard.page.expect_response(re.compile("plotly.min.js")) as fetched:
        dashboard.open("Tour")
    script = Path(plotly.__file__).parent / "package_data" / "plotly.min.js"
    assert fetched.value.body() == script.read_bytes()
