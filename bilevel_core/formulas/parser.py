"""A recursive-descent parser for formulas. Where people read a formula in two ways, it asks.

chain   = sum {comparison sum}
sum     = [sign] product {sign product}
product = signed {("*" | "/") signed | power}
signed  = sign signed | power
power   = atom ["^" signed]
atom    = number | name | function "(" sum {"," sum} ")" | bracket sum bracket | "|" sum "|" | "√" atom
"""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from bilevel_core.errors import counted
from bilevel_core.formulas.evaluation import CONSTANTS, FUNCTIONS, Function
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.limits import MAX_NESTING
from bilevel_core.formulas.tokens import Token, number_value, require_clear_commas, tokenize
from bilevel_core.formulas.tree import Call, Chain, Name, Node, Number, Power, Product, Sum

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<=", ">=", "==")
_SIGNS = ("+", "-")


def parse_formula(formula: str, declared: Collection[str]) -> Node:
    """The tree of an expression over the `declared` variables and parameters."""
    parser = _Parser(formula, declared)
    node = parser.sum()
    if parser.next.text in _COMPARISONS:
        raise FormulaError(
            "A comparison belongs among the constraints. Give only the expression here.", parser.next.at
        )
    parser.finish()
    return node


def parse_constraint(formula: str, declared: Collection[str]) -> Chain:
    parser = _Parser(formula, declared)
    sides, comparisons = [parser.sum()], []
    while parser.next.text in _COMPARISONS:
        token = parser.take()
        comparisons.append(token.text)
        if token.text != "==" and {"<=": ">=", ">=": "<="}[token.text] in comparisons[-2:]:
            raise FormulaError("A chain must run one way. Write it as two constraints.", token.at)
        sides.append(parser.sum())
    parser.finish()
    if not comparisons:
        raise FormulaError("A constraint needs <=, >= or ==. Did you mean to add <= 0?", parser.next.at)
    return Chain(tuple(sides), tuple(comparisons))


class _Parser:
    def __init__(self, formula: str, declared: Collection[str]) -> None:
        self._declared = declared
        self._tokens = tokenize(formula, declared)
        self._position = 0
        self._depth = 0
        self._between_bars = False
        self._unbracketed = (-1, "")
        """Where the last exponent or root without brackets ended, and what to say if a name touches it."""
        if self.next.kind == "end":
            raise FormulaError("It is empty. Write a formula.")

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def _last(self) -> Token:
        return self._tokens[self._position - 1]

    def take(self) -> Token:
        self._position += 1
        return self._last

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self._unexpected()

    def sum(self) -> Node:
        at = self.next.at
        terms = [(self.take().text if self.next.text in _SIGNS else "+", self._product())]
        while self.next.text in _SIGNS:
            terms.append((self.take().text, self._product()))
        return terms[0][1] if len(terms) == 1 and terms[0][0] == "+" else Sum(at, tuple(terms))

    def _product(self) -> Node:
        at = self.next.at
        factors = [("*", self._signed())]
        while True:
            if self.next.text in ("*", "/"):
                factors.append((self.take().text, self._signed()))
            elif self._atom_follows():
                self._require_clear_product(after_division=factors[-1][0] == "/")
                factors.append(("*", self._power()))
            else:
                return factors[0][1] if len(factors) == 1 else Product(at, tuple(factors))

    def _atom_follows(self) -> bool:
        token = self.next
        opens = token.text in _BRACKETS or token.text == "√" or (token.text == "|" and not self._between_bars)
        return opens or token.kind in ("number", "name")

    def _require_clear_product(self, after_division: bool) -> None:
        """A product written without * must have only one reading."""
        token, last = self.next, self._last
        if token.kind == "number":
            fix = "Join the digits, or put" if last.kind == "number" else "Put"
            raise FormulaError(f"An operator is missing. {fix} *, ^ or + before this number.", token.at)
        if after_division:
            raise FormulaError(
                "A product without * after a division can be read in two ways. "
                "For a/bc write (a/b)*c or a/(b*c).",
                token.at,
            )
        touching = last.end == token.at
        if touching and token.kind == "name" and self._unbracketed[0] == self._position:
            raise FormulaError(f"This can be read in two ways. {self._unbracketed[1]}", token.at)
        if touching and last.kind == "name" and self._index_follows():
            raise FormulaError(
                f"Variables have no indices. Write {last.text} alone, or put * before the bracket.", token.at
            )

    def _index_follows(self) -> bool:
        """Whether the next tokens look like [1] or (1)."""
        ahead = self._tokens[self._position : self._position + 3]
        return len(ahead) == 3 and ahead[1].text.isdecimal() and _BRACKETS.get(ahead[0].text) == ahead[2].text

    def _signed(self) -> Node:
        if self.next.text not in _SIGNS:
            return self._power()
        sign = self.take()
        with self._nested():
            operand = self._signed()
        return operand if sign.text == "+" else Sum(sign.at, (("-", operand),))

    def _power(self) -> Node:
        base = self._atom()
        if self.next.text != "^":
            return base
        caret = self.take()
        with self._nested():
            exponent = self._signed()
        self._note_unbracketed("For a^bc write a^b * c or a^(b*c).")
        return Power(caret.at, base, exponent)

    def _note_unbracketed(self, advice: str) -> None:
        if self._last.kind != "symbol":
            self._unbracketed = self._position, advice

    def _atom(self) -> Node:
        token = self.next
        if token.kind == "number":
            return Number(token.at, number_value(self.take()))
        if token.kind == "name":
            return self._named(self.take())
        if token.text in _BRACKETS:
            return self._enclosed(self.take())[0]
        if token.text == "|":
            return Call(token.at, "abs", self._enclosed(self.take()))
        if token.text == "√":
            self.take()
            with self._nested():
                root = Call(token.at, "sqrt", (self._atom(),))
            self._note_unbracketed("For √ab write sqrt(a)*b or sqrt(a*b).")
            if self.next.text == "^" and self._last.kind != "symbol":
                raise FormulaError(
                    "This can be read in two ways. For √a^b write sqrt(a)^b or sqrt(a^b).", self.next.at
                )
            return root
        where = "at the end" if token.kind == "end" else f"before {token.text!r}"
        raise FormulaError(f"A number, a name or a bracket is missing {where}.", token.at)

    def _named(self, token: Token) -> Node:
        name = token.text
        called = name in FUNCTIONS and self.next.text in _BRACKETS
        if called and name in self._declared:
            raise FormulaError(
                f"{name} is both a function and a name of yours. Rename yours, or put * before the bracket.",
                token.at,
            )
        if called:
            return self._call(token)
        if name in self._declared or name in CONSTANTS:
            return Name(token.at, name)
        if name in ("min", "max"):
            raise FormulaError(
                f"Write {name}(a, b). An objective needs no {name} in front: give the expression alone.",
                token.at,
            )
        if name in FUNCTIONS:
            raise FormulaError(f"A function needs brackets: write {name}(x), or {name}(x)^2.", token.at)
        raise FormulaError(f"Unknown name {name!r}. {self._advice_on(name)}", token.at)

    def _call(self, token: Token) -> Call:
        function = FUNCTIONS[token.text]
        arguments = self._enclosed(self.take(), function)
        if not function.fewest <= len(arguments) <= function.most:
            more = "" if function.most == function.fewest else " or 2" if function.most == 2 else " or more"
            wanted = f"{counted(function.fewest, 'argument')}{more}"
            raise FormulaError(f"{token.text} takes {wanted}, not {len(arguments)}.", token.at)
        return Call(token.at, token.text, arguments)

    def _enclosed(self, opening: Token, function: Function | None = None) -> tuple[Node, ...]:
        closing = _BRACKETS.get(opening.text, "|")
        outer, self._between_bars = self._between_bars, closing == "|"
        with self._nested():
            nodes, commas = [self.sum()], []
            while function and self.next.text == ",":
                commas.append(self._position)
                self.take()
                nodes.append(self.sum())
        self._between_bars = outer
        if self.next.text == ",":
            raise self._unexpected()
        if self.next.text != closing:
            raise FormulaError(f"This {opening.text!r} is never closed. Add {closing!r}.", opening.at)
        self.take()
        if function:
            require_clear_commas(self._tokens, commas, function.fewest)
        return tuple(nodes)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise FormulaError(
                f"Brackets, signs and powers may nest {MAX_NESTING} deep at most.", self.next.at
            )
        yield
        self._depth -= 1

    def _unexpected(self) -> FormulaError:
        token = self.next
        if token.text != ",":
            return FormulaError(
                f"This {token.text!r} closes nothing. Remove it, or open it before.", token.at
            )
        after = self._tokens[self._position + 1]
        if self._last.kind == after.kind == "number" and after.at == token.end:
            return FormulaError("Write numbers with a point and no commas: 1.5, or 1500.", token.at)
        return FormulaError(
            "A comma belongs only between a function's arguments. Give each constraint separately.", token.at
        )

    def _advice_on(self, name: str) -> str:
        if name == "and":
            return "Give each constraint separately."
        if self.next.text == "==" and self._position == 1:
            return f"Leave out '{name} =', or declare {name} as a variable."
        if (
            self._index_follows()
            and (indexed := name + self._tokens[self._position + 1].text) in self._declared
        ):
            return f"Did you mean {indexed!r}?"
        if factors := _as_factors(name, {*self._declared, *CONSTANTS}):
            return f"Did you mean {'*'.join(factors)}?"
        called = self.next.text == "("
        known = {
            other.lower(): other for other in (*CONSTANTS, *(FUNCTIONS if called else ()), *self._declared)
        }
        if nearest := difflib.get_close_matches(name.lower(), known, n=1):
            return f"Did you mean {known[nearest[0]]!r}?"
        if called:
            return f"The functions are {', '.join(FUNCTIONS)}."
        some = ", ".join(list(self._declared)[:12]) + ", …" * (len(self._declared) > 12)
        return f"Declare it as a variable or parameter{f', or use one of: {some}' if some else ''}."


def _as_factors(word: str, names: set[str]) -> list[str]:
    """`word` as known names run together, as in x1y1, or nothing."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        for start in list(splits):
            if word[start:end] in names:
                splits.setdefault(end, [*splits[start], word[start:end]])
    return splits.get(len(word), [])
