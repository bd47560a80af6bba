"""A short course: eight concepts and five papers' ideas, each a question around one picture."""

import streamlit as st

from pages.views.learn.page import pick_chapter, show_chapter
from pages.widgets.frame import open_page
from pages.widgets.static import asset

open_page(
    "Tour", "A short course: eight concepts, then five papers' ideas. Predict each answer before you see it."
)
st.html(f"<style>{asset('learn.css')}</style>")
show_chapter(pick_chapter())
