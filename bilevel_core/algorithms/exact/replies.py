"""The followers' problems at one choice of the leader, solved globally."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bilevel_core.algebra.expressions import Expression, call, number, symbol, total
from bilevel_core.algebra.model import Player
from bilevel_core.algorithms.exact.blocks import Block
from bilevel_core.algorithms.exact.conditions import add_conditions, off_poles
from bilevel_core.algorithms.exact.cuts import with_room
from bilevel_core.algorithms.exact.polishing import polished
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import TOLERANCE, Point, Solver

_LINEAR = (
    20_000,
    1e-9,
)  # the work and the gap of one solve; a reply not proved best by then is left to the check
_CURVED = 1000, 1e-7  # a smaller gap is lost in the solver's tolerance
_REMEMBERED = 3  # earlier replies that are tried again, since the solver cannot tell near ties apart
_LEAST_GAIN = 1e-3  # of a step; with less, the solver's tolerance could pass for one
_ROOMS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5
_SHARE_OF_GAIN = 0.5  # that a reply with room must keep: more cuts deeper, and less over more choices


class NoBestReply(Exception):
    """The follower can gain without limit."""


class Replies:
    def __init__(self, relaxation: Relaxation, solver: Solver) -> None:
        self._relaxation, self._solver = relaxation, solver
        self._solved: dict[tuple[Block, tuple[float, ...]], Point | None] = {}
        self._recent: dict[Block, list[Point]] = {}

    def best(self, block: Block, point: Point) -> Point | None:
        """`point` with the block's best reply, or None if none is found."""
        key = block, tuple(point[variable] for variable in sorted(block.inputs))
        if key not in self._solved:
            recent = self._recent.setdefault(block, [])
            starts = [] if block.is_linear or block.is_convex else recent[-_REMEMBERED:]
            self._solved[key] = found = self._minimized(block.player, point, starts=starts)
            recent += [found] if found else []
        reply = self._solved[key]
        return reply and _merged(point, reply, block.player.variables)

    def with_room(self, block: Block, reply: Point, gain: float) -> Point | None:
        """A nearly as good reply that lies inside the curved constraints, and so survives a move of x."""
        player, f = block.player, block.player.objective
        if block.is_linear or all(row.at(reply) <= 0 for row in with_room(block, _ROOMS[-1])):
            return None
        for room in _ROOMS:
            program = self._program(replace(player, inequalities=tuple(with_room(block, room))), reply)
            inner = self._feasible(program, reply)
            if inner and f.at(inner) - f.at(reply) <= (1 - _SHARE_OF_GAIN) * gain:
                return _merged(reply, inner, player.variables)
        return None

    def nearest_better(self, block: Block, point: Point) -> Point | None:
        """For a linear follower in whole numbers. The shorter the step, the more its cut removes."""
        player, f = block.player, block.player.objective
        ranges = (high - low for low, high in map(block.bounds.__getitem__, block.own & block.integers))
        if not block.has_fixed_slopes or block.switches or max(ranges, default=0) < 2:
            return None
        distance = total(
            call("max", symbol(v) - point[v], number(point[v]) - symbol(v)) for v in player.variables
        )
        gains = *player.inequalities, f - f.at(point) + _LEAST_GAIN
        return self._minimized(replace(player, objective=distance, inequalities=gains), point)

    def worst_tie(self, point: Point, harm: Expression) -> Point | None:
        """The tie with `point`, which holds best replies, at which `harm` is greatest."""
        relaxation = self._relaxation
        if harm.variables.isdisjoint(relaxation.adversary.variables):
            return point
        return self._minimized(replace(relaxation.adversary, objective=-harm), point, relaxation.tying)

    def best_tie(self, point: Point) -> Point | None:
        """The leader's favourite among the ties with `point`."""
        model = self._relaxation.model
        players = model.leader, *model.followers
        joint = Player(
            tuple(variable for player in model.followers for variable in player.variables),
            model.leader.objective,
            tuple(row for player in players for row in player.inequalities),
            tuple(row for player in players for row in player.equalities),
        )
        return self._minimized(joint, point, self._relaxation.blocks)

    def _minimized(
        self, player: Player, point: Point, tied: Sequence[Block] = (), starts: Sequence[Point] = ()
    ) -> Point | None:
        program, others = self._program(player, point), _others(player, point)
        for block in tied:
            own = block.player.changed(lambda each: each.substituted(others))
            if block.smooth and own.objective.variables:  # or a flat f would let the reply slide
                add_conditions(program, own, block.smooth)
            if not block.is_convex:
                program.require([own.objective - own.objective.at(point)])
        outcome = self._solver.solved(program, *(_LINEAR if program.is_linear else _CURVED))
        if outcome.status == "unbounded":
            raise NoBestReply
        found = [self._feasible(program, start) for start in (*outcome.points[:1], *starts)]
        best = min(filter(None, found), key=program.objective.at, default=None)
        return best and _merged(point, best, player.variables)

    def _program(self, player: Player, point: Point) -> Program:
        program, others = self._relaxation.empty_program(), _others(player, point)
        for variable in others:
            program.bounds[variable] = point[variable], point[variable]
        player = player.changed(lambda each: each.substituted(others))
        for row in player.inequalities:  # SCIP can spin on a power of a variable that only a row bounds
            if row.is_linear and len(row.variables) == 1:
                (variable,) = row.variables
                (low, high), weight = program.bounds[variable], row.terms[(variable,)]
                far = -row.constant / weight + math.copysign(1, weight)
                ends = (low, min(high, far)) if weight > 0 else (max(low, far), high)
                program.bounds[variable] = ends if ends[0] <= ends[1] else (low, high)
        program.require(
            [*player.inequalities, *off_poles(player, player.variables, program)], player.equalities
        )
        program.minimize(player.objective - player.objective.constant)
        return program

    def _feasible(self, program: Program, start: Point) -> Point | None:
        if len(start) < len(program.bounds):
            if len(program.bounds) > program.margin + 1:  # its kinks have variables, which `start` lacks
                return None
            start = [*start, program.bounds[program.margin][0]]
        point = polished(program, start)
        return (
            point
            if program.violation(point) <= TOLERANCE and math.isfinite(program.objective.at(point))
            else None
        )


def _others(player: Player, point: Point) -> dict[int, Expression]:
    own = set(player.variables)
    return {variable: number(value) for variable, value in enumerate(point) if variable not in own}


def _merged(point: Point, reply: Point, variables: Sequence[int]) -> Point:
    merged = list(point)
    for variable in variables:
        merged[variable] = reply[variable]
    return merged
