"""Which variables belong together, found by moving whole sets at once and halving them.

Variables are numbered with the leader's first. Links are only ever added, so testing again is always safe.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE
from bilevel_core.algorithms.auto.slices import Level
from bilevel_core.algorithms.auto.tasks import Task, evaluate, together
from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.grouping.halving import SetTest, Variables, singletons, with_moved
from bilevel_core.grouping.links import double_difference

_OBJECTIVE_ROUNDING = 1e-12  # relative; less finds weaker links, and takes more rounding errors for links
_CONSTRAINT_ROUNDING = 1e-14  # likewise, for a single difference
_NOISE = 10  # deviations that a difference must exceed; a false link only costs evaluations


@dataclass(frozen=True)
class Part:
    """Variables that one level must treat together, and that level's constraints on them."""

    variables: Variables
    constraints: frozenset[int] = frozenset()
    inputs: Variables = frozenset()
    """For a block of the follower's: the leader's variables that its reply depends on."""


class Prober:
    """Tests one level between pairs of points: variables move from each `origin` to its `target`."""

    def __init__(self, level: Level, origins: Matrix, targets: Matrix) -> None:
        self._level, self._origins, self._targets = level, origins, targets
        self._rows: dict[Variables, Matrix] = {}
        self._everything = frozenset(range(origins.shape[1]))

    def supports(self) -> Task[list[Variables]]:
        """For each constraint, the variables that change it."""
        if not self._level.constraints:
            return []
        singles = singletons(self._everything)
        forth = yield from self._moved([frozenset(), *singles])
        back = yield from self._moved([self._everything, *(self._everything - single for single in singles)])
        rows = np.concatenate([forth, back], axis=1)[:, :, FIRST_CONSTRAINT:]
        noise = 0.0 if self._level.deviations is None else self._level.deviations[FIRST_CONSTRAINT:]
        changed = np.abs(rows[1:] - rows[0]) > _CONSTRAINT_ROUNDING * np.abs(rows[0]) + _NOISE * noise
        return [frozenset(np.flatnonzero(column).tolist()) for column in changed.any(axis=1).T]

    def components(self, units: list[Variables]) -> Task[list[Variables]]:
        """Join the units that interact in the objective, directly or through others."""
        remaining, joined = list(units), []
        while remaining:
            component = newest = remaining.pop(0)
            while newest and remaining:
                newest = yield from self.partners(newest, remaining)
                component |= newest
                remaining = [unit for unit in remaining if not unit <= newest]
            joined.append(component)
        return joined

    def partners(self, variables: Variables, units: list[Variables]) -> Task[Variables]:
        """The variables of all units that interact with `variables`."""
        test = SetTest(variables, units)
        return (yield from self._linked(test)) if units and (yield from self._interact(test)) else frozenset()

    def _linked(self, test: SetTest) -> Task[Variables]:
        """The variables that take part in the links which `test` has shown."""
        if len(test.units) == 1:
            return test.second | test.given
        narrowed = test.narrowed((yield from together(map(self._interact, test.halves()))))
        return frozenset().union(*(yield from together(map(self._linked, narrowed))))

    def _interact(self, test: SetTest) -> Task[bool]:
        values = (yield from self._moved([*test.corners(), self._everything]))[:, :, OBJECTIVE]
        return bool(is_mixed(values[:4], values[4], self._level).any())

    def _moved(self, sets: list[Variables]) -> Task[Matrix]:
        """Rows of values, by set of moved variables and by origin."""
        if new := [moved for moved in dict.fromkeys(sets) if moved not in self._rows]:
            pairs = with_moved(new, self._origins, self._targets)
            rows = yield from evaluate(self._level.upper, pairs.reshape(-1, pairs.shape[2]))
            self._rows.update(zip(new, rows.reshape(len(new), len(self._origins), -1), strict=True))
        return np.array([self._rows[moved] for moved in sets])


def find_blocks(prober: Prober, known: list[Part], n_upper: int) -> Task[list[Part]]:
    """Split the follower's problem into blocks that can be solved apart, none finer than those `known`."""
    leaders = frozenset(range(n_upper))
    supports = _widened((yield from prober.supports()), known)
    # A constraint on x alone decides whether the follower has a reply at all; any block can carry it.
    supports = [support | {n_upper} if support <= leaders else support for support in supports]
    units = _merged([*(part.variables for part in known), *(support - leaders for support in supports)])

    def block(variables: Variables) -> Task[Part]:
        own = frozenset(index for index, support in enumerate(supports) if support & variables)
        inputs = frozenset().union(
            *(supports[index] & leaders for index in own),
            *(part.inputs for part in known if part.variables <= variables),
        )
        inputs |= yield from prober.partners(variables, singletons(leaders - inputs))
        return Part(variables, own, inputs)

    return (yield from together(map(block, (yield from prober.components(units)))))


def find_groups(prober: Prober, known: list[Part], blocks: list[Part]) -> Task[list[Part]]:
    """Split the whole problem into independent bilevel problems, none finer than those `known`."""
    supports = _widened((yield from prober.supports()), known)
    supports = [support or frozenset([0]) for support in supports]
    units = _merged([*(part.variables | part.inputs for part in (*known, *blocks)), *supports])
    return [
        Part(variables, frozenset(index for index, support in enumerate(supports) if support & variables))
        for variables in (yield from prober.components(units))
    ]


def is_mixed(corners: Matrix, elsewhere: Vector, level: Level) -> Mask:
    """Where two moves do not add up, given the values after neither, the first, the second and both."""
    # Terms that cancel leave more rounding than their sum suggests, so typical values count too.
    typical = np.abs(elsewhere[np.isfinite(elsewhere)])
    sizes = np.maximum(np.abs(corners).max(axis=0), np.median(typical) if len(typical) else 0.0)
    mixed = double_difference(*corners)
    noise = 0.0 if level.deviations is None else level.deviations[OBJECTIVE]
    linked: Mask = ~(np.isfinite(mixed) & (mixed <= _OBJECTIVE_ROUNDING * sizes + _NOISE * noise))
    return linked


def _widened(supports: list[Variables], known: list[Part]) -> list[Variables]:
    """Keep each constraint with the part that already has it."""
    owners = {index: part.variables for part in known for index in part.constraints}
    return [support | owners.get(index, frozenset()) for index, support in enumerate(supports)]


def _merged(sets: list[Variables]) -> list[Variables]:
    """Join overlapping sets."""
    merged: list[Variables] = []
    for new in sets:
        merged = [*(old for old in merged if not old & new), new.union(*(old for old in merged if old & new))]
    return sorted(merged, key=min)
