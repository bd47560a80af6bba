"""Tells a comma that parts a function's arguments from one that may lie inside a number."""

import re
from collections.abc import Sequence

from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.tokens import Token

_DECIMAL = re.compile(r"([0-9]+|[1-9][0-9]{0,2}\.[0-9]{3}),[0-9]+([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?")


def require_clear_commas(tokens: Sequence[Token], commas: Sequence[int], fewest: int) -> None:
    """`commas` are the places in `tokens` of one call's commas; it takes `fewest` arguments or more.

    A comma between digits passes if the call needs it, as in max(0,5*x), or if it stands in a plain list
    with no spaces, as in min(x,1,2).
    """
    needed = len(commas) < fewest
    unspaced = len(commas) > 1 and all(tokens[at].end == tokens[at + 1].at for at in commas)
    for at in commas:
        before, comma, after = tokens[at - 1 : at + 2]
        written = f"{before.text},{after.text}"
        touching = before.end == comma.at and comma.end == after.at
        thousands = _THOUSANDS.fullmatch(written)
        if not touching or not (thousands or _DECIMAL.fullmatch(written)):
            continue
        alone = tokens[at - 2].text in ",([{" and tokens[at + 2].text in ",)]}"
        listed = unspaced and alone and not thousands and before.text != "0"
        padded = re.match("0[0-9]", after.text)
        if padded or not (needed or listed):
            whole = before.text.replace(".", "")
            number = whole + after.text if thousands else f"{whole}.{after.text}"
            raise FormulaError(
                f"{written} can be read in two ways. Write {number} for one number, "
                "or put a space after the comma for two arguments.",
                comma.at,
            )
