"""A single-level problem for SCIP: smooth constraints, whole numbers, complementarity and alternatives."""

import copy
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from bilevel_core.algebra.calculus import Interval, interval
from bilevel_core.algebra.expressions import KINKED, Atom, Expression, number, symbol, total

_ROUNDING = 1e-9
_MOST_STEPS = 1e7  # in a coefficient; beyond this, one step is lost in the solver's tolerance
_LARGEST_DENOMINATOR = 100_000  # of the ratios of coefficients that count as whole multiples of one step


class Program:
    """Minimise `objective`. What is added may hold max and floor, which become variables of their own.

    A strict inequality is held by `margin`, unless its values are whole multiples of some step.
    """

    def __init__(
        self, names: Iterable[str], bounds: Iterable[Interval], integers: Iterable[int], margin: float
    ) -> None:
        self.names, self.bounds, self.integers = list(names), list(bounds), set(integers)
        self.objective = number(0)
        self.inequalities: list[Expression] = []
        self.equalities: list[Expression] = []
        self.pairs: list[tuple[int, int]] = []
        """Variables of which at least one is zero."""
        self.switches: list[tuple[int, int]] = []
        """A binary variable, and a slack that is zero where it is 1."""
        self.slacks: dict[int, Expression] = {}
        """What each slack of an inequality equals."""
        self.margin = self.variable("epsilon", margin, margin)
        self._lifted: dict[tuple[Atom, bool], Expression] = {}

    @property
    def is_linear(self) -> bool:
        return all(each.is_linear for each in (self.objective, *self.inequalities, *self.equalities))

    @property
    def has_margins(self) -> bool:
        return any(self.margin in row.variables for row in self.inequalities)

    def copied(self) -> "Program":
        other = copy.copy(self)
        vars(other).update({name: copy.copy(part) for name, part in vars(self).items()})
        return other

    def variable(self, name: str, low: float = 0.0, high: float = math.inf, integer: bool = False) -> int:
        self.names.append(name)
        self.bounds.append((low, high))
        self.integers |= {len(self.bounds) - 1} if integer else set()
        return len(self.bounds) - 1

    def minimize(self, objective: Expression) -> None:
        self.objective = self._smooth(objective, lowered=True)

    def require(self, inequalities: Iterable[Expression], equalities: Iterable[Expression] = ()) -> None:
        for inequality in inequalities:
            self.inequalities.append(self._smooth(inequality, lowered=True))
        for equality in equalities:
            self.equalities.append(self._smooth(equality))

    def slack(self, inequality: Expression) -> int:
        """A variable that is zero exactly where the inequality is active."""
        match list(inequality.terms.items()):
            case [((only,), weight)] if type(only) is int and weight < 0 and self.bounds[only][0] == 0:
                return only
        slack = self.variable("s", 0.0, max(-interval(inequality, self.bounds)[0], 0.0))
        self.require([], [inequality + symbol(slack)])
        self.slacks[slack] = symbol(slack) - self.equalities[-1]
        return slack

    def any_of(self, inequalities: Sequence[Expression]) -> None:
        """Require at least one. No bound on the others is assumed."""
        inequalities = [each for each in inequalities if each.variables or each.constant <= _ROUNDING]
        if len(inequalities) < 2:
            self.require(inequalities or [number(1)])
            return
        chosen = []
        for inequality in inequalities:
            switch = self.variable("z", 0.0, 1.0, integer=True)
            slack = self.variable("s", 0.0, max(interval(inequality, self.bounds)[1], 0.0))
            self.require([inequality - symbol(slack)])
            self.switches.append((switch, slack))
            chosen.append(symbol(switch))
        self.require([number(1) - total(chosen)])

    def positive(self, expression: Expression) -> Expression:
        """An inequality that says `expression` > 0."""
        if step := self._step_of(expression):
            share = expression.constant % step / step
            return number(share if 1e-7 < share < 1 - 1e-7 else 1) - expression * (1 / step)
        return symbol(self.margin) - expression

    def violation(self, point: Sequence[float]) -> float:
        """The most by which a constraint is broken. Bounds and discrete choices are not looked at."""
        values = [row.at(point) for row in self.inequalities] + [
            abs(row.at(point)) for row in self.equalities
        ]
        return float(np.nan_to_num(np.max([0.0, *values]), nan=np.inf))

    def pattern_of(self, point: Sequence[float]) -> "Program":
        """The smooth problem that is left when every discrete choice is as in `point`."""
        fixed = self.copied()
        zeros = [min(pair, key=lambda variable: abs(point[variable])) for pair in self.pairs]
        zeros += [slack for switch, slack in self.switches if point[switch] > 0.5]
        for variable, value in [*((v, 0.0) for v in zeros), *((v, round(point[v])) for v in self.integers)]:
            fixed.bounds[variable] = float(value), float(value)
        fixed.pairs, fixed.switches = [], []
        return fixed

    def _step_of(self, expression: Expression) -> float:
        """The step between its possible values, or 0."""
        weights = np.abs([weight for monomial, weight in expression.terms.items() if monomial])
        if not len(weights) or expression.atoms or not expression.variables <= self.integers:
            return 0.0
        ratios = weights / weights.min()
        fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
        if not np.allclose(np.array(fractions, float), ratios, rtol=1e-13, atol=0):
            return 0.0
        step = float(Fraction(weights.min()) / math.lcm(*(each.denominator for each in fractions)))
        return step if weights.max() <= _MOST_STEPS * step else 0.0

    def _smooth(self, expression: Expression, lowered: bool = False) -> Expression:
        """If less is always allowed, a max that is simply added needs only be at least its arguments."""
        while atom := next((atom for atom in expression.atoms if atom.function in KINKED), None):
            weight = expression.terms.get((atom,), 0.0)
            convex = lowered and weight > 0 and atom not in (expression - symbol(atom) * weight).atoms
            if (atom, convex) not in self._lifted:
                self._lifted[atom, convex] = self._lift(atom, convex)
            expression = expression.substituted({atom: self._lifted[atom, convex]})
        return expression

    def _lift(self, atom: Atom, convex: bool) -> Expression:
        low, high = interval(symbol(atom), self.bounds)
        value = symbol(self.variable("t", low, high, integer=atom.function == "floor"))
        if atom.function == "floor":
            argument = self._smooth(atom.arguments[0])
            # In the units of its variables, which may move it by far less than one step.
            scale = 1 / min(max((abs(w) for each, w in argument.terms.items() if each), default=1.0), 1.0)
            self.require([(value - argument) * scale, self.positive((value + 1 - argument) * scale)])
            return value
        self.require(argument - value for argument in atom.arguments)
        if not convex and len(atom.arguments) == 2:
            self.pairs.append((self.slack(atom.arguments[0] - value), self.slack(atom.arguments[1] - value)))
        elif not convex:
            self.any_of([value - argument for argument in atom.arguments])
        return value
