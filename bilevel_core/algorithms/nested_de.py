"""Differential evolution at either level of a bilevel problem: what BIDE and BLMA share."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.repair import evaluate_populations, repair_choices
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Population
from bilevel_core.follower.solver import solver_replies
from bilevel_core.search.base import uniform_points
from bilevel_core.search.convergence import (
    COLLAPSED,
    FEWEST_GENERATIONS,
    Stall,
    progress_tolerance,
    spread,
)
from bilevel_core.search.de import CROSSOVER, SCALE, SMALLEST_POPULATION, DeStack, trial_points
from bilevel_core.settings import PaperSettings, option
from bilevel_core.values import Pair, Values

_LARGEST_POPULATION = 500
STOP_EARLY_HELP = "End a DE before its limit when it has collapsed or stalled."


def population_option(default: int, owner: str) -> int:
    return option(
        default,
        f"Members of the {owner}'s population.",
        minimum=SMALLEST_POPULATION,
        maximum=_LARGEST_POPULATION,
    )


@dataclass(frozen=True)
class DeSettings(PaperSettings):
    upper_population: int = population_option(30, "leader")
    lower_population: int = population_option(30, "follower")
    upper_limit: int | None = option(
        None, "Stop after the generation that reaches this many upper evaluations.", minimum=1
    )
    upper_window: int = option(
        900, "Stop when the best F has not moved over this many upper evaluations.", minimum=1
    )
    lower_limit: int | None = option(None, "The most evaluations for one follower's DE.", minimum=1)
    lower_window: int = option(
        150, "A follower's DE has converged when f has not moved over this many evaluations.", minimum=1
    )
    scale: float = option(SCALE, "The weight of the differences in a mutant.", minimum=0.01, maximum=2)
    crossover: float = option(CROSSOVER, "The chance of each mutant coordinate.", minimum=0, maximum=1)
    stop_early: bool = option(True, STOP_EARLY_HELP, published=False)


def evolved_replies(box: BlackBox, x: Matrix, settings: DeSettings, limit: int, rng: Rng) -> list[Pair]:
    """Solve the follower for every row of `x`, each by its own DE from a uniform population."""
    if box.has_follower_solver:
        y, lower = solver_replies(box, x)
        return listed_pairs(x, y, box.upper(x, y), lower.objective, lower.violation)
    size, bounds = settings.lower_population, box.lower_bounds
    members = uniform_points(bounds, len(x) * size, rng).reshape(len(x), size, -1)
    stack, running = DeStack(*evaluate_populations(box, x, members)), np.arange(len(x))
    tolerance = progress_tolerance(stack.objective[0])
    history: deque[Matrix] = deque(maxlen=max(FEWEST_GENERATIONS, math.ceil(settings.lower_window / size)))
    for _ in range(limit // size - 1):
        trials = trial_points(stack.members[running], bounds, rng, settings.scale, settings.crossover)
        stack.select(running, *evaluate_populations(box, x[running], trials))
        if not settings.stop_early:
            continue
        standing = _better_half(stack)
        going = spread(stack.members[running], bounds) >= COLLAPSED
        if len(history) == history.maxlen:
            going &= ~np.isclose(standing[running], history[0][running], rtol=0, atol=tolerance).all(axis=1)
        history.append(standing)
        if not len(running := running[going]):
            break
    best = stack.best()
    y = stack.members[best]
    return listed_pairs(x, y, box.upper(x, y), stack.objective[best], stack.violation[best])


def _better_half(stack: DeStack) -> Matrix:
    """Its mean objective and violation. The best member alone often rests long before DE has converged."""
    half = len(stack.members[0]) // 2
    return np.column_stack(
        [np.sort(part)[:, :half].mean(axis=1) for part in (stack.objective, stack.violation)]
    )


def listed_pairs(x: Matrix, y: Matrix, leader: Values, f: Vector, lower_violation: Vector) -> list[Pair]:
    numbers = leader.objective.tolist(), f.tolist(), (leader.violation + lower_violation).tolist()
    return [Pair(*parts) for parts in zip(x, y, *numbers, strict=True)]


class Leaders:
    """The leader's population: each member is a choice with its follower's reply."""

    def __init__(self, box: BlackBox, settings: DeSettings, members: list[Pair]) -> None:
        self._box, self._settings, self.members = box, settings, members
        self._stall = Stall(settings.upper_window, progress_tolerance(np.array([pair.F for pair in members])))

    @property
    def best(self) -> Pair:
        return min(self.members, key=lambda pair: pair.rank)

    @property
    def x(self) -> Matrix:
        return np.array([pair.x for pair in self.members])

    def trials(self, rng: Rng) -> Matrix:
        box, settings = self._box, self._settings
        trials = trial_points(self.x[None], box.upper_bounds, rng, settings.scale, settings.crossover)[0]
        return repair_choices(box, trials, np.array([pair.y for pair in self.members]))

    def select(self, trials: list[Pair]) -> None:
        self.members = [
            trial if trial.rank <= member.rank else member
            for trial, member in zip(trials, self.members, strict=True)
        ]

    def stalled(self) -> bool:
        """To be asked once per generation."""
        return self._settings.stop_early and self._stall.after(self._box.upper_evaluations, *self.best.rank)


def first_pairs(
    box: BlackBox, settings: DeSettings, limit: int, rng: Rng
) -> Generator[Event, None, list[Pair]]:
    """A uniform first population. One member goes ahead, so that even a small budget gives an answer."""
    x = repair_choices(box, uniform_points(box.upper_bounds, settings.upper_population, rng))
    pairs = evolved_replies(box, x[:1], settings, limit, rng)
    yield Population.of(pairs)
    yield Best(pairs[0])
    return pairs + evolved_replies(box, x[1:], settings, limit, rng)
