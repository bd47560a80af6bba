"""One picture for each paper's idea, drawn from the events of a run."""

from collections.abc import Sequence

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events.allocation import Allocation
from bilevel_core.events.bayesian import BayesianSamples
from bilevel_core.events.clusters import ClusterGeneration
from bilevel_core.events.mappings import MappingModels
from bilevel_core.events.trace import Trace
from bilevel_core.grouping.links import Group
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots.bayesian.step import bayesian_step, step_numbers
from bilevel_core.plots.landscape.parts import INDUCIBLE
from bilevel_core.plots.layers import Layer, band, line, patterned_bars, points, polylines, symbol
from bilevel_core.plots.learn import parts
from bilevel_core.plots.learn.parts import DOTTED, REPLY, Picture, Slider, mark, number, words
from bilevel_core.plots.style import FOLLOWER, GREY, GRID, INK, LEADER, PAPER, algorithm_colour

_BELOW = {"yaxis": "y2"}
_MODEL = {"color": INK, "width": 2.5, "dash": "dash"}
_TRUTH = {"color": FOLLOWER, "width": 8}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def race_picture(plain: Allocation, drc: Allocation | None) -> Picture:
    """A generation of each algorithm: how many steps each sample's follower search gets, in order."""
    top = 1.45 * max(np.bincount(each.executed).max() for each in (plain, drc) if each)
    count = len(plain.F)

    def bars(generation: Allocation, name: str, steps: int, on: Layer) -> list[Layer]:
        order = np.lexsort((generation.F, ~generation.survived))
        given = np.bincount(generation.executed[:steps], minlength=count)[order]
        kept, place = generation.survived[order], np.arange(1, count + 1)
        return [
            patterned_bars(place[kept], given[kept], "kept", FOLLOWER, {"shape": ""}, **on),
            patterned_bars(place[~kept], given[~kept], "discarded", GREY, {"shape": "/"}, **on),
            words(
                0.6,
                top,
                f"<b>{name}</b>: {given.sum()} steps, {given[~kept].sum()} wasted",
                "bottom right",
                **on,
            ),
        ]

    halves = {"tickvals": [count / 4 + 0.5, 3 * count / 4 + 0.5], "ticktext": ["kept", "discarded"]}
    layout = {
        "xaxis": parts.axis("the leader's samples", 0.5, count + 0.5, anchor="y2", **halves),
        "yaxis": parts.axis("follower steps", 0, top, domain=[0.54, 1]),
        "yaxis2": parts.axis("follower steps", 0, top, domain=[0, 0.46]),
        "barmode": "overlay",
    }
    if drc is None:
        unknown = words((count + 1) / 2, top / 2, "<b>DRC: ?</b>", **_BELOW)
        return Picture([*bars(plain, "BL-CMA-ES", len(plain.executed), {}), unknown], **layout)
    steps = {
        str(step): [*bars(plain, "BL-CMA-ES", step, {}), *bars(drc, "DRC", step, _BELOW)]
        for step in range(1, max(len(plain.executed), len(drc.executed)) + 1)
    }
    return Picture([], Slider("Step", steps, len(steps) - 1), **layout)


def groups_picture(
    n_upper: int, n_lower: int, links: Mask | None = None, groups: Sequence[Group] = ()
) -> Picture:
    """The variables in two rows. With `links`, the pairs are tested one by one, and end in `groups`."""
    names = [
        f"{level}{at + 1}".translate(_SUBSCRIPTS)
        for level, size in (("x", n_upper), ("y", n_lower))
        for at in range(size)
    ]
    places = np.column_stack([np.r_[:n_upper, :n_lower], np.arange(len(names)) < n_upper]).astype(float)
    boxes, labels, left = [], [], 0.0
    for group in groups:
        width = max(len(group.upper), len(group.lower))
        for row in ([*group.upper], [n_upper + at for at in group.lower]):
            places[row, 0] = left + (width - len(row)) / 2 + np.arange(len(row))
        low, high = left - 0.42, left + width - 0.58
        boxes.append(np.array([[low, -0.3], [high, -0.3], [high, 1.3], [low, 1.3], [low, -0.3]]))
        kind = (
            "bilevel"
            if group.upper and group.lower
            else "leader<br>only"
            if group.upper
            else "follower<br>only"
        )
        labels.append(((low + high) / 2, kind))
        left += width
    colours = [LEADER] * n_upper + [FOLLOWER] * n_lower
    nodes = points(
        places[:, 0], places[:, 1], symbol("circle", 40, PAPER) | {"line": {"color": colours, "width": 4}}
    )
    nodes |= {"mode": "markers+text", "text": names, "textfont": {"size": 18, "color": INK}}
    axes = {
        "xaxis": parts.axis("", -0.5, places[:, 0].max() + 0.5, visible=False),
        "yaxis": parts.axis("", -0.65, 1.55, visible=False),
    }
    if links is None:
        return Picture([nodes], **axes)
    pairs = np.column_stack(np.tril_indices(len(names), -1))

    def at(done: int) -> list[Layer]:
        ended, (first, second) = done > len(pairs), pairs[:done][-1]
        verdict = "linked" if links[first, second] else "their effects add up"
        title = f"{len(groups)} groups" if ended else f"{names[second]} and {names[first]}: {verdict}"
        ends = places[[first, second]]
        bend = np.linspace(0, 1, 17)[:, None]  # so that it passes the variables in between
        tested = ends[0] + bend * (ends[1] - ends[0]) + bend * (1 - bend) * [0, 1 - ends[:, 1].sum()]
        return [
            polylines(boxes if ended else [], {"color": GREY, "width": 1}, fill="toself", fillcolor=GRID),
            polylines([] if ended else [tested], DOTTED),
            polylines([places[pair] for pair in pairs[:done] if links[*pair]], {"color": INK, "width": 4}),
            nodes,
            words(places[:, 0].max() / 2, 1.45, f"<b>{title}</b>"),
            *(words(x, -0.33, kind * ended, "bottom center") for x, kind in labels),
        ]

    steps = {str(done): at(done) for done in range(1, len(pairs) + 1)} | {"all": at(len(pairs) + 1)}
    return Picture([], Slider("Pairs:", steps, len(pairs)), **axes)


def mappings_picture(plane: Plane, models: MappingModels | None) -> Picture:
    """Above, two branches of tied replies, and below their one value. Then BLEAQ-II's fit of each."""
    replies = plane.replies
    x, reach = replies.x[:, 0], 1.3 * replies.highest_y.max()
    axes = {
        "xaxis": parts.axis("leader's x", x[0], x[-1], anchor="y2"),
        "yaxis": parts.axis("reply y", -reach, reach, domain=[0.48, 1]),
        "yaxis2": parts.axis("best value φ", 1.1 * replies.f.min(), 2, domain=[0, 0.42]),
    }
    layers = [line(x, y[:, 0], _TRUTH, opacity=0.5) for y in (replies.lowest_y, replies.highest_y)]
    if models is None:
        tied = words(x.mean(), 0, "two best replies at every x")
        return Picture([*layers, tied, words(x.mean(), replies.f.min() / 2, "<b>?</b>", **_BELOW)], **axes)
    psi, phi = models.model(replies.x).T
    axes["yaxis"]["range"][1] = np.clip(psi.max() + 1, reach, 3 * reach)
    solved, middle = models.support_x[:, 0], int(np.abs(x - models.support_x.mean()).argmin())
    layers += [
        line(x, psi, _MODEL),
        words(x[middle], psi[middle], "     <b>fit of Ψ</b>", "middle right"),
        points(solved, models.support_y[:, 0], REPLY),
        line(x, replies.f, _TRUTH, opacity=0.5, **_BELOW),
        line(x, phi, _MODEL, **_BELOW),
        words(x[len(x) // 4], phi[len(x) // 4] - 2, "<b>fit of φ</b>", "bottom center", **_BELOW),
        points(solved, models.support_f, REPLY, **_BELOW),
    ]
    return Picture(layers, **axes)


def clusters_picture(generation: ClusterGeneration, answered: bool) -> Picture:
    """TCEA's population on the tax problem, where both levels maximise, and then each cluster's ρ."""
    x, F, f = generation.x[:, 0], -generation.F, -generation.f
    top = 1.25 * max(F.max(), f.max())
    axes = {"xaxis": parts.axis("tax x", 0, 10), "yaxis": parts.axis("revenue and profit", 0, top)}
    layers = [
        points(x, F, symbol("circle", 11, LEADER)),
        words(x[F.argmax()], F.max() + 0.7, "revenue F", "top right"),
    ]
    if not answered:
        return Picture(layers, **axes)
    layers += [
        points(x, f, symbol("square", 10, FOLLOWER)),
        words(x[f.argmax()], f.max(), "   profit f", "middle right"),
    ]
    bands = []
    for cluster, rho in enumerate(generation.correlation):
        members = x[generation.cluster == cluster]
        bands.append(band("x", members.min() - 0.14, members.max() + 0.14, opacity=0.6))
        text = f"<b>ρ = {number(rho)}</b><br>{'they agree' if rho > 0 else 'they conflict'}"
        layers.append(words(members.mean(), 0.99 * top, text, "bottom center"))
    return Picture(layers, shapes=bands, **axes)


def board_picture(choices: Vector, top: float, tries: Matrix, playing: bool) -> Picture:
    """The rows (x, F) that a player has tried. While `playing`, any click reports the nearest choice."""
    unseen = line(choices, np.zeros(len(choices)), {"width": 0}, hovertemplate="x = %{x:.2f}<extra></extra>")
    hint = (
        []
        if len(tries)
        else [words(choices.mean(), top / 2, "Click anywhere to try that x", hoverinfo="skip")]
    )
    axes = _board_axes(choices, top)
    return Picture(
        [unseen, _tries(tries), *hint], hovermode="x" if playing else False, hoverdistance=-1, **axes
    )


def duel_picture(plane: Plane, top: float, tries: Matrix, bobp: Trace) -> Picture:
    """The hidden curve and the player's tries, and BOBP's one by one, each under the belief that chose it."""
    x, best, colour = plane.replies.x[:, 0], parts.best_of(plane), algorithm_colour("bobp")
    samples = bobp.records(BayesianSamples)[-1].event
    taken = np.column_stack([samples.x[:, 0], bobp.info.upper_sign * samples.F])

    def at(count: int) -> list[Layer]:
        step, grid, mean, margin = bayesian_step(bobp, count), np.empty(0), np.empty(0), np.empty(0)
        if step.outlook:
            grid, mean = step.ticks[0][::3], bobp.info.upper_sign * step.outlook.mean[::3]
            margin = step.k * step.outlook.deviation[::3]
        return [
            parts.shaded(
                np.r_[grid, grid[::-1]].round(3),
                np.r_[mean + margin, (mean - margin)[::-1]].round(2),
                colour,
                0.2,
            ),
            line(grid.round(3), mean.round(2), {"color": colour, "width": 2, "dash": "dash"}),
            points(taken[[count - 1], 0], taken[[count - 1], 1], symbol("circle-open", 28, INK)),
            points(
                taken[:count, 0],
                taken[:count, 1],
                symbol("square", 12, colour, PAPER),
                name="BOBP",
                showlegend=True,
            ),
        ]

    layers = [
        line(x, plane.replies.F, INDUCIBLE | {"width": 3}, name="true F", showlegend=True),
        _tries(tries) | {"mode": "markers", "name": "you", "showlegend": True},
        line(x[[0, -1]], [best.F, best.F], DOTTED),
        words(
            x[-1] if best.x < x.mean() else x[0],
            best.F,
            f"peak {number(best.F)}",
            "top left" if best.x < x.mean() else "top right",
        ),
    ]
    steps = {str(count): at(count) for count in step_numbers(bobp)}
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
    slider = Slider("BOBP's try", steps, len(steps) - 1)
    return Picture(layers, slider, showlegend=True, legend=legend, **_board_axes(x, top))


def _tries(tries: Matrix) -> Layer:
    """The latest and the best are labelled."""
    told = {len(tries) - 1, int(tries[:, 1].argmax())} if len(tries) else set()
    labels = [number(F) * (row in told) for row, F in enumerate(tries[:, 1])]
    look = mark(0, 0, symbol("circle", 14, LEADER, PAPER), hoverinfo="skip")
    return look | {"x": tries[:, 0], "y": tries[:, 1], "text": labels}


def _board_axes(x: Vector, top: float) -> dict[str, Layer]:
    return {
        "xaxis": parts.axis("your choice x", x[0], x[-1]),
        "yaxis": parts.axis("your payoff F", 0, top, showgrid=True),
    }
