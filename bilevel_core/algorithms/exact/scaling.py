"""Units in which the variables and the functions are of about unit size, as the solver's tolerances assume.

Every factor is a power of two, so that nothing is rounded.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bilevel_core.algebra.expressions import Atom, Expression, call, number, power, product, symbol, total
from bilevel_core.algebra.model import Model
from bilevel_core.arrays import Vector
from bilevel_core.errors import InputError

_BOUND_WEIGHT = 0.3  # against a coefficient's, since a bound may only stand for "large"
_MOST_SPREAD = 256.0  # a function's largest coefficient over its unit; more keeps small terms visible
_HOMOGENEOUS = ("group", "max", "pow", "log")


@dataclass(frozen=True, eq=False)
class Scaled:
    model: Model
    units: Vector
    origin: Vector
    """A scaled variable times its unit, plus its origin, is the problem's own."""
    unit_of_F: float


@np.errstate(over="ignore")
def scaled(model: Model, origin: Vector | None = None) -> Scaled:
    """An `origin` near the answer removes large terms that cancel there."""
    origin = np.zeros(len(model.bounds)) if origin is None else origin
    if origin.any():
        moved = {at: symbol(at) + shift for at, shift in enumerate(origin.tolist()) if shift}
        leader, *followers = (
            player.changed(lambda each: each.substituted(moved))
            for player in (model.leader, *model.followers)
        )
        box = tuple((low, high) for low, high in (np.array(model.bounds) - origin[:, None]).tolist())
        model = replace(model, bounds=box, leader=leader, followers=tuple(followers))
    units = np.where([at in model.integers for at in range(len(model.bounds))], 1.0, _typical_sizes(model))
    new = {at: symbol(at) * unit for at, unit in enumerate(units.tolist()) if unit != 1}

    def rescaled(function: Expression) -> Expression:
        function = _with_unit_atoms(function.substituted(new))
        return function * (1 / unit_of(function))

    F = _with_unit_atoms(model.leader.objective.substituted(new))
    bounds = tuple((low, high) for low, high in (np.array(model.bounds) / units[:, None]).tolist())
    leader, *followers = (player.changed(rescaled) for player in (model.leader, *model.followers))
    return Scaled(
        replace(model, bounds=bounds, leader=leader, followers=tuple(followers)), units, origin, unit_of(F)
    )


def unit_of(function: Expression) -> float:
    sizes = [math.log2(abs(weight)) for monomial, weight in function.terms.items() if monomial and weight]
    if not math.isfinite(sum(sizes)):
        raise InputError("a term is too large for floating point somewhere in the box")
    if not sizes:
        return 1.0
    return 2.0 ** round(max(sum(sizes) / len(sizes), max(sizes) - math.log2(_MOST_SPREAD)))


def _with_unit_atoms(function: Expression) -> Expression:
    """With each atom's own factor taken out, where the atom allows it."""
    if not function.atoms:
        return function
    known: dict[int, Expression] = {}

    def rewritten(factor: int) -> Expression:
        if not isinstance(factor, Atom):
            return symbol(factor)
        if factor not in known:
            arguments = list(map(_with_unit_atoms, factor.arguments))
            varying = [unit_of(argument) for argument in arguments if not argument.is_constant]
            unit = max(varying, default=1.0) if factor.function in _HOMOGENEOUS else 1.0
            inner = [argument * (1 / unit) for argument in arguments]
            if factor.function == "log":
                known[factor] = call("log", *inner) + math.log(unit)
            else:
                atom = Atom(factor.function, tuple(inner), factor.exponent)
                known[factor] = symbol(atom) * float(np.float64(unit) ** factor.exponent)
        return known[factor]

    return total(
        product([number(weight), *(power(rewritten(f), each.count(f)) for f in dict.fromkeys(each))])
        for each, weight in function.terms.items()
    )


def _typical_sizes(model: Model) -> Vector:
    """Those at which the terms of each function are most alike, by least squares on their logarithms."""
    size = len(model.bounds)
    rows: list[int] = []
    columns: list[int] = []
    entries: list[float] = []
    targets: list[float] = []

    def expect(unknowns: list[tuple[int, float]], target: float, weight: float = 1.0) -> None:
        rows.extend([len(targets)] * len(unknowns))
        columns.extend(column for column, _ in unknowns)
        entries.extend(weight * entry for _, entry in unknowns)
        targets.append(weight * target)

    sums: list[tuple[Expression, bool]] = []  # each with whether its terms should be of size 1
    for player in (model.leader, *model.followers):
        sums += [
            (each, False) for each in (player.objective - player.objective.constant, *player.constraints)
        ]
        for atom in dict.fromkeys(atom for each in player.functions for atom in each.atoms):
            sums += [(argument, atom.function not in _HOMOGENEOUS) for argument in atom.arguments]
    for own, (function, anchored) in enumerate(sums, start=size):
        for monomial, weight in function.terms.items():
            if weight and not any(isinstance(factor, Atom) for factor in monomial):
                expect([(f, 1.0) for f in monomial] + [(own, -1.0)] * (not anchored), -math.log2(abs(weight)))
    box = np.abs(model.bounds)
    for variable, largest in enumerate(np.where(np.isfinite(box), box, 0).max(axis=1).tolist()):
        expect([(variable, 1.0)], math.log2(largest or 1), _BOUND_WEIGHT if largest else 1e-3)
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(len(targets), size + len(sums)))
    sizes = 2.0 ** lsqr(matrix, np.array(targets), atol=1e-8, btol=1e-8, iter_lim=500)[0][:size]
    least = np.abs(np.clip(0, *np.transpose(model.bounds)))
    fitted: Vector = 2.0 ** np.round(
        np.log2(np.clip(sizes, least, np.where(box.any(axis=1), box.max(axis=1), 1)))
    )
    return fitted
