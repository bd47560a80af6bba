"""A `Program` as the plain data that a worker takes, in forms that SCIP bounds correctly."""

from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from bilevel_core.algebra.calculus import interval
from bilevel_core.algebra.expressions import Atom, Expression, Monomial, symbol, variables_of
from bilevel_core.mip.program import Program


def encoded(program: Program, every_variable: bool) -> dict[str, Any]:
    """Constraints without variables are left out. Further variables may follow the program's."""
    encoder = _Encoder(program)
    objective, parts = encoder.split(program.objective)
    inequalities, equalities = (
        [encoder.terms(row) for row in rows if not row.is_constant]
        for rows in (program.inequalities, program.equalities)
    )
    used = encoder.used | {index for pair in program.pairs + program.switches for index in pair}
    used |= set(range(len(program.bounds))) if every_variable else set()
    return {
        "variables": {index: (*encoder.bounds[index], index in program.integers) for index in sorted(used)},
        "atoms": encoder.atoms,
        "objective": objective,
        "inequalities": inequalities + parts,
        "equalities": equalities + encoder.definitions,
        "pairs": program.pairs,
        "switches": program.switches,
    }


class _Encoder:
    """No odd power is left of anything that can have either sign.

    SCIP 10 takes a tangent to y³, made where y is nearly positive, for valid everywhere, and so cuts off
    optima at negative y. So y³ is y·t with t = y², and a sum in a product gets a variable, lest SCIP multiply
    it out.
    """

    def __init__(self, program: Program) -> None:
        self.bounds, self.used = list(program.bounds), set[int]()
        self.atoms: dict[int, tuple[str, Any, float]] = {}
        self.definitions: list[Any] = []
        self._defined: dict[tuple[int, float], int] = {}

    def terms(self, expression: Expression) -> list[tuple[Monomial, float]]:
        if expression.is_linear:
            self.used |= expression.variables
            return list(expression.terms.items())
        return [(self._monomial(monomial), weight) for monomial, weight in expression.terms.items()]

    def split(self, objective: Expression) -> tuple[Any, list[Any]]:
        """A linear objective with a variable above each separate curved part, and their inequalities."""
        curved = {
            each: sorted(variables_of(each))
            for each in objective.terms
            if not Expression({each: 1}).is_linear
        }
        links = DisjointSet(sorted(objective.variables))
        for first, *others in curved.values():
            for other in others:
                links.merge(first, other)
        parts: dict[int, dict[Monomial, float]] = {}
        for monomial, (first, *_) in curved.items():
            parts.setdefault(links[first], {})[monomial] = objective.terms[monomial]
        linear, rows = {each: weight for each, weight in objective.terms.items() if each not in curved}, []
        for part in map(Expression, parts.values()):
            ceiling = len(self.bounds)
            self.bounds.append(interval(part, self.bounds))
            linear[(ceiling,)] = 1.0
            rows.append(self.terms(part - symbol(ceiling)))
        return self.terms(Expression(linear)), rows

    def _monomial(self, monomial: Monomial) -> Monomial:
        factors: list[int] = []
        for factor in dict.fromkeys(monomial):
            times = monomial.count(factor)
            if isinstance(factor, Atom) and 1 < factor.exponent < 1000 and factor.exponent.is_integer():
                factor, times = Atom("group", factor.arguments), int(factor.exponent * times)
            plain = self._plain(factor)
            if times > 1 and times % 2 and interval(symbol(factor), self.bounds)[0] < 0:
                factors += [
                    plain,
                    self._variable_for((factor, times), Expression({(factor,) * (times - 1): 1.0})),
                ]
            else:
                factors += [plain] * times
        return tuple(factors)

    def _plain(self, factor: int) -> int:
        if not isinstance(factor, Atom):
            self.used.add(factor)
        elif factor.function == "group":
            return self._variable_for((factor, 1), factor.arguments[0])
        elif factor not in self.atoms:
            self.atoms[int(factor)] = factor.function, self.terms(factor.arguments[0]), factor.exponent
        return int(factor)

    def _variable_for(self, key: tuple[int, float], value: Expression) -> int:
        if key not in self._defined:
            self._defined[key] = len(self.bounds)
            self.bounds.append(interval(value, self.bounds))
            self.definitions.append(self.terms(value - symbol(self._defined[key])))
        return self._defined[key]
