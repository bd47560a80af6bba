"""Why two variables were or were not joined, in words and numbers."""

import math
from itertools import pairwise

import streamlit as st

from bilevel_core.arrays import Vector
from bilevel_core.events.grouping import Probes
from bilevel_core.grouping import Links
from bilevel_core.grouping.evidence import FourProbes, chain, four_probes, safe_only, shared_constraints
from bilevel_core.plots.grouping_matrix import variable_labels
from bilevel_core.trace import RunInfo
from pages.widgets.text import literal

_MOST_CONSTRAINTS = 3


def show_evidence(
    probes: Probes, info: RunInfo, links: Links, threshold: float, pair: tuple[int, int]
) -> None:
    if pair[0] == pair[1]:
        st.markdown("Choose two different variables.")
        return
    if max(pair) >= probes.variables_done:
        st.markdown("This pair has not been probed yet.")
        return
    names = [literal(label) for label in variable_labels(info)]
    st.markdown(_conclusion(probes, links, pair, names))
    found = {"F": four_probes(probes, probes.upper, *pair), "f": four_probes(probes, probes.lower, *pair)}
    lines = [
        f"**{symbol}:** {_against(four, threshold) if four else _not_probed(probes, symbol)}"
        for symbol, four in found.items()
    ]
    lines += _constraint_lines(probes, links, pair, names)
    st.markdown("\n".join(f"- {line}" for line in lines))
    probed = {symbol: four for symbol, four in found.items() if four}
    apart = any(four.retest for four in probed.values())
    for part in [{symbol: four} for symbol, four in probed.items()] if apart else filter(None, [probed]):
        _show_probes(part, info, [names[variable] for variable in pair])


def _linked_by(links: Links, pair: tuple[int, int]) -> str:
    return ", ".join(symbol for symbol in "FfGg" if getattr(links, symbol)[pair])


def _conclusion(probes: Probes, links: Links, pair: tuple[int, int], names: list[str]) -> str:
    both = f"{names[pair[0]]} and {names[pair[1]]}"
    path = chain(links, *pair)
    if len(path) == 2:
        missed = " The printed test would miss this link." if safe_only(probes, links)[pair] else ""
        return f":material/link: **{both} are linked directly**, by {_linked_by(links, pair)}.{missed}"
    if path:
        steps = "".join(f" → {names[step[1]]} (by {_linked_by(links, step)})" for step in pairwise(path))
        return f":material/route: **{both} are linked through a chain:** {names[path[0]]}{steps}."
    return f":material/link_off: **{both} are in different groups.** No chain of links joins them."


def _against(four: FourProbes, threshold: float) -> str:
    if math.isinf(four.difference):
        return "a probe had no finite value, so the two are linked to be safe."
    limit = threshold * four.scale
    relation = "**above**" if four.difference > limit else "not above"
    scaled = f" ({threshold:g} of the magnitude {four.scale:.3g})" if four.scale != 1 else ""
    return f"the difference is {four.difference:.3g}, {relation} {limit:.3g}{scaled}."


def _not_probed(probes: Probes, symbol: str) -> str:
    if symbol == "f":
        return "not probed. How it ties two leader variables cannot change the follower's reply."
    if probes.test == "printed":
        return "not probed. The printed test looks at F between leader variables only."
    return "not probed as a pair, to spare the budget. Each group was tested against all the others instead."


def _constraint_lines(probes: Probes, links: Links, pair: tuple[int, int], names: list[str]) -> list[str]:
    lines = []
    for symbol, level, linked in (("G", probes.upper, links.G), ("g", probes.lower, links.g)):
        shared = shared_constraints(level, *pair)
        parts = [
            f"{'equality' if constraint.equality else 'inequality'} {constraint.number} moves by "
            + " and ".join(
                f"{by:.3g} with {names[i]}" for by, i in zip(constraint.changes, pair, strict=True)
            )
            for constraint in shared[:_MOST_CONSTRAINTS]
        ]
        if len(shared) > _MOST_CONSTRAINTS:
            parts.append(f"{len(shared) - _MOST_CONSTRAINTS} more are shared")
        ignored = " The printed test ignores this." if shared and not linked[pair] else ""
        if level.constraint_changes.size:
            lines.append(f"**{symbol}:** {'; '.join(parts) or 'no constraint moves with both'}.{ignored}")
    return lines


def _show_probes(probed: dict[str, FourProbes], info: RunInfo, names: list[str]) -> None:
    """Objectives that were probed at the same four points, as one table."""
    first = next(iter(probed.values()))
    signs = {"F": info.upper_sign, "f": info.lower_sign}
    table = {"Probe": ["A", "B", "C", "D"]}
    table |= {name: _numbers(column) for name, column in zip(names, first.points.T, strict=True)}
    table |= {f"**{symbol}**": _numbers(signs[symbol] * four.values, 10) for symbol, four in probed.items()}
    st.table(table, hide_index=True, border="horizontal")
    where = "at a retest's point, since the base point hid this link" if first.retest else "at the base point"
    st.caption(
        f"The difference is |(D − C) − (B − A)|: how much the effect of {names[0]} depends on {names[1]}. "
        f"The other variables stay {where}."
    )
    with st.expander("Probe A in full"):
        st.dataframe({"variable": variable_labels(info), "value": first.base}, hide_index=True, height=220)


def _numbers(values: Vector, digits: int = 5) -> list[str]:
    return [f"{value:.{digits}g}" if math.isfinite(value) else "undefined" for value in values]
