"""Draws a chapter: its story, its picture, and its question or the answer."""

from dataclasses import replace
from functools import partial

import streamlit as st

from bilevel_core.runs.spec import ProblemSpec
from pages.views.learn import game
from pages.views.learn.course import CHAPTERS, GAME
from pages.views.learn.lesson import Answer, Lesson
from pages.views.learn.playing import read_game, show_play_again, show_try_controls, take_try
from pages.widgets import fields, memory, presenting
from pages.widgets.chart import chart
from pages.widgets.demos import show_demo
from pages.widgets.problem_keys import problem_key
from pages.widgets.replay import show_replay
from pages.widgets.text import literal, warn

_NO_GUESS = "none"
_UNASKED = {"guess": None, "tries": None, "round": None}
_SCROLL_UP = """export default ({ data }) => {
  const changed = (window.bilevelLabChapter ??= data) !== data;
  if (changed) document.querySelector("h1").scrollIntoView({ block: "end" });
  window.bilevelLabChapter = data;
}"""


def pick_chapter() -> str:
    _follow_keys()
    tabs = {key: chapter.tab for key, chapter in CHAPTERS.items()}
    with st.container(key="chapters"):
        key = fields.choice(
            "Chapter",
            "chapter",
            tabs,
            next(iter(tabs)),
            buttons=True,
            label_visibility="collapsed",
            width="stretch",
            on_change=_ask_afresh,
        )
    with st.container(key="chapter-script"):
        st.components.v2.component("scroll_up", js=_SCROLL_UP)(data=key)
    return key


def show_chapter(key: str) -> None:
    round_, tries = read_game() if key == GAME else (1, [])
    lesson = game.bobp(round_, tries) if key == GAME else _lesson(key)
    guess, playing = _guess(lesson), key == GAME and len(tries) < game.TRIES
    work_out = lesson.answer if key == GAME else partial(_answer, key)
    answer = None if guess is None else work_out()
    with st.container(key="chapter"):
        with st.container(key="story", gap="xsmall"):
            st.subheader(f"{list(CHAPTERS).index(key) + 1} · {CHAPTERS[key].title}", anchor=False)
            st.container(key="told" if answer else None).markdown(lesson.story)
        with st.container(key="picture", gap="xsmall"):
            shown = answer or lesson
            name = f"{key}-{'answer' if answer else 'question'}"
            if shown.picture.slider:
                show_replay(
                    shown.picture.replay(name, shown.how_to_read), name, content=(round_, tries), at_once=True
                )
            elif click := chart(shown.picture.figure(), name, shown.how_to_read, clickable=playing):
                take_try(click["x"])
                st.rerun()
        with st.container(key="question", gap="xsmall"):
            if answer:
                _show_answer(lesson, answer, guess)
            elif playing:
                show_try_controls(tries)
            else:
                _show_question(lesson)
            _show_way_on(key, answered=bool(answer))
            if answer:
                _show_more(lesson)
        if answer or key != GAME:
            _show_formulas(lesson)
    if not answer and not playing:  # worked out while the reader thinks
        work_out()


def _follow_keys() -> None:
    """On a slide, going on shows the answer and then the next chapter."""
    keys, key, wish = list(CHAPTERS), memory.recall("chapter"), presenting.wished()
    at, answered = keys.index(key) if key in keys else 0, memory.recall("guess") is not None
    if wish == ("back" if answered else "next"):
        memory.remember("guess", None if answered else _NO_GUESS)
    elif wish == "next" and at + 1 < len(keys):
        _open(keys[at + 1])
    elif wish == "back" and at:
        _open(keys[at - 1])


@st.cache_resource(show_spinner="Computing the picture")
def _lesson(key: str) -> Lesson:
    return CHAPTERS[key].lesson()


@st.cache_resource(show_spinner=False)
def _answer(key: str) -> Answer:
    answer = _lesson(key).answer()
    answer.picture.draw_all()
    return answer


def _guess(lesson: Lesson) -> str | None:
    """The option that was picked, "" if the answer was just asked for, and None before either."""
    known = {_NO_GUESS: ""} | {str(at): option for at, option in enumerate(lesson.options, 1)}
    text = memory.recall("guess")
    if text is not None and text not in known:
        warn(f"guess must be from 1 to {len(lesson.options)} or {_NO_GUESS}, not {text!r}.")
        memory.remember("guess", None)
    return known.get(text or "")


def _show_question(lesson: Lesson) -> None:
    with st.container(border=True, gap="xsmall"):
        st.markdown(f"**Predict.** {lesson.question}")
        with st.container(horizontal=True, gap="xsmall", key="options"):
            for at, option in enumerate(lesson.options, 1):
                st.button(literal(option), on_click=memory.remember, args=("guess", str(at)))


def _show_answer(lesson: Lesson, answer: Answer, guess: str | None) -> None:
    mark = ""
    if guess:
        right = guess == answer.option
        mark = ":green[:material/check: As you predicted]" if right else f":gray[(You said: {guess})]"
    with st.container(border=True, gap="xsmall", key="revealed"):
        st.markdown(f"{lesson.question} **{literal(answer.option)}.** {mark}")
        st.markdown(answer.text.replace("$ = ", "$&nbsp;=&nbsp;"))


def _show_way_on(key: str, answered: bool) -> None:
    keys = list(CHAPTERS)
    at = keys.index(key)
    with st.container(horizontal=True, gap="xsmall", vertical_alignment="center"):
        if at:
            st.button("Back", on_click=_open, args=(keys[at - 1],))
        if not answered:
            st.button("Show the answer", type="tertiary", on_click=memory.remember, args=("guess", _NO_GUESS))
        elif key == GAME:
            show_play_again()
        else:
            st.button("Next", type="primary", on_click=_open, args=(keys[at + 1],))


def _show_formulas(lesson: Lesson) -> None:
    with st.container(key="formulas"), st.expander("The problem in full"):
        for line in lesson.problem.about.latex:
            st.latex(line, width="content")


def _show_more(lesson: Lesson) -> None:
    more = lesson.more
    if document := lesson.document:
        carried = {"problem": problem_key(ProblemSpec(document["name"], document, "formula"))}
        more = replace(more, settings=more.settings | carried)
    show_demo(more)


def _open(key: str) -> None:
    memory.overwrite({"chapter": key, **_UNASKED})


def _ask_afresh() -> None:
    for name in _UNASKED:
        memory.remember(name, None)
