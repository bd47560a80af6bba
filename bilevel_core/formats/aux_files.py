"""The aux file of MibS and BOBILib, which says what part of an MPS file is the follower's."""

import math
import re
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel_core.errors import InputError, brief, unknown_name

# The manual and the examples of MibS spell several of these in more than one way.
_SYNONYMS = {
    "@NUMVARS": "N",
    **dict.fromkeys(("@NUMCONSTRS", "@NUMCONSTR"), "M"),
    **dict.fromkeys(("@CONSTRBEGIN", "@CONSTSBEGIN"), "@CONSTRSBEGIN"),
    **dict.fromkeys(("@CONSTREND", "@CONSTSEND"), "@CONSTRSEND"),
    "@OBJESENSE": "@OBJSENSE",
}
_KEYS = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")
_SECTIONS = ("@VARSBEGIN", "@VARSEND", "@CONSTRSBEGIN", "@CONSTRSEND", "@OBJSENSE", "@NAME", "@MPS", "@LP")
_COMMENTS = ("#", "*", "//", "%")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MODEL_FILE = re.compile(r"(?<!\S)@MPS\s+([^@\s].*)", re.IGNORECASE)


class Word(NamedTuple):
    text: str
    line: int
    may_be_index: bool = False

    def fault(self, message: object) -> InputError:
        return InputError(f"Line {self.line}: {message}")

    @property
    def keyword(self) -> str:
        key = _SYNONYMS.get(self.text.upper(), self.text.upper())
        return key if key in _KEYS or key.startswith("@") else ""


@dataclass
class Aux:
    name: str = ""
    columns: list[Word] = field(default_factory=list)
    rows: list[Word] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    """A coefficient for each of `columns`."""
    maximize: bool = False
    costs: list[float] = field(default_factory=list)
    budget: float | None = None
    """With `costs`, the leader's in an interdiction problem, whose MPS file holds only the follower's."""


def model_file(text: str) -> str:
    """The name of the MPS file, if the aux file gives it."""
    return found[1].strip() if (found := _MODEL_FILE.search(text)) else ""


def read_aux(text: str, names: Collection[str]) -> Aux:
    """Any mix of sections and keys. `names` are the model's, which may look like keywords or comments.

    >>> aux = read_aux("N 1 M 0 @VARSBEGIN buy -3. OS -1", ["buy"])
    >>> aux.columns[0].text, aux.objective, aux.maximize
    ('buy', [-3.0], True)
    """
    aux, words = Aux(), deque(_words(text, names))
    stated: dict[str, tuple[Word, float]] = {}
    named: list[Word] = []
    coefficients: list[float] = []

    def goes_on(listed: list[Word], key: str) -> bool:
        """A list needs no closing word."""
        if not words or (words[0].text.startswith("@") and words[0].text not in names):
            return False
        known, plain = words[0].text in names, not words[0].keyword
        return (known and plain) if key in stated and len(listed) >= stated[key][1] else (known or plain)

    while words:
        match key := (word := words.popleft()).keyword:
            case "N" | "M" | "OS" | "IB" | "@OBJSENSE":
                value = _sense(word, words) if key == "@OBJSENSE" else _number(word, words)
                if key == "OS" and abs(value) != 1:
                    raise word.fault(f"OS is 1 to minimise or -1 to maximise, not {value:g}.")
                first, before = stated.setdefault("OS" if key == "@OBJSENSE" else key, (word, value))
                if before != value:
                    raise word.fault(f"{word.text} contradicts line {first.line}.")
            case "LC" | "LR":
                (aux.columns if key == "LC" else aux.rows).append(
                    _next(word, words)._replace(may_be_index=True)
                )
            case "LO" | "IC":
                (aux.objective if key == "LO" else aux.costs).append(_number(word, words))
            case "@VARSBEGIN":
                while goes_on(named, "N"):
                    named.append(words.popleft())
                    coefficients.append(_number(named[-1], words))
            case "@CONSTRSBEGIN":
                while goes_on(aux.rows, "M"):
                    aux.rows.append(words.popleft())
            case "@NAME" | "@MPS" | "@LP":
                line, title = words[0].line if words else 0, []
                while words and words[0].line == line and not words[0].text.startswith("@"):
                    title.append(words.popleft().text)
                aux.name = " ".join(title) if key == "@NAME" else aux.name
            case "" if _NUMBER.fullmatch(word.text):  # other stray words are comments, as they are to MibS
                raise word.fault(f"The number {brief(word.text)} follows no keyword.")
            case _ if key and key not in _SECTIONS:
                raise word.fault(unknown_name("keyword", word.text, ("@NUMVARS", "@NUMCONSTRS", *_SECTIONS)))
    if len(aux.objective) != len(aux.columns):
        raise InputError(f"Each LC needs its LO, but there are {len(aux.columns)} and {len(aux.objective)}.")
    aux.columns, aux.objective = aux.columns + named, aux.objective + coefficients
    for key, what, listed in (("N", "variables", aux.columns), ("M", "rows", aux.rows)):
        if key in stated and (count := stated[key][1]) != len(listed):
            word = stated[key][0]
            raise word.fault(
                f"{word.text} gives the follower {count:g} {what}, but the list has {len(listed)}."
            )
    if not aux.columns:
        raise InputError("It lists no variable of the follower, by LC or after @VARSBEGIN.")
    aux.maximize = "OS" in stated and stated["OS"][1] < 0
    aux.budget = stated["IB"][1] if "IB" in stated else None
    return aux


def _words(text: str, names: Collection[str]) -> Iterator[Word]:
    for number, line in enumerate(text.split("\n"), start=1):
        # A model in fixed columns may have spaces in a name.
        for words in (1, 0):
            if len(parts := line.strip().rsplit(maxsplit=words)) and " " in parts[0] and parts[0] in names:
                break
        else:
            parts = line.split()
        for part in parts:
            if part.startswith(_COMMENTS) and part not in names:
                break
            yield Word(part, number)


def _next(after: Word, words: deque[Word]) -> Word:
    if not words:
        raise after.fault(f"The file ends before the value of {brief(after.text)}.")
    return words.popleft()


def _number(after: Word, words: deque[Word]) -> float:
    text = _next(after, words).text.replace("−", "-")
    if len(text) > 400 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise after.fault(f"{brief(after.text)} needs a number after it, not {brief(text)}.")
    return float(text)


def _sense(after: Word, words: deque[Word]) -> float:
    if not (sense := re.fullmatch("(MIN|MAX)(IMI[SZ]E)?", (text := _next(after, words).text).upper())):
        raise after.fault(f"{after.text} takes MIN or MAX, not {brief(text)}.")
    return -1 if sense[1] == "MAX" else 1
