"""The evolutionary centres algorithm: members move the way from a group's worst point to its centre."""

from collections.abc import Callable, Iterator

import numpy as np

from bilevel_core.arrays import Array, Matrix, Rng
from bilevel_core.search.base import Generation, uniform_points
from bilevel_core.search.merit import merit
from bilevel_core.values import Objective, Values, beats, ranking

MEMBERS_PER_VARIABLE = 7
GROUP_SIZE = 7
_LONGEST_MOVE = 2.0


def masses(merits: Array) -> Array:
    """Weights that sum to 1 along the last axis, the heaviest for the lowest value."""
    size = np.abs(merits).max(axis=-1, keepdims=True)
    values = merits / np.where(size > 0, size, 1.0)
    values = values - 2 * np.minimum(values.min(axis=-1, keepdims=True), 0.0)
    mass = np.where(size > 0, 2 * values.max(axis=-1, keepdims=True) - values, 1.0)
    shares: Array = mass / mass.sum(axis=-1, keepdims=True)
    return shares


def centre_moves(members: Array, merits: Matrix, group_size: int, bounds: Matrix, rng: Rng) -> Array:
    """One child per member, in shape (populations, members, dimension). `merits` lacks the last axis."""
    count, size, _ = members.shape
    groups = rng.permutation(size)[(np.arange(size)[:, None] + np.arange(min(group_size, size))) % size]
    points, values = members[:, groups], merits[:, groups]
    centres = (masses(values)[:, :, None] @ points)[:, :, 0]
    worst = np.take_along_axis(points, values.argmax(axis=2)[:, :, None, None], axis=2)[:, :, 0]
    children = members + rng.uniform(0, _LONGEST_MOVE, (count, size, 1)) * (centres - worst)
    inside = (children >= bounds[:, 0]) & (children <= bounds[:, 1])
    return np.where(inside, children, uniform_points(bounds, count * size, rng).reshape(members.shape))


def survivors(members: Array, values: Values, children: Array, tried: Values) -> tuple[Array, Values]:
    """Children that beat their parents take the places of the worst. Populations come back best first."""
    count, size, dimension = members.shape
    both = Values.joined([values, tried])
    rows = np.arange(len(both)).reshape(2, count, size).transpose(1, 0, 2).reshape(count, -1)
    lost = np.append(
        np.zeros(len(values), bool),
        ~beats(tried.objective, tried.violation, values.objective, values.violation),
    )
    order = ranking(
        np.where(lost, np.inf, both.objective)[rows], np.where(lost, np.inf, both.violation)[rows]
    )
    kept = np.take_along_axis(rows, order[:, :size], axis=1).ravel()
    return np.concatenate([members, children]).reshape(-1, dimension)[kept].reshape(members.shape), both[kept]


def eca_populations(
    evaluate: Callable[[Array], tuple[Matrix, Values]], count: int, bounds: Matrix, rng: Rng
) -> Iterator[tuple[Array, Values]]:
    """Endless generations of `count` independent populations.

    `evaluate` takes all their points as rows, one population after another, and may move them.
    """
    shape = count, MEMBERS_PER_VARIABLE * len(bounds), len(bounds)
    points, values = evaluate(uniform_points(bounds, count * shape[1], rng))
    members = points.reshape(shape)
    while True:
        yield members, values
        merits = merit(values.objective.reshape(count, -1), values.violation.reshape(count, -1))
        points, tried = evaluate(
            centre_moves(members, merits, GROUP_SIZE, bounds, rng).reshape(-1, len(bounds))
        )
        members, values = survivors(members, values, points.reshape(shape), tried)


def eca_search(objective: Objective, bounds: Matrix, rng: Rng) -> Iterator[Generation]:
    """A plain ECA as a `SingleLevelSearch`."""
    for members, values in eca_populations(lambda points: (points, objective(points)), 1, bounds, rng):
        yield members[0], values
