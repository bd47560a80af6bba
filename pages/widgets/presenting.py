"""A page as a slide, by its Present button or `present=1`. `assets/present.js` draws it."""

import streamlit as st

from pages.widgets import memory
from pages.widgets.demos import DEMOS
from pages.widgets.navigation import script_of
from pages.widgets.static import script

PARAMETER = "present"
_LECTURE = ("Home", "Solve", "Allocation", "Grouping", "Bayesian", "Mappings", "Edge pricing")
_PRESENTABLE = (*_LECTURE, "Tour", "Your problem", "Compare")


def offer_presenting() -> None:
    page = memory.current_page()
    if page not in _PRESENTABLE:
        return
    with st.container(key="present"):
        st.button(
            "Present",
            type="tertiary",
            on_click=memory.remember,
            args=(PARAMETER, "1"),
            icon=":material/slideshow:",
        )
        if memory.recall(PARAMETER) not in ("1", "true"):
            return
        slide = st.components.v2.component(
            "slide", js=script("mountSlide", "chart.js", "present.js"), isolate_styles=False
        )
        wish = slide(data={"page": page}, key="slide", on_wish_change=lambda: None).get("wish")
    if wish == "leave":
        memory.remember(PARAMETER, None)
        st.rerun()
    if wish and page in _LECTURE:
        _go_to(_LECTURE[(_LECTURE.index(page) + (1 if wish == "next" else -1)) % len(_LECTURE)])


def wished() -> str | None:
    """Either "next" or "back", just after that key. For a page that has slides of its own."""
    wish: str | None = st.session_state.get("slide", {}).get("wish")
    return wish


def _go_to(page: str) -> None:
    """A page that was prepared beforehand is shown as it was left; any other starts its demo."""
    memory.remember(PARAMETER, None)
    demo = next((demo.settings for demo in DEMOS if demo.page == page), {})
    st.switch_page(script_of(page), query_params=(memory.settings_of(page) or demo) | {PARAMETER: "1"})
