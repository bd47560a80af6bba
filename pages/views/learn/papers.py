"""Four papers' ways to save follower evaluations, each shown by a run. The fifth is in `game`."""

import numpy as np

from bilevel_core.events.allocation import Allocation
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.events.grouping import Probes
from bilevel_core.events.mappings import MappingModels
from bilevel_core.events.trace import Trace
from bilevel_core.grouping.links import groups_of, links_of
from bilevel_core.plots.learn import papers as pictures
from bilevel_core.plots.learn.parts import number
from bilevel_core.problems import get_problem
from bilevel_core.problems.files import Document, problem_from_document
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

SEPARABLE: Document = {
    "name": "Eight variables",
    "upper": {
        "variables": {f"x{at}": [-3, 3] for at in range(1, 5)},
        "minimize": "(x1 - x2)^2 + x2^2 + x3^2 + (y1 - 2)^2 + (y3 - 1)^2 + y4^2",
    },
    "lower": {
        "variables": {f"y{at}": [-3, 3] for at in range(1, 5)},
        "minimize": "(y1 - x3)^2 + (y2 - x4)^2 + (y3 - y2)^2 + (y4 - 2)^2",
    },
    "optimum": {"x": [0, 0, 1, 1], "y": [1, 1, 1, 2], "F": 6, "f": 0},
}
TWO_REPLIES = one_by_one("Two replies", [0.5, 4], "(x - 2)^2 + (y - 1)^2", [-3, 3], "y^4 - 2x*y^2")
_GOOD_FIT = 0.1  # the largest error, as a share of the truth's range


def _typical(trace: Trace) -> tuple[Allocation, float]:
    """The generation whose waste is nearest the whole run's, and the run's share."""
    generations = [record.event for record in trace.records(Allocation)]
    share = generations[-1].total_wasted / generations[-1].total_spent
    shares = np.array(
        [each.evaluations[~each.survived].sum() / each.evaluations.sum() for each in generations]
    )
    return generations[np.abs(shares - share).argmin()], share


def drc() -> Lesson:
    problem = get_problem("smd1")
    plain, trace = traced(problem, "bl-cma-es", target=1e-6)
    generation, wasted = _typical(trace)
    shares = np.array([0, 0.2, 0.4, 0.6])
    options = [f"About {share:.0%}" if share else "None" for share in shares]

    def answer() -> Answer:
        raced, trace = traced(problem, "drc-cma-es", target=1e-6)
        race, still = _typical(trace)
        return Answer(
            options[np.abs(shares - still).argmin()],
            f"Still {still:.0%}, since a sample must be tried before it can be seen to lose. But the losers "
            "are cut short, and near samples share what they learn. This one run reached the optimum with "
            f"{raced.lower_evaluations:,} follower evaluations, against {plain.lower_evaluations:,}. It "
            f"paid with more of the leader's, to judge the race: {raced.upper_evaluations:,} against "
            f"{plain.upper_evaluations:,}.",
            pictures.race_picture(generation, race),
            "A typical generation of each run. Play it: above, the searches go in turn, and below they race.",
        )

    return Lesson(
        problem,
        f"An evolution strategy samples {len(generation.F)} choices of $x$, solves the follower for each, "
        f"and keeps the better half. So in this run of BL-CMA-ES, {wasted:.0%} of that work goes to samples "
        "that are discarded.\n\n"
        "**DRC** (Xu and others) lets the follower searches race instead. A sample whose $F$ looks "
        "promising gets more turns, and the race ends when half have finished.",
        pictures.race_picture(generation, None),
        "One generation on the benchmark SMD1. Each bar is the follower search of one sample.",
        "How much of DRC's work goes to discarded samples?",
        options,
        answer,
        Demo("Watch the race", "Three algorithms share out the same work.", "Allocation", live()),
    )


def go() -> Lesson:
    problem = problem_from_document(SEPARABLE)
    sizes, options = (problem.n_upper, problem.n_lower), ("1", "2", "3", "4", "8")

    def answer() -> Answer:
        (apart, trace), (whole, _) = (
            traced(problem, name, target=1e-4) for name in ("go-bl-cma-es", "bl-cma-es")
        )
        probed = trace.records(Probes)[-1]
        links = links_of(probed.event)
        groups = groups_of(links, problem.n_upper)
        nested = sum(bool(group.upper and group.lower) for group in groups)
        return Answer(
            str(len(groups)),
            f"GO never sees the formulas, and finds the groups in {probed.evaluations} evaluations. Only "
            f"{nested} of them hold variables of both levels and need a nested search. BL-CMA-ES then "
            f"reaches the optimum with {apart.lower_evaluations:,} follower evaluations, where it needs "
            f"{whole.lower_evaluations:,} for the problem in one piece.",
            pictures.groups_picture(*sizes, links.direct, groups),
            "A line joins two variables that interact. Play it to see each pair tested.",
        )

    return Lesson(
        problem,
        "**GO** (Huang and Wang) takes a problem apart. It moves one variable, then another, then both. If "
        "the two effects do not add up, the variables interact, and must stay in one group.\n\n$$\n"
        r"\begin{aligned} F ={}& (x_1 - x_2)^2 + x_2^2 + x_3^2 \\ &+ (y_1 - 2)^2 + (y_3 - 1)^2 + y_4^2 \\"
        r"f ={}& (y_1 - x_3)^2 + (y_2 - x_4)^2 \\ &+ (y_3 - y_2)^2 + (y_4 - 2)^2 \end{aligned}"
        "\n$$",
        pictures.groups_picture(*sizes),
        "The leader's variables are above, and the follower's below.",
        "Into how many groups does this problem fall?",
        options,
        answer,
        Demo("Take a larger one apart", "Click a cell of the matrix for the evidence.", "Grouping", live()),
    )


def bleaq() -> Lesson:
    plane, options = landscape(TWO_REPLIES), ("The reply", "The value", "Both", "Neither")

    def answer() -> Answer:
        _, trace = traced(plane.problem, "bleaq2", budget=Budget(upper=60))
        models, replies = trace.records(MappingModels)[0].event, plane.replies
        among = (models.support_x.min() <= replies.x[:, 0]) & (replies.x[:, 0] <= models.support_x.max())
        replies = replies[np.flatnonzero(among)]
        psi, phi = models.model(replies.x).T
        psi_miss = np.minimum(abs(psi - replies.lowest_y[:, 0]), abs(psi - replies.highest_y[:, 0])).max()
        phi_miss = abs(phi - replies.f).max()
        reply, value = psi_miss < _GOOD_FIT * np.ptp(plane.y), phi_miss < _GOOD_FIT * np.ptp(replies.f)
        return Answer(
            borne_out(
                options, reply and not value, value and not reply, reply and value, not (reply or value)
            ),
            f"The {len(models.support_x)} solved replies lie on both branches, so their fit misses the "
            f"nearer one by up to {number(psi_miss)}. But ties share one value, here $-x^2$, and its fit "
            f"misses by {number(phi_miss)}. The leader then picks its favourite $y$ with $f \\le \\varphi$. "
            "Where the reply is unique, $\\Psi$ gives $y$ more directly, so BLEAQ-II fits both and uses "
            "the one with the smaller error.",
            pictures.mappings_picture(plane, models),
            "Wide lines are the truth, dots the solved followers, and dashed lines the run's first two fits.",
        )

    return Lesson(
        plane.problem,
        "**BLEAQ-II** (Sinha and others) predicts the follower instead of solving it. From a few solved "
        "followers it fits two quadratics in $x$: one to the reply $\\Psi$, and one to the best value "
        "$\\varphi$.\n\n"
        "This follower minimises $f = y^4 - 2xy^2$. It has two best replies at every $x$, and a solver may "
        "return either.",
        pictures.mappings_picture(plane, None),
        "Above are the follower's best replies. Its best value belongs below.",
        "Which can a quadratic predict here?",
        options,
        answer,
        Demo(
            "See the two compete", "The paper's experiment on tied replies.", "Mappings", live(view="contest")
        ),
    )


def tcea() -> Lesson:
    problem = example_landscape("tax").problem
    _, trace = traced(problem, "tcea", {"generations": 6})
    first, options = trace.records(ClusterGeneration)[0].event, ("At low taxes", "At high taxes", "Nowhere")

    def answer() -> Answer:
        low, high = first.correlation[first.cluster[[first.x.argmin(), first.x.argmax()]]]
        strong, tally = first.correlation_threshold, trace.records(SolveTally)[-1].event
        return Answer(
            borne_out(options, low > strong, high > strong, first.correlation.max() <= strong),
            f"Past the peak, a higher tax hurts both: $\\rho$ = {number(high)}. There TCEA solves the "
            "follower whenever the predicted $F$ is promising. At low taxes one gains what hurts the "
            f"other, $\\rho$ = {number(low)}, so even a promising prediction earns only a chance of a "
            f"solve. This short run made {tally.solves} solves and skipped {tally.skipped}.",
            pictures.clusters_picture(first, answered=True),
            "The grey bands are the clusters that TCEA found in its first population.",
        )

    return Lesson(
        problem,
        "**TCEA** (Liu and others) predicts each new reply, and solves the follower only where that seems "
        "worth it. How far can a predicted $F$ be trusted? It clusters its population, and measures in "
        "each cluster the rank correlation $\\rho$ of $F$ and $f$: do the two players like the same "
        "pairs?\n\n"
        f"Back to the government and the firm: here are the first {len(first.x)} taxes that it tries.",
        pictures.clusters_picture(first, answered=False),
        "Each dot is a tax and the revenue that it brings. The firm's profit is hidden.",
        "Where do the government and the firm rank the taxes alike?",
        options,
        answer,
        Demo(
            "Watch it screen offspring",
            "Clusters and solves, generation by generation.",
            "Mappings",
            live(view="tcea"),
        ),
    )
