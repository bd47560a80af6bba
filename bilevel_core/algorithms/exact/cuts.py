"""Cuts from rival replies: either the rival is not feasible, or the reply is at least as good.

A rival may be any function of the other variables, and the more choices it stays feasible for, the more
its cut removes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bilevel_core.algebra.calculus import Interval, gradient, interval
from bilevel_core.algebra.expressions import Expression, call, number, symbol, total
from bilevel_core.algebra.model import Model
from bilevel_core.algorithms.exact.blocks import Block
from bilevel_core.algorithms.exact.conditions import has_pole
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import Point

Rival: TypeAlias = dict[int, Expression]

_ACTIVE = 1e-9  # a constraint this near to zero binds; it must be far below the margin of strict inequalities
_ROUNDING = 1e-11  # what is left of a constraint that a rival follows exactly
_NEAR_A_POLE = 1e-6  # a logarithm or a quotient is not compared nearer to its pole than this


@dataclass(frozen=True, eq=False)
class Cut:
    """One of `escapes` is above zero, or one of `holds` is at most zero."""

    escapes: list[Expression]
    holds: list[Expression]

    @property
    def is_linear(self) -> bool:
        return not self.escapes and len(self.holds) == 1 and self.holds[0].is_linear

    def add_to(self, program: Program) -> None:
        program.any_of([*map(program.positive, self.escapes), *self.holds])


def cut_of(model: Model, block: Block, reply: Point) -> Cut:
    f, own = block.player.objective, block.player.variables
    if block.switches:
        left = {variable: block.switches.get(variable, number(1)) * reply[variable] for variable in own}
        return Cut([], [f - f.substituted(left)])
    rival = following(model, block, reply)
    return guarded(model, escapes_of(model, block, rival), [f - f.substituted(rival)], reply)


def step_cut(model: Model, block: Block, point: Point, better: Point) -> Cut:
    """For a linear follower, a step that gains anywhere gains everywhere, so a constraint must bar it."""
    rival = {v: symbol(v) + (better[v] - point[v]) for v in block.player.variables if better[v] != point[v]}
    return Cut(escapes_of(model, block, rival), [])


def escapes_of(model: Model, block: Block, rival: Rival) -> list[Expression]:
    """The constraints that the rival may break, at the rival."""
    player = block.player
    rows = [*player.inequalities, *player.equalities, *(-row for row in player.equalities)]
    rows += _bound_rows(model.bounds, player.variables)
    changed = ((row, _cleaned(row.substituted(rival))) for row in rows)
    # What is no nearer to breaking at the rival than at the reply holds.
    moved = (at for row, at in changed if (rise := _cleaned(at - row)).variables or rise.constant > 0)
    distinct = {tuple(sorted(row.terms.items())): row for row in moved}
    return [row for row in distinct.values() if interval(row, model.bounds)[1] > _ACTIVE]


def guarded(model: Model, escapes: list[Expression], holds: list[Expression], point: Point) -> Cut:
    """The solver forbids points at which a function is undefined, so a rival's must be defined everywhere."""
    guards: dict[int, Expression] = {}
    poles = []
    for atom in dict.fromkeys(atom for each in (*escapes, *holds) for atom in reversed(each.atoms)):
        if not has_pole(atom) and atom.exponent.is_integer():
            continue
        argument = atom.arguments[0].substituted(guards)
        sign = (
            -1.0 if atom.function == "pow" and atom.exponent.is_integer() and argument.at(point) < 0 else 1.0
        )
        least = _NEAR_A_POLE * has_pole(atom)
        if interval(argument * sign, model.bounds)[0] < least:
            guards[atom] = atom.of(call("max", argument * sign, number(least)) * sign)
            poles += [argument * sign - least] * has_pole(atom)
    return Cut(
        [row.substituted(guards) for row in escapes], [row.substituted(guards) for row in holds] + poles
    )


def following(model: Model, block: Block, reply: Point) -> Rival:
    """The reply, with its continuous variables moving so that its active linear constraints stay active."""
    player, inputs = block.player, sorted(block.inputs)
    rival = {variable: number(reply[variable]) for variable in player.variables}
    moving = sorted(block.own - block.integers)
    rows = [
        row for row in (*player.inequalities, *_bound_rows(model.bounds, moving)) if row.at(reply) > -_ACTIVE
    ]
    rows = [row for row in (*player.equalities, *rows) if not row.variables.isdisjoint(moving)]
    rows = [
        row
        for row in rows
        if row.degree(moving) <= 1 and row.variables & block.own <= block.smooth | block.integers
    ]
    if not any(row.variables & set(inputs) for row in rows):
        return rival
    slopes = [gradient(row, moving) for row in rows]
    matrix = np.array([[each[v].at(reply) if v in each else 0.0 for v in moving] for each in slopes])
    kept = _independent(matrix)
    residuals = [rows[at].substituted(rival) for at in kept]
    for variable, weights in zip(moving, np.linalg.pinv(matrix[kept]).tolist(), strict=True):
        shift = total(
            (each - each.at(reply)) * weight for each, weight in zip(residuals, weights, strict=True)
        )
        rival[variable] = _cleaned(rival[variable] - shift)
    return rival


def with_room(block: Block, margin: float) -> list[Expression]:
    """The block's inequalities, with `margin` to spare in those that move with the others and are curved."""
    return [
        row + margin * (row.degree(block.own) > 1 and not row.variables <= block.own)
        for row in block.player.inequalities
    ]


def _bound_rows(bounds: Sequence[Interval], variables: Iterable[int]) -> list[Expression]:
    rows = [row for v in variables for row in (number(bounds[v][0]) - symbol(v), symbol(v) - bounds[v][1])]
    return [row for row in rows if np.isfinite(row.constant)]


def _independent(matrix: np.ndarray) -> list[int]:
    """The first rows that span them all."""
    kept, basis = [], np.empty((0, matrix.shape[1]))
    for at, row in enumerate(matrix):
        rest = row - basis.T @ (basis @ row)
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(row):
            kept.append(at)
            basis = np.vstack([basis, rest / length])
    return kept


def _cleaned(row: Expression) -> Expression:
    return Expression({each: weight for each, weight in row.terms.items() if abs(weight) > _ROUNDING})
