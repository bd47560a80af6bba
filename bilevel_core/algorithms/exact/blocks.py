"""The followers as independent blocks, each restated so that its best replies are easier to describe."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from bilevel_core.algebra.calculus import Interval, gradient, interval
from bilevel_core.algebra.expressions import KINKED, Atom, Expression, number, symbol, variables_of
from bilevel_core.algebra.model import Model, Player

_ROUNDED_EIGENVALUE = 1e-13  # of the largest; a smaller one is zero
_LARGEST_HESSIAN = 2000  # variables; its eigenvalues take seconds beyond that


@dataclass(frozen=True, eq=False)
class Block:
    """Some of one follower's variables, which it can choose without regard to its others."""

    player: Player
    integers: frozenset[int]
    bounds: Sequence[Interval]
    """These two are of all the model's variables."""

    @cached_property
    def own(self) -> frozenset[int]:
        return frozenset(self.player.variables)

    @cached_property
    def inputs(self) -> frozenset[int]:
        """The variables that it reads and does not choose."""
        return frozenset().union(*(each.variables for each in self.player.functions)) - self.own

    @cached_property
    def smooth(self) -> frozenset[int]:
        """Its continuous variables that stand in no max or floor."""
        atoms = (atom for each in self.player.functions for atom in each.atoms if atom.function in KINKED)
        return self.own - self.integers - variables_of(atoms)

    @cached_property
    def is_linear(self) -> bool:
        """In its own variables, which may be whole numbers."""
        return all(each.degree(self.own) <= 1 for each in self.player.functions)

    @cached_property
    def has_fixed_slopes(self) -> bool:
        """Linear, with coefficients that no other variable changes."""
        slopes = (s for each in self.player.functions for s in gradient(each, self.own).values())
        return self.is_linear and all(slope.is_constant for slope in slopes)

    @cached_property
    def switches(self) -> dict[int, Expression]:
        """For each variable that the others can switch off, what is 1 while it is on.

        Empty unless switching off is all that they do to a linear packing problem. Then what is left of a
        reply is always feasible (Fischetti, Ljubić, Monaci and Sinnl 2019).
        """
        player, switches = self.player, dict[int, Expression]()
        if player.equalities or not all(each.is_linear for each in player.functions):
            return {}
        for row in (row for row in player.inequalities if not row.variables <= self.own):
            variable, switch = min(row.variables & self.own), min(row.variables - self.own)
            if len(row.variables) != 2 or switch not in self.integers or self.bounds[switch] != (0, 1):
                return {}
            weight = row.terms[(variable,)]
            ceilings = [-(row.constant + row.terms[(switch,)] * value) / weight for value in (0, 1)]
            if weight < 0 or self.bounds[variable][0] != 0 or min(ceilings) != 0 or variable in switches:
                return {}
            switches[variable] = symbol(switch) if ceilings[1] else number(1) - symbol(switch)
        is_packing = all(
            row.terms.get((v,), 0) >= 0
            for row in player.inequalities
            for v in row.variables & switches.keys()
        )
        return switches if is_packing else {}

    @property
    def is_convex(self) -> bool:
        """Linear or convex quadratic under linear constraints, so that every KKT point is a best reply."""
        return self._least_curvature >= 0

    @property
    def is_strictly_convex(self) -> bool:
        return self._least_curvature > 0

    @cached_property
    def _least_curvature(self) -> float:
        player, own = self.player, self.own
        if self.smooth != own or any(each.degree(own) > 1 for each in player.constraints):
            return -math.inf
        if (degree := player.objective.degree(own)) != 2 or len(own) > _LARGEST_HESSIAN:
            return 0.0 if degree < 2 else -math.inf
        places, hessian = {v: at for at, v in enumerate(player.variables)}, np.zeros((len(own), len(own)))
        for row, slope in gradient(player.objective, own).items():
            for column, entry in gradient(slope, own).items():
                if not entry.is_constant:
                    return -math.inf
                hessian[places[row], places[column]] = entry.constant
        sizes = np.sqrt(np.abs(hessian.diagonal()))
        sizes[sizes == 0] = 1.0
        values = np.linalg.eigvalsh(hessian / np.outer(sizes, sizes))
        return 0.0 if abs(values[0]) <= _ROUNDED_EIGENVALUE * values[-1] else float(values[0])


def in_blocks(model: Model) -> Model:
    """The same problem with a follower for each block, and perhaps more variables after y."""
    lifter, players = _Lifter(model), list[Player]()
    demands = list(model.leader.inequalities), list(model.leader.equalities)
    for follower in model.followers:
        # A constraint that holds none of its variables only limits the choices at which it has a reply.
        own, kept = set(follower.variables), []
        for demanded, rows in zip(demands, (follower.inequalities, follower.equalities), strict=True):
            demanded += [row for row in rows if row.variables.isdisjoint(own)]
            kept.append(tuple(row for row in rows if not row.variables.isdisjoint(own)))
        players += _split(Player(follower.variables, follower.objective, *kept), lifter)
    return replace(
        model,
        names=tuple(lifter.names),
        bounds=tuple(lifter.bounds),
        integers=frozenset(lifter.integers),
        leader=replace(model.leader, inequalities=tuple(demands[0]), equalities=tuple(demands[1])),
        followers=tuple(players),
    )


def _split(player: Player, lifter: "_Lifter") -> Iterator[Player]:
    own, links = frozenset(player.variables), DisjointSet(player.variables)
    terms = [(each, sorted(variables_of(each) & own)) for each in player.objective.terms]
    rows = [
        [(row, sorted(row.variables & own)) for row in part]
        for part in (player.inequalities, player.equalities)
    ]
    for _, linked in (*terms, *rows[0], *rows[1]):
        for variable in linked[1:]:
            links.merge(linked[0], variable)
    parts: dict[int, tuple[dict[tuple[int, ...], float], list[Expression], list[Expression]]] = {
        links[variable]: ({}, [], []) for variable in player.variables
    }
    for monomial, linked in terms:
        if linked:
            parts[links[linked[0]]][0][monomial] = player.objective.terms[monomial]
    for (row, linked), is_equality in [(each, kind) for kind in (0, 1) for each in rows[kind]]:
        (parts[links[linked[0]]][2] if is_equality else parts[links[linked[0]]][1]).append(row)
    for root, (weights, inequalities, equalities) in parts.items():
        part = Player(
            tuple(sorted(links.subset(root))), Expression(weights), (*inequalities,), (*equalities,)
        )
        if inner := _unwrapped(part.objective):
            yield from _split(replace(part, objective=inner), lifter)
        else:
            yield lifter.lifted(part)


def _unwrapped(objective: Expression) -> Expression | None:
    """What an increasing function is taken of. It has the same best replies, and u² is not as flat as u⁴."""
    match list(objective.terms.items()):
        case [((factor, *more), weight)] if set(more) <= {factor}:
            sign, times = math.copysign(1, weight), len(more) + 1
            if isinstance(factor, Atom) and (factor.function in ("exp", "group") or times == 1):
                if factor.function == "pow" and factor.exponent.is_integer():
                    times = int(factor.exponent)
                elif factor.function in ("exp", "log", "pow"):
                    return factor.arguments[0] * math.copysign(1, sign * factor.exponent)
                base = factor.arguments[0]
            else:
                base = symbol(factor)
            if times > 2:
                return (base if times % 2 else base * base) * sign
    return None


class _Lifter:
    """A max or a ceil that a follower wants small is a variable of its own, held above the arguments.

    That leaves its best replies as they are, and often makes its problem linear.
    """

    def __init__(self, model: Model) -> None:
        self.names, self.integers = list(model.names), set(model.integers)
        self.bounds: list[Interval] = list(model.bounds)

    def lifted(self, player: Player) -> Player:
        tried: set[Atom] = set()
        while atom := next((atom for atom in _kinks(player) if atom not in tried), None):
            tried.add(atom)
            player = self._without(atom, player) or player
        return player

    def _without(self, atom: Atom, player: Player) -> Player | None:
        new, sign = len(self.bounds), 1.0 if atom.function == "max" else -1.0
        changed = player.changed(lambda each: each.substituted({atom: symbol(new)}))
        bounds = [*self.bounds, interval(symbol(atom), self.bounds)]
        inside = variables_of(a for each in changed.functions for a in each.atoms if a.function in KINKED)
        if new in inside or any(new in each.variables for each in changed.equalities):
            return None
        for function in (changed.objective, *changed.inequalities):
            if interval(gradient(function, {new}).get(new, number(0)) * sign, bounds)[0] < 0:
                return None
        self.bounds = bounds
        self.names.append(f"t{len(self.names) + 1}")
        self.integers |= {new} if atom.function == "floor" else set()
        above = ((argument - symbol(new)) * sign for argument in atom.arguments)
        return replace(
            changed, variables=(*player.variables, new), inequalities=(*changed.inequalities, *above)
        )


def _kinks(player: Player) -> Iterator[Atom]:
    for function in player.functions:
        for atom in function.atoms:
            if atom.function in KINKED and not atom.variables.isdisjoint(player.variables):
                yield atom
