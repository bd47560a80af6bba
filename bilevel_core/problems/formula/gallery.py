"""The example problems that ship with the dashboard, each of which teaches one thing."""

from bilevel_core.paths import ASSETS
from bilevel_core.problems.formula.document import Document
from bilevel_core.problems.formula.files import read_document

EXAMPLES = ("tax", "duopoly", "toll", "linear-trap", "disconnected", "ties", "no-solution")


def example(key: str) -> Document:
    return read_document(ASSETS / "examples" / f"{key}.toml")
