"""Pictures of the course's small problems, one variable a level. Labels are placed for those problems."""

from collections.abc import Mapping

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.landscape.grid import Point
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots.landscape.parts import INDUCIBLE, RELAXED, STAR, WORST_CASE, curve, level_line
from bilevel_core.plots.layers import Layer, line, points, symbol
from bilevel_core.plots.learn import parts
from bilevel_core.plots.learn.parts import DOTTED, REPLY, WISH, Picture, Slider, best_of, mark, number, words
from bilevel_core.plots.style import FOLLOWER, GREY, INK, LEADER, PAPER

_REACTION = {"color": FOLLOWER, "width": 10}
_BELOW = {"yaxis": "y2"}


def tax_picture(plane: Plane, answered: bool) -> Picture:
    """The firm's profit at each tax, and then the revenue as the rectangle under its reply."""
    replies, rows = plane.replies, parts.rows_at(plane, 0.5)
    scale = 3 / np.nanmax(replies.f)

    def at(tax: float, column: int, row: int) -> list[Layer]:
        output, peak = replies.y[row, 0], replies.f[row]
        upright = line([tax, tax], plane.y[[0, -1]], DOTTED)
        if answered:
            return [
                parts.shaded([0, tax, tax, 0], [0, 0, output, output], LEADER, 0.35),
                words(tax / 2, output / 2, f"revenue<br><b>{number(replies.F[row])}</b>" * (tax >= 2)),
                upright,
                mark(tax, output, REPLY),
            ]
        y = np.linspace(0, 2 * output, 41)  # where there is a profit
        return [
            *parts.profile(tax, y, scale * np.interp(y, plane.y, plane.lower.objective[:, column]).clip(0)),
            upright,
            line([tax, tax + scale * peak], [output, output], DOTTED),
            words(
                tax + scale * peak,
                output,
                f"  profit peaks<br>  at {number(peak)}" * (tax < 8),
                "middle right",
            ),
            mark(tax, output, REPLY, "reply " * (tax >= 1.5), "middle left"),
        ]

    best = best_of(plane)
    fixed = [
        parts.inducible(plane),
        words(0.3, replies.y[0, 0], "the firm's replies", "top right"),
        parts.star(best, "optimum", "top right"),
    ]
    start = parts.nearest_step(rows, best.x if answered else 2)
    slider = Slider("Tax", {number(row[0]): at(*row) for row in rows}, start)
    axes = {"xaxis": parts.axis("tax x", 0, 10.5), "yaxis": parts.axis("output y", 0, 7 if answered else 11)}
    return Picture(fixed if answered else [], slider, **axes)


def replies_picture(plane: Plane, limit: float, answered: bool) -> Picture:
    """A leader's limit on y cuts the reaction set in two."""
    replies, rows = plane.replies, parts.rows_at(plane, 0.4)
    layers = [
        parts.open_to_follower(plane),
        words(4, 0.7, "open to the follower"),
        line(plane.x[[0, -1]], [limit, limit], {"color": LEADER, "width": 2.5, "dash": "dash"}),
        words(4, limit - 0.1, "leader's limit", "bottom center"),
    ]
    if not answered:
        return Picture(layers, **parts.plane_axes(plane))

    def at(x: float, _: int, row: int) -> list[Layer]:
        y, text = replies.y[row, 0], "" if replies.allowed[row] else "  over the limit"
        return [parts.arrow(x, 0, y), mark(x, y, REPLY, text, "middle right")]

    layers += [
        line(replies.x[:, 0], replies.y[:, 0], _REACTION, opacity=0.6),
        words(4, replies.y.max() + 0.15, "<b>reaction set</b>", "top center"),
        parts.inducible(plane),
        words(1.1, 1.9, "<b>inducible<br>region</b>", "bottom right"),
        parts.star(best_of(plane), "optimum", "top right"),
    ]
    slider = Slider("x =", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, 2.8))
    return Picture(layers, slider, **parts.plane_axes(plane))


def one_mind_picture(plane: Plane, single: Point, answered: bool) -> Picture:
    """The follower falls from the pair that one decision maker would pick."""
    replies, rows = plane.replies, parts.rows_at(plane, 0.1)
    layers = [parts.levels_of_F(plane, -20, 5), parts.open_to_follower(plane)]
    wish = mark(single.x, single.y, WISH, f"<b>one decision maker</b><br>F = {number(single.F)}")
    if not answered:
        return Picture([*layers, words(2.6, 3.3, "feasible pairs"), wish], **parts.plane_axes(plane))

    def at(x: float, column: int, row: int) -> list[Layer]:
        y = replies.y[row, 0]
        top = plane.y[plane.lower.excess[:, column] <= 1e-9].max(initial=y)
        return [parts.arrow(x, top, y), mark(x, y, REPLY, f"F = {number(replies.F[row])}", "bottom right")]

    layers += [parts.inducible(plane), wish, parts.star(best_of(plane), "optimum", "top right")]
    slider = Slider("x =", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, single.x))
    return Picture(layers, slider, **parts.plane_axes(plane))


def ties_picture(plane: Plane, pessimist: Point | None) -> Picture:
    """A band of tied replies. With the pessimist's answer, the two edges that the leader may plan on."""
    replies, rows, optimist = plane.replies, parts.rows_at(plane, 0.3), best_of(plane)
    x, everywhere = replies.x[:, 0], replies.solvable
    assert plane.single is not None
    layers = [
        parts.levels_of_F(plane, optimist.F, 6),
        parts.shaded(np.r_[x, x[::-1]], np.r_[replies.lowest_y[:, 0], replies.highest_y[::-1, 0]], FOLLOWER),
        words(1.3, 1.3, "tied replies"),
        mark(plane.single.x, plane.single.y, WISH, "ideal  ", "middle left"),
    ]
    hoped = parts.star(optimist, "optimist", "top center")
    if pessimist is None:
        return Picture([*layers, hoped], **parts.plane_axes(plane, "order x", "delivery y"))

    def at(x: float, _: int, row: int) -> list[Layer]:
        best, worst = replies.y[row, 0], replies.other_y[row, 0]
        return [
            line([x, x], [best, worst], {"color": FOLLOWER, "width": 5}),
            mark(x, worst, REPLY, f"at worst {number(replies.other_F[row])}", "bottom right"),
        ]

    layers += [
        parts.inducible(plane),
        curve(x, replies.other_y[:, 0], everywhere, "worst case", WORST_CASE | {"width": 4}),
        hoped,
        parts.star(pessimist, "pessimist", "bottom right"),
    ]
    slider = Slider("Order", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, optimist.x))
    return Picture(layers, slider, **parts.plane_axes(plane, "order x", "delivery y"))


def value_picture(plane: Plane, answered: bool) -> Picture:
    """Above, a reply that jumps. Below, the cost of each fixed reply, and φ as the least of them."""
    replies, rows, f = plane.replies, parts.rows_at(plane, 0.4), plane.lower.objective
    x = replies.x[:, 0]
    axes = {
        "xaxis": parts.axis("toll x", x[0], x[-1], anchor="y2"),
        "yaxis": parts.axis("reply y", -0.15, 1.15, domain=[0.7, 1], dtick=1),
        "yaxis2": parts.axis("driver's cost", f.min(), f.max(), domain=[0, 0.63]),
    }
    layers = [
        curve(
            x,
            replies.y[:, 0].round(3),
            replies.solvable,
            "reply",
            _REACTION | {"width": 6},
            np.abs(np.diff(replies.y[:, 0])) > 0.5,
        ),
        words(x[-1] / 4, 0.85, "toll road", "bottom center"),
        words(3 * x[-1] / 4, 0.15, "free road", "top center"),
    ]
    if not answered:
        return Picture([*layers, words(x.mean(), f.mean(), "<b>φ(x) = ?</b>", **_BELOW)], **axes)

    def at(x: float, _: int, row: int) -> list[Layer]:
        return [mark(x, replies.y[row, 0], REPLY), mark(x, replies.f[row], REPLY, **_BELOW)]

    layers += [line(plane.x, cost, {"color": GREY, "width": 1}, **_BELOW) for cost in f[:: (len(f) - 1) // 4]]
    layers += [
        words(plane.x[-12], f[-1, -12], "toll road ", "top left", **_BELOW),
        words(plane.x[0], f[0, 0] + 0.1, " free road", "top right", **_BELOW),
        line(x, replies.f, _REACTION | {"width": 6}, **_BELOW),
        words(plane.x[-25], replies.f[-1] - 0.3, "<b>φ(x)</b>, the least cost", "bottom center", **_BELOW),
    ]
    slider = Slider("Toll", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, 2))
    return Picture(layers, slider, **axes)


def kkt_picture(plane: Plane, stationary: Point, answered: bool) -> Picture:
    """Where f is level in y, and then f itself at each x, whose hilltop is on that curve too."""
    f, replies, rows = plane.lower.objective, plane.replies, parts.rows_at(plane, 0.18)
    slope = np.gradient(f, plane.y, axis=0)
    layers = [
        level_line(plane.x, plane.y, slope, "stationary", RELAXED),
        words(-2, 1, "  ∂f/∂y = 0", "middle right"),
        mark(
            stationary.x,
            stationary.y,
            WISH,
            f"<b>KKT's answer</b> <br>F = {number(stationary.F)} ",
            "bottom left",
        ),
    ]
    if not answered:
        return Picture([parts.levels_of_F(plane, 1, 4), *layers], **parts.plane_axes(plane))

    def at(x: float, column: int, row: int) -> list[Layer]:
        heights = (f[:, column] - f[:, column].min()) / 6
        layers = [*parts.profile(x, plane.y[::2], heights[::2]), mark(x, replies.y[row, 0], REPLY)]
        for top in np.flatnonzero(np.diff(np.sign(np.diff(heights))) < 0) + 1:
            y, end = plane.y[top], x + heights[top]
            layers += [line([x, end], [y, y], DOTTED), words(end, y, " hilltop<br> of f", "middle right")]
        return layers

    layers += [
        parts.inducible(plane),
        words(-1.8, -2.1, "best replies", "bottom center"),
        parts.star(best_of(plane), "optimum", "bottom center"),
    ]
    slider = Slider("x =", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, stationary.x))
    return Picture(layers, slider, **parts.plane_axes(plane))


def integers_picture(plane: Plane, answered: bool) -> Picture:
    """The whole pairs inside the relaxation's polygon, and then the lowest of each column."""
    relaxed, replies = plane.relaxation, plane.replies
    assert relaxed is not None
    x, y = np.meshgrid(plane.x, plane.y)
    whole, fractional = (plane.lower.excess <= 1e-9) & (x % 1 == 0) & (y % 1 == 0), best_of(relaxed)
    layers = [
        parts.levels_of_F(relaxed, -50, 10),
        parts.open_to_follower(relaxed),
        points(x[whole], y[whole], symbol("circle", 8, INK)),
        curve(
            relaxed.replies.x[:, 0],
            relaxed.replies.y[:, 0],
            relaxed.replies.allowed,
            "relaxed",
            RELAXED | {"width": 4},
        ),
        words(3.6, 0.6, "replies with<br>fractions", "bottom left"),
    ]
    wish = mark(
        fractional.x, fractional.y, WISH, f"<b>relaxed</b><br>F = {number(fractional.F)}", "top right"
    )
    if not answered:
        return Picture([*layers, wish], **parts.plane_axes(plane))

    def at(x: float, _: int, row: int) -> list[Layer]:
        fraction, y = np.interp(x, relaxed.replies.x[:, 0], relaxed.replies.y[:, 0]), replies.y[row, 0]
        told = "" if x in (best.x, fractional.x) else f"F = {number(replies.F[row])}"
        return [parts.arrow(x, fraction, y)] * bool(y - fraction > 0.1) + [
            words(x, y + 0.15, told, "top center")
        ]

    best, rows = best_of(plane), parts.rows_at(plane, 1)
    chosen = points(replies.x[:, 0], replies.y[:, 0], symbol("circle", 15, INDUCIBLE["color"], PAPER))
    slider = Slider("x =", {number(row[0]): at(*row) for row in rows}, parts.nearest_step(rows, best.x))
    return Picture(
        [*layers, chosen, wish, parts.star(best, "optimum", "top right")], slider, **parts.plane_axes(plane)
    )


def flattery_picture(plane: Plane, seen: Mapping[int, Matrix]) -> Picture:
    """The true revenue, and the rows (x, F) that a search saw at each effort for the follower."""
    replies, best = plane.replies, best_of(plane)
    layers = [
        line(replies.x[:, 0], replies.F, INDUCIBLE),
        line(plane.x[[0, -1]], [best.F, best.F], DOTTED),
        words(0, best.F, f"<b>true optimum</b><br>{number(best.F)}", "top right"),
    ]
    top = max((float(rows[:, 1].max()) for rows in seen.values()), default=2 * best.F)
    axes = {"xaxis": parts.axis("tax x", *plane.x[[0, -1]]), "yaxis": parts.axis("revenue F", 0, 1.12 * top)}
    if not seen:
        return Picture(
            [
                *layers,
                mark(best.x, best.F, STAR),
                words(best.x, best.F / 2, "revenue at the<br>firm's true reply"),
            ],
            **axes,
        )

    def at(rows: Matrix) -> list[Layer]:
        x, F = rows[rows[:, 1].argmax()]
        return [
            points(rows[:, 0], rows[:, 1], symbol("circle", 7, LEADER), opacity=0.8),
            mark(x, F, WISH, f"<b>reported</b> {number(F)}", "top left"),
        ]

    return Picture(layers, Slider("Evaluations:", {str(n): at(rows) for n, rows in seen.items()}), **axes)
