"""QBCA-2: moves towards centres of mass at both levels, with a guard against pseudo-feasible pairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.repair import evaluate_replies, repair_choices
from bilevel_core.arrays import Indices, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event
from bilevel_core.follower.gains import really_better
from bilevel_core.follower.local_replies import batches, polished, settled, solved
from bilevel_core.follower.pairs import Pairs
from bilevel_core.follower.solver import solver_replies
from bilevel_core.search import eca
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.merit import merit
from bilevel_core.search.quasi_newton import iteration_cost
from bilevel_core.settings import PaperSettings, option
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair, Values

_GROUP_SIZE = 4
_NEIGHBOURS = 3
_CLOSE = 0.01
_REVIEW_PERIOD = 10
_EVALUATIONS_PER_VARIABLE = 1000
_SIMPLEX_EVALUATIONS_PER_VARIABLE = 40
_FULL_SOLVES_AT_ONCE = 4
_CONVERGED_VARIANCE = 1e-12
_COLLAPSED = 1e-4


@dataclass(frozen=True)
class Qbca2Settings(PaperSettings):
    upper_population: int | None = option(
        None,
        "Members. By default 6 per leader variable, and at least least_population.",
        minimum=_GROUP_SIZE,
        maximum=10_000,
    )
    lower_limit: int = option(
        1000, "Evaluations that a child's local follower solve may take.", minimum=10, maximum=1_000_000
    )
    least_population: int = option(
        12, "The fewest members that the default population has.", minimum=6, maximum=10_000, published=6
    )
    end_collapsed: bool = option(
        True, "End a full follower solve when its members have collapsed.", published=False
    )
    final_review: bool = option(True, "Solve the best member's follower in full at the end.", published=False)


def looks_pseudo_feasible(one: Pair, other: Pair) -> bool:
    """Whether two pairs agree in x, F and f but not in y, so that one reply is probably not optimal."""
    alike = max(abs(one.F - other.F), abs(one.f - other.f), float(np.linalg.norm(one.x - other.x))) < _CLOSE
    return alike and bool(np.linalg.norm(one.y - other.y) > _CLOSE)


def _search(box: BlackBox, settings: Qbca2Settings, rng: Rng) -> Search:
    cap = box.budget.upper or box.upper_evaluations + _EVALUATIONS_PER_VARIABLE * len(box.upper_bounds)
    state = _Evolution(box, settings, rng)
    yield from state.start()
    for generation in count(1):
        children = state.advance()
        ending = state.converged or box.upper_evaluations >= cap
        if generation == 1 or generation % _REVIEW_PERIOD == 0 or (ending and settings.final_review):
            state.review()
        yield children.event()
        yield Best(state.members.pair(0))
        if state.converged or box.upper_evaluations >= cap:
            break
    return StopReason.CONVERGED if state.converged else StopReason.UPPER_BUDGET


class _Evolution:
    members: Pairs
    """Best first."""

    def __init__(self, box: BlackBox, settings: Qbca2Settings, rng: Rng) -> None:
        self._box, self._rng, self._end_collapsed = box, rng, settings.end_collapsed
        self._size = settings.upper_population or max(6 * len(box.upper_bounds), settings.least_population)
        self._iterations = max(1, settings.lower_limit // iteration_cost(len(box.lower_bounds)))

    @property
    def converged(self) -> bool:
        # Relative too, or a problem in small units would count as converged from the start.
        return self._variance() <= _CONVERGED_VARIANCE * min(1.0, self._first_variance)

    def _variance(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.members.F.var() + self.members.violation.var())

    def start(self) -> Iterator[Event]:
        box, found = self._box, []
        for rows in batches(self._size, box, _FULL_SOLVES_AT_ONCE):
            x = repair_choices(box, uniform_points(box.upper_bounds, len(rows), self._rng))
            found.append(Pairs.evaluated(box, x, *self._full_solve(x)))
            self._keep(Pairs.joined(*found))
            yield found[-1].event()
            yield Best(self.members.pair(0))
        self._first_variance = self._variance()

    def advance(self) -> Pairs:
        """Give every member a child. One that beats its parent takes the place of the worst member."""
        box, members = self._box, self.members
        merits = merit(members.F, members.violation)
        x = eca.centre_moves(members.x[None], merits[None], _GROUP_SIZE, box.upper_bounds, self._rng)[0]
        x = repair_choices(box, x, members.y)
        starts = self._expected_replies(x)
        found = []
        for rows in batches(len(x), box, len(x)):
            replies = solved(box, x[rows], starts[rows], self._iterations)
            found.append(settled(box, Pairs.evaluated(box, x[rows], *replies), self._iterations))
        children = Pairs.joined(*found)
        families = [(children.pair(row), members.pair(row)) for row in range(len(x))]
        won = [
            child.rank < parent.rank and not looks_pseudo_feasible(child, parent)
            for child, parent in families
        ]
        self._keep(Pairs.joined(members, children[np.flatnonzero(won)]))
        return children

    def review(self) -> None:
        """Solve the best member's follower in full. If that moves its reply, nobody's can be trusted."""
        if self._box.has_follower_solver:
            return
        held = self.members.y[0]
        self._solve_again(np.arange(1))
        if np.linalg.norm(self.members.y[0] - held) >= _CLOSE:
            for rows in batches(self._size - 1, self._box, self._size):
                self._solve_again(rows + 1)
        self._keep(self.members)

    def _keep(self, pairs: Pairs) -> None:
        self.members = pairs[pairs.ranking()[: self._size]]

    def _expected_replies(self, x: Matrix) -> Matrix:
        """The centre of mass, by f, of the nearest members' replies."""
        members = self.members
        near = cdist(x, members.x).argsort(axis=1)[:, :_NEIGHBOURS]
        weights = eca.masses(merit(members.f, np.where(np.isfinite(members.f), 0.0, np.inf))[near])
        return clip((weights[:, None] @ members.y[near])[:, 0], self._box.lower_bounds)

    def _solve_again(self, rows: Indices) -> None:
        """Replace these members' replies, in place, where a full solve does better for the follower."""
        box, x = self._box, self.members.x[rows]
        held = box.lower(x, self.members.y[rows])
        y, found = self._full_solve(x)
        better = [
            row
            for row, choice in enumerate(x)
            if really_better(partial(box.lower, choice), y[row], found[[row]], held[[row]], box.lower_bounds)
        ]
        if better:
            corrected = Pairs.evaluated(box, x[better], y[better], found[better])
            self.members = self.members.replaced(rows[better], corrected)

    def _full_solve(self, x: Matrix) -> tuple[Matrix, Values]:
        """ECA from cold, then Nelder–Mead, then the local solve."""
        if self._box.has_follower_solver:
            return solver_replies(self._box, x)
        box, size = self._box, eca.MEMBERS_PER_VARIABLE * len(self._box.lower_bounds)
        evaluate = partial(evaluate_replies, box, x.repeat(size, axis=0))
        generations = eca.eca_populations(evaluate, len(x), box.lower_bounds, self._rng)
        for members, _ in islice(generations, _EVALUATIONS_PER_VARIABLE // eca.MEMBERS_PER_VARIABLE):
            best = members[:, 0]
            if (
                self._end_collapsed
                and (np.ptp(members, axis=1) < _COLLAPSED * widths(box.lower_bounds)).all()
            ):
                break
        starts = np.array([self._simplex(choice, start) for choice, start in zip(x, best, strict=True)])
        return polished(box, x, starts, self._iterations)

    def _simplex(self, x: Vector, start: Vector) -> Vector:
        def feasible_f(y: Vector) -> float:
            values = self._box.lower(x, clip(y, self._box.lower_bounds))
            return float(values.objective[0]) if values.violation[0] == 0 else np.inf

        if feasible_f(start) == np.inf:
            return start
        options = {"maxfev": _SIMPLEX_EVALUATIONS_PER_VARIABLE * len(start)}
        found = minimize(
            feasible_f, start, method="Nelder-Mead", bounds=self._box.lower_bounds, options=options
        )
        return clip(found.x, self._box.lower_bounds)


ALGORITHM = Algorithm(
    name="qbca2",
    label="QBCA-2",
    summary="Members move towards centres of mass, and a quasi-Newton method solves each child's follower.",
    source="Mejía-de-Dios, Mezura-Montes and Toledo-Hernández (2022)",
    settings=Qbca2Settings,
    search=_search,
    single_level=eca.eca_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
