"""Where two variables meet in a problem's formulas, as LaTeX. It serves explanations, never algorithms."""

from collections.abc import Iterator

from bilevel_core.formulas.latex import formula_latex
from bilevel_core.formulas.stated import Formulas
from bilevel_core.formulas.tree import Node, Product, Sum, names_in
from bilevel_core.problem import Level


def shared_terms(level: Level, first: str, second: str) -> list[str] | None:
    """The terms of the objective that hold both variables inseparably. None without a formula for each.

    >>> from bilevel_core.problems.files import problem_from_document
    >>> level = problem_from_document({
    ...     "upper": {"variables": {"a": [0, 1], "b": [0, 1]}, "minimize": "y (a + b) + 2 (a + sin(a b))"},
    ...     "lower": {"variables": {"y": [0, 1]}, "minimize": "y"},
    ... }).upper
    >>> print(*shared_terms(level, "a", "b"))
    \\operatorname{sin}\\left(a\\,b\\right)
    """
    if (
        not isinstance(level.objective, Formulas)
        or not {first, second} <= level.objective.scope.symbols.keys()
    ):
        return None
    tree = level.objective.tree_of(0)
    return list(dict.fromkeys(map(formula_latex, _inseparable(tree, {first, second}))))


def constraint_latex(level: Level, index: int, equality: bool) -> str | None:
    """One of the level's inequalities or equalities, counted from 0. None unless it is a formula."""
    function = level.equalities if equality else level.inequalities
    match function.tree_of(index) if isinstance(function, Formulas) and index < function.size else None:
        case Sum(terms=((_, lesser), (_, greater))):
            if lesser.at > greater.at:  # it was typed the other way round
                return rf"{formula_latex(greater)} \ge {formula_latex(lesser)}"
            return (" = " if equality else r" \le ").join(map(formula_latex, (lesser, greater)))
    return None


def _inseparable(node: Node, pair: set[str]) -> Iterator[Node]:
    """A sum interacts only within its terms, and a factor with neither variable merely scales them."""
    if not pair.issubset(names_in(node)):
        return
    if isinstance(node, Sum):
        for _, term in node.terms:
            yield from _inseparable(term, pair)
        return
    factors = node.factors if isinstance(node, Product) else ()
    match [(symbol, factor) for symbol, factor in factors if not pair.isdisjoint(names_in(factor))]:
        case [("*", Sum() as only)]:
            yield from _inseparable(only, pair)
        case _:
            yield node
