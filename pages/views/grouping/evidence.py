"""The evidence on one pair of variables: the reasons in words, then the probes behind them."""

import math

import streamlit as st

from bilevel_core.arrays import Vector
from bilevel_core.events.trace import RunInfo
from bilevel_core.grouping.evidence import FourProbes
from bilevel_core.plots.grouping.matrix import variable_labels
from pages.views.grouping.reasons import Pair, Reasons


def show_evidence(reasons: Reasons, pair: Pair) -> None:
    if pair[0] == pair[1]:
        st.markdown("Choose two different variables.")
        return
    if max(pair) >= reasons.probes.variables_done:
        st.markdown("This pair has not been probed yet.")
        return
    st.markdown(reasons.conclusion(pair))
    st.markdown("\n".join(f"- {line}" for line in reasons.grounds(pair)))
    names = [reasons.names[variable] for variable in pair]
    st.markdown(f"**The probes of {names[0]} and {names[1]}**")
    st.markdown("\n".join(f"- {line}" for line in reasons.measurements(pair)))
    probed = {symbol: four for symbol in "Ff" if (four := reasons.four_probes(symbol, pair))}
    if any(four.retest for four in probed.values()):  # then F and f were probed at different points
        for symbol, four in probed.items():
            _show_table({symbol: four}, reasons.info, names)
    elif probed:
        _show_table(probed, reasons.info, names)


def _show_table(probed: dict[str, FourProbes], info: RunInfo, names: list[str]) -> None:
    """Objectives that were probed at the same four points."""
    first = next(iter(probed.values()))
    signs = {"F": info.upper_sign, "f": info.lower_sign}
    table = {"*Probe*": ["A", "B", "C", "D"]}
    table |= {name: _numbers(column) for name, column in zip(names, first.points.T, strict=True)}
    table |= {f"**{symbol}**": _numbers(signs[symbol] * four.values, 10) for symbol, four in probed.items()}
    st.table(table, hide_index=True, border="horizontal")
    where = "at a retest's point, since the base point hid this link" if first.retest else "at the base point"
    st.caption(
        f"The difference is |(D − C) − (B − A)|: how much the effect of {names[0]} depends on {names[1]}. "
        f"The other variables stay {where}."
    )
    with st.expander("Probe A in full"):
        rows = {"variable": variable_labels(info), "value": first.base}
        st.dataframe(rows, hide_index=True, height="content" if len(first.base) <= 6 else 250)


def _numbers(values: Vector, digits: int = 5) -> list[str]:
    return [f"{value:.{digits}g}" if math.isfinite(value) else "undefined" for value in values]
