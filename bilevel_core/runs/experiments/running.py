"""Makes the runs that an experiment still lacks, storing each as it ends."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean

from bilevel_core.runs.experiments.damage import sound
from bilevel_core.runs.experiments.executors import Executor
from bilevel_core.runs.experiments.plan import Experiment
from bilevel_core.runs.experiments.rows import Row
from bilevel_core.runs.experiments.stored import StoredExperiment

POLL_SECONDS = 0.3


@dataclass(frozen=True)
class Standing:
    done: int
    total: int
    seconds_left: float | None
    """None until a run has ended."""

    @classmethod
    def of(cls, experiment: Experiment, rows: Mapping[str, Row], workers: int) -> "Standing":
        """A missing run is expected to last as long as the most similar ones that have ended."""
        seen: dict[object, list[float]] = defaultdict(list)
        missing = []
        for cell in experiment.cells:
            likenesses = (cell, (cell.label, cell.case.size), cell.case.size, "any")
            ended = [rows[key].seconds_with_check for key in cell.runs if key in rows]
            for likeness in likenesses if ended else ():
                seen[likeness] += ended
            missing.append((likenesses, len(cell.runs) - len(ended)))
        total = len(experiment.runs)
        done = sum(key in rows for key in experiment.runs)
        if not seen:
            return cls(done, total, None)
        means = {likeness: fmean(seconds) for likeness, seconds in seen.items()}
        work = sum(count * next(means[key] for key in keys if key in means) for keys, count in missing)
        return cls(done, total, work / max(1, min(workers, total - done)))

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,} runs"
        if self.done == self.total or self.seconds_left is None:
            return count
        return f"{count}, about {duration_text(self.seconds_left)} left"


def duration_text(seconds: float) -> str:
    """
    >>> duration_text(0.2), duration_text(200), duration_text(9000)
    ('1 s', '3 min', '2.5 h')
    """
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def run_missing(
    experiment: Experiment,
    stored: StoredExperiment,
    executor: Executor,
    report: Callable[[Standing], object],
) -> bool:
    """False if a stop request ended it early. The caller holds `stored.claimed()`.

    `report` is called a few times a second, whether or not a run has ended.
    """
    rows = sound(stored.rows(experiment))
    executor.submit({key: spec for key, spec in experiment.runs.items() if key not in rows})
    report(standing := Standing.of(experiment, rows, executor.workers))
    while standing.done < standing.total:
        if stored.stop_requested():
            stored.withdraw_stop()
            return False
        ended = executor.finished(POLL_SECONDS)
        for key, row in ended.items():
            stored.add(key, row)
        if ended:
            rows |= ended
            standing = Standing.of(experiment, rows, executor.workers)
        report(standing)
    return True
