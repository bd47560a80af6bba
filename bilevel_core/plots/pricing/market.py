"""Figures of edge pricing: the users, demand against price, and solvers against the exact profit."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go

from bilevel_core.algorithms.registry import GO_PREFIX
from bilevel_core.arrays import Array, Indices, Vector
from bilevel_core.edge_pricing.exact import Equilibrium, lowest_uniform_price
from bilevel_core.edge_pricing.quotes import quoted_prices
from bilevel_core.edge_pricing.report import Position, demand_curve, positions, scan_prices
from bilevel_core.edge_pricing.scenario import Outcome, Scenario
from bilevel_core.edge_pricing.scoring import Scores
from bilevel_core.plots import style
from bilevel_core.plots.layers import DOTTED, Layer, band, line, panel_title, points, rule, step_line, symbol

_SYMBOLS = {
    Position.INDIFFERENT: "circle",
    Position.CAPTIVE: "square",
    Position.AT_THE_CAP: "triangle-up",
    Position.SPLITTING: "diamond",
    Position.WILLING: "triangle-down",
    Position.LOCAL: "x",
}
_HEIGHT = 300
_MARKERS = 5


def user_map(
    scenario: Scenario, outcome: Outcome, colour_by: Literal["price", "share"], selected: int
) -> go.Figure:
    """Each point's `customdata` is the user's index."""
    users = scenario.users
    x, y = users.positions_m.T
    placed = positions(scenario, outcome)
    sizes = (17 if len(users) <= 60 else 9) * np.sqrt(0.2 + 0.8 * users.data_kbit / users.data_kbit.max())
    by_price = colour_by == "price"
    low, high, title = _price_scale(scenario, outcome) if by_price else (0, 100, "Share, %")
    marker = {
        "size": sizes,
        "symbol": [_SYMBOLS[position] for position in placed],
        "color": outcome.prices if by_price else 100 * outcome.shares,
        "colorscale": style.SEQUENTIAL,
        "cmin": low,
        "cmax": high,
        "colorbar": {"title": {"text": title}, "thickness": 10, "xpad": 2},
        "line": {"color": style.INK, "width": 0.7},
        "opacity": [0.35 if position is Position.LOCAL else 1 for position in placed],
    }
    hovers = [
        f"<b>{style.plain(name)}</b>: {position}<br>"
        f"price {price:.15g}, offloads {share:.0%} of {data:.3g} kbit"
        for name, position, price, share, data in zip(
            users.names,
            placed,
            quoted_prices(scenario, outcome.prices),
            outcome.shares,
            users.data_kbit,
            strict=True,
        )
    ]
    ring = symbol("circle-open", sizes[selected] + 13, style.RED) | {"line": {"width": 2.5}}
    traces = [
        _points([0], [0], symbol("star", 14, style.INK)),
        _points([x[selected]], [y[selected]], ring),
        _points(x, y, marker, hovertext=hovers, hoverinfo="text", customdata=list(range(len(users)))),
        *(
            _points([None], [None], symbol(shape, 10, style.GREY), str(position))
            for position, shape in _SYMBOLS.items()
            if position in placed
        ),
    ]
    return style.figure(
        traces,
        height=_HEIGHT,
        xaxis=style.axis(ticksuffix=" m", nticks=5),
        yaxis=style.axis(ticksuffix=" m", nticks=5, scaleanchor="x"),
        hovermode="closest",
        legend_entrywidthmode="fraction",
        legend_entrywidth=0.5,
    )


def _price_scale(scenario: Scenario, outcome: Outcome) -> tuple[float | None, float | None, str]:
    """The colours' ends and title. A price at the cap, or one that nobody pays, would flatten the others."""
    prices = outcome.prices
    usual = prices[(prices < scenario.market.max_price) & (outcome.purchases_ghz > 0)]
    if len(np.unique(usual)) < 2 or np.ptp(prices) <= 2 * np.ptp(usual):
        return None, None, "Price"
    return float(usual.min()), float(usual.max()), "Price,<br>clipped"


def demand_figure(scenario: Scenario, outcome: Outcome, user: int) -> go.Figure:
    price = outcome.prices[user]
    curve = demand_curve(scenario, user, price)
    panels = {
        "Speed that the user buys (Gcycles/s)": curve.purchases_ghz,
        "Provider's profit from this user": curve.provider_profits,
    }
    return _against_price(curve.prices, panels, price)


def single_price_figure(scenario: Scenario, price: float) -> go.Figure:
    """The whole market against one price for all, with `price` marked."""
    scan = scan_prices(scenario, price)
    panels: dict[str, Array | Indices] = {
        "Users who offload by choice": scan.willing,
        "Provider's profit": scan.provider_profits,
    }
    figure = _against_price(scan.prices, panels, price)
    figure.update_traces(line_shape="hv", selector=0)
    if (lowest := lowest_uniform_price(scenario)) > scenario.market.min_price:
        label = {"text": "over capacity", "textposition": "bottom right"}
        figure.add_shape(band("x", scenario.market.min_price, lowest, label=label))
    return figure


def _against_price(prices: Vector, panels: Mapping[str, Array | Indices], marked: float) -> go.Figure:
    """What the users do, above what the provider earns. `marked` is one of the `prices`."""
    star = symbol("star", 15, style.RED, style.INK, 0.7)
    at = np.abs(prices - marked).argmin()
    traces, titles = [], []
    for (title, values), colour, axis, top in zip(
        panels.items(), (style.FOLLOWER, style.LEADER), ("y2", "y"), (1, 0.44), strict=True
    ):
        curve = line(prices, values, {"color": colour, "width": 2.5})
        hover = "price %{x:.5g}: <b>%{y:,.4~r}</b><extra></extra>"
        traces += [
            curve | {"yaxis": axis, "hovertemplate": hover, "showlegend": False},
            _points([marked], [values[at]], star, yaxis=axis, cliponaxis=False),
        ]
        titles.append(panel_title(f"<b>{title}</b>", 0, top, bgcolor=style.PAPER))
    return style.figure(
        traces,
        height=_HEIGHT,
        margin={"l": 10, "r": 14, "t": 24, "b": 10},
        xaxis=style.axis("Price (money per Gcycle/s)"),
        yaxis=style.axis(domain=[0, 0.44], rangemode="tozero", nticks=4),
        yaxis2=style.axis(domain=[0.58, 1], rangemode="tozero", nticks=4, anchor="x"),
        annotations=titles,
        shapes=[rule("x", marked, style.RED, **DOTTED)],
        hovermode="x",
    )


def true_profit_figure(scores: Mapping[str, Scores], best: Equilibrium) -> go.Figure:
    """`scores` is keyed by algorithm."""
    traces = [_curve(at, name, each.evaluations, each.true) for at, (name, each) in enumerate(scores.items())]
    runs = [np.array([each.evaluations, each.true])[:, ~each.within_capacity] for each in scores.values()]
    if any(over.size for over in runs):
        x, y = np.hstack(runs)
        traces.append(_points(x, y, symbol("x", 6, style.INK), "over capacity"))
    label = {
        "text": f"{'exact' if best.exact else 'upper bound'}: {best.bound:.5g}",
        "textposition": "middle",
    }
    profits = np.concatenate([[0, best.bound], *(each.true for each in scores.values())])
    span = np.ptp(profits) or 1.0
    return _against_evaluations(
        traces,
        "Profit under the users' true response",
        style.axis(range=[profits.min(), profits.max() + 0.12 * span]),
        rule("y", best.bound, style.INK, **DOTTED) | {"label": label | {"yanchor": "bottom"}},
    )


def flattery_figure(scores: Mapping[str, Scores]) -> go.Figure:
    traces = [
        _curve(at, name, each.evaluations, each.flattery) for at, (name, each) in enumerate(scores.items())
    ]
    return _against_evaluations(
        traces,
        "Claimed profit less true profit",
        style.axis(showticklabels=bool(traces)),
        rule("y", 0, style.INK, **DOTTED),
    )


def _against_evaluations(traces: list[Layer], title: str, yaxis: Layer, level: Layer) -> go.Figure:
    return style.figure(
        traces,
        title=title,
        height=300,
        xaxis=style.axis("Evaluations at both levels", type="log", dtick=1, showticklabels=bool(traces)),
        yaxis=yaxis,
        shapes=[level],
        annotations=[] if traces else [style.note("No run yet")],
        showlegend=True,
        legend_itemsizing="constant",
    )


def _curve(number: int, algorithm: str, x: Vector, y: Vector) -> Layer:
    """`go-X` has X's colour, and good solvers end at one height, so each curve has markers of its own."""
    look = {"color": style.algorithm_colour(algorithm), "dash": style.algorithm_dash(algorithm), "width": 2}
    sizes = np.zeros(len(x))
    if len(x):
        sizes[np.searchsorted(x, np.geomspace(max(x[0], 1), max(x[-1], 1), _MARKERS))[:-1] % len(x)] = 8
        sizes[-1] = 12
    shape = style.SYMBOLS[number % len(style.SYMBOLS)] + "-open" * algorithm.startswith(GO_PREFIX)
    curve = step_line(x, y, style.algorithm_text(algorithm), look, sizes, symbol=shape)
    curve["marker"]["line"] = {"width": 2 * algorithm.startswith(GO_PREFIX)}
    return curve


def _points(x: Any, y: Any, marker: Layer, name: str = "", **more: Any) -> Layer:
    return points(x, y, marker, name=name, hoverinfo="skip", showlegend=bool(name)) | more
