"""The example problems that ship with the dashboard, each of which teaches one thing."""

from bilevel_core.paths import ASSETS
from bilevel_core.problems.files.document import Document
from bilevel_core.problems.files.reading import read_document

_FOLDER = ASSETS / "examples"
_LESSON_ORDER = (
    *("tax", "duopoly", "toll", "linear-trap", "disconnected", "ties", "no-solution"),
    *("integers", "integers-relaxed", "pessimist", "cournot", "interdiction", "network", "electricity"),
)

EXAMPLES = tuple(dict.fromkeys([*_LESSON_ORDER, *sorted(file.stem for file in _FOLDER.glob("*.toml"))]))
"""Every file in the folder. Those without a place in the lesson come last."""


def example(key: str) -> Document:
    return read_document(_FOLDER / f"{key}.toml")
