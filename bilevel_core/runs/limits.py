"""What a page may ask of the server: generous on one's own machine, modest when a class shares it."""

import os
from dataclasses import dataclass, replace

from bilevel_core.errors import InputError
from bilevel_core.problem import Problem
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.database import ASK_THE_HOST
from bilevel_core.stopping import Budget

SHARED_VARIABLE = "BILEVEL_SHARED"


@dataclass(frozen=True)
class Limits:
    """None means no limit."""

    shared: bool
    variables_per_level: int
    runs_at_once: int
    unfinished_runs_per_visitor: int
    upload_bytes: int
    seconds_per_run: float | None = None
    saved_runs_per_visitor: int | None = None
    saved_runs_in_all: int | None = None
    runs_per_experiment: int | None = None
    stored_runs_per_experiment: int | None = None
    experiments_per_visitor: int | None = None
    experiments_in_all: int | None = None
    experiments_at_once: int | None = None
    seconds_per_experiment: float | None = None
    """It is then stopped to give others a turn, and can be resumed."""
    abandoned_after_seconds: float | None = None
    """A run that nobody has looked at for this long gives up its place until somebody does."""
    expired_after_seconds: float | None = None
    """And after this long it is stopped and saved."""

    def require_size(self, problem: Problem) -> None:
        if max(problem.n_upper, problem.n_lower) > self.variables_per_level:
            raise InputError(
                f"This server solves problems with at most {self.variables_per_level} variables per level, "
                f"and this one has {problem.n_upper} and {problem.n_lower}. Choose a smaller size."
            )

    def require_time(self, budget: Budget) -> None:
        if self.seconds_per_run is not None and (budget.seconds or 0) > self.seconds_per_run:
            raise InputError(f"A run on this server may take at most {self.seconds_per_run:g} seconds.")

    def capped(self, budget: Budget) -> Budget:
        """The budget, with this server's limit on seconds if it names none."""
        self.require_time(budget)
        return replace(budget, seconds=budget.seconds or self.seconds_per_run)

    def require_room(self, store: Store, owner: str) -> None:
        """Whether this visitor may save one more run."""
        if (most := self.saved_runs_per_visitor) is not None and store.kept(owner) >= most:
            raise InputError(f"One visitor may keep {most} runs. Delete some on the Runs page.")
        if (most := self.saved_runs_in_all) is not None and store.kept(None) >= most:
            raise InputError(f"This server keeps {most:,} runs in all, and is full. {ASK_THE_HOST}")

    def require_experiment_size(self, runs: int) -> None:
        if (most := self.runs_per_experiment) is not None and runs > most:
            raise InputError(
                f"This server takes at most {most:,} runs in an experiment, and this one has {runs:,}. "
                "Choose fewer problems, algorithms or seeds."
            )

    def require_upload(self, size: int) -> None:
        if size > self.upload_bytes:
            raise InputError(
                f"The file has {size / 1e6:.1f} MB, and this server takes at most "
                f"{self.upload_bytes / 1e6:g} MB."
            )


LOCAL = Limits(
    shared=False,
    variables_per_level=1000,
    runs_at_once=4,
    unfinished_runs_per_visitor=40,
    upload_bytes=50_000_000,
)
SHARED = Limits(
    shared=True,
    variables_per_level=100,
    runs_at_once=3,
    unfinished_runs_per_visitor=6,
    upload_bytes=5_000_000,
    seconds_per_run=120,
    saved_runs_per_visitor=200,
    saved_runs_in_all=10_000,
    runs_per_experiment=100,
    stored_runs_per_experiment=500,
    experiments_per_visitor=20,
    experiments_in_all=300,
    experiments_at_once=1,
    seconds_per_experiment=900,
    abandoned_after_seconds=90,
    expired_after_seconds=900,
)


def current_limits() -> Limits:
    return SHARED if os.environ.get(SHARED_VARIABLE) == "1" else LOCAL
