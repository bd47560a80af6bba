"""Cuts a formula into tokens, reading typographic symbols as their plain forms."""

import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Literal, NamedTuple

from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.limits import MAX_FORMULA_LENGTH, MAX_NAME_LENGTH

_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("×·⋅∙•∗✕", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "≤"),
    **dict.fromkeys("≥⩾≧", "≥"),
    **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u2062\ufeff", " "),
    "∣": "|",
    "ˆ": "^",
}
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "=": "==", "<>": "!=", "≠": "!="}
_WORDS = {"∈": "in", "∀": "for"}
_FRACTIONS = "¼-¾⅐-⅞"
NUMERAL = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = re.compile(rf"[^\W\d{_FRACTIONS}][^\W{_FRACTIONS}]*")
_TOKEN = re.compile(
    rf"(?P<number>{NUMERAL}|[{_FRACTIONS}])"
    rf"|(?P<name>{NAME.pattern}|[∈∀])"
    r"""|(?P<label>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)"""
    r"|(?P<symbol>\*\*|\.\.|<=|>=|==|!=|<>|=(?![<>])|[-+*/^()\[\]{},|√≤≥<>≠])"
    r"|(?P<other>=[<>]|\S)"
)
_ADVICE = {
    "=<": "Write <= instead of =<.",
    "=>": "Write >= instead of =>.",
    "%": "There is no % sign. Write 5% as 0.05.",
    "\\": "LaTeX commands are not read. Write a/b for a fraction, * for a product and <= for ≤.",
    ".": "A dot belongs only in a number. Write sin(x) for np.sin(x), and x*y for x.*y.",
    ";": "Give each constraint separately, and put commas between a function's arguments.",
    "∑": "Write a sum as sum(q[i] for i in 1..n).",
    ":": "Write a range as 1..n.",
    "∞": "Infinity cannot be used. Give a finite number.",
}
_DECIMAL = re.compile(r"([0-9]+|[1-9][0-9]{0,2}\.[0-9]{3}),[0-9]+([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?")


class Token(NamedTuple):
    kind: Literal["number", "name", "label", "symbol", "end"]
    text: str
    at: int

    @property
    def end(self) -> int:
        return self.at + len(self.text)


def plain_name(name: str) -> str:
    """A declared name as formulas spell it: x₁ is x1. Raised characters are powers, so no part of a name."""
    return "".join("^" if _is_raised(char) else _plain(char) for char in unicodedata.normalize("NFC", name))


def number_value(token: Token) -> float:
    return unicodedata.numeric(token.text) if len(token.text) == 1 else float(token.text)


def tokenize(formula: str, declared: Container[str]) -> list[Token]:
    """The tokens of `formula`, closed by an "end". A raised run such as ⁻¹ becomes ^(-1)."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(f"It has {len(formula):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}.")
    tokens: list[Token] = []
    start = 0
    for raised, characters in groupby(formula, _is_raised):
        run = "".join(map(_plain, characters))
        inner = list(_scan(run, start, declared))
        if raised:
            closing = Token("symbol", ")", start + len(run) - 1)
            inner = [Token("symbol", "^", start), Token("symbol", "(", start), *inner, closing]
        tokens += inner
        start += len(run)
    return [*tokens, Token("end", "", len(formula.rstrip()))]


def _scan(run: str, offset: int, declared: Container[str]) -> Iterator[Token]:
    for match in _TOKEN.finditer(run):
        text, at = match.group(), offset + match.start()
        if match.lastgroup == "other":
            raise FormulaError(_ADVICE.get(text, f"{text!r} has no meaning in a formula. Remove it."), at)
        if match.lastgroup == "symbol":
            yield Token("symbol", _SPELLINGS.get(text, text), at)
        elif match.lastgroup == "label":
            yield Token("label", text, at)
        elif match.lastgroup == "number":
            _require_one_reading(text, at, declared)
            yield Token("number", text, at)
        elif len(text) > MAX_NAME_LENGTH:
            raise FormulaError(f"A name may have at most {MAX_NAME_LENGTH} characters.", at)
        else:
            yield Token("name", _WORDS.get(text, text), at)


def _require_one_reading(number: str, at: int, declared: Container[str]) -> None:
    """2e-3 is a number, unless the problem has an `e` of its own. Nobody writes 1e for 1 × e."""
    parts = re.fullmatch(r"([0-9.]+)([eE][0-9]*)(.*)", number)
    if parts and parts[1] != "1" and parts[2] in declared:
        product = f"{parts[1]}*{parts[2]}{parts[3]}"
        raise FormulaError(
            f"{number} can be read in two ways, since {parts[2]} is a name here. "
            f"Write {product}, or {parts[1]}*10^{number[len(parts[1]) + 1 :]} for the number.",
            at,
        )


@lru_cache(maxsize=1024)
def _is_raised(char: str) -> bool:
    return unicodedata.decomposition(char).startswith("<super>")


@lru_cache(maxsize=1024)
def _plain(char: str) -> str:
    """One character for one, so that positions stay true: 𝑥 is x, ₁ is 1 and − is -."""
    compatible = unicodedata.normalize("NFKC", char)
    plain = compatible if len(compatible) == 1 else char
    return _LOOKALIKES.get(plain, plain)


def require_clear_commas(tokens: Sequence[Token], commas: Sequence[int], fewest: int) -> None:
    """Refuse a comma between a function's arguments that may also lie inside a number.

    `commas` are the places in `tokens` of one call's commas; it takes `fewest` arguments or more.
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
