"""Errors that say where in a formula, and where in a document, the fault lies."""

from collections.abc import Iterator
from contextlib import contextmanager

from bilevel_core.errors import InputError

_CONTEXT = 28


class FormulaError(InputError):
    """A fault at character `at` of some formula."""

    def __init__(self, message: str, at: int = 0) -> None:
        super().__init__(message)
        self.at = at


class DocumentError(InputError):
    """A fault under the keys `place`, such as ("upper", "subject_to"), so an editor can show it there."""

    def __init__(self, message: str, place: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.place = place


@contextmanager
def located(place: tuple[str, ...], title: str = "", formula: str = "") -> Iterator[None]:
    """Give the errors raised inside a place, a title and, for a formula, a pointer."""
    try:
        yield
    except DocumentError:
        raise
    except InputError as error:
        message = f"{title}: {error}" if title else str(error)
        if isinstance(error, FormulaError) and formula.strip():
            message += "\n" + _pointer(formula, error.at)
        raise DocumentError(message, place) from None


def _pointer(formula: str, at: int) -> str:
    start, end = max(at - _CONTEXT, 0), at + _CONTEXT
    lead, tail = "…" * (start > 0), "…" * (end < len(formula))
    excerpt = "".join(char if char.isprintable() else " " for char in formula[start:end])
    return f"    {lead}{excerpt}{tail}\n    {' ' * (len(lead) + at - start)}^"
