"""What a finished experiment says, in a line."""

from bilevel_core.runs.experiments.results import Results
from pages.widgets.text import literal

_SEEDS_FOR_A_TEST = 4
"""With three runs a side, the rank-sum test's p is at least 0.1."""


def conclusion(results: Results) -> str:
    sentences = [_successes(results)]
    if len(results.labels) > 1:
        if ranks := results.mean_ranks("evaluations"):
            cheapest = " and ".join(label for label, rank in ranks.items() if rank == min(ranks.values()))
            sentences.append(f"**Fewest evaluations:** {literal(cheapest)}, by mean rank, right or wrong.")
        if max(len(sample.rows) for sample in results.samples.values()) < _SEEDS_FOR_A_TEST:
            sentences.append(f"A test needs {_SEEDS_FOR_A_TEST} seeds or more to show a difference.")
    return " ".join(filter(None, sentences))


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
