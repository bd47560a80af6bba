"""Reads the [[published]] tables of an experiment file."""

from collections.abc import Iterator, Sequence

from bilevel_core.errors import InputError, counted, finite_number, require_known
from bilevel_core.runs.experiments.measures import MEASURES
from bilevel_core.runs.experiments.plan import STATISTICS, Cell, Published
from bilevel_core.runs.experiments.sections import Section, located, size_of

COLUMNS = (*MEASURES, *(f"{name}_iqr" for name in MEASURES), "success_rate")
NO_FIGURE = "-"


def published_figures(data: object, cells: Sequence[Cell], statistic: str) -> Iterator[Published]:
    table = Section("published", data, ("source", "algorithm", "size", "statistic", "columns", "rows"))
    statistic = table.choice("statistic", STATISTICS, statistic)
    source, label, columns = table.text("source"), table.text("algorithm"), table.texts("columns")
    size = size_of(table.data["size"]) if "size" in table else None
    require_known("column", columns, COLUMNS)
    cases = dict.fromkeys(cell.case for cell in cells)
    rows = table.section("rows", list(dict.fromkeys(case.problem for case in cases)))
    for problem in rows.data:
        with located(problem):
            values = rows.items(problem)
            if len(values) != len(columns):
                raise InputError(
                    f"{counted(len(values), 'figure')} for {counted(len(columns), 'column')}. "
                    f'Write "{NO_FIGURE}" where the paper has none.'
                )
            figures = {
                column: finite_number(column, value)
                for column, value in zip(columns, values, strict=True)
                if value != NO_FIGURE
            }
            entry = Published(problem, size, label, source, figures, statistic)
            if sum(map(entry.describes, cases)) != 1:
                sizes = ", ".join(str(list(case.size)) for case in cases if case.problem == problem)
                raise InputError(f"size must be one of this problem's: {sizes}.")
        if figures:
            yield entry
