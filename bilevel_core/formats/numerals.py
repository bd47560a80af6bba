"""Numbers as people write them, with either decimal mark and with thousands separators."""

import re
from collections.abc import Iterable

from bilevel_core.errors import InputError

_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def narrowed(text: str) -> str:
    """With plain digits, signs and letters for the full-width ones of East Asian keyboards."""
    return text.translate(_NARROW)


def decimal_mark(numerals: Iterable[str], presumed: str | None = None) -> str | None:
    """The mark that a table's numbers show: `presumed` if none does, and None if they disagree.

    >>> decimal_mark(["1.200", "4,5"])
    ','
    """
    shown = {marks[0] for numeral in numerals if len(marks := _possible_marks(narrowed(numeral))) == 1}
    if not shown:
        return presumed
    return shown.pop() if len(shown) == 1 else None


def number_from(numeral: str, mark: str | None) -> float:
    """The value of `numeral`. The table's decimal `mark` settles those that can be read in two ways.

    >>> number_from("1.200", ","), number_from("1.200", "."), number_from("1 200,5", None)
    (1200.0, 1.2, 1200.5)
    """
    numeral = narrowed(numeral)
    marks = _possible_marks(numeral)
    if not marks:
        raise InputError("is not a number")
    if _EITHER_WAY.fullmatch(numeral):
        if mark is None:
            whole, fraction = re.sub("[.,]", "", numeral), numeral.replace(",", ".")
            raise InputError(f"could mean {whole} or {float(fraction):g}. Write {whole} or {fraction}0")
        marks = [mark]
    return float(re.sub(f"[{_OTHER_MARK[marks[0]]} '’]", "", numeral).replace(",", "."))


def _possible_marks(numeral: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(numeral)]
