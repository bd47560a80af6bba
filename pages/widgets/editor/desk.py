"""What the visitor is working on. It outlives widgets, so neither an error nor another page loses it."""

from dataclasses import dataclass, field

import streamlit as st

from bilevel_core.problems.formula import Document, problem_from_document
from bilevel_core.problems.formula.draft import Draft, document_of, draft_of
from bilevel_core.problems.formula.gallery import EXAMPLES, example
from bilevel_core.runs.given import given_problems
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets import memory
from pages.widgets.problem_keys import offer_problem, pickable_problems

_WORDS = ("name", "description")


@dataclass
class Desk:
    source: Document
    """The document that was last opened."""
    draft: Draft = field(init=False)
    spec: ProblemSpec = field(init=False)
    """The last version of the draft that could be read."""
    link: str | None = None
    """The key under which other pages and the URL know `spec`."""
    edition: int = 0
    """Part of every box's key. A new widget cannot take the old text from a message that was under way."""
    slider_edition: int = 0
    slider_texts: list[str] = field(default_factory=list)
    """The parameters as last typed, then as the sliders have rewritten them since."""
    set_aside: tuple[Document, Draft] | None = None
    """Edits that opening another document replaced."""

    def __post_init__(self) -> None:
        self.draft, self.spec = draft_of(self.source), _spec_of(self.source)

    def open(self, document: Document) -> None:
        """Raises an InputError, and changes nothing, unless the document is a valid problem."""
        spec = _spec_of(document)
        if self.draft != draft_of(self.source):
            self.set_aside = self.source, self.draft
        self.source, self.draft, self.spec = document, draft_of(document), spec
        self.edition += 1

    def restore(self) -> None:
        if self.set_aside:
            (source, draft), self.set_aside = self.set_aside, None
            self.open(source)
            self.draft = draft

    def read(self) -> None:
        """Take the draft as the current problem, or raise a `DocumentError`."""
        opened = draft_of(self.source)
        changed = {box for box, text in self.draft.items() if text != opened[box]}
        document = document_of(self.draft) if changed else self.source
        if "optimum" in self.source and changed <= set(_WORDS):  # any other edit may move the optimum
            document = document | {"optimum": self.source["optimum"]}
        self.spec = _spec_of(document)

    def share(self) -> None:
        """Offer the current problem to the other pages, and put it in the URL."""
        self.link = offer_problem(self.spec)
        memory.remember("problem", self.link)

    def filled(self, box: str, value: object) -> str:
        """The key of a widget, which is given `value` if it is new on the page."""
        key = f"editor:{self.edition}:{box}"
        st.session_state.setdefault(key, value)
        return key


def visitors_desk() -> Desk:
    """The desk as it was left, unless the URL names another problem that is written in formulas."""
    if "desk" not in st.session_state:
        given = [spec.parameters for spec in given_problems() if spec.kind == "formula"]
        st.session_state["desk"] = Desk(given[0] if given else example(EXAMPLES[0]))
    desk: Desk = st.session_state["desk"]
    key = memory.recall("problem")
    if key and key != desk.link and (linked := pickable_problems().get(key)) and linked.kind == "formula":
        desk.open(linked.parameters)
    return desk


def _spec_of(document: Document) -> ProblemSpec:
    return ProblemSpec(problem_from_document(document).name, document, "formula")
