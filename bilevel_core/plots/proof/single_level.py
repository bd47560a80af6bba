"""The single-level problem that `exact` solves, typeset in the problem's own units."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bilevel_core.algebra.expressions import Atom, Expression, symbol
from bilevel_core.algorithms.exact.blocks import in_blocks
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.formulas.latex import name_latex, number_latex
from bilevel_core.formulas.scalars import model_of
from bilevel_core.mip.program import Program
from bilevel_core.problem import Problem

_MOST_ROWS, _MOST_TERMS = 8, 12
_LINE_WIDTH = 44  # in visible characters
_MULTIPLIERS = ("lambda", "mu", "w")


class Part(NamedTuple):
    title: str
    meaning: str
    latex: str


def single_level_parts(problem: Problem) -> list[Part]:
    """Of a problem that `exact` takes. Long parts end in dots."""
    relaxation = Relaxation(in_blocks(model_of(problem)))
    program, writer = relaxation.program, _Writer(relaxation.program)
    multipliers = {
        at for at, name in enumerate(program.names) if at > program.margin and name in _MULTIPLIERS
    }
    rows = [(row, r"\le") for row in program.inequalities]
    rows += [(row, "=") for row in program.equalities if row.variables.isdisjoint(program.slacks)]
    primal = [writer.row(*each) for each in rows if each[0].variables.isdisjoint(multipliers)]
    dual = {
        sign: [writer.row(row, sign) for row, each in rows if each == sign and row.variables & multipliers]
        for sign in ("=", r"\le")
    }
    pairs = [
        r"0 \le {} \;\perp\; {} \ge 0".format(*(writer.text(program.slacks.get(v, symbol(v))) for v in pair))
        for pair in program.pairs
    ]
    sense, F = ("max", -program.objective) if problem.upper.maximize else ("min", program.objective)
    restated = " Strong duality has restated F in the multipliers." if relaxation.uses_duality else ""
    weighted = (
        " w weighs f, and may be zero where no multipliers exist." if relaxation.uses_fritz_john else ""
    )
    cut = r"y' \text{ is infeasible at } x \quad\text{or}\quad f(x, y) \text{ is as good as } f(x, y')"
    needs_cuts = not relaxation.is_convex
    parts = [
        (
            "Objective",
            f"The leader picks x, y and the multipliers, within their bounds.{restated}",
            [rf"\{sense}\; {writer.text(F)}"],
        ),
        ("Feasibility", "Both levels' constraints.", primal),
        (
            "Stationarity",
            f"In each follower variable, the constraints balance the slope of f.{weighted}",
            dual["="],
        ),
        ("Complementarity", "⊥: one side is zero, since only a binding constraint can push.", pairs),
        ("Duality", "This follows from the rest, and shortens the search.", dual[r"\le"]),
        ("Cuts", "One for each better reply y′ that is found.", [cut] * needs_cuts),
    ]
    return [Part(title, meaning, _block(lines)) for title, meaning, lines in parts if lines]


class _Writer:
    def __init__(self, program: Program) -> None:
        self._names, counts = [], Counter[str]()
        for at, name in enumerate(program.names):
            counts[name] += at > program.margin
            stem = name.removesuffix("'")
            is_numbered = at > program.margin and name == stem
            self._names.append(
                name_latex(f"{name}{counts[name]}" if is_numbered else stem) + name[len(stem) :]
            )

    def row(self, expression: Expression, comparison: str) -> str:
        left, right = self.text(expression - expression.constant), number_latex(0.0 - expression.constant)
        return f"{left} {comparison} {right}"

    def text(self, expression: Expression, wraps: bool = True) -> str:
        terms = sorted(expression.terms.items(), key=lambda term: (term[1] < 0 and not term[0], not term[0]))
        if terms and terms[0][1] < 0 < expression.constant:
            terms.insert(0, terms.pop())
        parts, width = [], 0
        for at, (monomial, weight) in enumerate(terms[:_MOST_TERMS]):
            factors = [self._factor(factor, monomial.count(factor)) for factor in dict.fromkeys(monomial)]
            times = r" \cdot " if any("mathit" in factor for factor in factors) else r"\,"
            size = [number_latex(float(f"{abs(weight):.6g}"))] * (abs(weight) != 1 or not factors)
            term = ("{-}" * (weight < 0) if not at else "- " if weight < 0 else "+ ") + r"\,".join(
                filter(None, [*size, times.join(factors)])
            )
            width += (length := len(re.sub(r"\\[a-z,]+|[{}^_ ]", "", term)) + 2)
            if wraps and at and width > _LINE_WIDTH:
                term, width = r"\\ & \qquad {} " + term, length
            parts.append(term)
        return " ".join(parts or ["0"]) + r" + \dots" * (len(terms) > _MOST_TERMS)

    def _factor(self, factor: int, times: float) -> str:
        if not isinstance(factor, Atom):
            text = self._names[factor]
        else:
            name = "" if factor.function in ("group", "pow") else rf"\{factor.function}"
            text, times = (
                rf"{name}\left({self.text(factor.arguments[0], wraps=False)}\right)",
                times * factor.exponent,
            )
        return text if times == 1 else f"{{{text}}}^{{{times:g}}}"


def _block(lines: Sequence[str]) -> str:
    more = [rf"\text{{and {len(lines) - _MOST_ROWS:,} more}}"] * (len(lines) > _MOST_ROWS)
    return r"\begin{aligned} & " + r" \\ & ".join([*lines[:_MOST_ROWS], *more]) + r" \end{aligned}"
