"""SA-BL-IMODE's upper level."""

import math
from collections import deque

import numpy as np

from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.imode.evolution import UPPER, Evolution, fitness_of
from bilevel_core.algorithms.imode.follower import Follower
from bilevel_core.algorithms.imode.settings import ImodeSettings
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Population
from bilevel_core.follower.pairs import paired
from bilevel_core.grouping.links import Group, groups_of, links_of
from bilevel_core.grouping.probing import probe, probe_cost
from bilevel_core.search.base import uniform_points
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair

_STAGNANT = 1e-7
_MOST_FOR_PROBES = 0.5  # of a budget; more would leave too little for the search


def sa_bl_imode(box: BlackBox, settings: ImodeSettings, rng: Rng) -> Search:
    follower = Follower(box, settings, rng)
    members: list[Pair] = []
    for x in repair_choices(box, uniform_points(box.upper_bounds, settings.members, rng)):
        members.append(paired(box, x, follower.reply(x)))
        yield Population.of(members[-1:])
        yield Best(_best(members))
    follower.groups = _groups(box, rng)
    search = Evolution(
        box.upper_bounds, _choices(members), _fitness(members), UPPER, settings.eigenvectors, rng
    )
    window = max(2, math.ceil(settings.limit("upper_window", box) / settings.members))
    history: deque[float] = deque(maxlen=window + 1)

    def refined(pair: Pair) -> Pair:
        """Solve the follower afresh. A feasible reply that is no worse for it is adopted."""
        if box.has_follower_solver:
            return pair
        reply = follower.reply(pair.x)
        return paired(box, pair.x, reply) if reply.violation == 0 and reply.objective <= pair.f else pair

    for _ in range(math.ceil(settings.limit("upper_limit", box) / settings.members)):
        box.checkpoint()
        follower.remember(members)
        elite = _best(members)
        rows, x = search.ask()
        if len(rows):
            x = repair_choices(box, x, elite.y)
        offspring = [paired(box, choice, follower.reply(choice)) for choice in x]
        offspring = [refined(child) if child.rank < elite.rank else child for child in offspring]
        if rng.random() < 0.5:
            members[members.index(elite)] = refined(elite)
            search.fitness = _fitness(members)
        for row, child, won in zip(rows, offspring, search.tell(x, _fitness(offspring)), strict=True):
            members[row] = child if won else members[row]
        yield Population.of(offspring or members)
        yield Best(_best(members))
        history.append(float(search.fitness.min()))
        if (
            settings.stop_stalled
            and len(history) == history.maxlen
            and max(history) - min(history) < _STAGNANT
        ):
            return StopReason.STAGNATED
    return StopReason.ITERATION_LIMIT


def _groups(box: BlackBox, rng: Rng) -> tuple[Group, ...]:
    """By GO's printed test, or all in one if the budget cannot pay for that."""
    sizes = len(box.upper_bounds), len(box.lower_bounds)
    costs = zip(probe_cost(*sizes, "printed"), (box.budget.upper, box.budget.lower), strict=True)
    if any(cap and cost > _MOST_FOR_PROBES * cap for cost, cap in costs):
        return (Group(tuple(range(sizes[0])), tuple(range(sizes[1]))),)
    (probes,) = deque(probe(box, rng, "printed", None), maxlen=1)
    return groups_of(links_of(probes), sizes[0])


def _best(pairs: list[Pair]) -> Pair:
    return min(pairs, key=lambda pair: pair.rank)


def _choices(pairs: list[Pair]) -> Matrix:
    return np.array([pair.x for pair in pairs])


def _fitness(pairs: list[Pair]) -> Vector:
    return fitness_of(np.array([pair.F for pair in pairs]), np.array([pair.violation for pair in pairs]))
