"""BLEAQ-II (Table V): most offspring get their reply from Ψ or φ instead of from a follower solve."""

from collections.abc import Generator, Iterator

import numpy as np

from bilevel_core.algorithms.bleaq.follower import HINTS, AdaptiveFollower
from bilevel_core.algorithms.bleaq.mapped import MappedGa
from bilevel_core.algorithms.bleaq.mappings import Mappings
from bilevel_core.algorithms.bleaq.members import Member, Origin
from bilevel_core.algorithms.bleaq.reductions import auxiliary_reply, phi_slack
from bilevel_core.algorithms.bleaq.settings import BleaqSettings
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.arrays import Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Event, Finding
from bilevel_core.events.mappings import MappingKind, MappingMiss, MappingPurpose
from bilevel_core.search.base import clip

_TRUSTED_ERROR = 1e-4


class PredictingGa(MappedGa):
    offspring = 2

    def __init__(
        self, box: BlackBox, settings: BleaqSettings, rng: Rng, allowed: tuple[MappingKind, ...]
    ) -> None:
        self._adaptive = AdaptiveFollower(box, settings, rng)
        super().__init__(box, settings, self._adaptive, rng, allowed)
        self._solve_probability = settings.solve_probability

    def report(self, evaluated: list[Member]) -> Iterator[Event]:
        yield Finding(
            "follower",
            f"The follower was solved {self.solves:,} times, {self._adaptive.method}; "
            f"{self.predictions:,} more replies were only predicted.",
        )
        yield from super().report(evaluated)

    def _offspring(self) -> Generator[Event, None, list[Member]]:
        """Step 3: solve while under half the members have tag 1, and otherwise predict."""
        mostly_tagged = 2 * sum(member.tagged for member in self.members.ranked) >= len(self.members.ranked)
        choices = self.members.breed(self.offspring, self.rng)
        hints = self.members.replies_near(choices, HINTS)
        offspring, unsolved = [], {}
        for row, x in enumerate(choices := repair_choices(self.box, choices, hints[:, 0])):
            mappings = self.archive.mappings_near(x)
            if mappings is None:
                unsolved[row] = None
                continue
            kind, y = self._prediction(x, mappings)
            yield self.choice(MappingPurpose.OFFSPRING, kind, mappings)
            hints[row] = np.vstack([y, hints[row, :-1]])
            if mostly_tagged and self.rng.random() >= self._solve_probability:
                child = self._predicted_member(x, y, kind, mappings)
                # A wrong reply can flatter the leader, so no child takes the lead on a prediction.
                if self.members.best.rank <= child.rank and child.rank[0] < np.inf:
                    self.predictions += 1
                    offspring.append(child)
                    continue
            unsolved[row] = kind, mappings
        if rows := list(unsolved):
            guesses = self._guesses(choices[rows[0]], hints[rows[0], 0], unsolved[rows[0]])
            solved = self.solve(choices[rows], hints[rows])
            if guesses and solved[0].origin is Origin.SOLVED:
                psi, phi = guesses
                distance = None if phi is None else float(np.linalg.norm(phi - solved[0].y))
                yield MappingMiss(self.generation, float(np.linalg.norm(psi - solved[0].y)), distance)
            offspring += solved
        return offspring

    def _prediction(self, x: Vector, mappings: Mappings) -> tuple[MappingKind, Vector]:
        """The reply by the better mapping, or by Ψ if the auxiliary problem has no solution."""
        if mappings.ranked(self.allowed)[0] is MappingKind.PHI:
            y = self._phi_reply(x, mappings)
            if y is not None:
                return MappingKind.PHI, y
        return MappingKind.PSI, self._psi_reply(x, mappings)

    def _guesses(
        self, x: Vector, y: Vector, used: tuple[MappingKind, Mappings] | None
    ) -> tuple[Vector, Vector | None] | None:
        """Both mappings' replies at x, of which `y` is the one that was used."""
        if used is None:
            return None
        kind, mappings = used
        if kind is MappingKind.PHI:
            return self._psi_reply(x, mappings), y
        untried = MappingKind.PHI in mappings.ranked(self.allowed)[1:]
        return y, self._phi_reply(x, mappings) if untried else None

    def _psi_reply(self, x: Vector, mappings: Mappings) -> Vector:
        return clip(mappings.psi(x), self.box.lower_bounds)

    def _phi_reply(self, x: Vector, mappings: Mappings) -> Vector | None:
        self.box.checkpoint()
        programs = self.programs_around(x, self._psi_reply(x, mappings))
        ceiling = float(mappings.phi(x)) + phi_slack(mappings)
        return None if programs is None else auxiliary_reply(*programs, ceiling, self.box.lower_bounds)

    def _predicted_member(self, x: Vector, y: Vector, kind: MappingKind, mappings: Mappings) -> Member:
        lower = self.box.lower(x, y)
        if kind is MappingKind.PSI:
            consistent = np.allclose(mappings.psi(x), y)
        else:
            consistent = bool(lower.objective[0] <= mappings.phi(x) + 2 * phi_slack(mappings))
        trusted = consistent and mappings.surrounds(x) and mappings.errors[kind] < _TRUSTED_ERROR
        member = Member(x, y, self.box.upper(x, y), lower, Origin.TRUSTED if trusted else Origin.PREDICTED)
        self.learn_from(member)
        return member
