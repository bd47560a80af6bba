"""Inside `auto`: when it did what, where the evaluations went, and what it found in each group."""

from typing import NamedTuple

import plotly.graph_objects as go

from bilevel_core.events.phases import Phase, Tile, Tiles
from bilevel_core.events.trace import Trace
from bilevel_core.plots import style
from bilevel_core.plots.layers import patterned_bars

TIMELINE_READING = "A bar for each stretch of work. Point at one to read what was done."
COSTS_READING = "Each phase's evaluations in all."
_HEIGHT = 190
_TILE_HEIGHTS = {5: 130, 16: 240, 30: 400, 60: 640}  # by the most tiles that each suits
_MOST_NAMED = 4


class Stretch(NamedTuple):
    """Evaluations in a row that went into one phase."""

    name: str
    did: str
    start: int
    upper: int
    lower: int


def stretches_of(trace: Trace) -> list[Stretch]:
    stretches: list[Stretch] = []
    upper = lower = 0
    for record in sorted(trace.records(Phase), key=lambda record: (record.evaluations, record.seconds)):
        phase = record.event
        if stretches and (last := stretches[-1]).name == phase.name:
            upper, lower = upper - last.upper, lower - stretches.pop().lower
        spent = record.upper_evaluations - upper, record.lower_evaluations - lower
        stretches.append(Stretch(phase.name, phase.did, upper + lower, *spent))
        upper, lower = record.upper_evaluations, record.lower_evaluations
    return stretches


def timeline_figure(trace: Trace) -> go.Figure:
    stretches, colour = stretches_of(trace), style.algorithm_colour(trace.info.algorithm)
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [style.plain(each.name) for each in stretches],
        "base": [each.start for each in stretches],
        "x": [each.upper + each.lower for each in stretches],
        "hovertext": [style.plain(each.did) for each in stretches],
        "hoverinfo": "text",
        "marker": {"color": colour, "line": {"color": colour, "width": 2}},  # keeps a short one in sight
    }
    return style.figure(
        [bars],
        title="Phases",
        height=_HEIGHT,
        barmode="overlay",
        xaxis=style.axis("evaluations, both levels", rangemode="tozero"),
        yaxis=style.axis(type="category", autorange="reversed", dtick=1),
    )


def phase_costs_figure(trace: Trace) -> go.Figure:
    costs: dict[str, tuple[int, int]] = {}
    for each in stretches_of(trace):
        upper, lower = costs.get(each.name, (0, 0))
        costs[each.name] = upper + each.upper, lower + each.lower
    names = list(map(style.plain, costs))
    levels = ("F", style.LEADER, ""), ("f", style.FOLLOWER, "/")
    bars = [
        patterned_bars([cost[level] for cost in costs.values()], names, name, colour, {"shape": shape})
        | {"orientation": "h", "hovertemplate": "%{x:,}"}
        for level, (name, colour, shape) in enumerate(levels)
    ]
    bars[-1] |= {"text": [f"{sum(cost):,}" for cost in costs.values()], "textposition": "outside"}
    return style.figure(
        bars,
        title="Where the evaluations went",
        height=_HEIGHT,
        barmode="stack",
        xaxis=style.axis("evaluations", range=[0, 1.25 * max(map(sum, costs.values()), default=0) + 1]),
        yaxis=style.axis(type="category", autorange="reversed", dtick=1),
        legend={"orientation": "h", "traceorder": "normal", "x": 1, "xanchor": "right", "y": 1}
        | {"yref": "container", "yanchor": "top"},
    )


def tiles_figure(tiles: Tiles, trace: Trace) -> go.Figure:
    names, count = trace.info.upper_names + trace.info.lower_names, len(tiles.tiles)
    cells = {
        "type": "treemap",
        "ids": [str(number) for number in range(count)],
        "labels": [_title(tile, names) for tile in tiles.tiles],
        "parents": [""] * count,
        "text": [_account(tile) for tile in tiles.tiles],
        "textinfo": "label+text",
        "textfont": {"color": style.INK, "size": 13},
        "hoverinfo": "label+text",
        "sort": False,
        "tiling": {"squarifyratio": 2, "pad": 4},
        "pathbar": {"visible": False},
        "root": {"color": "rgba(0,0,0,0)"},
        "marker": {
            "colors": [style.translucent(style.PURPLE if tile.found else style.GREY) for tile in tiles.tiles],
            "line": {"color": style.GREY, "width": [2.5 if tile.found else 0.5 for tile in tiles.tiles]},
            "pad": dict.fromkeys("tlrb", 3),
            "cornerradius": 5,
        },
    }
    height = next((height for most, height in _TILE_HEIGHTS.items() if count <= most), _TILE_HEIGHTS[60])
    return style.figure([cells], height=height, margin=dict.fromkeys("tlrb", 0))


def tiles_reading(tiles: Tiles) -> str:
    some = f" The first {len(tiles.tiles)} of {tiles.group_count:,} are shown."
    return (
        "A tile for each independent group, with its evaluations: f's are local, following known minima, "
        "or global, seeking others. Click to enlarge." + some * (len(tiles.tiles) < tiles.group_count)
    )


def _title(tile: Tile, names: tuple[str, ...]) -> str:
    named = ", ".join(style.plain(names[variable]) for variable in tile.variables[:_MOST_NAMED])
    more = len(tile.variables) - _MOST_NAMED
    return f"<b>{named}{f' and {more} more' * (more > 0)}</b> · {style.plain(tile.stage)}"


def _account(tile: Tile) -> str:
    costs = [f"{tile.leader_evaluations:,} of F"] * bool(tile.leader_evaluations)
    if tile.local_evaluations or tile.global_evaluations:
        costs.append(f"{tile.local_evaluations:,} local + {tile.global_evaluations:,} global of f")
    return "<br>".join([*(f"<i>{style.plain(text)}</i>" for text in tile.found), *costs])
