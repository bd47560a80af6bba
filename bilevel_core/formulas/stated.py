"""A level's objective or constraints as they were stated: a function of (x, y) that keeps its formulas."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.formulas.evaluation import Compiled
from bilevel_core.formulas.expansion import Expander, Rows
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.scope import Scope, Shape, entry_names
from bilevel_core.formulas.terms import Term
from bilevel_core.formulas.tree import Chain, Node, Sum


@dataclass(frozen=True, eq=False)
class Statement:
    """An objective, or a constraint's inequalities or equalities: a term for each link of its chain."""

    text: str
    trees: tuple[Node, ...]
    terms: tuple[Term, ...]
    rows: Rows
    shape: Shape = ()

    def __len__(self) -> int:
        return len(self.terms) * self.rows.length


class Formulas:
    """Gives a row per point, with an entry for each index and link; or, unless `rows`, one value."""

    def __init__(self, scope: Scope, statements: Iterable[Statement], *, rows: bool = False) -> None:
        self.scope, self.statements, self._rows = scope, list(statements), rows
        self.size = sum(map(len, self.statements))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        return self._compiled(x, y)

    def compute_by(self, function: Any) -> None:
        """Use a quicker function of the same values."""
        self._compiled = function

    def outputs(self) -> Iterator[tuple[Term, int | slice]]:
        """Each term, and the entry or the entries that it gives."""
        start = 0
        for statement in self.statements:
            end, links = start + len(statement), len(statement.terms)
            for at, term in enumerate(statement.terms, start):
                yield term, at if statement.rows.count is None else slice(at, end, links)
            start = end

    def tree_of(self, entry: int) -> Node:
        """For a constraint, the difference that is ≤ 0, or = 0, where it holds."""
        statement, _, link = self._find(entry)
        return statement.trees[link]

    def text_of(self, entry: int) -> tuple[str, str]:
        """The constraint as it was written, and the indices of this entry, such as "d = 3" or "[2]"."""
        statement, row, _ = self._find(entry)
        rows = statement.rows
        of_array = "" if rows.entry is None else entry_names("", statement.shape)[rows.entry[row]]
        return statement.text, ", ".join(filter(None, (rows.text(row, self.scope), of_array)))

    def _find(self, entry: int) -> tuple[Statement, int, int]:
        for statement in self.statements:
            if entry < len(statement):
                return statement, *divmod(entry, len(statement.terms))
            entry -= len(statement)
        raise IndexError(entry)

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(list(self.outputs()), self.size, rows=self._rows)


def objective_statement(text: str, tree: Node, scope: Scope) -> Statement:
    expander = Expander(scope)
    expander.require_number(tree, "Add up its entries with sum(…).")
    return Statement(text, (tree,), (expander.term(tree, Rows()),), Rows())


def constraint_statements(text: str, chain: Chain, scope: Scope) -> tuple[Statement, Statement]:
    """A chain's inequalities and its equalities. Either may be empty."""
    expander = Expander(scope)
    rows = expander.looped(Rows(), chain.clauses)[0] if chain.clauses else Rows()
    if shape := expander.shape(*chain.sides):
        rows = expander.spread(rows, shape, 0)[0]
    links: tuple[list[Node], list[Node]] = [], []
    for left, comparison, right in zip(chain.sides, chain.comparisons, chain.sides[1:], strict=False):
        lesser, greater = (right, left) if comparison == ">=" else (left, right)
        links[comparison == "=="].append(Sum(left.at, (("+", lesser), ("-", greater))))
    inequalities, equalities = (
        Statement(text, tuple(trees), tuple(expander.term(tree, rows) for tree in trees), rows, shape)
        for trees in links
    )
    terms = inequalities.terms + equalities.terms
    if rows.length and all(isinstance(term, np.float64 | np.ndarray) for term in terms):
        raise FormulaError("It has no variable in it, so it constrains nothing.")
    return inequalities, equalities
