"""A recursive-descent parser for formulas. Where people read a formula in two ways, it asks.

constraint = sum {comparison sum} [clauses]
sum     = [sign] product {sign product}
product = signed {("*" | "/") signed | power}
signed  = sign signed | power
power   = atom ["^" signed]
atom    = number | name ["[" sum {"," sum} "]"] | function "(" sum ({"," sum} | clauses) ")"
        | bracket sum bracket | "|" sum "|" | "√" atom
clauses = "for" loop {("for" | ",") loop | "if" test {("and" | "or") test}}
loop    = name "in" (set | sum ".." sum)
"""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from bilevel_core.errors import counted
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.functions import CONSTANTS, FUNCTIONS, REDUCTIONS
from bilevel_core.formulas.limits import MAX_NESTING
from bilevel_core.formulas.scope import Scope
from bilevel_core.formulas.tokens import Token, number_value, require_clear_commas, tokenize
from bilevel_core.formulas.tree import (
    Call,
    Chain,
    Clause,
    Condition,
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
    Sum,
    Test,
)

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<=", ">=", "==")
_SIGNS = ("+", "-")
_KEYWORDS = ("for", "in", "if", "and", "or", "not")
_YIELDING = ("sum", "prod", "round")  # a variable or parameter of such a name takes the function's place
_ONLY_IN_CONDITIONS = {
    "<": "A strict inequality may leave no best point. Write <= instead of <.",
    ">": "A strict inequality may leave no best point. Write >= instead of >.",
    "!=": "A constraint cannot ask for 'not equal'. Use <=, >= or ==.",
}
_STRAY = {
    **_ONLY_IN_CONDITIONS,
    "..": "A range belongs after for, as in sum(q[i] for i in 1..n).",
    "for": "for belongs in sum, prod, min or max, or after a constraint: sum(q[i] for i in 1..n).",
    "if": "if belongs after a for, as in sum(q[i] for i in 1..n if i != 2).",
    "in": "in belongs after for and an index. Give a variable's range where it is declared.",
    **dict.fromkeys(("and", "or", "not"), "Give each constraint separately. All of them must hold."),
}


def parse_formula(formula: str, scope: Scope, indices: Collection[str] = ()) -> Node:
    """The tree of an expression over the names in `scope`, and the `indices` of a declaration."""
    parser = _Parser(formula, scope, indices)
    node = parser.sum()
    if parser.next.text in _COMPARISONS:
        raise FormulaError(
            "A comparison belongs among the constraints. Give only the expression here.", parser.next.at
        )
    parser.finish()
    return node


def parse_constraint(formula: str, scope: Scope) -> Chain:
    parser = _Parser(formula, scope)
    sides, comparisons = [parser.sum()], []
    while parser.next.text in _COMPARISONS:
        token = parser.take()
        comparisons.append(token.text)
        if token.text != "==" and {"<=": ">=", ">=": "<="}[token.text] in comparisons[-2:]:
            raise FormulaError("A chain must run one way. Write it as two constraints.", token.at)
        sides.append(parser.sum())
    end, clauses = parser.next.at, parser.clauses()
    parser.finish()
    if not comparisons:
        raise FormulaError("A constraint needs <=, >= or ==. Did you mean to add <= 0?", end)
    return Chain(tuple(sides), tuple(comparisons), clauses)


def parse_axes(text: str, scope: Scope) -> tuple[Loop, ...]:
    """What stands between a declaration's brackets: `1..3, g in goods`."""
    parser = _Parser(text, scope)
    loops = [parser.loop(named=False)]
    while parser.next.text == ",":
        parser.take()
        loops.append(parser.loop(named=False))
    parser.finish()
    return tuple(loops)


class _Parser:
    def __init__(self, formula: str, scope: Scope, indices: Collection[str] = ()) -> None:
        self._scope, self._declared = scope, scope.symbols
        self._tokens = tokens = tokenize(formula, scope.symbols)
        # An index is used before its `for`. Whether it is used only inside is for the expansion to say.
        self._indices = {*indices} | {
            token.text
            for before, token, after in zip([tokens[-1], *tokens], tokens, tokens[1:], strict=False)
            if after.text == "in"
            and token.text not in scope.symbols
            and (before.kind == "end" or before.text in ("for", ","))
        }
        self._keywords = {word for word in _KEYWORDS if word not in scope.symbols}
        self._takes_labels = False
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

    def clauses(self) -> tuple[Clause, ...]:
        found: list[Clause] = []
        if self.next.text == "," and self._ahead(1).text == "for" and "for" in self._keywords:
            self.take()
        while self.next.text == "for" or (found and self.next.text in ("if", ",")):
            if len(found) == MAX_NESTING:
                raise FormulaError(
                    f"There may be {MAX_NESTING} of for and if in a row at most.", self.next.at
                )
            word = self.take()
            with self._nested():
                found.append(self._condition(word.at) if word.text == "if" else self.loop())
        return tuple(found)

    def loop(self, named: bool = True) -> Loop:
        token = self.next
        if token.kind != "name" or self._ahead(1).text != "in":
            if named:
                raise FormulaError("Give each index its set or range, as in: for i in 1..n.", token.at)
            return Loop(token.at, "", self._domain())
        if token.text in self._declared or token.text in self._scope.sets:
            raise FormulaError(f"The name {token.text} is taken. Call the index something else.", token.at)
        self._position += 2
        return Loop(token.at, token.text, self._domain())

    def _domain(self) -> Domain:
        token, after = self.next, self._ahead(1)
        if token.text in self._scope.sets:
            return Name(self.take().at, token.text)
        is_known = token.text in self._declared or token.text in self._indices
        if token.kind == "name" and not is_known and after.text not in _BRACKETS:
            known = f"The sets are {', '.join(self._scope.sets)}" if self._scope.sets else "There are no sets"
            raise FormulaError(f"Unknown set {token.text!r}. {known}; a range is written 1..n.", token.at)
        first = self.sum()
        if self.next.text != "..":
            raise FormulaError("A set's name or a range such as 1..n is needed here.", token.at)
        self.take()
        return Range(token.at, first, self.sum())

    def _condition(self, at: int) -> Condition:
        alternatives = [self._tests()]
        while self.next.text in ("and", "or"):
            if self.take().text == "or":
                alternatives.append([])
            alternatives[-1] += self._tests()
        return Condition(at, tuple(map(tuple, alternatives)))

    def _tests(self) -> list[Test]:
        left, tests = self._key(), []
        if (negated := self.next.text == "not" and self._ahead(1).text == "in") or self.next.text == "in":
            self._position += 1 + negated
            return [Test(left, "not in" if negated else "in", self._domain())]
        while self.next.text in (*_COMPARISONS, *_ONLY_IN_CONDITIONS):
            comparison, right = self.take().text, self._key()
            tests.append(Test(left, comparison, right))
            left = right
        if not tests:
            raise FormulaError("A condition needs a comparison, as in: if i != j.", self.next.at)
        return tests

    def _key(self) -> Node:
        """An index or a side of a test, where a set's member may stand."""
        outer, self._takes_labels = self._takes_labels, True
        node = self.sum()
        self._takes_labels = outer
        return node

    def _ahead(self, steps: int) -> Token:
        return self._tokens[min(self._position + steps, len(self._tokens) - 1)]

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
        return opens or (token.kind in ("number", "name") and token.text not in self._keywords)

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
        indexed = self._index_follows() or (self._ahead(1).text in self._indices and token.text == "[")
        if touching and last.kind == "name" and indexed:
            raise FormulaError(
                f"{last.text} has no indices. Write {last.text} alone, or put * before the bracket.", token.at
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
        if token.kind == "label":
            if not self._takes_labels:
                raise FormulaError("Text in quotes has no meaning here. Remove the quotes.", token.at)
            return Label(self.take().at, token.text[1:-1])
        if token.kind == "name" and (token.text not in self._keywords or token.text in self._scope.labels):
            return self._named(self.take())
        if token.text in _BRACKETS:
            return self._enclosed(self.take())
        if token.text == "|":
            return Call(token.at, "abs", (self._enclosed(self.take()),))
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
        symbol = self._declared.get(name)
        if symbol and symbol.axes and self.next.text == "[":
            return self._entry(token)
        if symbol and symbol.axes and self.next.text in _BRACKETS and self.next.at == token.end:
            raise FormulaError(f"Write {name}[…] for an entry, or put * before the bracket.", self.next.at)
        is_function = (name in FUNCTIONS or name in REDUCTIONS) and not (symbol and name in _YIELDING)
        called = is_function and self.next.text in _BRACKETS
        if called and name in self._declared:
            raise FormulaError(
                f"{name} is both a function and a name of yours. Rename yours, or put * before the bracket.",
                token.at,
            )
        if called:
            return self._call(token)
        if (
            self._takes_labels
            and name in self._scope.labels
            and name not in self._indices
            and not (symbol and symbol.level is None and not symbol.axes)
        ):
            return Label(token.at, name)
        if symbol or name in CONSTANTS or name in self._indices:
            return Name(token.at, name)
        if name in ("min", "max"):
            raise FormulaError(
                f"Write {name}(a, b). An objective needs no {name} in front: give the expression alone.",
                token.at,
            )
        if is_function:
            raise FormulaError(f"A function needs brackets: write {name}(x), or {name}(x)^2.", token.at)
        raise FormulaError(f"Unknown name {name!r}. {self._advice_on(name)}", token.at)

    def _entry(self, token: Token) -> Entry:
        with self._bracket(self.take()):
            indices = [self._key()]
            while self.next.text == ",":
                self.take()
                indices.append(self._key())
        return Entry(token.at, token.text, tuple(indices))

    def _call(self, token: Token) -> Call | Reduction:
        name = token.text
        with self._bracket(self.take()):
            arguments, commas = [self.sum()], []
            clauses = self.clauses() if name in REDUCTIONS else ()
            while self.next.text == ",":
                commas.append(self._position)
                self.take()
                arguments.append(self.sum())
        if name in REDUCTIONS and not commas:
            return Reduction(token.at, name, arguments[0], clauses)
        if not (function := FUNCTIONS.get(name)):
            raise FormulaError(f"Write {name}(q) for an array, or {name}(q[i] for i in 1..n).", token.at)
        require_clear_commas(self._tokens, commas, function.fewest)
        if not function.fewest <= len(arguments) <= function.most:
            more = "" if function.most == function.fewest else " or 2"
            wanted = f"{counted(function.fewest, 'argument')}{more}"
            raise FormulaError(f"{name} takes {wanted}, not {len(arguments)}.", token.at)
        return Call(token.at, name, tuple(arguments))

    def _enclosed(self, opening: Token) -> Node:
        with self._bracket(opening):
            return self.sum()

    @contextmanager
    def _bracket(self, opening: Token) -> Iterator[None]:
        closing = _BRACKETS.get(opening.text, "|")
        outer, self._between_bars = self._between_bars, closing == "|"
        with self._nested():
            yield
        self._between_bars = outer
        if self.next.text == "," or self.next.text in _STRAY:
            raise self._unexpected()
        if self.next.text != closing:
            raise FormulaError(f"This {opening.text!r} is never closed. Add {closing!r}.", opening.at)
        self.take()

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
        if token.text in _STRAY:
            return FormulaError(_STRAY[token.text], token.at)
        if token.kind == "label":
            return FormulaError("Text in quotes has no meaning here. Remove the quotes.", token.at)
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
        if name in self._scope.sets:
            return f"{name} is a set. Go through it with: for i in {name}."
        if self._takes_labels and (nearest := difflib.get_close_matches(name, self._scope.labels, n=1)):
            return f"Did you mean {nearest[0]!r}?"
        if self._takes_labels and len(name) == 1:
            return f"If it is an index, add: for {name} in …"
        if self.next.text == "==" and self._position == 1:
            return f"Leave out '{name} =', or declare {name} as a variable."
        if (
            self._index_follows()
            and (indexed := name + self._tokens[self._position + 1].text) in self._declared
        ):
            return f"Did you mean {indexed!r}?"
        if factors := _as_factors(name, {*self._declared, *self._indices, *CONSTANTS}):
            return f"Did you mean {'*'.join(factors)}?"
        called, functions = self.next.text == "(", dict.fromkeys([*FUNCTIONS, *REDUCTIONS])
        known = {
            other.lower(): other for other in (*CONSTANTS, *(functions if called else ()), *self._declared)
        }
        if nearest := difflib.get_close_matches(name.lower(), known, n=1):
            return f"Did you mean {known[nearest[0]]!r}?"
        if called:
            return f"The functions are {', '.join(functions)}."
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
