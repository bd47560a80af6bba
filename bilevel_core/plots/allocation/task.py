"""How one follower task fared at DRC's roulette, summed over a generation."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Mask, Vector
from bilevel_core.events.allocation import Allocation, Roulette


@dataclass(frozen=True)
class Standing:
    """A task's recent F among the unfinished tasks at one draw. Values are minimised, as in events."""

    rank: int
    rivals: int
    """How many were unfinished, itself included."""
    F: float
    best_F: float


@dataclass(frozen=True, eq=False)
class TaskFortune:
    """A draw is an execution that the roulette gave out. Only those before the task finished count."""

    draws: int
    won: int
    parts: Vector
    """Its basic, performance and potential chance, as means over the draws."""
    even_parts: Vector
    """The same, had all unfinished tasks been treated alike."""
    draws_as_worst: int
    first: Standing
    last: Standing

    @property
    def chance(self) -> float:
        return float(self.parts.sum())

    @property
    def even_chance(self) -> float:
        return float(self.even_parts.sum())


def executions_of(allocation: Allocation) -> list[int]:
    """How many executions each task had."""
    counts: list[int] = np.bincount(allocation.executed, minlength=len(allocation.finished)).tolist()
    return counts


def hungriest_task(allocation: Allocation) -> int:
    """The task with the fewest executions, an unfinished one if possible; of equals, the worst in F."""
    return int(np.lexsort((-allocation.F, np.array(executions_of(allocation)), allocation.finished))[0])


def fortune_of(allocation: Allocation, task: int) -> TaskFortune | None:
    """None if the task never took part in a draw."""
    roulette = allocation.roulette
    if roulette is None:
        return None
    competing = _competing(allocation, roulette)
    updates = np.flatnonzero(competing[:, task])
    if not len(updates):
        return None
    draws = np.diff(roulette.after_executions, append=len(allocation.executed))[updates]
    parts, competing, recent = roulette.parts[updates], competing[updates], roulette.competing_F[updates]
    rivals = competing.sum(axis=1)
    best = np.where(competing, recent, np.inf).min(axis=1)
    ahead = (competing & (recent < recent[:, [task]])).sum(axis=1)
    behind = (competing & (recent > recent[:, [task]])).sum(axis=1)
    first, last = (
        Standing(int(ahead[at]) + 1, int(rivals[at]), float(recent[at, task]), float(best[at]))
        for at in (0, -1)
    )
    return TaskFortune(
        draws=int(draws.sum()),
        won=int(np.count_nonzero(allocation.executed[roulette.after_executions[0] :] == task)),
        parts=np.average(parts[:, task], axis=0, weights=draws),
        even_parts=np.average(parts.sum(axis=1) / rivals[:, None], axis=0, weights=draws),
        draws_as_worst=int(draws[(behind == 0) & (ahead > 0)].sum()),
        first=first,
        last=last,
    )


def _competing(allocation: Allocation, roulette: Roulette) -> Mask:
    """(updates, tasks): not finished yet. A chance of 0 cannot tell, since the weights may be 0."""
    latest = np.zeros(len(allocation.finished), dtype=int)
    np.maximum.at(latest, allocation.executed, np.arange(len(allocation.executed)))
    competing: Mask = ~allocation.finished | (latest >= roulette.after_executions[:, None])
    return competing
