"""Tables as Markdown, CSV and LaTeX, and an experiment's rows as JSON and CSV."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from bilevel_core.formats.spreadsheet import columns_to_csv, to_csv
from bilevel_core.runs.experiments.results import Results
from bilevel_core.runs.experiments.statistics import ALIKE, BETTER, WORSE
from bilevel_core.runs.experiments.tables import Entry, Table

_MARK_WORDS = {BETTER: "better", ALIKE: "alike", WORSE: "worse"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "’": "'",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "−": "$-$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "Ψ": r"$\Psi$",
    "ψ": r"$\psi$",
    "φ": r"$\varphi$",
    "θ": r"$\theta$",
    "ε": r"$\epsilon$",
    "σ": r"$\sigma$",
    "ρ": r"$\rho$",
    # After a line's \\, LaTeX would read a bare [ or * as part of that command.
    "[": "{[}",
    "*": "{*}",
}


def to_markdown(table: Table) -> str:
    lines = [[_markdown(cell) for cell in line] for line in table.lines]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
    return "\n".join([*body, "", *map(_markdown, table.notes)]) + "\n"


def to_latex(table: Table) -> str:
    """A `tabular` that needs no package, with the notes as comments."""
    head, *body = (" & ".join(map(_latex, line)) + r" \\" for line in table.lines)
    lines = [
        *(f"% {_one_line(note)}" for note in table.notes),
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
    ]
    return "\n".join([*lines, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]) + "\n"


def table_csv(table: Table) -> str:
    """Numbers keep all their digits, with spreads and marks in columns of their own."""
    columns: dict[str, list[object]] = {}
    for index, title in enumerate(table.header):
        cells = [line[index] for line in table.rows]
        columns[title] = [cell.value if isinstance(cell, Entry) else cell for cell in cells]
        for part in ("spread", "mark"):
            parts = [getattr(cell, part, None) for cell in cells]
            if any(value is not None for value in parts):
                columns[f"{title}: {part}"] = [_MARK_WORDS.get(value or "", value) for value in parts]
    return columns_to_csv(columns)


TABLE_FORMATS: dict[str, Callable[[Table], str]] = {
    "markdown": to_markdown,
    "csv": table_csv,
    "latex": to_latex,
}


def row_records(results: Results) -> list[dict[str, Any]]:
    return [
        {
            "problem": case.problem,
            "n_upper": case.size[0],
            "n_lower": case.size[1],
            "label": label,
            "algorithm": sample.cell.spec.algorithm,
            "success": None if sample.tolerance is None else sample.is_success(row),
            **asdict(row),
        }
        for (case, label), sample in results.samples.items()
        for row in sample.rows
    ]


def rows_json(results: Results) -> str:
    return "[\n" + ",\n".join(json.dumps(record) for record in row_records(results)) + "\n]\n"


def rows_csv(results: Results) -> str:
    """One line per run, without x, y and the curve."""
    records = row_records(results)
    header = [name for record in records[:1] for name, value in record.items() if not isinstance(value, list)]
    return to_csv(header, [[record[name] for name in header] for record in records])


def _one_line(text: object) -> str:
    return " ".join(str(text).split())


def _markdown(text: object) -> str:
    return re.sub(r"([\\`*_|<>\[\]$&~#])", r"\\\1", _one_line(text))


def _latex(text: object) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))
