"""An answer by name and index, as the command line and reports give it."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.cli.report import json_report, text_report
from bilevel_core.plots.answer import tables_html
from bilevel_core.plots.report import report_html
from bilevel_core.problems.files import problem_from_document
from bilevel_core.solving.answer import answer_tables, binding_constraints

PROBLEM = problem_from_document(
    {
        "sets": {"goods": ["<b>", "a, b"]},
        "upper": {
            "variables": {"n": [0, 123456789], "p[goods]": [-2, 1]},
            "integer": ["n"],
            "minimize": "p['<b>'] - p['a, b'] - n",
            "subject_to": ["n <= 123456790", "-1 <= p <= 5"],
        },
        "lower": [
            {
                "name": "Ann",
                "variables": {"q[goods, 1..2]": [0, 9]},
                "maximize": "sum(q)",
                "subject_to": "q <= 3",
            },
            {"variables": {"r": [0, 9]}, "minimize": "(r - 2)^2 + 7", "subject_to": "r <= 2.01"},
        ],
    }
)


@cache
def solved():
    return bl.solve(PROBLEM, "exact")


def test_the_text_gives_arrays_as_tables_whole_numbers_whole_and_each_followers_f():
    lines = [" ".join(line.split()) for line in text_report(PROBLEM, solved()).splitlines()]
    expected = ["Ann: f = 12", "Follower 2: f = 7", "Leader: n = 123456789", "<b> -1", "q 1 2", "a, b 3 3"]
    assert [line for line in lines if line in expected] == expected
    assert "Ann: q <= 3 (all 4)" in lines


def test_json_has_the_values_by_name():
    values = json.loads(json_report(solved()))["values"]
    assert isinstance(values["n"], int) and values["q[a, b,2]"] == pytest.approx(3)


def test_a_report_puts_the_answer_before_the_charts_and_keeps_names_as_text():
    body = report_html(solved(), problem=PROBLEM).partition("<body>")[2].partition("<figure>")[0]
    assert all(part in body for part in ("<th>&lt;b&gt;</th>", "123456789<", "q &lt;= 3", "Ann: f = 12"))


def test_a_table_that_is_cut_says_so():
    assert "and 2 more values" in tables_html(solved(), most_cells=2)
    assert [table.dimensions for table in answer_tables(solved())] == [0, 1, 2, 0]


@pytest.mark.parametrize("error", [0, 1e-7])
def test_only_constraints_without_slack_bind(error):
    result = replace(solved(), x=np.array([123456789, error - 1, 1]), y=np.array([3 - error, 2, 2, 3, 2]))
    assert binding_constraints(PROBLEM, result) == [
        ("Leader", "-1 <= p <= 5 (comparison 1, at <b>)"),
        ("Ann", "q <= 3 (at <b>,1; a, b,2)"),
    ]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_what_binds_does_not_depend_on_a_constraints_unit(unit):
    lower = {
        "variables": {"y": [0, 9]},
        "maximize": "y",
        "subject_to": [f"{unit} y <= {unit} * {n}" for n in (2, 2.1)],
    }
    problem = problem_from_document({"upper": {"variables": {"x": [0, 1]}, "minimize": "x"}, "lower": lower})
    result = replace(solved(), x=np.zeros(1), y=np.array([2 - 1e-8]))
    assert binding_constraints(problem, result) == [("Follower", lower["subject_to"][0])]
