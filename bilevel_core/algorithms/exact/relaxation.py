"""The single-level problem whose optimum bounds the leader's (Mitsos, Lemonidis and Barton 2008).

It has both levels' constraints, and whatever else is known to hold for every best reply.
"""

from collections.abc import Sequence
from dataclasses import replace

from bilevel_core.algebra.calculus import interval
from bilevel_core.algebra.expressions import Expression, number, symbol
from bilevel_core.algebra.model import Model, Player
from bilevel_core.algorithms.exact.blocks import Block
from bilevel_core.algorithms.exact.conditions import POLE, add_conditions, has_pole, with_duality
from bilevel_core.errors import InputError
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import Point

MARGIN = 1e-6
"""Of strict inequalities. Less is lost in the solver's tolerance, and more keeps F from its infimum."""


_FARTHEST = 1e12  # of a scaled value; SCIP takes 1e20 for infinite, and loses digits long before


class Relaxation:
    def __init__(self, model: Model) -> None:
        self.model, leader = model, model.leader
        self.blocks = blocks = [Block(player, model.integers, model.bounds) for player in model.followers]
        self.is_convex = all(block.is_convex for block in blocks)
        """Whether the conditions describe the best replies exactly."""
        self.is_game = any(not block.inputs <= set(leader.variables) for block in blocks)
        if model.pessimistic and self.is_game:
            raise InputError("the leader is a pessimist and the followers play an equilibrium")
        self.tying = [block for block in blocks if model.pessimistic and not block.is_strictly_convex]
        """The blocks among whose best replies a pessimist must expect the worst."""
        self.adversary = _joined(self.tying, number(0))
        rows = (*leader.inequalities, *leader.equalities, *(-row for row in leader.equalities))
        self.threats = [row for row in rows if not row.variables.isdisjoint(self.adversary.variables)]
        """The leader's constraints that a tie may break."""
        self.is_lazy = not self.is_game and not self.tying and self._is_interdiction()
        """Whether all cuts are linear and unconditional, so that one search tree can take them as it goes."""
        self.uses_fritz_john = self.uses_duality = False
        self.program = self._program()

    @property
    def describes_ties(self) -> bool:
        """Whether the worst tie is itself the answer of a linear program, with conditions of its own."""
        return all(block.is_convex and block.has_fixed_slopes for block in self.tying)

    def is_out_of_range(self, point: Point) -> bool:
        """Whether the solver's own infinity, or its distance from a pole, may be what holds this point."""
        atoms = [
            atom
            for player in (self.model.leader, *self.model.followers)
            for e in player.functions
            for atom in e.atoms
        ]
        sizes = [*point[: len(self.model.bounds)], *(symbol(atom).at(point) for atom in atoms)]
        poles = [
            abs(atom.arguments[0].at(point)) for atom in self.model.leader.objective.atoms if has_pole(atom)
        ]
        return any(abs(size) > _FARTHEST for size in sizes) or min(poles, default=1) < 2 * POLE

    @property
    def may_leave_range(self) -> bool:
        """Whether a function may be feasible only beyond the solver's infinity."""
        atoms = [atom for row in (*self.program.inequalities, *self.program.equalities) for atom in row.atoms]
        parts = [
            part for atom in atoms if atom.function != "group" for part in (symbol(atom), *atom.arguments)
        ]
        return any(max(map(abs, interval(part, self.program.bounds))) > _FARTHEST for part in parts)

    def empty_program(self) -> Program:
        return Program(self.model.names, self.model.bounds, self.model.integers, MARGIN)

    def _program(self) -> Program:
        program, leader = self.empty_program(), self.model.leader
        F = leader.objective
        for player in (leader, *self.model.followers):
            program.require(player.inequalities, player.equalities)
        for block in self.blocks:
            if block.smooth and block.player.objective.terms:
                multipliers = add_conditions(program, block.player, block.smooth)
                self.uses_fritz_john |= not multipliers.is_kkt
                F = with_duality(program, F, block.player, multipliers) if block.is_convex else F
        self.uses_duality = F is not leader.objective
        if self.tying and self.describes_ties:
            self._add_worst_ties(program)
        if self.is_lazy and self._is_zero_sum():  # The cuts then fix F, whether or not y is whole.
            program.integers &= set(leader.variables)
        program.minimize(F)
        return program

    def _add_worst_ties(self, program: Program) -> None:
        """y is the worst tie for F, and each threatened constraint holds at its own worst tie (Zeng 2020)."""
        objectives, own = [block.player.objective for block in self.tying], self.adversary.variables
        _add_worst(program, replace(self.adversary, objective=-self.model.leader.objective), objectives)
        for threat in self.threats:
            twins = {v: program.variable(f"{program.names[v]}'", *program.bounds[v]) for v in own}
            new = {variable: symbol(twin) for variable, twin in twins.items()}
            player = replace(self.adversary, variables=tuple(twins.values()), objective=-threat)
            player = player.changed(lambda each, new=new: each.substituted(new))  # type: ignore[misc]
            tied = [objective.substituted(new) for objective in objectives]
            program.require([*player.inequalities, -player.objective], player.equalities)
            program.require(theirs - ours for theirs, ours in zip(tied, objectives, strict=True))
            _add_worst(program, player, tied)

    def _is_interdiction(self) -> bool:
        whole = [block for block in self.blocks if not block.is_convex]
        return bool(whole) and all(block.switches for block in whole)

    def _is_zero_sum(self) -> bool:
        leader = self.model.leader
        for block in self.blocks:
            F, f = leader.objective, block.player.objective
            ratios = {F.terms.get(monomial, 0.0) / weight for monomial, weight in f.terms.items()}
            if not F.is_linear or F.variables & block.own != f.variables or max(ratios, default=0) >= 0:
                return False
            if max(ratios) - min(ratios) > -1e-12 * max(ratios):
                return False
        return all(row.variables <= set(leader.variables) for row in leader.constraints)


def _add_worst(program: Program, player: Player, objectives: Sequence[Expression]) -> None:
    if not player.objective.variables.isdisjoint(player.variables):
        add_conditions(program, player, Block(player, frozenset(), program.bounds).smooth, objectives)


def _joined(blocks: Sequence[Block], objective: Expression) -> Player:
    players = [block.player for block in blocks]
    return Player(
        tuple(variable for player in players for variable in player.variables),
        objective,
        tuple(row for player in players for row in player.inequalities),
        tuple(row for player in players for row in player.equalities),
    )
