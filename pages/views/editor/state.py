"""What the visitor is working on. It outlives widgets, so neither an error nor another page loses it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import streamlit as st

from bilevel_core.problems.files import Document
from bilevel_core.problems.files.draft import Draft, document_of, draft_of, levels_in, without_follower
from bilevel_core.runs.given import given_problems
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets import memory
from pages.widgets.problem_keys import gallery_problems, offer_problem, pickable_problems, warn_of_link

TEXT_BOXES = ("name", "description")
_WORDS = re.compile(r"description|(lower\d*\.)?name")
_MOST_SET_ASIDE = 20
BLANK: Document = {
    "name": "My problem",
    "upper": {"variables": {"x": [0, 10]}, "minimize": "(x - 3)^2 + (y - 7)^2"},
    "lower": {"variables": {"y": [0, 10]}, "minimize": "(y - x)^2"},
}


def examples() -> dict[str, Document]:
    return {key: spec.parameters for key, spec in gallery_problems().items()}


@dataclass(frozen=True)
class Edits:
    """Work that opening something else replaced."""

    source: Document
    draft: Draft
    spec: ProblemSpec
    stated: Draft

    @property
    def typed(self) -> bool:
        """False for an example in which only the parameters have changed."""
        return all(self.draft | {"parameters": start["parameters"]} != start for start in _starting_drafts())


@dataclass
class EditorState:
    source: Document
    """The document that was last opened."""
    draft: Draft = field(init=False)
    spec: ProblemSpec = field(init=False)
    """The last version of the draft that could be read."""
    stated: Draft = field(init=False)
    """The draft as it was when its optimum was stated."""
    link: str | None = None
    """The key under which other pages and the URL know `spec`."""
    revision: int = 0
    """Part of every box's key. A new widget cannot take the old text from a message that was under way."""
    slider_revision: int = 0
    slider_texts: list[str] = field(default_factory=list)
    """The parameters as last typed, then as the sliders have rewritten them since."""
    uploaded_tables: int = 0
    """Part of every table's key, so that cells typed earlier do not cover an upload."""
    set_aside: list[Edits] = field(default_factory=list)
    """The latest first, but typed work before examples whose sliders were moved."""

    def __post_init__(self) -> None:
        self.spec, self.stated = ProblemSpec.of_document(self.source), draft_of(self.source)
        self.draft, self._opened = dict(self.stated), self.stated

    def open(self, document: Document) -> None:
        """Raises an InputError, and changes nothing, unless the document is a valid problem."""
        spec, draft = ProblemSpec.of_document(document), draft_of(document)
        self.restore(Edits(document, draft, spec, draft))

    def remove_follower(self, key: str) -> None:
        """The version with it is set aside, unless its boxes are empty."""
        draft = without_follower(self.draft, key)
        if any(self.draft[f"{key}.{box}"].strip() for box in ("variables", "objective", "subject_to")):
            self.restore(Edits(self.source, draft, self.spec, self.stated))
        else:
            self.draft, self.revision = draft, self.revision + 1

    def restore(self, edits: Edits) -> None:
        """The present work is set aside, unless the gallery has it."""
        kept = [other for other in self.set_aside if other.draft != self.draft]
        if self.draft not in _starting_drafts():
            kept.insert(0, Edits(self.source, self.draft, self.spec, self.stated))
        kept = [other for other in kept if other.draft != edits.draft]
        self.set_aside = sorted(kept, key=lambda other: not other.typed)[:_MOST_SET_ASIDE]
        self.source, self.draft, self.spec = edits.source, dict(edits.draft), edits.spec
        self.stated, self._opened = edits.stated, draft_of(edits.source)
        self.revision += 1

    def read(self) -> None:
        """Take the draft as the current problem, or raise a `DocumentError`."""
        if self.draft["optimum"] != self.stated["optimum"]:
            self.restate_optimum()
        draft = self.draft | {"optimum": ""} if self.optimum_is_stale else self.draft
        self.spec = ProblemSpec.of_document(self.source if draft == self._opened else document_of(draft))

    @property
    def optimum_is_stale(self) -> bool:
        """Any change of the mathematics may move the optimum."""
        return bool(self.draft["optimum"].strip()) and _mathematics(self.draft) != _mathematics(self.stated)

    def restate_optimum(self) -> None:
        self.stated = dict(self.draft)

    def drop_example_text(self) -> None:
        """An example that has lost all its variables is a new problem, with no claim to name or story."""
        if _variables_of(self.spec.parameters) == _variables_of(self.source):
            return  # what was opened keeps the words that it came with
        for example in examples().values():
            borrowed = [box for box in TEXT_BOXES if self.draft[box] == example.get(box)]
            if "description" in borrowed and _variables_of(example).isdisjoint(
                _variables_of(self.spec.parameters)
            ):
                for box in borrowed:
                    self.draft[box] = st.session_state[self.widget_key(box)] = BLANK.get(box, "")
                self.read()

    def share(self) -> None:
        """Offer the current problem to the other pages, and put it in the URL."""
        self.link = offer_problem(self.spec)
        memory.remember("problem", self.link)

    def widget_key(self, box: str) -> str:
        """Pass a widget's text as its default: text set by key is sent once, and a slow browser misses it."""
        return f"editor:{self.revision}:{box}"


def editor_state() -> EditorState:
    """The state as it was left, unless the URL names another problem that is written in formulas."""
    if "editor state" not in st.session_state:
        given = [spec.parameters for spec in given_problems() if spec.kind == "formula"]
        st.session_state["editor state"] = EditorState(given[0] if given else next(iter(examples().values())))
    state: EditorState = st.session_state["editor state"]
    key = memory.recall("problem")
    if key and key != state.link:
        linked = pickable_problems().get(key)
        if linked and linked.kind == "formula":
            state.open(linked.parameters)
        else:
            warn_of_link("is not written in formulas." if linked else "is not known here.")
    return state


@cache
def example_drafts() -> dict[str, Draft]:
    return {key: draft_of(document) for key, document in examples().items()}


def _starting_drafts() -> list[Draft]:
    """What can be opened again at any time."""
    return [*example_drafts().values(), draft_of(BLANK)]


def _mathematics(draft: Draft) -> Draft:
    return {box: text.strip() for box, text in draft.items() if not _WORDS.fullmatch(box)}


def _variables_of(document: Mapping[str, Any]) -> set[str]:
    return {head for level in levels_in(document) for head in level["variables"]}
