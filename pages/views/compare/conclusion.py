"""What a finished experiment says, in a line."""

from bilevel_core.runs.experiments.results import Results
from pages.widgets.text import literal

_MOST_CASES_NAMED = 3
_SEEDS_FOR_A_TEST = 4
"""With three runs a side, the rank-sum test's p is at least 0.1."""


def conclusion(results: Results) -> str:
    sentences = [_successes(results), *_best_values(results), _failed_checks(results)]
    if len(results.labels) > 1:
        known = any(case.optimum_F is not None for case in results.cases)
        if known and (ranks := results.mean_ranks("evaluations")):
            cheapest = " and ".join(label for label, rank in ranks.items() if rank == min(ranks.values()))
            sentences.append(f"**Fewest evaluations:** {literal(cheapest)}, by mean rank, right or wrong.")
        if max(len(sample.rows) for sample in results.samples.values()) < _SEEDS_FOR_A_TEST:
            sentences.append(f"A test needs {_SEEDS_FOR_A_TEST} seeds or more to show a difference.")
    return " ".join(filter(None, sentences))


def _best_values(results: Results) -> list[str]:
    """On the problems whose optimum is not known, among the runs that passed the check."""
    cases, sentences = [case for case in results.cases if case.optimum_F is None], []
    for case in cases[:_MOST_CASES_NAMED]:
        title = "Best F" + f" on {literal(str(case))}" * (len(results.cases) > 1)
        runs = [
            (sample.sign("F") * row.F, f"{row.F:.6g}", sample.cell.label)
            for sample in results.of_case(case)
            for row in sample.rows
            if row.trusted and row.F is not None
        ]
        if not runs:
            sentences.append(f"**{title}:** none, since no run gave an answer that holds.")
            continue
        best = min(runs)[1]
        finders = dict.fromkeys(label for _, text, label in runs if text == best)
        sentences.append(f"**{title}:** {best}, by {literal(' and '.join(finders))}.")
    return sentences + ["The table has the other problems."] * (len(cases) > _MOST_CASES_NAMED)


def _failed_checks(results: Results) -> str:
    rejected = {
        label: [row.rejected for sample in results.of_label(label) for row in sample.rows]
        for label in results.labels
    }
    counts = [f"{literal(label)} {sum(runs)} of {len(runs)}" for label, runs in rejected.items() if any(runs)]
    return f"**Failed the check:** {', '.join(counts)}." if counts else ""


def _successes(results: Results) -> str:
    """Over the problems whose optimum is known."""
    judged = {
        label: [
            s.is_success(row) for s in results.of_label(label) if s.tolerance is not None for row in s.rows
        ]
        for label in results.labels
    }
    counts = [f"{literal(label)} {sum(runs)} of {len(runs)}" for label, runs in judged.items() if runs]
    return f"**Successes:** {', '.join(counts)}." if counts else ""
