"""An answer's tables, with a bar in each entry of an array, as HTML for pages and reports."""

import math
from collections.abc import Sequence
from html import escape

from bilevel_core.plots import style
from bilevel_core.problem import Problem
from bilevel_core.result import Result
from bilevel_core.solving.answer import (
    Column,
    Table,
    answer_tables,
    binding_constraints,
    followers_objectives,
    number_text,
)

_ROWS_IN_A_BLOCK = 12  # a longer table goes on beside itself, to keep the verdict on a projector's screen
_DIGITS = 6
_NOISE = 1e-9  # of an array's largest entry: a smaller one is a solver's rounding of zero
_STYLES = f"""<style>
.answer {{ display: flex; flex-wrap: wrap; gap: .6rem 1.4rem; align-items: flex-start; overflow: auto; }}
.answer table {{ border-collapse: collapse; font-size: .93rem; line-height: 1.3; }}
.answer th, .answer td {{ padding: .08rem .45rem; border: 0; border-bottom: 1px solid {style.GRID};
  text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }}
.answer th:first-child {{ text-align: left; }}
.answer tbody th {{ font-weight: normal; }}
.answer .bars {{ flex: 1 1 auto; max-width: 34rem; }}
.answer .bars th:first-child {{ width: 1%; }}
.answer .bars td {{ min-width: 4.5rem; width: 30%; }}
.answer td {{ background-clip: padding-box; border-left: 3px solid transparent; }}
.answer-notes {{ margin: .4rem 0 0; font-size: .93rem; overflow-wrap: anywhere; }}
</style>"""


def tables_html(result: Result, *, singles: bool = True, most_cells: float = math.inf) -> str:
    """Without `singles`, only arrays are shown. A table is cut at `most_cells`, and says so."""
    tables = [table for table in answer_tables(result) if singles or table.dimensions]
    blocks = "".join(_table(table, most_cells) for table in tables)
    return f'{_STYLES}<div class="answer">{blocks}</div>' if tables else ""


def notes_html(problem: Problem, result: Result) -> str:
    """Each follower's own f, and the constraints that bind."""
    own = [f"{name}: f = {number_text(f, _DIGITS)}" for name, f in followers_objectives(problem, result)]
    lines = [escape("; ".join(own))] if own else []
    by_owner: dict[str, list[str]] = {}
    for owner, text in binding_constraints(problem, result):
        by_owner.setdefault(owner, []).append(escape(text))
    lines += [f"<b>Binding</b> ({escape(owner)}): {' · '.join(texts)}" for owner, texts in by_owner.items()]
    return f'{_STYLES}<p class="answer-notes">{"<br>".join(lines)}</p>' if lines else ""


def _table(table: Table, most_cells: float) -> str:
    columns = table.columns[: int(min(most_cells, len(table.columns)))]
    count = int(min(len(table.rows), most_cells / len(columns)))
    everything = [value for column in table.columns for value in column.values]
    ends = [min(everything), max(everything)]
    cells = [_cells(column, ((), column.values, ends)[table.dimensions], count) for column in columns]
    head = "".join(f"<th>{escape(text)}</th>" for text in (table.title, *(c.heading for c in columns)))
    rows = [
        f"<tr><th>{escape(name)}</th>{''.join(row)}</tr>"
        for name, *row in zip(table.rows, *cells, strict=False)
    ]
    height = count if table.dimensions == 2 else math.ceil(count / math.ceil(count / _ROWS_IN_A_BLOCK))
    kind = "bars" if table.dimensions == 1 else ""
    blocks = "".join(
        f'<table class="{kind}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(rows[start : start + height])}</tbody></table>"
        for start in range(0, count, height)
    )
    left_out = len(everything) - count * len(columns)
    return blocks + f"<p>and {left_out:,} more values</p>" * bool(left_out)


def _cells(column: Column, scale: Sequence[float], count: int) -> list[str]:
    """Bars start at zero, and share the scale of the values in `scale`. With none there are no bars."""
    low, high = min([0, *scale]), max([0, *scale])
    colour, cells = (style.LEADER, style.FOLLOWER)[column.level], []
    for value in column.values[:count]:
        shown = 0 if isinstance(value, float) and abs(value) < _NOISE * max(high, -low) else value
        bar = ""
        if shown and 0 < high - low < math.inf:
            start, end = sorted(100 * (point - low) / (high - low) for point in (0, shown))
            stops = f"transparent {start:.1f}%, {colour}66 0 {end:.1f}%, transparent 0"
            bar = f' style="background-image: linear-gradient(to right, {stops})"'
        cells.append(f"<td{bar}>{number_text(shown, _DIGITS if scale else 8)}</td>")
    return cells
