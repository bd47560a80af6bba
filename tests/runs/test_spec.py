"""A spec builds its problem once, however many parts of the product ask for it."""

import sys

import pytest

from bilevel_core import InputError
from bilevel_core.formulas.stated import Formulas
from bilevel_core.problems.files import parse_document
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from pages.views.editor.state import EditorState


def document(objective):
    return {
        "upper": {"variables": {"x": [0, 1]}, "minimize": objective},
        "lower": {"variables": {"y": [0, 1]}, "minimize": "y"},
    }


def test_typing_drawing_and_starting_a_run_compile_each_formula_once(monkeypatch):
    state = EditorState(document("x"))
    compiled, build = [], Formulas.__init__
    monkeypatch.setattr(
        Formulas, "__init__", lambda *a, **k: build(*a, **k) or compiled.extend(a[0].statements)
    )

    state.draft |= {"upper.objective": "x y - 7", "lower.subject_to": "y <= 7x"}
    for _rerun in range(3):
        state.read()
        drawn = state.spec.build()
    run = RunSpec(state.spec, "auto").prepare()

    assert len(compiled) == 3 and run.problem is drawn


def test_a_changed_document_gets_a_problem_of_its_own():
    spec = ProblemSpec.of_document(document("x + 1"))
    assert spec.name == "Untitled problem"
    assert spec.build() is ProblemSpec(spec.name, document("x + 1"), "formula").build()
    spec.parameters["upper"]["minimize"] = "x + 2"
    assert spec.build().upper.objective([1], [0]) == 3


@pytest.mark.parametrize("value", ["2024-01-01", "0x" + "f" * 5000], ids=["date", "huge"])
def test_a_value_that_json_cannot_hold_is_refused_plainly(value):
    with pytest.raises(InputError, match="The name must be text"):
        ProblemSpec.of_document(parse_document(f"name = {value}".encode(), "a.toml"))


def test_lists_nested_to_any_depth_are_refused_plainly():
    nested = []
    for _ in range(sys.getrecursionlimit()):
        nested = [nested]
        with pytest.raises(InputError, match="The name must be text"):
            ProblemSpec.of_document({"name": nested})


def test_a_spec_without_sizes_is_the_same_problem_as_one_with_the_defaults():
    bare, sized = ProblemSpec("smd1"), ProblemSpec("smd1", {"n_upper": 2, "n_lower": 3})
    assert bare.is_same(sized) and sized.is_same(bare)
    assert not bare.is_same(ProblemSpec("smd1", {"n_upper": 4})) and not bare.is_same(ProblemSpec("smd2"))
