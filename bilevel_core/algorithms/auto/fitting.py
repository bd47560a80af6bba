"""Functions that are polynomials in disguise go to `exact`. The fit is evidence, so no bound is reported."""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from bilevel_core.algebra.model import Model, Player
from bilevel_core.algorithms.auto.polynomials import HIGHEST_DEGREE, Grid, Polynomials, degree_along
from bilevel_core.algorithms.auto.relay import relayed
from bilevel_core.algorithms.auto.settings import Settings
from bilevel_core.algorithms.auto.tasks import LEVELS, UPPER
from bilevel_core.algorithms.auto.windows import no_worse_than
from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.exact.proof import Proof
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import WholeProblem
from bilevel_core.errors import InputError
from bilevel_core.evaluator import EvaluationFailed
from bilevel_core.events import Best, Event, Finding
from bilevel_core.events.phases import Phase
from bilevel_core.events.proof import Bound
from bilevel_core.search.base import uniform_points, whole_bounds, widths
from bilevel_core.search.outward import is_wide, origin_of, window_around
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair

_MOST_POINTS = {1: 2000, 2: 20_000, 3: 130, 4: 130}
"""Per level, by degree. Larger fits cost more than a search, or are beyond `exact`."""
_BUDGET_SHARE = 0.7  # that a fit may take; more leaves too little to verify it, or to search if it fails
_WORK, _CURVED_WORK = 20_000, 2500  # for `exact`; above degree two, more seldom finishes the solve
_FIRST_TESTS = 7  # points that show most wrong fits before `exact` is troubled
_TESTS = 60  # of each kind at the answer; more find a smaller region where the fit is wrong
_OPEN_REACH = 1e5  # of the tests in an open range, in sizes of their centre
_NEAREST = 1e-3  # of a variable's size or range: the least distance of a test
_FITTING = Phase("fit", "Tested whether the functions are polynomials of low degree.")
_SOLVING = Phase("solve the fit", "Solved the fitted polynomials by branch and bound.")
_VERIFYING = Phase("verify the fit", "Compared the fit with the true functions around the answer.")
_KINDS = {0: "linear", 1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}


def search_fitted(box: WholeProblem, search: Callable[[], Search], settings: Settings, rng: Rng) -> Search:
    """`search` is run unless the fit holds and its solve finishes."""
    fitter = Fitter(box, rng)
    model = fitter.model()
    yield _FITTING
    if model is None:
        return (yield from search())
    degree = max(fit.degree for fit in fitter.fits.values())
    pair, is_solved = yield from _solved(
        box, model, settings.effort * (_WORK if degree < 3 else _CURVED_WORK), rng
    )
    if pair is None:
        return (yield from search())
    has_cap = box.budget.upper or box.budget.lower
    holds = fitter.holds_at(
        pair, round(settings.effort * _TESTS * 2 ** (settings.extra_rounds * bool(has_cap)))
    )
    yield _VERIFYING
    yield Best(pair, provisional=not holds)
    if not holds:
        yield Finding(
            "fit", "The functions matched polynomials at first, but not everywhere, so it searched."
        )
        return (yield from search())
    held = f"The functions matched {_KINDS[degree]} polynomials at all {fitter.tests} test points"
    if is_solved:
        yield Finding("fit", f"{held}, and those were solved exactly. That is evidence, and no proof.")
        return StopReason.CONVERGED
    yield Finding("fit", f"{held}. Their exact solve did not finish, so it searched as well.")
    return (yield from no_worse_than(pair, search()))[1]


def _solved(
    box: WholeProblem, model: Model, work: float, rng: Rng
) -> Generator[Event, None, tuple[Pair | None, bool]]:
    """The model's best feasible pair, if it has one, and whether nothing beats it."""
    try:
        proof = Proof(box, model, rng)
    except InputError:
        return None, False
    is_unbounded = False

    def without_claims(event: Event) -> Iterator[Event]:
        nonlocal is_unbounded
        if isinstance(event, Bound):
            is_unbounded = event.unbounded
        elif isinstance(event, Best):
            yield _SOLVING
            yield Best(event.pair, provisional=True)
        elif not isinstance(event, Finding) or event.topic == "ties":
            yield event

    reason = yield from relayed(proof.run(work), without_claims)
    if is_unbounded or reason is StopReason.DIVERGED or proof.best is None or proof.best.violation:
        return None, False
    return proof.best, reason is StopReason.CONVERGED


class Fitter:
    """Fits each level's objective and constraints, over x and y together."""

    def __init__(self, box: WholeProblem, rng: Rng) -> None:
        self._box, self._rng, self._n_upper = box, rng, len(box.upper_bounds)
        self._whole = np.r_[box.upper_integrality, box.lower_integrality]
        self._bounds = whole_bounds(np.vstack([box.upper_bounds, box.lower_bounds]), self._whole)
        self._grid = Grid(self._bounds, self._whole)
        origin = np.r_[
            origin_of(box.upper_bounds, box.upper_start), origin_of(box.lower_bounds, box.lower_start)
        ]
        self._origin = np.where(self._whole, origin.round(), origin).clip(*self._bounds.T)
        self._inequalities = dict.fromkeys(LEVELS, 0)
        self.fits: dict[bool, Polynomials] = {}
        self.tests = 0

    def model(self) -> Model | None:
        """None unless both levels are polynomials. The cheap tests come first, at both levels."""
        degrees = {}
        for level in LEVELS:
            if not self._can_fit(1) or (degree := self._degree(level)) is None or not self._can_fit(degree):
                return None
            degrees[level] = degree
        for level in LEVELS:
            if (fit := self._fit(level, degrees[level])) is None:
                return None
            self.fits[level] = fit
        if self.fits[UPPER].expressions()[0].is_constant:  # more likely a narrow basin that no point has met
            return None
        numbers = range(len(self._bounds))
        return Model(
            tuple(f"v{number}" for number in numbers),
            tuple((low, high) for low, high in self._bounds.tolist()),
            frozenset(np.flatnonzero(self._whole).tolist()),
            self._player(True, numbers[: self._n_upper]),
            (self._player(False, numbers[self._n_upper :]),),
            self._box.pessimistic,
        )

    def holds_at(self, pair: Pair, count: int) -> bool:
        """Test the fit at the answer and all around it, and the follower's also at the answer's very x."""
        answer = np.r_[pair.x, pair.y]
        for level in LEVELS:
            affordable = int(min(count, self._room(level) // 4))
            points = self._around(answer, 2 * affordable if level == UPPER else 3 * affordable)
            if level != UPPER:
                points[affordable:, : self._n_upper] = pair.x
            if not self._holds(level, self.fits[level], np.vstack([answer, points])):
                return False
        return True

    def _player(self, level: bool, variables: range) -> Player:
        objective, *constraints = self.fits[level].expressions()
        count = self._inequalities[level]
        return Player(tuple(variables), objective, tuple(constraints[:count]), tuple(constraints[count:]))

    def _degree(self, level: bool) -> int | None:
        """Along a random line, on which the whole numbers stay as they are."""
        if self._whole.all():
            return 1
        start, end = uniform_points(self._grid.window, 2, self._rng)
        line = np.where(self._whole, start.round(), np.linspace(start, end, HIGHEST_DEGREE + 2))
        return degree_along(self._values(level, line))

    def _fit(self, level: bool, least: int) -> Polynomials | None:
        for degree in range(least, HIGHEST_DEGREE + 1 if self._whole.any() else least + 1):
            if not self._can_fit(degree, (level,)):
                break
            if (fit := self._grid.interpolate(partial(self._values, level), degree)) is None:
                break
            if self._holds(level, fit, np.vstack([self._origin, self._around(self._origin, _FIRST_TESTS)])):
                return fit
        return None

    def _can_fit(self, degree: int, levels: tuple[bool, ...] = LEVELS) -> bool:
        size = self._grid.size(degree)
        room = min(map(self._room, levels))
        return size <= _MOST_POINTS[degree] and size + _FIRST_TESTS < _BUDGET_SHARE * room

    def _room(self, level: bool) -> float:
        box = self._box
        cap, spent = (
            (box.budget.upper, box.upper_evaluations) if level else (box.budget.lower, box.lower_evaluations)
        )
        return float((cap or 1e18) - spent)

    def _around(self, centre: Vector, count: int) -> Matrix:
        """Every other point anywhere in the box, and the rest at all distances from `centre`."""
        sizes = np.maximum(np.abs(centre), 1.0)
        reach = np.where(np.isinf(self._bounds).any(axis=1), _OPEN_REACH * sizes, np.inf)
        window = window_around(centre, reach, self._bounds)
        nearness = self._rng.random((count, 1)) * (np.arange(count)[:, None] % 2)
        shares = (_NEAREST * sizes / np.maximum(widths(window), sizes)) ** nearness
        points = centre + shares * (uniform_points(window, count, self._rng) - centre)
        whole = np.floor(points + self._rng.random(points.shape))
        inside: Matrix = np.clip(np.where(self._whole, whole, points), *self._bounds.T)
        return inside

    def _holds(self, level: bool, fit: Polynomials, points: Matrix) -> bool:
        self.tests += len(points)
        values = self._values(level, points)
        return bool(np.isfinite(values).all()) and fit.holds(points, values)

    def _values(self, level: bool, points: Matrix) -> Matrix:
        """An exception on a bound or in a wide box shows that it is no polynomial, and ends no run."""
        evaluate = self._box.upper if level else self._box.lower
        try:
            values = evaluate(points[:, : self._n_upper], points[:, self._n_upper :])
        except EvaluationFailed as stop:
            failed = np.r_[stop.failure.x, stop.failure.y]
            if not (is_wide(self._bounds).any() or (failed[:, None] == self._bounds).any()):
                raise
            return np.full((len(points), 1), math.inf)
        self._inequalities[level] = values.inequalities.shape[1]
        return values.columns()
