"""BLEAQ-II (Table V): most offspring get their reply from Ψ or φ instead of from a follower solve."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from bilevel_core.algorithms.bleaq.follower import HINTS, AdaptiveFollower
from bilevel_core.algorithms.bleaq.mapped import MappedGa
from bilevel_core.algorithms.bleaq.mappings import Mappings
from bilevel_core.algorithms.bleaq.members import Member, Origin
from bilevel_core.algorithms.bleaq.reductions import auxiliary_reply, phi_slack
from bilevel_core.algorithms.bleaq.settings import BleaqSettings
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Event, Finding
from bilevel_core.events.mappings import MappingKind, MappingMiss, MappingPurpose
from bilevel_core.search.base import clip
from bilevel_core.values import Values

_TRUSTED_ERROR = 1e-4


class PredictingGa(MappedGa):
    offspring = 2

    def __init__(
        self, box: BlackBox, settings: BleaqSettings, rng: Rng, allowed: tuple[MappingKind, ...]
    ) -> None:
        self._adaptive = AdaptiveFollower(box, settings, rng)
        super().__init__(box, settings, self._adaptive, rng, allowed)
        self._solve_probability = settings.solve_probability
        self._solve_new_best = settings.solve_new_best
        self._misses: list[MappingMiss] = []

    def solve(self, x: Matrix, hints: Array | None = None) -> list[Member]:
        """A true solve is also the occasion to test both models, as in Fig. 11–12."""
        mappings = self.archive.mappings_near(x[0])
        if mappings is None:
            return super().solve(x, hints)
        psi = self._psi_reply(x[0], mappings)
        phi = self._phi_reply(x[0], mappings) if MappingKind.PHI in self.allowed else None
        solved = super().solve(x, hints)
        if solved[0].origin is Origin.SOLVED:
            by_phi = None if phi is None else math.dist(phi, solved[0].y)
            self._misses.append(MappingMiss(self.generation, math.dist(psi, solved[0].y), by_phi))
        return solved

    def report(self, evaluated: list[Member]) -> Iterator[Event]:
        yield from self._misses
        self._misses.clear()
        yield Finding(
            "follower",
            f"The follower was solved {self.solves:,} times, {self._adaptive.method}; "
            f"{self.predictions:,} more replies were only predicted.",
        )
        yield from super().report(evaluated)

    def _offspring(self) -> Generator[Event, None, list[Member]]:
        """Step 3: solve while under half the members have tag 1, and otherwise predict."""
        tags = [member.origin in (Origin.SOLVED, Origin.TRUSTED) for member in self.members.ranked]
        mostly_tagged = 2 * sum(tags) >= len(tags)
        # An unsolved prediction can lead from an x that has no reply, and would draw all offspring there.
        index_parent = None if self._solve_new_best else self.members.best
        choices = self.members.breed(self.offspring, self.rng, index_parent)
        hints = self.members.replies_near(choices, HINTS)
        offspring, unsolved = [], []
        for row, x in enumerate(choices := repair_choices(self.box, choices, hints[:, 0])):
            if (mappings := self.archive.mappings_near(x)) is not None:
                kind, y, lower = self._prediction(x, mappings)
                yield self.choice(MappingPurpose.OFFSPRING, kind, mappings)
                hints[row] = np.vstack([y, hints[row, :-1]])
                if mostly_tagged and self.rng.random() >= self._solve_probability:
                    origin = Origin.TRUSTED if self._trusted(x, lower, kind, mappings) else Origin.PREDICTED
                    self.learn_from(child := Member(x, y, self.box.upper(x, y), lower, origin))
                    # A wrong reply can flatter the leader, so no child takes the lead on a prediction.
                    leads = self._solve_new_best and child.rank < self.members.best.rank
                    if not leads and child.rank[0] < np.inf:
                        self.predictions += 1
                        offspring.append(child)
                        continue
            unsolved.append(row)
        return offspring + (self.solve(choices[unsolved], hints[unsolved]) if unsolved else [])

    def _prediction(self, x: Vector, mappings: Mappings) -> tuple[MappingKind, Vector, Values]:
        """The better mapping's reply, and the follower's true values there.

        Ψ steps in if the auxiliary problem has no solution, or one that is truly above φ and worse than Ψ's.
        """
        candidates = []
        by_phi = mappings.ranked(self.allowed)[0] is MappingKind.PHI
        if by_phi and (y := self._phi_reply(x, mappings)) is not None:
            candidates.append((MappingKind.PHI, y, self.box.lower(x, y)))
        if not candidates or not _under_phi(x, candidates[0][2], mappings):
            y = self._psi_reply(x, mappings)
            candidates.append((MappingKind.PSI, y, self.box.lower(x, y)))
        return candidates[Values.joined([lower for _, _, lower in candidates]).best()]

    def _trusted(self, x: Vector, lower: Values, kind: MappingKind, mappings: Mappings) -> bool:
        """Whether a prediction earns tag 1."""
        if mappings.errors[kind] >= _TRUSTED_ERROR or not mappings.surrounds(x):
            return False
        if kind is MappingKind.PHI:
            return _under_phi(x, lower, mappings)
        return np.allclose(mappings.psi(x), self._psi_reply(x, mappings))

    def _psi_reply(self, x: Vector, mappings: Mappings) -> Vector:
        return clip(mappings.psi(x), self.box.lower_bounds)

    def _phi_reply(self, x: Vector, mappings: Mappings) -> Vector | None:
        self.box.checkpoint()
        programs = self.programs_around(x, self._psi_reply(x, mappings))
        ceiling = float(mappings.phi(x)) + phi_slack(mappings)
        return None if programs is None else auxiliary_reply(*programs, ceiling, self.box.lower_bounds)


def _under_phi(x: Vector, lower: Values, mappings: Mappings) -> bool:
    return bool(lower.objective[0] <= mappings.phi(x) + 2 * phi_slack(mappings))
