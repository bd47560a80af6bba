"""An algorithm from a file or a package, on the pages."""

import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest

from bilevel_core.cli import main
from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.given import give_files
from bilevel_core.runs.store import Store
from tests.support.experiments import forget_files
from tests.support.outside import EXAMPLE, installed, own_file


@pytest.fixture(autouse=True)
def new_server():
    st.cache_resource.clear()
    yield
    st.cache_resource.clear()


def visit(script, **query):
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=90).switch_page(f"pages/{script}.py")
    page.query_params.update(query)
    assert not page.run().exception
    return page


PICKERS = [
    ("1_Solve", {}, "random"),
    ("3_Grouping", {"upper": "2", "lower": "3", "upper_budget": "5"}, "go-random"),
    ("6_Edge_pricing", {"view": "Solvers"}, "random"),
    ("7_Your_problem", {}, "random"),
    ("8_Compare", {"experiment": "own"}, "go-random"),
]


@pytest.mark.parametrize(("script", "query", "name"), PICKERS)
def test_every_picker_offers_it_with_its_options(script, query, name):
    give_files([EXAMPLE])
    page = visit(script, algorithm=name, **query)
    pickers = [box for box in (*page.selectbox, *page.multiselect) if box.label.startswith("Algorithm")]
    assert pickers
    assert all("GO-Random search" in box.options for box in pickers)
    assert script == "6_Edge_pricing" or [
        box.value for box in page.number_input if box.label == "Samples"
    ] == [300]


@pytest.mark.parametrize(("script", "query", "name"), PICKERS)
def test_choosing_one_that_cannot_be_loaded_says_why(script, query, name, tmp_path, monkeypatch):
    with installed(tmp_path, monkeypatch, "random = no_such_module:RANDOM"):
        assert any(
            "cannot be loaded" in error.value for error in visit(script, algorithm=name, **query).error
        )


def test_its_label_stays_text(tmp_path):
    give_files([own_file(tmp_path, ("Random search", "A* and B*"))])
    assert any(r"**A\* and B\***" in line.value for line in visit("1_Solve", algorithm="random").caption)


@pytest.mark.parametrize(("script", "name"), [("1_Solve", "random"), ("3_Grouping", "go-random")])
def test_its_saved_run_opens_on_a_server_that_lacks_it(script, name):
    assert main(["solve", "smd1", "--load", str(EXAMPLE), "--algorithm", name, "--option", "samples=20"]) == 0
    forget_files()
    page = visit(script, run=Store().summaries(None)[0].id)
    assert any(name in line.value.replace("\\", "") and "Finished" in line.value for line in page.markdown)
    assert list(page.toast) == []
    assert [
        error.value for error in page.error if "best reply?" not in error.value
    ] == []  # a verdict may be red
    assert name in visit("9_Runs").dataframe[0].value["Algorithm"].tolist()
