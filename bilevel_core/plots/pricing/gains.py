"""Figures of what prices gain: who pays for finer pricing, and what prices earn when the users are unsure."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from bilevel_core.edge_pricing.gains import Step
from bilevel_core.edge_pricing.scenario import Pricing, Scenario
from bilevel_core.edge_pricing.uncertainty import Hedge
from bilevel_core.plots import style
from bilevel_core.plots.layers import DOTTED, padded, patterned_bars, rule

PRICING_COLOURS = {Pricing.PER_USER: style.PURPLE, Pricing.SEGMENTS: style.GREEN, Pricing.UNIFORM: style.PINK}

_MOST_BARS = 30
_BINS = 40
_SMALLEST_RANGE = 0.01  # so that rounding noise is not blown up into bars


def who_pays_figure(scenario: Scenario, steps: Sequence[Step]) -> go.Figure:
    """By segment, or without segments by user. Of very many, those who are affected most."""
    payers = scenario.priced(scenario.pricings[1])
    labels = scenario.users.segments or scenario.users.names
    gains = np.array([payers.by_group(step.user_gains) for step in steps])
    shown = np.argsort(-np.abs(gains).sum(axis=0), kind="stable")[:_MOST_BARS]
    shown = shown[np.argsort(gains.sum(axis=0)[shown], kind="stable")]
    names = [style.plain(labels[user]) for user in payers.first_users[shown]]
    traces = [
        patterned_bars(
            names,
            each[shown],
            f"Step to {step.pricing.label.lower()}",
            PRICING_COLOURS[step.pricing],
            {"shape": "/" if step.pricing is Pricing.SEGMENTS else ""},
            hovertemplate="%{x}: <b>%{y:+,.2f}</b><extra></extra>",
        )
        for step, each in zip(steps, gains, strict=True)
    ]
    some = f", for the {_MOST_BARS} affected most" * (gains.shape[1] > _MOST_BARS)
    return style.figure(
        traces,
        title=f"Change in the users' profit{some}",
        height=290,
        xaxis=style.axis(type="category"),
        yaxis=style.axis(range=padded(min(gains.min(), -_SMALLEST_RANGE), max(gains.max(), 0), 0.05)),
        shapes=[rule("y", 0, style.INK, width=1)],
        showlegend=True,
    )


def earnings_figure(found: Hedge, promised: float) -> go.Figure:
    kinds = {
        "Knife-edge prices": (found.knife_edge, style.RED, "/"),
        "Hedged prices": (found.hedged, style.PURPLE, ""),
    }
    profits = np.concatenate(([promised], found.knife_edge.profits, found.hedged.profits))
    margin = 0.03 * np.ptp(profits) + _SMALLEST_RANGE
    edges = np.linspace(profits.min() - margin, profits.max() + margin, _BINS + 1)
    traces = [
        patterned_bars(
            (edges[:-1] + edges[1:]) / 2,
            np.histogram(earnings.profits, edges)[0] / len(earnings.profits),
            name,
            colour,
            {"shape": shape},
            opacity=0.75,
            hovertemplate="about %{x:,.4~r}: <b>%{y:.1%}</b><extra></extra>",
        )
        for name, (earnings, colour, shape) in kinds.items()
    ]
    label = {"text": "promised ", "textposition": "end", "textangle": 0, "xanchor": "right", "yanchor": "top"}
    return style.figure(
        traces,
        xaxis=style.axis("Provider's profit", range=[edges[0], edges[-1]]),
        yaxis=style.axis(
            "Share of the markets",
            tickformat=".0%",
            range=[0, 1.15 * max(each["y"].max() for each in traces)],
        ),
        shapes=[rule("x", promised, style.INK, **DOTTED) | {"label": label}],
        barmode="overlay",
        bargap=0.05,
    )
