"""The sentences under a table: what its figures mean, and whose they are."""

from bilevel_core.errors import counted
from bilevel_core.runs.experiments.results import Results
from bilevel_core.runs.experiments.statistics import ALIKE, BETTER, SIGNIFICANCE, WORSE
from bilevel_core.runs.version import installed_version

_DAMAGED_NAMED = 5
_ANSWERED = "of the runs that gave an answer, whatever its check said."
_STATISTICS = {
    "median": f"Median (interquartile range) {_ANSWERED}",
    "mean": f"Mean (standard deviation) {_ANSWERED}",
    "best": "Best of the runs that were feasible and did not fail the check. f is that of the best F.",
    "worst": f"Worst {_ANSWERED} f is that of the worst F.",
}


def legend(results: Results) -> list[str]:
    experiment = results.experiment
    notes = [_STATISTICS[experiment.statistic]]
    if experiment.accuracy_floor:
        notes.append(f"Errors below {experiment.accuracy_floor:g} count as {experiment.accuracy_floor:g}.")
    if len(results.labels) > 1:
        notes.append(
            f"{BETTER}, {ALIKE}, {WORSE}: better than, no different from, worse than {results.baseline} by "
            f"Wilcoxon's rank-sum test at {SIGNIFICANCE}{', with Holm’s correction' if results.holm else ''}."
        )
    for label in results.labels:
        if rows := [row for sample in results.of_label(label) for row in sample.rows if row.read_formulas]:
            proved = sum(row.optimality == "proved" for row in rows)
            notes.append(
                f"{label} read the formulas, so its evaluations are left out. "
                f"It proved {proved:,} of {counted(len(rows), 'answer')}."
            )
    versions = {row.version for sample in results.samples.values() for row in sample.rows}
    if others := sorted(versions - {installed_version(), ""}):
        notes.append(f"Some runs were made by Bilevel Lab {', '.join(others)}.")
    return notes


def damage_note(results: Results) -> list[str]:
    if not (damage := results.damage()):
        return []
    named = "; ".join(damage[:_DAMAGED_NAMED]) + ("; …" if len(damage) > _DAMAGED_NAMED else "")
    runs = counted(len(damage), "run")
    return [f"Left out as damaged in the store, until the experiment is run again: {runs}. {named}."]


def success_note(results: Results) -> str:
    rules = dict.fromkeys(
        f"F within {cell.success.tolerance:g}{' × max(1, |F*|)' if cell.success.relative else ''}"
        + (f" and f within {cell.success.lower_tolerance:g}" if cell.success.lower_tolerance else "")
        for cell in results.experiment.cells
        if cell.case.optimum_F is not None
    )
    if not rules:
        return "No optimum is known, so no run can be called a success."
    checked = all(cell.spec.check for cell in results.experiment.cells)
    return (
        f"Close: {' or '.join(rules)} of the best known or stated optimum. Success: close, and "
        f"{'the check passed' if checked else 'feasible (the check was skipped)'}. "
        "ERT: expected evaluations per success."
    )


def acceleration_note(results: Results) -> list[str]:
    if len(results.labels) < 2:
        return []
    paired = any(results.rival_of(*cell) not in (None, results.baseline) for cell in results.samples)
    rival = f"{results.baseline}{'; for GO-X, against X' if paired else ''}"
    return [f"Acceleration: the share of evaluations saved against {rival}."]


def credit_note(results: Results) -> list[str]:
    return [f"Published figures: {'; '.join(results.sources)}."] if results.sources else []
