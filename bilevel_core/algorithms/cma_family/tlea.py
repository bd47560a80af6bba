"""TLEA-CMA-ES: follower tasks advance in rounds, and a stalled one borrows from converged neighbours."""

import math
from functools import partial

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.cma_family.nested import nested_search
from bilevel_core.algorithms.cma_family.settings import CmaSettings
from bilevel_core.algorithms.cma_family.tasks import Tasks, evaluate_leader, log_distances
from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.values import ranking

_FARTHER_WEIGHT = 0.1
_OBJECTIVE_DOMINANCE = 50


def lenient_ranking(objective: Array, violation: Array) -> Indices:
    """The feasibility rule, except that the objective also counts in a wholly infeasible population."""
    hopeless = ((violation > 0) & (violation < np.inf)).all(axis=-1, keepdims=True)
    if objective.shape[-1] <= 2 or not hopeless.any():
        return ranking(objective, violation)
    size = np.abs(np.where(hopeless, objective, 0.0))
    comparable = size.mean(-1, keepdims=True) <= _OBJECTIVE_DOMINANCE * violation.mean(-1, keepdims=True)
    scaled = objective / np.maximum(1.0, size.max(axis=-1, keepdims=True))
    return ranking(objective, violation + np.where(hopeless & comparable, scaled, 0.0))


def neighbour_weights(distances: Vector) -> Vector:
    """The weights of a task's two nearest neighbours, beside its own weight of 1."""
    base = 1 + np.tan(np.pi / 2 * distances / distances.sum())
    needed = math.log(1 / _FARTHER_WEIGHT) / math.log(base.max())
    weights: Vector = base ** -max(1.0, math.ceil(10 * needed) / 10)
    return weights


def _log_task_distances(tasks: Tasks, rows: list[int], progress: float) -> Matrix:
    """From these tasks to all: in x, plus in y with a weight that grows as the replies become reliable."""
    y = np.array([task.y for task in tasks.all])
    kappa = y.shape[1] / tasks.x.shape[1] * (1 / (1 + math.log(1.6718 - progress)) - 0.6605)
    in_y = math.log(max(kappa, 1e-12)) + log_distances(y, rows)
    logs: Matrix = np.logaddexp(log_distances(tasks.x, rows), in_y)
    logs[np.arange(len(rows)), rows] = np.inf
    return logs


def _transfer(tasks: Tasks, rounds: int) -> dict[int, int]:
    """Mix stalled tasks' distributions with their neighbours'. Return each borrower's main lender."""
    stalled = [number for number in tasks.unfinished() if tasks.all[number].stalled(2)]
    converged = [task.converged for task in tasks.all]
    if not stalled or not any(converged):
        return {}
    logs, searches = _log_task_distances(tasks, stalled, rounds / tasks.most_executions), tasks.searches
    covariances = searches.covariance.reshape(len(converged), -1)  # a view
    lenders = {}
    for number, distances, nearest in zip(stalled, logs, logs.argsort()[:, :2].tolist(), strict=True):
        lending, farther = [converged[other] for other in nearest], distances[nearest[1]]
        if farther == -np.inf or not any(lending):
            continue
        borrowed = neighbour_weights(np.exp(distances.take(nearest) - farther)) * lending
        # Only converged tasks lend and they never borrow, so updating in place is safe.
        members, weights = [number, *nearest], np.array([1.0, *borrowed]) / (1 + borrowed.sum())
        searches.mean[number] = weights @ searches.mean.take(members, axis=0)
        covariances[number] = weights @ covariances.take(members, axis=0)
        lenders[number] = nearest[borrowed.argmax()]
    return lenders


def _solve_in_rounds(tasks: Tasks) -> None:
    lenders: dict[int, int] = {}
    rounds = 0
    while numbers := tasks.unfinished():
        tasks.execute(numbers, rank=lenient_ranking)
        tasks.helpers[-len(numbers) :] = [lenders.get(number, -1) for number in numbers]
        rounds += 1
        lenders = _transfer(tasks, rounds) if rounds > tasks.window else {}
    evaluate_leader(tasks.box, tasks.all)


ALGORITHM = Algorithm(
    name="tlea-cma-es",
    label="TLEA-CMA-ES",
    summary="BL-CMA-ES with the follower tasks run side by side, so that stalled ones learn from neighbours.",
    source="Chen, Liu, Tan and Li (2021)",
    settings=CmaSettings,
    search=partial(nested_search, allocate=_solve_in_rounds, rank=lenient_ranking),
    takes=(Feature.EQUALITIES, Feature.OPTIMISTIC_TIES),
)
