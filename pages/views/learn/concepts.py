"""The first eight chapters: what a bilevel problem is, and which shortcuts fail."""

import numpy as np

from bilevel_core.events import Population
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.grid import Point
from bilevel_core.plots.layers import stretches
from bilevel_core.plots.learn import concepts as pictures
from bilevel_core.plots.learn.parts import best_of, number
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from bilevel_core.result import Result
from bilevel_core.stopping import Budget
from pages.views.learn.lesson import (
    Answer,
    Lesson,
    borne_out,
    example_landscape,
    landscape,
    one_by_one,
    traced,
)
from pages.widgets.demos import Demo, live

TOLL = one_by_one("Toll road", [0, 8], "x*y", [0, 1], "(2 + x)*y + 6*(1 - y)", "maximize")
VALLEYS = one_by_one("Two valleys", [-3, 3], "(x - 1)^2 + (y + 0.5)^2", [-2.5, 2.5], "y^4/4 - 3y^2/2 - x*y")
# An indifferent follower leaves the choice among its stationary points to the leader, as KKT does.
STATIONARY = VALLEYS | {"lower": VALLEYS["lower"] | {"minimize": "0", "subject_to": ["y^3 - 3y - x == 0"]}}
PESSIMIST = {name: part for name, part in example("ties").items() if name != "optimum"} | {
    "ties": "pessimistic"
}
_EFFORTS = (10, 20, 40, 80, 160, 320)
_SAME = 1e-3  # of two values that a reader would take for one


def _in_editor(key: str, hint: str) -> Demo:
    return Demo("Change this problem", hint, "Your problem", {"problem": f"example-{key}"} if key else {})


def the_problem() -> Lesson:
    plane = example_landscape("tax")
    best = best_of(plane)
    taxes = [3, best.x, 8, 10]
    options = [number(tax) for tax in taxes]

    def answer() -> Answer:
        replies = solve_follower(plane.problem, taxes)
        return Answer(
            options[replies.F.argmax()],
            f"At a tax of {number(best.x)} the firm makes {number(best.y)}, and the revenue is "
            f"{number(best.F)}. At {options[-1]} it makes only {number(replies.y[-1, 0])}, which brings "
            f"{number(replies.F[-1])}. The leader never picks $y$. To learn what just one $x$ is worth, it "
            "must solve the follower's whole problem, and that is what makes bilevel problems costly.",
            pictures.tax_picture(plane, answered=True),
            "Revenue is tax times output: the rectangle under the firm's reply.",
        )

    return Lesson(
        plane.problem,
        "A **leader** picks $x$. A **follower** sees it, and picks the $y$ that is best for itself. "
        "So one problem is a constraint of the other:\n\n$$\n"
        r"\begin{aligned} \min_{x,\,y}\; & F(x,y) \quad \text{s.t. } G(x,y) \le 0, \\"
        r"& y \in \operatorname*{arg\,min}_{z}\, \{ f(x,z) : g(x,z) \le 0 \} \end{aligned}"
        "\n$$\n\nEither may maximise instead. Here a government sets a tax $x$ for the revenue $F = "
        "xy$, and a firm sets its output $y$ for the profit $f = (11 - x - y)\\,y$.",
        pictures.tax_picture(plane, answered=False),
        "Move the tax. The hump is the firm's profit at each output, and the firm picks its peak.",
        "Which tax brings the most revenue?",
        options,
        answer,
        _in_editor("tax", "Raise the firm's cost, and watch the best tax move."),
    )


def reaction_set() -> Lesson:
    plane, limit = example_landscape("disconnected"), example("disconnected")["parameters"]["limit"]["value"]
    options = ("An area", "One line", "Separate pieces")

    def answer() -> Answer:
        replies, best = plane.replies, best_of(plane)
        pieces = [replies.x[[start, stop - 1], 0] for start, stop in stretches(replies.allowed)]
        spans = " and ".join(f"from {number(low)} to {number(high)}" for low, high in pieces)
        thin = not replies.tied.any()
        return Answer(
            borne_out(options, not thin, thin and len(pieces) == 1, thin and len(pieces) > 1),
            "The follower always climbs to the roof, and ignores the leader's limit. So the leader must "
            f"avoid every $x$ whose reply breaks it, which leaves $x$ {spans}. All the constraints are "
            "linear, yet the region is not convex, nor even connected. A local search on the left never "
            f"finds the optimum at $x$ = {number(best.x)}.",
            pictures.replies_picture(plane, limit, answered=True),
            "The wide line is the reaction set. Only the parts under the limit are the inducible region.",
        )

    return Lesson(
        plane.problem,
        "The follower's best replies to $x$ are its **reaction set** $\\Psi(x)$. The pairs with "
        "$y \\in \\Psi(x)$ that also meet the leader's constraints are the **inducible region**: all that "
        "the leader can bring about.\n\n"
        "Here the follower wants $y$ as high as it can get in the grey area. The leader has a constraint "
        f"of its own, $y \\le {limit}$.",
        pictures.replies_picture(plane, limit, answered=False),
        "The grey area binds the follower. The dashed line binds only the leader.",
        "What shape is the inducible region?",
        options,
        answer,
        _in_editor("disconnected", "Raise the limit until the gap closes."),
    )


def one_decision_maker() -> Lesson:
    plane = example_landscape("linear-trap")
    single, best = plane.single, best_of(plane)
    assert single is not None
    options = (f"{number(single.F)}, as planned", "Worse, but no x does better", "Worse than at another x")

    def answer() -> Answer:
        reply = solve_follower(plane.problem, [single.x])
        F = reply.F[0]
        return Answer(
            borne_out(
                options, single.F + _SAME > F, single.F + _SAME <= F < best.F + _SAME, best.F + _SAME <= F
            ),
            f"The follower drops to $y$ = {number(reply.y[0, 0])}, and $F$ is {number(F)}. The leader does "
            f"better at $x$ = {number(best.x)}, where the constraints hold the follower up: "
            f"$F$ = {number(best.F)}. Ignoring the follower's aim gives a bound, the **high-point "
            "relaxation**, but not the right $x$. Even with every formula linear, bilevel problems are "
            "NP-hard.",
            pictures.one_mind_picture(plane, single, answered=True),
            "At every x the follower falls to the polygon's lower edge. Its left end is a local optimum.",
        )

    return Lesson(
        plane.problem,
        "Why not choose $x$ and $y$ together? The leader minimises $F = x - 4y$, so it likes $y$ high. One "
        f"decision maker would take the polygon's top corner, ({number(single.x)}, {number(single.y)}).\n\n"
        "But $y$ belongs to the follower, who wants it as low as the polygon allows.",
        pictures.one_mind_picture(plane, single, answered=False),
        "The thin lines are levels of F, which falls towards the top.",
        f"The leader plays $x$ = {number(single.x)} anyway. How good is its $F$?",
        options,
        answer,
        _in_editor("linear-trap", "Make the follower maximise y, and the two problems agree."),
    )


def ties() -> Lesson:
    plane = example_landscape("ties")
    optimist = best_of(plane)
    options = ("Less", "The same", "More")

    def answer() -> Answer:
        pessimist = best_of(landscape(PESSIMIST))
        let_down, more = solve_follower(plane.problem, [optimist.x]).other_F[0], pessimist.x - optimist.x
        return Answer(
            borne_out(options, more < -_SAME, abs(more) <= _SAME, more > _SAME),
            f"The pessimist expects a short delivery, orders {number(pessimist.x)}, and is sure of "
            f"$F \\le {number(pessimist.F)}$. The optimist hopes for {number(optimist.F)}, and risks "
            f"{number(let_down)}. These are two problems with two answers, so a model has to say which it "
            "means. This lab takes the optimist's unless told otherwise.",
            pictures.ties_picture(plane, pessimist),
            "The solid line is the buyer's best tie at each order, and the dotted line its worst.",
        )

    return Lesson(
        plane.problem,
        "A buyer orders $x$. The supplier is equally happy with any delivery $y$ within 1 of the order, "
        "but the buyer's cost $F = (x-2)^2 + (y-5)^2$ depends on which. An **optimist** plans on the best "
        "tie, and a **pessimist** on the worst:\n\n$$\n"
        r"\min_x \min_{y \in \Psi(x)} F \qquad \text{or} \qquad \min_x \max_{y \in \Psi(x)} F"
        "\n$$",
        pictures.ties_picture(plane, None),
        "Every pair in the band is a best reply. The rings are levels of F.",
        f"The optimist orders {number(optimist.x)}. What does the pessimist order?",
        options,
        answer,
        _in_editor("ties", "Shrink the margin, and the two leaders come to agree."),
    )


def value_function() -> Lesson:
    plane = landscape(TOLL)
    options = ("It jumps too", "It has a kink", "It stays smooth")

    def answer() -> Answer:
        best, step = best_of(plane), 0.01
        phi = solve_follower(plane.problem, best.x + step * np.array([-2, -1, 1, 2])).f
        before, across, after = np.diff(phi) / step
        jumps, bends = abs(across) > 2 * (abs(before) + abs(after)), abs(before - after) > 10 * step
        return Answer(
            borne_out(options, jumps, bends and not jumps, not bends and not jumps),
            f"The driver switches at a toll of {number(best.x)}, just where both roads cost the same, so "
            f"only the slope changes, from {number(before)} to {number(after)}. And $\\varphi$ is one "
            "number even where replies tie. With it, the optimist's problem has a single level:\n\n$$\n"
            r"\begin{aligned} \min_{x,\,y}\; F(x,y) \quad \text{s.t. } & G \le 0,\; g \le 0, \\"
            r"& f(x,y) \le \varphi(x) \end{aligned}"
            "\n$$\n\nThe catch is that $\\varphi$ is seldom known, and seldom smooth.",
            pictures.value_picture(plane, answered=True),
            "Each thin line is the cost of one fixed y. The value function is the lowest of them at each "
            "toll.",
        )

    return Lesson(
        plane.problem,
        "The **value function** is the best that the follower can do at $x$:\n\n$$\n"
        r"\varphi(x) = \min_y\, \{ f(x,y) : g(x,y) \le 0 \}"
        "\n$$\n\nA driver makes a share $y$ of her trips on a toll road, at a cost of $2 + "
        "x$, and the rest on a free road, at a cost of 6. As the toll $x$ rises, her reply jumps from all "
        "to none.",
        pictures.value_picture(plane, answered=False),
        "Above is the driver's reply to each toll. Her least cost belongs below.",
        "What does $\\varphi$ do where the reply jumps?",
        options,
        answer,
        _in_editor("", "Find the toll that earns most, and prove it."),
        TOLL,
    )


def kkt() -> Lesson:
    plane, (solved, _) = landscape(VALLEYS), traced(problem_from_document(STATIONARY), "exact")
    found = Point(float(solved.x[0]), float(solved.y[0]), solved.F)
    options = ("Its best reply", "A local minimum, but not the best", "A local maximum")

    def answer() -> Answer:
        reply, best = solve_follower(plane.problem, [found.x]), best_of(plane)
        below, here, above = (
            plane.problem.lower.objective(solved.x, solved.y + step) for step in (-0.01, 0, 0.01)
        )
        is_best = here < reply.f[0] + _SAME
        return Answer(
            borne_out(options, is_best, not is_best and here < min(below, above), here > max(below, above)),
            f"A hilltop is level too. At that $x$ the follower really picks $y$ = {number(reply.y[0, 0])}, "
            f"and $F$ is {number(reply.F[0])}, not {number(found.F)}. The true optimum is {number(best.F)}, "
            f"at $x$ = {number(best.x)}. The KKT conditions can stand in for a follower that is **convex** "
            "in $y$ and meets a constraint qualification. Without convexity they admit pairs that are no "
            "replies, and give at best a bound.",
            pictures.kkt_picture(plane, found, answered=True),
            "The shape is f at this x, growing to the right. The follower picks its deeper valley.",
        )

    return Lesson(
        plane.problem,
        "The classic way to one level replaces the follower by its **KKT conditions**:\n\n$$\n"
        r"\nabla_y f + \lambda^{\top} \nabla_y g = 0, \quad 0 \le \lambda \perp -g \ge 0"
        "\n$$\n\nHere $f = y^4/4 - 3y^2/2 - xy$ and no constraint binds, so they say $\\partial f / "
        f"\\partial y = 0$. The leader's best pair on that curve is ({number(found.x)}, {number(found.y)}).",
        pictures.kkt_picture(plane, found, answered=False),
        "The dashed curve meets the KKT conditions. The rings are levels of F, which the leader minimises.",
        "What is that $y$ to the follower?",
        options,
        answer,
        _in_editor("", "Solve it: exact adds cuts to the KKT conditions, and proves the true optimum."),
        VALLEYS,
    )


def whole_numbers() -> Lesson:
    plane = example_landscape("integers")
    assert plane.relaxation is not None
    relaxation, options = plane.relaxation, ("Better", "The same", "Worse")
    relaxed = best_of(relaxation)

    def answer() -> Answer:
        best = best_of(plane)
        fraction, gain = solve_follower(relaxation.problem, [best.x]).y[0, 0], relaxed.F - best.F
        return Answer(
            borne_out(options, gain > _SAME, abs(gain) <= _SAME, gain < -_SAME),
            f"Whole numbers bind the follower too. At $x$ = {number(best.x)} it would like "
            f"$y$ = {number(fraction)}, but must go up to {number(best.y)}, and the leader gets "
            f"{number(best.F)}. So this relaxation is **no bound**, and a whole answer to it proves "
            "nothing. Branch and bound cannot prune by it, as it would with one level.",
            pictures.integers_picture(plane, answered=True),
            "The large dots are the whole replies: the lowest dot of each column.",
        )

    return Lesson(
        plane.problem,
        "With one level, allowing fractions can only help, and if the relaxed answer is whole, it is the "
        "optimum.\n\n"
        "In Moore and Bard's problem both variables are whole. The leader minimises $F = -x - 10y$, and "
        f"the follower wants $y$ low. With fractions allowed, the answer is ({number(relaxed.x)}, "
        f"{number(relaxed.y)}), which is whole.",
        pictures.integers_picture(plane, answered=False),
        "The dots are the feasible whole pairs. F falls towards the top.",
        f"In whole numbers, how does the leader's optimum compare with {number(relaxed.F)}?",
        options,
        answer,
        _in_editor("integers", "Loosen the last constraint from 15 to 12, and the gain is gone."),
    )


def hasty_follower() -> Lesson:
    plane = example_landscape("tax")
    best, options = best_of(plane), ("Well below it", "About the same", "Well above it")

    def answer() -> Answer:
        seen, results = {}, list[Result]()
        for effort in _EFFORTS:
            settings = {"upper_population": 20, "lower_population": _EFFORTS[0], "lower_limit": effort}
            result, trace = traced(plane.problem, "bide", settings, Budget(upper=201), check=not results)
            tried = [record.event for record in trace.records(Population)]
            seen[effort] = np.vstack([np.column_stack([each.x, -each.F]) for each in tried])
            results.append(result)
        hasty, (taxes, revenues) = results[0], seen[_EFFORTS[0]].T
        too_high = (revenues > solve_follower(plane.problem, taxes).F).mean()
        assert hasty.check is not None
        return Answer(
            borne_out(
                options, hasty.F < 0.9 * best.F, abs(hasty.F / best.F - 1) <= 0.1, hasty.F > 1.1 * best.F
            ),
            f"It reports {number(hasty.F)}. The errors do go both ways: {too_high:.0%} of the revenues are "
            "too high. But the leader keeps the best that it sees, and so **selects the luckiest error**. "
            f"That tax would really bring {number(hasty.check.F)}. A better $F$ may just mean a worse "
            "follower, which is why this lab checks the reply at the end of a run.",
            pictures.flattery_picture(plane, seen),
            "Each dot is a revenue that the search saw. Move the slider to give the firm more time.",
        )

    return Lesson(
        plane.problem,
        "Without formulas, a solver nests two searches: for each $x$ that it tries, it searches for the "
        "reply. That is costly, so it is tempting to cut the inner search short.\n\n"
        f"Back to the tax. A nested search (BIDE) gives the firm only {_EFFORTS[0]} evaluations at each "
        "tax, so the output is sometimes too high and sometimes too low.",
        pictures.flattery_picture(plane, {}),
        "No tax truly brings more than the dotted line.",
        f"The true optimum is {number(best.F)}. Where is the revenue that the search reports?",
        options,
        answer,
        Demo(
            "See the check catch it",
            "A hasty follower on the benchmark SMD2.",
            "Solve",
            live(problem="smd2", upper=2, lower=3, algorithm="bide", upper_budget=400)
            | {"option.lower_limit": "20"},
        ),
    )
