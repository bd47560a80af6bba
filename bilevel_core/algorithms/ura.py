"""URA-CMA-ES: followers are solved only until the ranking of the leader's samples stops changing."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.repair import evaluate_populations, repair_choices
from bilevel_core.arrays import Array, Indices, Mask, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best
from bilevel_core.follower.pairs import Pairs
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.cmaes import ALL, CmaStack, Rows
from bilevel_core.settings import PaperSettings, option
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair, Values, beats, ranking

# All from the authors' code.
_WIDEST = 0.25  # of the box
_STATES_PER_SAMPLE = 3
_REWARD, _PENALTY, _LEAST_SCORE = 0.4, 0.05, 0.1
_LOWER_NARROWEST, _UPPER_NARROWEST = 1e-4, 1e-12
_FEWEST_GENERATIONS = 10
_LOWER_WINDOW, _UPPER_WINDOW, _FLAT = 20, 60, 1e-6
_MOST_CONDITION = 1e14


@dataclass(frozen=True)
class UraSettings(PaperSettings):
    rank_agreement: float = option(
        0.7, "Stop solving followers when Kendall's τ of F over a round exceeds this.", minimum=-1, maximum=1
    )
    lower_generations: int = option(50, "The most follower generations for one leader sample.", minimum=1)
    restarts: int = option(0, "Fresh searches after the first has converged.", minimum=0, published=1_000_000)
    evaluation_limit: int = option(
        10_000_000, "Stop after the generation that reaches this many evaluations in all.", minimum=1
    )


def mirrored(points: Array, bounds: Matrix) -> Array:
    """Reflect points at the bounds until they are inside."""
    low, width = bounds[:, 0], widths(bounds)
    inside = clip(points, bounds)
    return np.where(
        inside == points, points, clip(low + width - np.abs((points - low) % (2 * width) - width), bounds)
    )


def kendall_tau(before: Pairs, after: Pairs) -> float:
    """Of two rankings by the feasibility rule, with ties left in their order."""
    first, second = (pairs.ranking().argsort() for pairs in (before, after))
    agreement = np.sign(first[:, None] - first) * np.sign(second[:, None] - second)
    return float(agreement.sum() / (len(first) * (len(first) - 1)))


class _Searches(CmaStack):
    """CMA-ES without bounds, whose deviations are capped. Samples are mirrored for evaluation only."""

    def __init__(self, bounds: Matrix, means: Matrix, covariances: Array | None = None) -> None:
        self._widest = _WIDEST * widths(bounds)
        covariances = np.diag(self._widest**2) if covariances is None else covariances
        super().__init__(
            np.tile([-np.inf, np.inf], (len(bounds), 1)), means, 1.0, covariances, count=len(means)
        )
        self._updates = np.zeros(len(means))

    def tell(self, parents: Array, rows: Rows = ALL) -> None:
        """A path that starts at zero is short at first. As in dd-CMA-ES, σ does not shrink for that."""
        super().tell(parents, rows)
        c = self.constants
        self._updates[rows] += 1
        expected = np.sqrt(1 - (1 - c.c_sigma) ** (2 * self._updates[rows]))
        self.sigma[rows] *= np.exp(c.c_sigma / c.damping * (1 - expected))

    @property
    def deviations(self) -> Matrix:
        deviations: Matrix = self.sigma[:, None] * np.sqrt(self.covariance.diagonal(axis1=1, axis2=2))
        return deviations

    def ill_conditioned(self, rows: Indices) -> Mask:
        axes = self._axes[rows, 0]
        found: Mask = axes[:, -1] ** 2 >= 0.99 * _MOST_CONDITION * axes[:, 0] ** 2  # ask floors them there
        return found

    def limit_deviations(self, least: Array | float = 0.0) -> None:
        deviations = np.maximum(self.deviations, 1e-300)
        factors = np.minimum(np.maximum(deviations, least), self._widest) / deviations
        if (factors != 1).any():
            self.covariance *= factors[:, :, None] * factors[:, None]


class _Pool:
    """Follower searches kept from one generation to the next: a reply, a mean and a covariance each."""

    def __init__(self, bounds: Matrix, count: int, rng: Rng) -> None:
        self._bounds, self._rng, size = bounds, rng, len(bounds)
        self.y, self.means = np.empty((2, count, size))
        self.covariances, self._scores = np.empty((count, size, size)), np.empty(count)
        self._redraw(np.arange(count))

    def update(self, chosen: Indices, pairs: Pairs, searches: _Searches) -> None:
        """A chosen state becomes that of its best user. One that is long unused is drawn again."""
        order = pairs.ranking()
        states, first = np.unique(chosen[order], return_index=True)
        users = order[first]
        self.y[states], self.means[states] = pairs.y[users], searches.mean[users]
        self.covariances[states] = searches.sigma[users, None, None] ** 2 * searches.covariance[users]
        rewarded = np.minimum(self._scores[states] + _REWARD, 1.0)
        self._scores -= _PENALTY
        self._scores[states] = rewarded
        self._redraw(np.flatnonzero(self._scores <= _LEAST_SCORE))

    def _redraw(self, states: Indices) -> None:
        deviations = _WIDEST * widths(self._bounds)
        self.means[states] = means = uniform_points(self._bounds, len(states), self._rng)
        self.y[states] = mirrored(means + deviations * self._rng.standard_normal(means.shape), self._bounds)
        self.covariances[states], self._scores[states] = np.diag(deviations**2), 1.0


class _Followers:
    """The follower searches of one generation, each from the pool's state that suits its x best."""

    def __init__(self, box: BlackBox, x: Matrix, pool: _Pool, settings: UraSettings, rng: Rng) -> None:
        self._box, self._x, self._settings, self._rng = box, x, settings, rng
        self.chosen, _, self._y, self._values = self._best_of(x, np.tile(pool.y, (len(x), 1, 1)))
        self.searches = _Searches(box.lower_bounds, pool.means[self.chosen], pool.covariances[self.chosen])
        self._generations, self._active = np.zeros(len(x), dtype=int), np.ones(len(x), dtype=bool)
        self._recent: list[deque[float]] = [deque(maxlen=_LOWER_WINDOW) for _ in x]

    def ranked_pairs(self) -> Pairs:
        """Rounds of follower generations, until one leaves the ranking nearly as it was."""
        pairs = self._paired(np.arange(len(self._x)))
        while self._active.any():
            waiting = np.flatnonzero(self._active)
            while len(waiting):
                waiting = self._advance(waiting)
            before, moved = pairs, np.flatnonzero((self._y != pairs.y).any(axis=1))
            if len(moved):
                pairs = pairs.replaced(moved, self._paired(moved))
            if kendall_tau(before, pairs) > self._settings.rank_agreement:
                break
        return pairs

    def _paired(self, rows: Indices) -> Pairs:
        return Pairs.evaluated(self._box, self._x[rows], self._y[rows], self._values[rows])

    def _best_of(self, x: Matrix, samples: Array) -> tuple[Indices, Indices, Matrix, Values]:
        """For each x: its best sample's place, the order of all, and that sample with its values."""
        count, each, _ = samples.shape
        y, values = evaluate_populations(self._box, x, samples)
        order = ranking(values.objective.reshape(count, each), values.violation.reshape(count, each))
        best, rows = order[:, 0], np.arange(count)
        return best, order, y[rows, best], values[rows * each + best]

    def _advance(self, rows: Indices) -> Indices:
        """One generation of these searches. Returns those whose round goes on."""
        searches, held = self.searches, self._values[rows]
        covariances = searches.covariance[rows]
        samples = searches.ask(self._rng, rows)
        _, order, y, values = self._best_of(self._x[rows], mirrored(samples, self._box.lower_bounds))
        searches.tell(samples[np.arange(len(rows))[:, None], order[:, : searches.constants.parents]], rows)
        matched = ~beats(held.objective, held.violation, values.objective, values.violation)
        self._y[rows[matched]], self._values[rows[matched]] = y[matched], values[matched]

        self._generations[rows] += 1
        if (degenerate := searches.ill_conditioned(rows)).any():
            searches.covariance[rows[degenerate]] = covariances[degenerate]
        narrow = (searches.deviations < _LOWER_NARROWEST).all(axis=1) & (
            self._generations >= _FEWEST_GENERATIONS
        )
        searches.limit_deviations(np.where(narrow[:, None], _LOWER_NARROWEST, 0.0))
        self._active[rows] = ~(narrow[rows] | degenerate) & (
            self._generations[rows] < self._settings.lower_generations
        )
        flat = [
            _is_flat(self._recent[row], f) for row, f in zip(rows, values.objective.tolist(), strict=True)
        ]
        going: Indices = rows[self._active[rows] & ~matched & ~np.array(flat)]
        return going


def _is_flat(recent: deque[float], latest: float) -> bool:
    """Take in one more value, and say whether a whole window has gone by without change."""
    recent.append(latest)
    return len(recent) == recent.maxlen and not max(recent) - min(recent) > _FLAT


def _generations(box: BlackBox, settings: UraSettings, rng: Rng) -> Iterator[Pairs]:
    """One search of the leader's, until it has converged."""
    bounds = box.upper_bounds
    leader = _Searches(bounds, uniform_points(bounds, 1, rng))
    pool = _Pool(box.lower_bounds, _STATES_PER_SAMPLE * leader.constants.population, rng)
    recent: deque[float] = deque(maxlen=_UPPER_WINDOW)
    expected_y: Vector | None = None
    while True:
        samples = leader.ask(rng, 0)
        followers = _Followers(
            box, repair_choices(box, mirrored(samples, bounds), expected_y), pool, settings, rng
        )
        pairs = followers.ranked_pairs()
        yield pairs
        order = pairs.ranking()
        pool.update(followers.chosen, pairs, followers.searches)
        leader.tell(samples[order[: leader.constants.parents]], 0)
        leader.limit_deviations()
        leader.rebalance()
        best = pairs.pair(order[0])
        expected_y = best.y
        collapsed = (leader.deviations < _UPPER_NARROWEST).all() or leader.ill_conditioned(np.arange(1))[0]
        if _is_flat(recent, best.violation or best.F) or collapsed:
            return


def _search(box: BlackBox, settings: UraSettings, rng: Rng) -> Search:
    """An early F may rest on a half-solved follower, so a search's answer is its latest generation's best."""
    ends: list[Pair] = []
    for _ in range(settings.restarts + 1):
        for pairs in _generations(box, settings, rng):
            latest = pairs.pair(pairs.ranking()[0])
            yield pairs.event()
            yield Best(ends[0], contender=latest) if ends else Best(latest)
            if box.upper_evaluations + box.lower_evaluations >= settings.evaluation_limit:
                return StopReason.ITERATION_LIMIT
        ends = [min([*ends, latest], key=lambda pair: pair.rank)]
        if settings.restarts:
            yield Best(ends[0])
    return StopReason.CONVERGED


ALGORITHM = Algorithm(
    name="ura-cma-es",
    label="URA-CMA-ES",
    summary="CMA-ES at both levels; followers are solved only until the leader's ranking stops changing.",
    source="Ong and Akimoto (2026), as in the released code",
    settings=UraSettings,
    search=_search,
    takes=(Feature.EQUALITIES,),
)
