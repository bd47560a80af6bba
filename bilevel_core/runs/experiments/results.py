"""An experiment's cells joined with the rows stored so far, and what can be said of them."""

import math
from dataclasses import dataclass, field

import numpy as np

from bilevel_core.algorithms.registry import GO_PREFIX
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.runs.experiments import statistics
from bilevel_core.runs.experiments.damage import Damaged, StoredRows, sound
from bilevel_core.runs.experiments.measures import ERRORS, NORMALISED
from bilevel_core.runs.experiments.plan import Case, Cell, Experiment
from bilevel_core.runs.experiments.rows import Row


@dataclass(frozen=True)
class Figure:
    """A median with its interquartile range, a mean with its standard deviation, or one run's value."""

    centre: float
    spread: float | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """The ended runs of one cell."""

    cell: Cell
    rows: list[Row]
    experiment: Experiment
    compared: list["Sample"] = field(default_factory=list, repr=False)
    """The samples among which its errors are normalised, itself included."""

    @property
    def answered(self) -> list[Row]:
        """The runs that did not end in an error."""
        return [row for row in self.rows if not row.error]

    @property
    def mostly_rejected(self) -> bool:
        return 2 * sum(row.rejected for row in self.answered) > len(self.answered)

    @property
    def tolerance(self) -> float | None:
        optimum = self.cell.case.optimum_F
        return None if optimum is None else self.cell.success.distance(optimum)

    @property
    def read_formulas(self) -> bool:
        """Then it has no count of evaluations that could be set beside a black-box search's."""
        return any(row.read_formulas for row in self.rows)

    def values(self, measure: str) -> list[float]:
        if measure == NORMALISED:
            return self._normalised_errors()
        if measure.endswith("evaluations") and self.read_formulas:
            return []
        values = [getattr(row, measure) for row in self.answered]
        floor = self.experiment.accuracy_floor if measure in ERRORS else -math.inf
        if all(value is None for value in values):
            return []
        # An answer at which the functions are undefined is the worst, not a missing one.
        return [self.sign(measure) * math.inf if value is None else max(value, floor) for value in values]

    def _normalised_errors(self) -> list[float]:
        """Huang and Wang's eq. 14 plus eq. 15, for each run."""
        if not all(map(self.values, ERRORS)):
            return []
        upper, lower = (
            statistics.normalised(
                self.values(name), [e for other in self.compared for e in other.values(name)]
            )
            for name in ERRORS
        )
        return list(map(float, upper + lower))

    def sign(self, measure: str) -> float:
        """−1 if more of this measure is better."""
        case = self.cell.case
        return -1.0 if {"F": case.upper_maximizes, "f": case.lower_maximizes}.get(measure) else 1.0

    def losses(self, measure: str) -> list[float]:
        return [self.sign(measure) * value for value in self.values(measure)]

    def tested_losses(self, measure: str) -> list[float]:
        """An F that failed the check is the worst."""
        losses = self.losses(measure)
        if measure != "F":
            return losses
        return [math.inf if row.rejected else loss for row, loss in zip(self.answered, losses, strict=False)]

    def figure(self, measure: str) -> Figure | None:
        if not (values := self.values(measure)):
            return None
        if self.experiment.statistic in ("best", "worst"):
            return self._extreme(measure, values)
        with np.errstate(invalid="ignore"):
            if self.experiment.statistic == "mean":
                centre, spread = np.mean(values), np.std(values, ddof=1) if len(values) > 1 else math.nan
            else:
                low, centre, high = statistics.quartiles(values)
                spread = high - low if len(values) > 1 else math.nan
        return Figure(float(centre), float(spread) if math.isfinite(spread) else None)

    def _extreme(self, measure: str, values: list[float]) -> Figure | None:
        """f is that of the run with that F. A wrong reply can flatter F, so the best must be trusted."""
        losses = self.losses("F" if measure == "f" else measure) or self.losses(measure)
        runs = list(zip(losses, values, self.answered, strict=True))
        if self.experiment.statistic == "worst":
            return Figure(max(runs, key=lambda run: run[0])[1])
        trusted = [run for run in runs if run[2].trusted]
        return Figure(min(trusted, key=lambda run: run[0])[1]) if trusted else None

    def is_close(self, row: Row) -> bool:
        """Whether the answer's values are within the tolerances, whatever the check says."""
        if row.error or row.F_error is None or self.tolerance is None or row.F_error > self.tolerance:
            return False
        lower = self.cell.success.lower_tolerance
        return lower is None or (row.f_error is not None and row.f_error <= lower)

    def is_success(self, row: Row) -> bool:
        return row.trusted and self.is_close(row)

    def curve(self, row: Row) -> tuple[Vector, Vector]:
        """Evaluations and the error in F, or F itself without an optimum. NaN while infeasible."""
        evaluations, F = np.array(row.curve, dtype=float).reshape(-1, 2).T
        optimum = self.cell.case.optimum_F
        return evaluations, F if optimum is None else np.abs(F - optimum)

    @property
    def spent(self) -> Vector:
        return np.array([row.evaluations for row in self.rows], dtype=float)

    def runtimes(self, targets: Vector) -> Matrix:
        """Evaluations to each target error, a row per run. A run whose check failed reaches none."""
        never = np.full(len(targets), np.inf)
        return np.array(
            [statistics.runtimes(*self.curve(row), targets) if row.trusted else never for row in self.rows]
        )

    def expected_running_time(self) -> float | None:
        if self.tolerance is None or not self.rows or self.read_formulas:
            return None
        times = self.runtimes(np.array([self.tolerance]))[:, 0]
        successes = [self.is_success(row) for row in self.rows]
        return statistics.expected_running_time(np.where(successes, times, np.inf), self.spent)


def _compare_in_pairs(samples: list[Sample]) -> None:
    """X and GO-X are normalised together, as in GO's tables. Any other is normalised among all."""
    for sample in samples:
        inner = sample.cell.spec.algorithm.removeprefix(GO_PREFIX)
        family = [other for other in samples if other.cell.spec.algorithm.removeprefix(GO_PREFIX) == inner]
        is_pair = len({other.cell.spec.algorithm for other in family}) == 2
        sample.compared.extend(family if is_pair else samples)


class Results:
    """`baseline` is the label that the others are tested against."""

    def __init__(
        self, experiment: Experiment, stored: StoredRows, baseline: str | None = None, holm: bool = False
    ) -> None:
        self.experiment = experiment
        self.stored = stored
        rows = sound(stored)
        self.holm = holm
        self.samples = {
            (cell.case, cell.label): Sample(cell, [rows[key] for key in cell.runs if key in rows], experiment)
            for cell in experiment.cells
        }
        self.cases = list(dict.fromkeys(cell.case for cell in experiment.cells))
        self.labels = list(dict.fromkeys(cell.label for cell in experiment.cells))
        for case in self.cases:
            _compare_in_pairs(self.of_case(case))
        wanted = baseline or experiment.baseline
        self.baseline = wanted if wanted in self.labels else self.labels[0]
        self.done = sum(key in rows for key in experiment.runs)
        unselected = {cell.label for cell in experiment.all_cells} - set(self.labels)
        quoted = [
            (case, entry)
            for entry in experiment.published
            if entry.statistic == experiment.statistic
            for case in self.cases
            if entry.describes(case) and entry.label not in unselected
        ]
        self._published: dict[tuple[Case, str], dict[str, float]] = {}
        for case, entry in quoted:
            self._published.setdefault((case, entry.label), {}).update(entry.figures)
        self.sources = list(dict.fromkeys(entry.source for _, entry in quoted))
        self.all_labels = list(dict.fromkeys(self.labels + [entry.label for _, entry in quoted]))
        """Ours, and then the algorithms that only the paper ran."""

    def of_case(self, case: Case) -> list[Sample]:
        return [self.samples[case, label] for label in self.labels if (case, label) in self.samples]

    def of_label(self, label: str) -> list[Sample]:
        return [self.samples[case, label] for case in self.cases if (case, label) in self.samples]

    def figure(self, case: Case, label: str, measure: str) -> Figure | None:
        sample = self.samples.get((case, label))
        return sample.figure(measure) if sample else None

    def published(self, case: Case, label: str, measure: str) -> Figure | None:
        """Where a paper prints no total of evaluations, it is the sum of its two counts."""
        figures = self._published.get((case, label), {})
        if measure in figures:
            return Figure(figures[measure], figures.get(f"{measure}_iqr"))
        if measure == "evaluations" and {"upper_evaluations", "lower_evaluations"} <= figures.keys():
            return Figure(figures["upper_evaluations"] + figures["lower_evaluations"])
        return None

    def has_published(self, case: Case, label: str) -> bool:
        return (case, label) in self._published

    def marks(self, case: Case, measure: str) -> dict[str, str]:
        """+, ≈ or − for each algorithm against the baseline. Holm's family is the tests on this case."""
        losses = {sample.cell.label: sample.tested_losses(measure) for sample in self.of_case(case)}
        if not (rival := losses.pop(self.baseline, None)):
            return {}
        tests = {label: statistics.rank_sum_test(loss, rival) for label, loss in losses.items() if loss}
        p_values = [p for p, _ in tests.values()]
        adjusted = statistics.holm(p_values) if self.holm else p_values
        marks = {label: statistics.mark(p, tests[label][1]) for label, p in zip(tests, adjusted, strict=True)}
        # Values of f at different x can be alike, but have no order.
        return {
            label: mark if measure != "f" or mark == statistics.ALIKE else "" for label, mark in marks.items()
        }

    def mean_ranks(self, measure: str) -> dict[str, float]:
        """Over the cases on which every algorithm has a figure. In F, mostly failed checks rank last."""
        scores = []
        for case in self.cases if measure != "f" else ():
            figures = [self.figure(case, label, measure) for label in self.labels]
            if all(figures):
                sign = self.samples[case, self.baseline].sign(measure)
                scores.append(
                    [
                        math.inf if measure == "F" and sample.mostly_rejected else sign * figure.centre
                        for sample, figure in zip(self.of_case(case), figures, strict=True)
                        if figure
                    ]
                )
        return dict(zip(self.labels, statistics.mean_ranks(scores).tolist(), strict=True)) if scores else {}

    def rival_of(self, case: Case, label: str) -> str | None:
        """Whom an acceleration rate is measured against: X for GO-X if X is here, or else the baseline."""
        if own := self.samples.get((case, label)):
            inner = own.cell.spec.algorithm.removeprefix(GO_PREFIX)
            plain = [s.cell.label for s in self.of_case(case) if s.cell.spec.algorithm == inner]
            if inner != own.cell.spec.algorithm and plain:
                return self.baseline if self.baseline in plain else plain[0]
        return None if label == self.baseline else self.baseline

    def acceleration(self, case: Case, label: str) -> float | None:
        if (rival := self.rival_of(case, label)) is None:
            return None
        own, other = (self.figure(case, name, "evaluations") for name in (label, rival))
        if not (own and other and other.centre):  # a time budget can end a run before its first evaluation
            return None
        return statistics.acceleration_rate(other.centre, own.centre)

    def damage(self) -> list[str]:
        """The selected runs whose rows are left out, each with its fault."""
        return [
            f"{cell.label} on {cell.case}, seed {spec.seed} ({row.fault})"
            for cell in self.experiment.cells
            for key, spec in cell.runs.items()
            if isinstance(row := self.stored.get(key), Damaged)
        ]

    def failures(self) -> list[str]:
        return [
            f"{label} on {case}, seed {row.seed}, failed: {row.error}"
            for (case, label), sample in self.samples.items()
            for row in sample.rows
            if row.error
        ]
