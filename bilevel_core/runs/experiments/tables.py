"""The tables of a comparison, whatever their format."""

from collections import Counter
from dataclasses import dataclass
from statistics import fmean
from typing import TypeAlias

from bilevel_core.runs.experiments.measures import ERRORS, MEASURES, NORMALISED
from bilevel_core.runs.experiments.notes import (
    acceleration_note,
    credit_note,
    damage_note,
    legend,
    success_note,
)
from bilevel_core.runs.experiments.plan import Case
from bilevel_core.runs.experiments.results import Figure, Results, Sample
from bilevel_core.runs.experiments.statistics import ALIKE, BETTER, WORSE

_COUNTS = ("upper_evaluations", "lower_evaluations", "evaluations")
_TALLY = f"{BETTER}/{ALIKE}/{WORSE}"


@dataclass(frozen=True)
class Entry:
    """A number in a table. CSV gives each part a column; the other formats print the text."""

    value: float
    style: str
    spread: float | None = None
    mark: str | None = None

    def __str__(self) -> str:
        spread_style = ".2g" if self.style.endswith("g") else self.style
        spread = "" if self.spread is None else f" ({self.spread:{spread_style}})"
        return f"{self.value:{self.style}}{spread} {self.mark or ''}".strip().replace("inf", "∞")


Line: TypeAlias = dict[str, Entry | str]


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Entry | str]]
    notes: list[str]

    @property
    def lines(self) -> list[list[Entry | str]]:
        return [[*self.header], *self.rows]

    @classmethod
    def of(cls, header: list[str], lines: list[Line], notes: list[str]) -> "Table":
        """Columns in which no line has anything are left out."""
        used = [title for title in header if any(line.get(title) for line in lines)]
        return cls(used, [[line.get(title, "") for title in used] for line in lines], notes)


def shown_measures(results: Results) -> list[str]:
    """Errors where an optimum is known, and values where it is not or where the paper prints values."""

    def quoted(measure: str) -> bool:
        return any(
            results.published(case, label, measure) for case in results.cases for label in results.labels
        )

    known = [case.optimum_F is not None for case in results.cases]
    return [
        *(ERRORS if any(known) else ()),
        *((NORMALISED,) if quoted(NORMALISED) else ()),
        *(("F", "f") if not all(known) or quoted("F") else ()),
        *_COUNTS,
        "seconds",
    ]


def full_table(results: Results) -> Table:
    """A line for each algorithm on each case, with the published figures on the line below."""
    measures = shown_measures(results)
    lines: list[Line] = []
    for case in results.cases:
        marks = {measure: results.marks(case, measure) for measure in measures if measure != "seconds"}
        for label in results.all_labels:
            if (sample := results.samples.get((case, label))) and sample.rows:
                figures: Line = {
                    MEASURES[name].title: _entry(name, sample.figure(name), marks.get(name, {}).get(label))
                    for name in measures
                }
                lines.append(_start(case, label) | figures | _outcomes(sample) | _savings(results, sample))
            if results.has_published(case, label):
                lines.append(_published_line(results, case, label, measures))
    header = ["Problem", "Size", "Algorithm", "Runs", "Success", "Close", "Check failed", "Errors"]
    header += [*(MEASURES[name].title for name in measures), "Ours ÷ published", "Acceleration", "ERT"]
    notes = [*legend(results), success_note(results), *acceleration_note(results), *credit_note(results)]
    return Table.of(header, lines, notes + damage_note(results))


def measure_table(results: Results, measure: str) -> Table:
    """One measure as papers print it: a line per case and a column per algorithm."""
    header = ["Problem", "Size"]
    for label in results.all_labels:
        header += [_distinct(label), f"{label}, published"]
    lines: list[Line] = []
    for case in results.cases:
        marks = results.marks(case, measure)
        line: Line = {"Problem": case.title, "Size": case.size_text}
        for label in results.all_labels:
            line[_distinct(label)] = _entry(measure, results.figure(case, label, measure), marks.get(label))
            line[f"{label}, published"] = _entry(measure, results.published(case, label, measure))
        lines.append(line)
    if len(results.labels) > 1 and results.done and measure != "f":
        tallies, ranks = _tallies(results, measure), results.mean_ranks(measure)
        lines.append({"Problem": _TALLY, **{_distinct(label): tally for label, tally in tallies.items()}})
        lines.append({"Problem": "Mean rank", **{_distinct(key): Entry(ranks[key], ".2f") for key in ranks}})
    notes = [f"{MEASURES[measure].title}.", *legend(results), *credit_note(results)]
    return Table.of(header, lines, notes + damage_note(results))


def summary_table(results: Results) -> Table:
    """A line per algorithm, over all cases."""
    lines: dict[str, Line] = {}
    for label in results.labels:
        samples = results.of_label(label)
        rates = [results.acceleration(sample.cell.case, label) for sample in samples]
        known = [rate for rate in rates if rate is not None]
        lines[label] = {"Algorithm": label, "Acceleration": Entry(fmean(known), ".1%") if known else ""}
        lines[label] |= _outcomes(*samples)
    header = ["Algorithm", "Runs", "Success", "Check failed", "Errors", "Acceleration"]
    accuracy = "F" if any(case.optimum_F is None for case in results.cases) else "F_error"
    for measure in (accuracy, "evaluations") if len(results.labels) > 1 else ():
        rank, tally = (f"{MEASURES[measure].title}: {part}" for part in ("mean rank", _TALLY))
        header += [rank, tally]
        for label, value in results.mean_ranks(measure).items():
            lines[label][rank] = Entry(value, ".2f")
        for label, text in _tallies(results, measure).items():
            lines[label][tally] = text
    notes = [f"Over all problems. Rank 1 is best; {_TALLY} counts the tests against {results.baseline}."]
    return Table.of(header, list(lines.values()), notes + damage_note(results))


def _distinct(label: str) -> str:
    """An algorithm's column title, which must differ from the first two."""
    return f"{label} (algorithm)" if label in ("Problem", "Size") else label


def _start(case: Case, algorithm: str) -> Line:
    return {"Problem": case.title, "Size": case.size_text, "Algorithm": algorithm}


def _entry(measure: str, figure: Figure | None, mark: str | None = None) -> Entry | str:
    return Entry(figure.centre, MEASURES[measure].format, figure.spread, mark) if figure else ""


def _number(value: float | None, style: str) -> Entry | str:
    return "" if value is None else Entry(value, style)


def _outcomes(*samples: Sample) -> Line:
    rows = [row for sample in samples for row in sample.rows]
    planned = sum(len(sample.cell.seeds) for sample in samples)
    judged = [(sample, row) for sample in samples if sample.tolerance is not None for row in sample.rows]
    errors = sum(bool(row.error) for row in rows)
    line: Line = {
        "Runs": str(planned) if len(rows) == planned else f"{len(rows)} of {planned}",
        "Check failed": str(sum(row.rejected for row in rows)) if any(row.verdict for row in rows) else "",
        "Errors": str(errors or ""),
    }
    if judged:
        line["Success"] = Entry(fmean(sample.is_success(row) for sample, row in judged), ".0%")
        line["Close"] = Entry(fmean(sample.is_close(row) for sample, row in judged), ".0%")
    return line


def _savings(results: Results, sample: Sample) -> Line:
    case, label = sample.cell.case, sample.cell.label
    ours, theirs = sample.figure("evaluations"), results.published(case, label, "evaluations")
    ratio = ours.centre / theirs.centre if ours and theirs and theirs.centre else None
    return {
        "Ours ÷ published": _number(ratio, ".2f"),
        "Acceleration": _number(results.acceleration(case, label), ".1%"),
        "ERT": _number(sample.expected_running_time(), ",.0f"),
    }


def _published_line(results: Results, case: Case, label: str, measures: list[str]) -> Line:
    line = _start(case, f"{label}, published")
    line |= {MEASURES[name].title: _entry(name, results.published(case, label, name)) for name in measures}
    if rate := results.published(case, label, "success_rate"):
        line["Close"] = Entry(rate.centre, ".0%")  # The papers do not check the follower.
    return line


def _tallies(results: Results, measure: str) -> dict[str, str]:
    counts = Counter(item for case in results.cases for item in results.marks(case, measure).items())
    return {
        label: "/".join(str(counts[label, mark]) for mark in (BETTER, ALIKE, WORSE))
        for label in results.labels
        if any(tested == label for tested, _ in counts)
    }
