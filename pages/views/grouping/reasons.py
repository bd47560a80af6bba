"""Why two variables were or were not joined, as lines of Markdown."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from bilevel_core.events.grouping import LevelProbes, Probes
from bilevel_core.events.trace import RunInfo
from bilevel_core.formulas.mentions import constraint_latex, shared_terms
from bilevel_core.grouping.evidence import (
    FourProbes,
    SharedConstraint,
    chain,
    four_probes,
    safe_only,
    shared_constraints,
)
from bilevel_core.grouping.links import groups_of, links_of
from bilevel_core.plots.grouping.matrix import variable_labels
from bilevel_core.problem import Level, Problem
from pages.widgets.text import literal

Pair: TypeAlias = tuple[int, int]

_OWNERS = {"F": "leader", "G": "leader", "f": "follower", "g": "follower"}
_MOST_QUOTED = 3
_MOST_MEMBERS = 6
_MOST_STEPS = 6
_LONGEST_LATEX = 400


class Reasons:
    """What the probes show at one threshold. A `problem` of formulas lets the reasons quote them."""

    def __init__(
        self, probes: Probes, info: RunInfo, threshold: float, problem: Problem | None = None
    ) -> None:
        self.probes, self.info, self.threshold, self._problem = probes, info, threshold, problem
        self.links = links_of(probes, threshold)
        self.safe_only = safe_only(probes, self.links)
        self.groups = [group.variables(probes.n_upper) for group in groups_of(self.links, probes.n_upper)]
        self._labels = variable_labels(info)
        self.names = [literal(label) for label in self._labels]

    def conclusion(self, pair: Pair) -> str:
        both, path = self._both(pair), chain(self.links, *pair)
        if len(path) == 2:
            return f":material/link: **{both} are in one group, linked directly.**"
        if path:
            route = " → ".join(self.names[variable] for variable in path)
            return f":material/route: **{both} are in one group, through a chain:** {route}."
        if self.probes.variables_done < len(self.names):
            return f":material/hourglass_top: **{both} are not joined so far.**"
        return f":material/link_off: **{both} are in different groups.**"

    def grounds(self, pair: Pair) -> list[str]:
        path = chain(self.links, *pair)
        if len(path) == 2:
            missed = ["The paper's printed test would miss this link."] * bool(self.safe_only[pair])
            return [f"{cause[0].upper()}{cause[1:]}." for cause in self._causes(pair)] + missed
        if not path:
            return [*self._no_link(pair), self._apart(pair)]
        steps = list(pairwise(path))
        lines = [f"**{self._both(step)}:** {'; '.join(self._causes(step))}." for step in steps[:_MOST_STEPS]]
        return lines + [f"And {len(steps) - _MOST_STEPS} more."] * (len(steps) > _MOST_STEPS)

    def measurements(self, pair: Pair) -> list[str]:
        """A line for each of the problem's functions."""
        lines = [f"**{symbol}:** {self._difference(symbol, pair)}." for symbol in "Ff"]
        for symbol in "Gg":
            if self._probed(symbol).constraint_changes.size:
                moves = [self._moves(symbol, shared, pair) for shared in self._shared(symbol, pair)]
                lines.append(f"**{symbol}:** {_some(moves, '; ') or 'no constraint moves with both'}.")
        return lines

    def four_probes(self, symbol: str, pair: Pair) -> FourProbes | None:
        return four_probes(self.probes, self._probed(symbol), *pair)

    def members(self, variables: Sequence[int]) -> str:
        return _some([self.names[variable] for variable in variables], ", ", _MOST_MEMBERS)

    def _causes(self, pair: Pair) -> list[str]:
        """A clause for each function that links the pair."""
        causes = [self._objective_cause(symbol, pair) for symbol in "Ff" if self._linked(symbol, pair)]
        return causes + [f"both move {self._constraints(s, pair)}" for s in "Gg" if self._linked(s, pair)]

    def _objective_cause(self, symbol: str, pair: Pair) -> str:
        four, objective = self.four_probes(symbol, pair), f"the {_OWNERS[symbol]}'s objective {symbol}"
        if four and math.isinf(four.difference):
            return f"{objective} had no finite value at a probe, so they are linked to be safe"
        first, second = (self.names[variable] for variable in pair)
        text = f"the effect of {first} on {objective} depends on {second}"
        terms = self._terms(symbol, pair)
        if terms == []:
            return f"{text} by rounding alone, since no term holds both: raise the threshold"
        if terms and (quoted := _quoted(terms)):
            text += f", through {quoted}"
        return text + ", in part of the box only" * bool(four and four.retest)

    def _no_link(self, pair: Pair) -> list[str]:
        """What looks like a link and did not count, or else that nothing does."""
        lines = [line for symbol in "Ff" if (line := self._near_miss(symbol, pair))]
        lines += [
            f"Both move {self._constraints(symbol, pair)}, but the printed test ignores that."
            for symbol in "Gg"
            if self._shared(symbol, pair)
        ]
        return lines or [
            "No probe showed the effect of one to depend on the other, and no constraint moves with both."
        ]

    def _near_miss(self, symbol: str, pair: Pair) -> str:
        if not (terms := self._terms(symbol, pair)):
            return ""
        four, quoted = self.four_probes(symbol, pair), _quoted(terms)
        meeting = f"They meet in the {_OWNERS[symbol]}'s objective {symbol}" + f", in {quoted}" * bool(quoted)
        if four is None:
            return f"{meeting}, but {self._why_not_probed(symbol)}."
        return f"{meeting}, but {self._difference(symbol, pair)}. It may be larger elsewhere in the box."

    def _apart(self, pair: Pair) -> str:
        sides = []
        for variable in pair:
            others = [
                other for group in self.groups if variable in group for other in group if other != variable
            ]
            company = f"is grouped with {self.members(others)}" if others else "is alone"
            sides.append(f"{self.names[variable]} {company}")
        return f"No chain joins them: {sides[0]}; {sides[1]}."

    def _difference(self, symbol: str, pair: Pair) -> str:
        four = self.four_probes(symbol, pair)
        if four is None:
            return f"not probed, since {self._why_not_probed(symbol)}"
        if math.isinf(four.difference):
            return "a probe had no finite value"
        limit = self.threshold * four.scale
        relation = "**above**" if four.difference > limit else "not above"
        scaled = f" ({self.threshold:g} of the magnitude {four.scale:.3g})" if four.scale != 1 else ""
        return f"the difference is {four.difference:.3g}, {relation} {limit:.3g}{scaled}"

    def _why_not_probed(self, symbol: str) -> str:
        if symbol == "f":
            return "how f ties two leader variables cannot change the follower's reply"
        if self.probes.test == "printed":
            return "the printed test looks at F between leader variables only"
        return "to spare the budget, F was tested only between each group and all the rest"

    def _constraints(self, symbol: str, pair: Pair) -> str:
        named = [self._constraint(symbol, shared) for shared in self._shared(symbol, pair)]
        return f"the {_OWNERS[symbol]}'s {_some(named, ' and ')}"

    def _constraint(self, symbol: str, shared: SharedConstraint) -> str:
        level = self._level(symbol)
        latex = constraint_latex(level, shared.number - 1, shared.equality) if level else None
        if latex and (quoted := _quoted([latex])):
            return f"constraint {quoted}"
        return f"{'equality' if shared.equality else 'inequality'} {shared.number}"

    def _moves(self, symbol: str, shared: SharedConstraint, pair: Pair) -> str:
        amounts = (f"{by:.3g} with {self.names[i]}" for by, i in zip(shared.changes, pair, strict=True))
        return f"{self._constraint(symbol, shared)} moves by {' and '.join(amounts)}"

    def _terms(self, symbol: str, pair: Pair) -> list[str] | None:
        level = self._level(symbol)
        return shared_terms(level, self._labels[pair[0]], self._labels[pair[1]]) if level else None

    def _shared(self, symbol: str, pair: Pair) -> list[SharedConstraint]:
        return shared_constraints(self._probed(symbol), *pair)

    def _linked(self, symbol: str, pair: Pair) -> bool:
        return bool(getattr(self.links, symbol)[pair])

    def _probed(self, symbol: str) -> LevelProbes:
        return self.probes.upper if symbol.isupper() else self.probes.lower

    def _level(self, symbol: str) -> Level | None:
        if self._problem is None:
            return None
        return self._problem.upper if symbol.isupper() else self._problem.lower

    def _both(self, pair: Pair) -> str:
        return f"{self.names[pair[0]]} and {self.names[pair[1]]}"


def _quoted(formulas: list[str]) -> str:
    """Nothing if one is too long to read in a sentence."""
    if any(len(latex) > _LONGEST_LATEX for latex in formulas[:_MOST_QUOTED]):
        return ""
    return _some([f"${latex}$" for latex in formulas], " and ")


def _some(parts: list[str], separator: str, most: int = _MOST_QUOTED) -> str:
    return separator.join(parts[:most]) + f" and {len(parts) - most:,} more" * (len(parts) > most)
