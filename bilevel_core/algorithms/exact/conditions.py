"""What every best reply satisfies: the KKT or Fritz John conditions, and strong duality."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from bilevel_core.algebra.calculus import gradient, interval
from bilevel_core.algebra.expressions import Atom, Expression, number, power, symbol, total
from bilevel_core.algebra.model import Player
from bilevel_core.mip.program import Program

POLE = 1e-7
"""The least argument of a logarithm or a divisor."""


@dataclass(frozen=True)
class Multipliers:
    """Each constraint with its multiplier."""

    inequalities: list[tuple[Expression, Expression]] = field(default_factory=list)
    equalities: list[tuple[Expression, Expression]] = field(default_factory=list)
    is_kkt: bool = True


def add_conditions(
    program: Program, player: Player, smooth: Collection[int], active: Sequence[Expression] = ()
) -> Multipliers:
    """Stationarity in the `smooth` variables, and complementarity. `active` are equalities that hold anyway.

    Under linear constraints these are the KKT conditions. Otherwise no constraint qualification is known,
    so the objective gets a weight too, which sums to 1 with those of the curved constraints (Fritz John).
    """
    player, within = _without_roots(program, player, set(smooth))
    inequalities = [row for row in player.inequalities if not row.variables.isdisjoint(within)]
    inequalities += off_poles(player, within, program)
    for variable in sorted(within):
        low, high = program.bounds[variable]
        ends = (low, number(low) - symbol(variable)), (high, symbol(variable) - high)
        inequalities += [row for end, row in ends if math.isfinite(end)]
    found, weights = Multipliers(), []
    for row in inequalities:
        curved = row.degree(within) > 1
        multiplier = program.variable("lambda", 0.0, 1.0 if curved else math.inf)
        program.pairs.append((multiplier, program.slack(row)))
        found.inequalities.append((row, symbol(multiplier)))
        weights += [symbol(multiplier)] * curved
    for row in (*player.equalities, *active):
        if row.degree(within) > 1:
            program.pairs.append((program.variable("mu", 0.0, 1.0), program.variable("mu", 0.0, 1.0)))
            up, down = map(symbol, program.pairs[-1])
            found.equalities.append((row, up - down))
            weights += [up, down]
        elif not row.variables.isdisjoint(within):
            found.equalities.append((row, symbol(program.variable("mu", -math.inf))))
    weight = symbol(program.variable("w", 0.0, 1.0)) if weights else number(1)
    slopes: dict[int, list[Expression]] = defaultdict(list)
    for function, factor in ((player.objective, weight), *found.inequalities, *found.equalities):
        for variable, slope in gradient(function, within).items():
            slopes[variable].append(factor * slope)
    program.require([], (total(slopes[variable]) for variable in sorted(slopes)))
    if weights:
        program.require([], [total([weight, *weights]) - 1])
    return replace(found, is_kkt=not weights)


def with_duality(program: Program, F: Expression, player: Player, multipliers: Multipliers) -> Expression:
    """F, with revenue such as price times quantity restated by the duality of a convex follower.

    At a KKT point y·∇f = Σ λᵢ bᵢ, where bᵢ is constraint i at y = 0. If that cannot take the products out of
    F, or if it is linear, it is added as a constraint.
    """
    own = set(player.variables)
    primal = total(symbol(variable) * slope for variable, slope in gradient(player.objective, own).items())
    zero, dual, is_exact = dict.fromkeys(own, number(0)), [], True
    for is_equality, rows in enumerate((multipliers.inequalities, multipliers.equalities)):
        for row, multiplier in rows:
            offset = row.substituted(zero)
            if not math.isfinite(most := interval(offset, program.bounds)[1]) or (
                is_equality and offset.variables
            ):
                return F
            is_exact &= offset.is_constant
            dual.append(multiplier * most)
    gap = primal - total(dual)
    products = [each for each in primal.terms if len(each) > 1 and not own.issuperset(each)]
    shared = [each for each in products if each in F.terms]
    if shared and is_exact:
        restated = F - gap * (F.terms[shared[0]] / gap.terms[shared[0]])
        largest = max(abs(F.terms[each]) for each in shared)
        if all(abs(restated.terms.get(each, 0.0)) <= 1e-13 * largest for each in products):
            return Expression({each: w for each, w in restated.terms.items() if each not in products})
    if shared or gap.is_linear:
        program.require([gap])
    return F


def off_poles(player: Player, within: Collection[int], program: Program) -> list[Expression]:
    """The solver cannot come nearer to a pole than these allow, so a nearer reply is taken to lie on them."""
    rows = []
    for atom in dict.fromkeys(atom for each in player.functions for atom in each.atoms):
        if has_pole(atom) and not atom.variables.isdisjoint(within):
            least = interval(atom.arguments[0], program.bounds)[0]
            if least < POLE and (least >= 0 or atom.function == "log"):
                rows.append(number(POLE) - atom.arguments[0])
    return rows


def has_pole(atom: Atom) -> bool:
    return atom.function == "log" or atom.exponent < 0


def _without_roots(program: Program, player: Player, within: set[int]) -> tuple[Player, set[int]]:
    """A root has no derivative at zero, so t = √u is stated as t² = u, with t among the variables."""
    while atom := next(
        (a for each in player.functions for a in each.atoms if _is_steep(a, program, within)), None
    ):
        root = program.variable("t", *interval(symbol(atom), program.bounds))
        # Its upper bound is no constraint of the follower's, but one that holds anyway does no harm.
        definition = power(symbol(root), 1 / atom.exponent) - atom.arguments[0]
        program.require([], [definition])
        new: dict[int, Expression] = {atom: symbol(root)}
        player = player.changed(lambda each, new=new: each.substituted(new))  # type: ignore[misc]
        player = replace(player, equalities=(*player.equalities, definition))
        within = within | {root}
    return player, within


def _is_steep(atom: Atom, program: Program, within: set[int]) -> bool:
    is_root = atom.function == "pow" and 0 < atom.exponent < 1 and not atom.variables.isdisjoint(within)
    return is_root and interval(atom.arguments[0], program.bounds)[0] <= 0
