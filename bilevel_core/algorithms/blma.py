"""BLMA, interpreted: differential evolution and local search at both levels, by phase of the run.

The idea is that of Islam, Singh, Ray and Sinha (2017). The schedule and its constants are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.nested_de import (
    STOP_EARLY_HELP,
    DeSettings,
    Leaders,
    evolved_replies,
    first_pairs,
    listed_pairs,
    population_option,
)
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Population
from bilevel_core.follower.gains import really_better
from bilevel_core.follower.pairs import paired
from bilevel_core.follower.solver import solver_results
from bilevel_core.search.base import Generation, to_unit
from bilevel_core.search.convergence import unchanged, unit_spread
from bilevel_core.search.de import de_search
from bilevel_core.search.models.fitting import nearest
from bilevel_core.search.sqp import LocalResult, polish, sqp
from bilevel_core.settings import option
from bilevel_core.stopping import StopReason
from bilevel_core.values import Objective, Pair, Values

_UPPER_LIMIT = 3000
_LOWER_LIMIT = 2000
_POPULATION = 50
_EVOLVING_SHARE = 0.6
"""Of the upper evaluations; the rest are for the leader's local search."""
_NARROW = 1e-2
_CHOICES_PER_DESCENT = 200


@dataclass(frozen=True)
class BlmaSettings(DeSettings):
    upper_population: int = population_option(_POPULATION, "leader")
    lower_population: int = population_option(_POPULATION, "follower")
    global_generations: int = option(
        8,
        "Leader generations in which the follower is solved by DE, before local search takes over.",
        minimum=0,
    )
    stop_early: bool = option(True, STOP_EARLY_HELP)
    confirm_best: bool = option(True, "Solve each new best pair's follower afresh.", published=False)


class _Follower:
    """The follower's two solvers."""

    def __init__(self, box: BlackBox, settings: BlmaSettings, rng: Rng) -> None:
        self._box, self._settings, self._rng = box, settings, rng
        self.limit = settings.lower_limit or _LOWER_LIMIT

    def evolved(self, x: Matrix) -> list[Pair]:
        return evolved_replies(self._box, x, self._settings, self.limit, self._rng)

    def local(self, x: Vector, start: Vector) -> Pair:
        if self._box.has_follower_solver:
            return self.evolved(x[None])[0]
        return paired(self._box, x, sqp(partial(self._box.lower, x), start, self._box.lower_bounds))

    def refined(self, pair: Pair) -> Pair:
        return pair if self._box.has_follower_solver else self.local(pair.x, pair.y)

    def exact_reply(self, x: Vector, start: Vector) -> LocalResult:
        if self._box.has_follower_solver:
            return solver_results(self._box, x[None])[0]
        return polish(partial(self._box.lower, x), start, self._box.lower_bounds)

    def confirmed(self, pair: Pair) -> Pair:
        """Solve afresh with both solvers, and take the new reply if the follower prefers it."""
        if not self._settings.confirm_best or self._box.has_follower_solver:
            return pair
        (fresh,) = self.evolved(pair.x[None])
        held, rival = (self.exact_reply(pair.x, start) for start in (pair.y, fresh.y))
        follower, bounds = partial(self._box.lower, pair.x), self._box.lower_bounds
        better = really_better(follower, rival.point, rival.values, held.values, bounds)
        return paired(self._box, pair.x, rival if better else held)


def _search(box: BlackBox, settings: BlmaSettings, rng: Rng) -> Search:
    upper_limit = settings.upper_limit or box.budget.upper or _UPPER_LIMIT
    follower = _Follower(box, settings, rng)
    pairs = yield from first_pairs(box, settings, follower.limit, rng)
    leaders = Leaders(box, settings, [follower.refined(pair) for pair in pairs])
    confirmed: set[Pair] = set()
    for generation in count():
        while (best := leaders.best) not in confirmed:  # a true reply may cost the best its place
            leaders.members[leaders.members.index(best)] = pair = follower.confirmed(best)
            confirmed.add(pair)
        yield Population.of(pairs)
        yield Best(leaders.best)
        narrow = unit_spread(leaders.x, box.upper_bounds) < _NARROW
        if narrow or leaders.stalled() or box.upper_evaluations >= _EVOLVING_SHARE * upper_limit:
            break
        x = leaders.trials(rng)
        if generation < settings.global_generations:
            # A trial that would win is searched locally first, lest it win by a badly solved follower.
            pairs = [
                follower.refined(trial) if trial.rank <= member.rank else trial
                for trial, member in zip(follower.evolved(x), leaders.members, strict=True)
            ]
        else:
            pairs = [follower.local(choice, _nearest(choice, leaders, box).y) for choice in x]
        leaders.select(pairs)
    return (yield from _descend(box, follower, leaders.best, upper_limit))


def _nearest(x: Vector, leaders: Leaders, box: BlackBox) -> Pair:
    bounds = box.upper_bounds
    return leaders.members[int(nearest(to_unit(leaders.x, bounds), to_unit(x, bounds), 1)[0])]


def _descend(box: BlackBox, follower: _Follower, best: Pair, upper_limit: int) -> Search:
    """The last phase: local search on the leader's choice, over locally solved followers."""
    iterations = max(2, _CHOICES_PER_DESCENT // (2 * len(best.x) + 2))
    while box.upper_evaluations < upper_limit:
        tried: list[Pair] = []
        nested = partial(_nested_values, box, follower, best.y, tried)
        sqp(nested, best.x, box.upper_bounds, max_iterations=iterations, central=True)
        found = follower.confirmed(min(tried, key=lambda pair: pair.rank))
        before, best = best, min(best, found, key=lambda pair: pair.rank)
        yield Population.of(tried)
        yield Best(best)
        if all(unchanged(old, new, 1e-9) for old, new in zip(before.rank, best.rank, strict=True)):
            return StopReason.CONVERGED
    return StopReason.UPPER_BUDGET


def _nested_values(box: BlackBox, follower: _Follower, start: Vector, tried: list[Pair], x: Matrix) -> Values:
    """The leader's values at the follower's local replies. Every pair is added to `tried`."""
    replies = [follower.exact_reply(choice, start) for choice in x]
    y, lower = np.array([r.point for r in replies]), Values.joined([r.values for r in replies])
    leader = box.upper(x, y)
    tried.extend(listed_pairs(x, y, leader, lower.objective, lower.violation))
    inequalities = np.column_stack([leader.inequalities, lower.violation])
    return Values.of(leader.objective, inequalities, leader.equalities)


def _single_level(objective: Objective, bounds: Matrix, rng: Rng) -> Iterator[Generation]:
    return de_search(objective, bounds, rng, min(10 * len(bounds), _POPULATION))


ALGORITHM = Algorithm(
    name="blma",
    label="BLMA",
    summary="An interpretation: differential evolution first and local search later, at both levels.",
    source="after Islam, Singh, Ray and Sinha (2017)",
    settings=BlmaSettings,
    search=_search,
    single_level=_single_level,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
