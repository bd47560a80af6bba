"""The names and segments in a table of users, and the rows of totals that must not pass for users."""

import math
import re
from collections.abc import Callable, Collection, Sequence

from bilevel_core.edge_pricing.user_table.body import Body
from bilevel_core.edge_pricing.user_table.headings import NAMINGS, Column
from bilevel_core.edge_pricing.user_table.units import REQUIRED
from bilevel_core.edge_pricing.users import NO_SEGMENT, default_name
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import column_letters
from bilevel_core.formats.spreadsheet import unguarded

_SUMMARY_WORD = (
    r"(grand |sub ?)?totals?|sums?|summary|averages?|avg|mean|median|overall|all|σ|∑"
    r"|gesamt(summe)?|summe|mittelwert|somme|moyenne|totale|totaal|promedio|итого|合计|合計"
)
_SUMMARY = re.compile(
    rf"({_SUMMARY_WORD})( (of|for|the|\d+|users?|devices?|customers?|clients?|data|size|{_SUMMARY_WORD}))*"
    r"|.+ (sub)?total"
)


def name_reader(body: Body, column: Column | None) -> Callable[[int], str]:
    """Gives each row's name, once."""
    rows: dict[str, int] = {}

    def read(row: int) -> str:
        if column is None:
            return default_name(body.rows.index(row))
        if not (name := unguarded(body.text(row, column))):
            fault = "the name is empty. Fill it in, or delete the row if it is a summary"
            raise body.error(row, column, fault)
        if (first := rows.setdefault(name, row)) != row:
            fault = f"{name[:40]!r} is also in row {first + body.sheet.first_row}. Names must differ"
            raise body.error(row, column, fault)
        return name

    return read


def name_column(body: Body, taken: Collection[Column]) -> Column | None:
    """Columns that are `taken` hold something else."""
    for role in NAMINGS:
        columns = [column for column in body.columns if column.role == role and any(body.texts(column))]
        if len(columns) > 1 and role.endswith("name"):
            fault = (
                f"column {column_letters(columns[0].index)} also holds names. Head just one of them 'name'"
            )
            raise body.error(body.header_row, columns[1], fault)
        if columns:
            return columns[0]
    first_number = min(column.index for column in body.columns if column.role in REQUIRED)
    for column in body.columns:
        if column.role in ("", "unit") and column not in taken and _look_like_names(body.texts(column)):
            if column.index < first_number:
                return column
            fault = "are these the users' names? Head the column 'name' if so, and 'note' if not"
            raise body.error(body.header_row, column, fault)
    return None


def segment_labels(body: Body) -> tuple[Column | None, list[str]]:
    """Labels that differ only in their capitals are one segment, spelt as it is first."""
    columns = [column for column in body.columns if column.role == "segment" and any(body.texts(column))]
    if not columns:
        return None, []
    if len(columns) > 1:
        fault = f"column {column_letters(columns[0].index)} gives the same thing. Keep one"
        raise body.error(body.header_row, columns[1], fault)
    spellings = {"": NO_SEGMENT}
    return columns[0], [
        spellings.setdefault(text.casefold(), unguarded(text)) for text in body.texts(columns[0])
    ]


def _look_like_names(texts: Sequence[str]) -> bool:
    """All different, and words rather than numbers. The last row may be a nameless summary."""
    filled = texts[:-1] if len(texts) > 1 and not texts[-1] else texts
    return len(set(filled)) == len(filled) and all(text[:1].isalpha() for text in filled)


def refuse_named_summaries(body: Body, names: Column | None) -> None:
    namings = [column for column in body.columns if column.role in NAMINGS or column is names]
    for row in body.rows:
        for column in body.columns if row == body.rows[-1] and names is None else namings:
            without_aside = re.sub(r"(?<=.)[(\[:].*", "", body.text(row, column)[:200].lower())
            if _SUMMARY.fullmatch(" ".join(re.findall(r"[^\W_]+|∑", without_aside))):
                raise _summary_error(body, row, column)


def refuse_sum(body: Body, names: Column | None, numbers: Sequence[Sequence[float]]) -> None:
    """A last row whose `numbers` sum those above needs a name that hints at no total."""
    last = body.rows[-1]
    if not _last_adds_up(numbers):
        return
    if names is None:
        column = next(column for column in body.columns if column.role == "data")
        fault = "the row is the sum of those above. Delete it if it is a summary, or give the users names"
        raise body.error(last, column, fault)
    if re.search(rf"\b({_SUMMARY_WORD})\b", body.text(last, names).lower()):
        raise _summary_error(body, last, names)


def _summary_error(body: Body, row: int, column: Column) -> InputError:
    return body.error(
        row, column, f"{body.text(row, column)[:40]!r} looks like a summary. Delete or rename it"
    )


def _last_adds_up(numbers: Sequence[Sequence[float]]) -> bool:
    *above, last = numbers
    if len(above) < 2 or list(above[1:]) == [[2 * value for value in above[0]]]:  # 1, 2, 3 is only counting
        return False
    sums = map(sum, zip(*above, strict=True))
    return all(math.isclose(total, value, rel_tol=1e-4) for total, value in zip(sums, last, strict=True))
