"""Typesets a problem as it was understood, so that its author can see a misreading."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bilevel_core.formulas.indexing import Indexer
from bilevel_core.formulas.scope import Axis, Scope, Symbol
from bilevel_core.formulas.tree import (
    Call,
    Chain,
    Clause,
    Domain,
    Entry,
    Label,
    Loop,
    Name,
    Node,
    Number,
    Power,
    Product,
    Range,
    Reduction,
    Sense,
    Sum,
    Test,
)

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi"
    "|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_COMPARISONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "in": r"\in", "not in": r"\notin"}
_FENCES = {
    "abs": (r"\left|", r"\right|"),
    "sqrt": (r"\sqrt{", "}"),
    "cbrt": (r"\sqrt[3]{", "}"),
    "floor": (r"\left\lfloor ", r"\right\rfloor "),
    "ceil": (r"\left\lceil ", r"\right\rceil "),
}
_OPERATOR_NAMES = {"log": r"\ln", "log2": r"\log_{2}", "log10": r"\log_{10}"}
_LINE_WIDTH = 36
_MAX_LINES = 12
_MOST_CONDITIONS = _MAX_LINES * _LINE_WIDTH  # more than fit in those lines
_LIMITS = re.compile(r"\\(?:sum|prod)_\{(?:[^{}]|\{[^{}]*\})*\}")
_MOST_LISTED = 6
_MAX_LINE_SOURCE = 2000


@dataclass(frozen=True)
class Declaration:
    """A variable as it was declared."""

    name: str
    loops: tuple[Loop, ...]
    low: float | Node
    high: float | Node
    kind: str = ""
    """"integer", "binary" or nothing."""


def level_latex(
    symbol: str,
    sense: Sense,
    objective: Node,
    constraints: Sequence[Chain],
    variables: Sequence[Declaration],
    scope: Scope,
) -> str:
    """One level as an aligned block. Parts too long for a page end in dots."""
    names = [name_latex(variable.name) for variable in variables]
    chosen = r",\,".join(names if len(names) <= 3 else (names[0], r"\dots", names[-1]))
    first, *rest = _abridged(_wrapped(_pieces(Indexer(scope, objective).summed(objective)), " "))
    conditions = _conditions([_chain(chain, scope) for chain in constraints[:_MOST_CONDITIONS]])
    conditions += _conditions([_declared(variable, scope) for variable in variables[:_MOST_CONDITIONS]])
    rows = [
        rf"\{sense[:3]}_{{{chosen}}} \;\; & {symbol} = {first}",
        *(rf"& \qquad {{}} {line}" for line in rest),
        rf"\text{{s.t.}} \;\; & {conditions[0]}",
        *(f"& {line}" for line in conditions[1:]),
    ]
    return _aligned(rows)


def parameters_latex(sets: Mapping[str, Axis], parameters: Mapping[str, Symbol]) -> str:
    parts = [rf"{name_latex(name)} = \{{{_listed(axis.members)}\}}" for name, axis in sets.items()]
    for name, symbol in parameters.items():
        if len(symbol.axes) > 1:
            sides = r" \times ".join(str(len(axis)) for axis in symbol.axes)
            parts.append(rf"{name_latex(name)} \in \mathbb{{R}}^{{{sides}}}")
        else:
            values = _listed(symbol.entries)
            parts.append(f"{name_latex(name)} = {f'({values})' if symbol.axes else values}")
    lines = _abridged(_wrapped(parts, r",\;\; "))
    return _aligned([rf"\text{{with}} \;\; & {lines[0]}", *(f"& {line}" for line in lines[1:])])


def formula_latex(node: Node) -> str:
    match node:
        case Number():
            return number_latex(node.value)
        case Name():
            return name_latex(node.name)
        case Label():
            return _label(node.text)
        case Entry():
            return _subscripted(node.name, ",".join(map(formula_latex, node.indices)))
        case Reduction():
            return _reduction(node)
        case Sum():
            return " ".join(_terms(node))
        case Product():
            above = [factor for symbol, factor in node.factors if symbol == "*"]
            below = [factor for symbol, factor in node.factors if symbol == "/"]
            return rf"\frac{{{_factors(above)}}}{{{_factors(below)}}}" if below else _factors(above)
        case Power():
            base = formula_latex(node.base)
            simple = isinstance(node.base, Name | Entry) or (
                isinstance(node.base, Number) and "^" not in base
            )
            return f"{base if simple else _bracketed(base)}^{{{formula_latex(node.exponent)}}}"
        case Call():
            return _call(node)


def _terms(node: Node) -> list[str]:
    if not isinstance(node, Sum):
        return [formula_latex(node)]
    terms = [f"{sign} {_operand(term)}" for sign, term in node.terms]
    return [terms[0].removeprefix("+ "), *terms[1:]]


def _operand(node: Node) -> str:
    return _bracketed(formula_latex(node)) if isinstance(node, Sum) else formula_latex(node)


def _factors(factors: list[Node]) -> str:
    if len(factors) == 1:
        return formula_latex(factors[0])
    parts = [_operand(factor) for factor in factors]
    for at, factor in enumerate(factors[:-1]):
        if isinstance(factor, Reduction):  # or it would seem to reach over the next factor
            parts[at] = _bracketed(parts[at])
    joined = [parts[0]]
    for before, factor, part in zip(factors, factors[1:], parts[1:], strict=False):
        word = part.lstrip("{").startswith(r"\mathit") and not isinstance(before, Number)
        needs_dot = word or part[0].isdigit() or isinstance(factor, Product)
        joined += [r" \cdot " if needs_dot else r"\,", part]
    return "".join(joined)


def _call(node: Call) -> str:
    arguments = [formula_latex(argument) for argument in node.arguments]
    if node.function in _FENCES:
        return arguments[0].join(_FENCES[node.function])
    if node.function == "log" and len(arguments) == 2:
        return rf"\log_{{{arguments[1]}}}{_bracketed(arguments[0])}"
    name = _OPERATOR_NAMES.get(node.function, rf"\operatorname{{{node.function}}}")
    return name + _bracketed(", ".join(arguments))


def _reduction(node: Reduction) -> str:
    command, body = rf"\{node.function}", _operand(node.body)
    groups: list[list[Clause]] = []
    for clause in node.clauses:
        groups += [[]] if isinstance(clause, Loop) else []
        groups[-1].append(clause)
    signs = []
    for group in groups:
        match group:
            case [Loop(index=index, domain=Range(first=first, last=last))] if node.function in (
                "sum",
                "prod",
            ):
                signs.append(
                    f"{command}_{{{name_latex(index)} = {formula_latex(first)}}}^{{{formula_latex(last)}}}"
                )
            case _:
                signs.append(f"{command}_{{{_clauses(group)}}}")
    return f"{' '.join(signs) or command} {body}"


def _clauses(clauses: Sequence[Clause]) -> str:
    return r",\, ".join(
        rf"{name_latex(clause.index)} \in {_domain(clause.domain)}"
        if isinstance(clause, Loop)
        else r" \lor ".join(r" \land ".join(map(_test, tests)) for tests in clause.alternatives)
        for clause in clauses
    )


def _test(test: Test) -> str:
    right = _domain(test.right) if isinstance(test.right, Range) else formula_latex(test.right)
    return f"{formula_latex(test.left)} {_COMPARISONS.get(test.comparison, test.comparison)} {right}"


def _domain(domain: Domain) -> str:
    if isinstance(domain, Name):
        return name_latex(domain.name)
    return rf"{formula_latex(domain.first)} \mathinner{{..}} {formula_latex(domain.last)}"


def _declared(variable: Declaration, scope: Scope) -> list[str]:
    """With an index for each of its sets, also where it was declared without one."""
    ends = [end for end in (variable.low, variable.high) if not isinstance(end, float)]
    indexer = Indexer(scope, *variable.loops, *ends)
    loops = indexer.named(variable.loops)
    name = formula_latex(indexer.entry(Name(0, variable.name), loops))
    low, high = (
        formula_latex(indexer.entry(end, loops))
        if not isinstance(end, float)
        else number_latex(end) * math.isfinite(end)
        for end in (variable.low, variable.high)
    )
    if variable.kind == "binary" and (low, high) == ("0", "1"):
        text = rf"{name} \in \{{0, 1\}}"
    elif not low and not high:
        text = rf"{name} \in \mathbb{{{'Z' if variable.kind else 'R'}}}"
    else:
        between = rf"{low} \le {name} \le {high}" if low else rf"{name} \le {high}"
        text = between if high else rf"{name} \ge {low}"
        text += rf"\text{{ {variable.kind}}}" * bool(variable.kind)
    return [text, *_for_all(loops)]


def _chain(chain: Chain, scope: Scope) -> list[str]:
    """In pieces, between which a line may break."""
    chain = Indexer(scope, *chain.sides, *chain.clauses).chain(chain)
    pieces = _pieces(chain.sides[0])
    for comparison, side in zip(chain.comparisons, chain.sides[1:], strict=True):
        first, *rest = _pieces(side)
        pieces += [f"{_COMPARISONS[comparison]} {first}", *rest]
    return pieces + _for_all(chain.clauses)


def _for_all(clauses: Sequence[Clause]) -> list[str]:
    return [rf"\;\; \forall\, {_clauses(clauses)}"] if clauses else []


def _pieces(node: Node) -> list[str]:
    """Its terms, with a long sum over indices opened up into its own."""
    pieces = []
    parts = [term for _, term in node.terms] if isinstance(node, Sum) else [node]
    for part, text in zip(parts, _terms(node), strict=True):
        if isinstance(part, Reduction) and isinstance(part.body, Sum) and _width(text) > _LINE_WIDTH:
            first, *rest = _terms(part.body)
            opened = [rf"{text.removesuffix(_operand(part.body))}\Bigl({first}", *rest]
            pieces += [*opened[:-1], rf"{opened[-1]}\Bigr)"]
        else:
            pieces.append(text)
    return pieces


def _conditions(conditions: Sequence[list[str]]) -> list[str]:
    """Short ones share a line. One with indices has its own, and a long one several."""
    lines = []
    for short, group in groupby(conditions, _is_short):
        if short:
            lines += _wrapped([" ".join(pieces) for pieces in group], r",\;\; ")
            continue
        for first, *rest in (_wrapped(pieces, " ") for pieces in group):
            lines += [first, *(rf"\qquad {{}} {line}" for line in rest)]
    return _abridged(lines)


def _is_short(pieces: list[str]) -> bool:
    return sum(map(_width, pieces)) <= _LINE_WIDTH and r"\forall" not in pieces[-1]


def _subscripted(name: str, indices: str) -> str:
    return f"{{{name_latex(name)}}}_{{{indices}}}"


def _label(text: str) -> str:
    """Only letters, digits and plain marks are kept, so that a label cannot be read as a command."""
    plain = re.sub(r"[^\w .,()+-]", "?", text).replace("_", r"\_")
    return rf"\text{{{plain}}}"


def _listed(values: Sequence[int | str] | np.ndarray) -> str:
    shown = [*values] if len(values) <= _MOST_LISTED else [*values[: _MOST_LISTED - 2], None, values[-1]]
    return ", ".join(
        r"\dots" if value is None else _label(value) if isinstance(value, str) else number_latex(value)
        for value in shown
    )


def name_latex(name: str) -> str:
    """Also of an entry, such as buy[bread,1]."""
    if (stem := name.partition("[")[0]) != name:
        return _subscripted(stem, _label(name[len(stem) + 1 : -1]))
    parts = re.fullmatch(r"([^\W\d_]+)_?(\d+)|([^\W_]+)_([^\W_]+)", name)
    if parts and (len(stem := parts[1] or parts[3]) == 1 or parts[1] or _GREEK.fullmatch(stem)):
        return f"{_word(stem)}_{{{_word(parts[2] or parts[4])}}}"
    return _word(name)


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return f"{{\\{word}}}"
    if word.isdecimal() or (len(word) == 1 and word != "_"):
        return word
    escaped = word.replace("_", r"\_")
    return rf"\mathit{{{escaped}}}" if word.isascii() else rf"\textit{{{escaped}}}"


def number_latex(value: float) -> str:
    digits, _, exponent = f"{value:.10g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


def _bracketed(latex: str) -> str:
    return rf"\left({latex}\right)"


def _wrapped(parts: list[str], separator: str) -> list[str]:
    """Parts joined into lines that fit half a page, judged by their visible characters."""
    lines: list[list[str]] = []
    room = 0
    for part in parts:
        width = _width(part)
        if width > room:
            lines.append([])
            room = _LINE_WIDTH
        lines[-1].append(part)
        room -= width + 1
    return [separator.join(line) for line in lines]


def _width(latex: str) -> int:
    """Roughly, in characters. A sum's limits stand under its sign, in smaller type."""
    plain = re.sub(r"\\(left|right|math\w+|text|frac|,|;)|[{}^_ ]", "", _LIMITS.sub(r"\\sum..", latex))
    return len(re.sub(r"\\(le|ge|ne|in|cdot|sum|prod|forall|dots)", "..", plain))


def _abridged(lines: list[str]) -> list[str]:
    kept = lines if len(lines) <= _MAX_LINES else [*lines[: _MAX_LINES - 1], r"\dots"]
    return [line if len(line) <= _MAX_LINE_SOURCE else r"\dots" for line in kept]


def _aligned(rows: list[str]) -> str:
    body = r" \\ ".join(rows).replace("& -", "& {-}")  # a sign after & would be spaced as a subtraction
    return rf"\begin{{aligned}} {body} \end{{aligned}}"
