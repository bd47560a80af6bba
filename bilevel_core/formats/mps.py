"""The lines of an MPS file, checked and written again for SCIP.

SCIP's reader takes a word that is no number for 0, skips unknown rows and second sets of bounds, and invents
unknown columns, all in silence. It also loses the order, by which aux files count.
"""

import re
from collections.abc import Callable, Mapping

from bilevel_core.errors import InputError, brief

_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_VALUED_BOUNDS, _BARE_BOUNDS = ("UP", "LO", "FX", "UI", "LI"), ("FR", "MI", "PL", "BV")
MAX_NUMBERS = 150_000
"""In COLUMNS, RHS and RANGES together."""
SMALLEST, INFINITE = 1e-20, 1e20
"""SCIP takes a number of this size for zero, and for infinity."""


class Outline:
    """The names in a file, in order, and its `text` with column j called Cj and row i called Ri."""

    def __init__(self) -> None:
        self.name, self.line = "", 0
        self.columns: dict[str, int] = {}
        self.rows: dict[str, int] = {}
        """With the objective's, which is the first of `free_rows`."""
        self.free_rows: list[str] = []
        self.marked: set[str] = set()
        """The columns between INTORG and INTEND."""
        self.bounds: dict[str, dict[str, float]] = {}
        self._records: dict[str, list[str]] = {section: [] for section in _SECTIONS}
        self._entries: dict[str, list[str]] = {}
        self._seen: set[tuple[str, str, str]] = set()
        self._sets: dict[str, str] = {}
        self._between_markers = False

    @property
    def is_too_large(self) -> bool:
        return len(self._seen) > MAX_NUMBERS

    @property
    def text(self) -> str:
        records: dict[str, list[str]] = self._records | {"COLUMNS": [], "BOUNDS": []}
        for column, number in self.columns.items():
            records["COLUMNS"] += marked(self._entries[column], column in self.marked)
            bounds = self.bounds.get(column, {})
            if bounds.keys() <= {"UP", "UI"} and min(bounds.values(), default=0) < 0:
                bounds = {"MI": 0.0, **bounds}  # by the format's convention, which SCIP does not follow
            records["BOUNDS"] += [record(kind, "B", f"C{number}", value) for kind, value in bounds.items()]
        kept = (section for section in _SECTIONS if records[section] or section != "OBJSENSE")
        return "".join(f"{line}\n" for section in kept for line in (section, *records[section]))

    def read(self, text: str, split: Callable[[str], list[str]]) -> None:
        section = ""
        for self.line, line in enumerate(text.split("\n"), start=1):
            if not (words := line.split()) or words[0].startswith("*"):
                continue
            head, is_flush = words[0].upper(), not line[0].isspace()
            if head == "NAME" and not section:
                section, self.name = head, " ".join(words[1:])
            elif head == "OBJSENSE" and is_flush:
                section = head
                self._sense(words[1:])
            elif head in _SECTIONS and len(words) == 1:
                if (section := head) == "ENDATA":
                    return
            elif section == "OBJSENSE":
                self._sense(words)
            elif section in ("", "NAME"):
                raise InputError(f"An MPS file starts with NAME and ROWS, not {brief(line.strip())}.")
            elif is_flush and len(words) == 1:
                raise InputError(f"The section {brief(head)} is not read. Only linear models are.")
            else:
                reader = {"ROWS": self._row, "BOUNDS": self._bound}.get(section)
                reader(split(line)) if reader else self._values(section, split(line))
        self.line = text.rstrip().count("\n") + 1
        raise InputError("The file ends without ENDATA. It may have been cut short.")

    def _sense(self, words: list[str]) -> None:
        for word in words:
            if not re.fullmatch("(MIN|MAX)(IMI[SZ]E)?", word.upper()):
                raise InputError(f"OBJSENSE takes MIN or MAX, not {brief(word)}.")
            self._records["OBJSENSE"] = [f"    {word[:3].upper()}"]

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or (kind := words[0].upper()) not in ("N", "L", "G", "E"):
            raise InputError("A line of ROWS holds N, L, G or E, and then a name.")
        if words[1] in self.rows:
            raise InputError(f"The row {brief(words[1])} is given twice.")
        self._records["ROWS"].append(record(kind, f"R{len(self.rows)}"))
        self.rows[words[1]] = len(self.rows)
        self.free_rows += [words[1]] * (kind == "N")

    def _values(self, section: str, words: list[str]) -> None:
        if section == "COLUMNS" and (tail := " ".join(words[-2:]).upper().replace("'", "")).startswith(
            "MARKER I"
        ):
            if tail not in ("MARKER INTORG", "MARKER INTEND"):
                raise InputError(f"A marker is 'INTORG' or 'INTEND', not {brief(words[-1])}.")
            self._between_markers = tail.endswith("ORG")
            return
        owner, *pairs = words if len(words) % 2 or section == "COLUMNS" else ["", *words]
        if not pairs or len(pairs) % 2:
            raise InputError(f"A line of {section} holds a name, and then rows, each with a number.")
        if section == "COLUMNS":
            name, records = (
                f"C{self.columns.setdefault(owner, len(self.columns))}",
                self._entries.setdefault(owner, []),
            )
            self.marked.update([owner] * self._between_markers)
        else:
            name, records, owner = "B", self._records[section], self._only_set(section, owner)
        for row, word in zip(pairs[::2], pairs[1::2], strict=True):
            number, value = _position("row", row, self.rows), _number(word)
            if section == "COLUMNS" and value and not SMALLEST < abs(value) < INFINITE:
                raise InputError(f"A coefficient's size must lie between 1e-20 and 1e20, unlike {word}.")
            if (section, owner, row) in self._seen:
                raise InputError(f"{brief(owner)} has a second value in the row {brief(row)}.")
            self._seen.add((section, owner, row))
            if self.is_too_large:
                raise InputError(f"The model passes the limit of {MAX_NUMBERS:,} coefficients.")
            records.append(record("", name, f"R{number}", value))

    def _bound(self, words: list[str]) -> None:
        kind, *rest = words or [""]
        if (kind := kind.upper()) not in _VALUED_BOUNDS + _BARE_BOUNDS:
            known = ", ".join(_VALUED_BOUNDS + _BARE_BOUNDS)
            raise InputError(f"The kind of bound {brief(kind)} is not read. These are: {known}.")
        if (
            kind in _BARE_BOUNDS
            and len(rest) < 3
            and rest[-1:]
            and (rest[-1] in self.columns or not _NUMBER.fullmatch(rest[-1]))
        ):
            rest.append("0")
        if len(rest) not in (2, 3):
            raise InputError("A line of BOUNDS holds a kind, the set's name, a column and a number.")
        value = _number(rest[-1])
        _position("column", rest[-2], self.columns)
        self._only_set("BOUNDS", "".join(rest[:-2]))
        if self.bounds.setdefault(rest[-2], {}).setdefault(kind, value) != value:
            raise InputError(f"{brief(rest[-2])} has a second {kind} bound.")

    def _only_set(self, section: str, name: str) -> str:
        if name and (first := self._sets.setdefault(section, name)) != name:
            raise InputError(f"{section} has a second set, {brief(name)}, after {brief(first)}. Keep one.")
        return section


def outline_of(text: str) -> Outline:
    """Fields are parted by white space or else, since names may then hold spaces, by the fixed columns."""
    faults = []
    for split in (str.split, _fixed_fields):
        try:
            (outline := Outline()).read(text, split)
        except InputError as error:
            faults.append((outline.line, error))
            if outline.is_too_large:
                break
        else:
            return outline
    line, fault = max(faults, key=lambda each: each[0])
    raise InputError(f"Line {line}: {fault}")


def record(kind: str, first: str, second: str = "", value: float | None = None) -> str:
    """A line, in the fixed columns if its names are short enough.

    >>> record("UP", "BND", "x", 2.0)
    ' UP BND       x         2'
    """
    return f" {kind:2} {first:8}  {second:8}  {'' if value is None else numeral(value)}".rstrip()


def numeral(value: float) -> str:
    return repr(max(-1e30, min(float(value), 1e30)) + 0.0).removesuffix(".0")


def marked(entries: list[str], is_integer: bool) -> list[str]:
    """A column's lines, between markers if it is an integer."""
    opening, closing = (f"    MARKER    'MARKER'{'':17}'INT{word}'" for word in ("ORG", "END"))
    return [opening, *entries, closing] if is_integer else entries


def _fixed_fields(line: str) -> list[str]:
    fields = [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]
    return fields if " ".join(fields).split() == line.split() else line.split()


def _position(what: str, name: str, known: Mapping[str, int]) -> int:
    if name not in known:
        raise InputError(f"The {what} {brief(name)} is not in {what.upper()}S.")
    return known[name]


def _number(word: str) -> float:
    if not _NUMBER.fullmatch(plain := word[:400].replace("−", "-")) or len(word) > 400:
        raise InputError(f"{brief(word)} is not a number.")
    return float(plain.lower().replace("d", "e"))
