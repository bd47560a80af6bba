"""Typesets a problem as it was understood, so that its author can see a misreading."""

import math
import re
from collections.abc import Mapping, Sequence

from bilevel_core.formulas.tree import Call, Chain, Name, Node, Number, Power, Product, Sense, Sum

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi"
    "|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_COMPARISONS = {"<=": r"\le", ">=": r"\ge", "==": "="}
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
_MAX_LINE_SOURCE = 2000


def level_latex(
    symbol: str,
    sense: Sense,
    objective: Node,
    constraints: Sequence[Chain],
    bounds: Mapping[str, tuple[float, float]],
) -> str:
    """One level as an aligned block. Parts too long for a page end in dots."""
    names = [_name(name) for name in bounds]
    chosen = r",\,".join(names if len(names) <= 3 else (names[0], r"\dots", names[-1]))
    first, *rest = _abridged(_wrapped(_terms(objective), " "))
    boxes = [_range(name, *ends) for name, ends in zip(names, bounds.values(), strict=True)]
    conditions = [
        line
        for group in ([_chain(chain) for chain in constraints], boxes)
        for line in _abridged(_wrapped(group, r",\;\; "))
    ]
    rows = [
        rf"\{sense[:3]}_{{{chosen}}} \;\; & {symbol} = {first}",
        *(rf"& \qquad {{}} {line}" for line in rest),
        rf"\text{{s.t.}} \;\; & {conditions[0]}",
        *(f"& {line}" for line in conditions[1:]),
    ]
    return _aligned(rows)


def parameters_latex(parameters: Mapping[str, float]) -> str:
    lines = _abridged(_wrapped([f"{_name(n)} = {_number(v)}" for n, v in parameters.items()], r",\;\; "))
    return _aligned([rf"\text{{with}} \;\; & {lines[0]}", *(f"& {line}" for line in lines[1:])])


def formula_latex(node: Node) -> str:
    match node:
        case Number():
            return _number(node.value)
        case Name():
            return _name(node.name)
        case Sum():
            return " ".join(_terms(node))
        case Product():
            above = [factor for symbol, factor in node.factors if symbol == "*"]
            below = [factor for symbol, factor in node.factors if symbol == "/"]
            return rf"\frac{{{_factors(above)}}}{{{_factors(below)}}}" if below else _factors(above)
        case Power():
            base = formula_latex(node.base)
            simple = isinstance(node.base, Name) or (isinstance(node.base, Number) and "^" not in base)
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
    joined = [parts[0]]
    for before, factor, part in zip(factors, factors[1:], parts[1:], strict=False):
        word = part.startswith(r"\mathit") and not isinstance(before, Number)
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


def _range(name: str, low: float, high: float) -> str:
    if math.isinf(low):
        return rf"{name} \in \mathbb{{R}}" if math.isinf(high) else rf"{name} \le {_number(high)}"
    if math.isinf(high):
        return rf"{name} \ge {_number(low)}"
    return rf"{_number(low)} \le {name} \le {_number(high)}"


def _chain(chain: Chain) -> str:
    first, *rest = map(formula_latex, chain.sides)
    return first + "".join(
        f" {_COMPARISONS[c]} {side}" for c, side in zip(chain.comparisons, rest, strict=True)
    )


def _name(name: str) -> str:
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


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.10g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


def _bracketed(latex: str) -> str:
    return rf"\left({latex}\right)"


def _wrapped(parts: list[str], separator: str) -> list[str]:
    """Parts joined into lines that fit half a page, judged by their visible characters."""
    lines: list[list[str]] = []
    room = 0
    for part in parts:
        width = len(
            re.sub(
                r"\\(le|ge|in|cdot)\b", "..", re.sub(r"\\(left|right|mathit|mathbb|frac|,)|[{}^_ ]", "", part)
            )
        )
        if width > room:
            lines.append([])
            room = _LINE_WIDTH
        lines[-1].append(part)
        room -= width + 1
    return [separator.join(line) for line in lines]


def _abridged(lines: list[str]) -> list[str]:
    kept = lines if len(lines) <= _MAX_LINES else [*lines[: _MAX_LINES - 1], r"\dots"]
    return [line if len(line) <= _MAX_LINE_SOURCE else r"\dots" for line in kept]


def _aligned(rows: list[str]) -> str:
    body = r" \\ ".join(rows).replace("& -", "& {-}")  # a sign after & would be spaced as a subtraction
    return rf"\begin{{aligned}} {body} \end{{aligned}}"
