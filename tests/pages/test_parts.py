"""The parts of pages that need no browser."""

import random

import pytest
from streamlit.testing.v1 import AppTest

from bilevel_core import InputError
from pages.views.editor.state import BLANK, EditorState, examples
from pages.widgets import packing

DOCUMENTS = examples() | {"new": BLANK}


@pytest.mark.parametrize(
    ("data", "held"),
    [(b"", False), (b"a" * 199_999, False), (b"a" * 200_001, True), (random.Random(1).randbytes(4000), True)],
    ids=["empty", "longest", "long", "incompressible"],
)
def test_data_of_any_size_come_back_from_a_short_token(data, held):
    token = packing.pack(data)
    assert (packing.unpack(token), packing.is_held(token)) == (data, held) and len(token) <= 4000


def test_a_cut_or_forgotten_token_says_so(monkeypatch):
    with pytest.raises(InputError, match="cut short"):
        packing.unpack(packing.pack(b"name,distance,data")[:-4])
    monkeypatch.setattr(packing, "_MOST_BYTES_HELD", 500_000)
    old, new = packing.pack(b"b" * 300_000), packing.pack(b"c" * 300_000)
    assert packing.unpack(new) == b"c" * 300_000
    with pytest.raises(InputError, match="no longer holds it"):
        packing.unpack(old)


def edit(state, box, text):
    state.draft[box] = text
    state.read()


def test_every_replaced_draft_is_kept_with_typed_work_first():
    state = EditorState(DOCUMENTS["new"])
    edit(state, "upper.objective", "x + y")
    state = EditorState(state.spec.parameters)  # as after a reload
    state.open(DOCUMENTS["example-duopoly"])
    state.draft["upper.objective"] = "unfinished +"
    state.open(DOCUMENTS["example-tax"])
    edit(state, "parameters", "cost = 1.1 in [0, 8]")
    state.open(DOCUMENTS["example-ties"])
    state.open(DOCUMENTS["new"])
    objectives = [edits.draft["upper.objective"] for edits in state.set_aside]
    assert objectives == ["unfinished +", "x + y", "tax * output"]

    state.restore(state.set_aside[1])
    assert state.spec.build().upper.objective([2], [3]) == 5 and len(state.set_aside) == 2


def fields_page():
    import streamlit as st

    from pages.widgets import fields, memory

    memory.enter("Test")
    options = st.session_state.get("options", ["a", "b", "c"])
    st.text(fields.choice("One", "one", options, "a", drop_stale=True))
    st.text(fields.several("Some", "some", ["a", "b", "c"], ["a"], max_selections=2))


def test_fields_name_what_a_link_loses_and_drop_a_stale_choice_without_a_warning():
    app = AppTest.from_function(fields_page, default_timeout=60)
    app.query_params.update(one="c", some="z,c,c,b,a")
    assert [text.value for text in app.run().text] == ["c", "['c', 'b']"]
    assert [toast.value.replace("\\", "")[-9:] for toast in app.toast] == ["'z', 'a'."]
    app.session_state["options"] = ["a", "b"]
    app.multiselect[0].set_value([])
    assert [text.value for text in app.run().text] == ["a", "[]"]
    assert not app.toast and "one" not in app.query_params


def failing_page():
    import streamlit as st

    from pages.widgets.landscape.work import awaited

    attempts = st.session_state.setdefault("attempts", [])

    def work(report):
        attempts.append(1)
        return 6 / (len(attempts) - 1)

    st.text(awaited("test", id(attempts), work, "Dividing"))


def test_failed_work_is_repeated_only_on_request():
    app = AppTest.from_function(failing_page, default_timeout=60).run().run()
    assert "ZeroDivisionError" in app.error[0].value and app.session_state["attempts"] == [1]
    assert app.button(key="retry:test").click().run().text[0].value == "6.0"


def test_a_stated_optimum_holds_only_for_the_mathematics_that_it_was_stated_for():
    state = EditorState(DOCUMENTS["example-tax"])
    edit(state, "name", "Mine")
    assert state.spec.build().optimum.F == 15.125
    edit(state, "parameters", "cost = 2")
    assert state.optimum_is_stale and state.spec.build().optimum is None
    edit(state, "optimum", "F = 12.5")
    assert state.spec.build().optimum.F == 12.5
    edit(state, "ties", "pessimistic")
    assert state.spec.build().optimum is None
    state.restate_optimum()
    state.read()
    assert state.spec.build().optimum.F == 12.5
