"""The last chapter: the reader plays the leader against BOBP, on a problem that is drawn for each round."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bilevel_core.events.trace import Trace
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots.learn import papers as pictures
from bilevel_core.plots.learn.parts import best_of, number
from bilevel_core.problems.files import Document
from bilevel_core.result import Result
from bilevel_core.stopping import Budget
from pages.views.learn.lesson import Answer, Lesson, borne_out, landscape, one_by_one, traced
from pages.widgets.demos import Demo, live

TRIES, ROUNDS = 10, 20
LOWEST, HIGHEST, STEP = 0.0, 10.0, 0.01
_TOP = 26  # of the picture: the same in every round, so that it gives nothing away


def hidden_problem(round_: int) -> Document:
    """The follower is convex, so that BOBP's local search finds the very replies that the reader gets."""
    pace, phase, centre = np.random.default_rng(round_).uniform([1.2, 0, 2], [1.9, 2 * np.pi, 8]).round(2)
    F, f = f"y * (4 - (x - {centre})^2 / 16)", f"(y - 3 - 2.5 sin({pace} x + {phase}))^2"
    return one_by_one(f"Round {round_}", [LOWEST, HIGHEST], F, [1, 6], f, "maximize")


@cache
def _landscape(round_: int) -> Plane:
    return landscape(hidden_problem(round_))


@cache
def bobp_run(round_: int) -> tuple[Result, Trace]:
    """Every run first evaluates one random pair, which no algorithm sees. That is not one of the tries."""
    return traced(_landscape(round_).problem, "bobp", budget=Budget(upper=TRIES + 1), seed=round_)


def bobp(round_: int = 1, choices: Sequence[float] = ()) -> Lesson:
    plane, options = _landscape(round_), ("Mine", "BOBP's", "A draw")
    payoffs = solve_follower(plane.problem, choices).F if choices else np.empty(0)
    tries = np.column_stack([choices, payoffs])

    def answer() -> Answer:
        result, trace = bobp_run(round_)
        mine, its = round(payoffs.max(initial=-np.inf), 2), round(result.F, 2)
        yours = f"You reached {number(mine)} by try {len(choices)}" if choices else "You made no try"
        return Answer(
            borne_out(options, mine > its, mine < its, mine == its),
            f"{yours}. BOBP reached {number(its)} by try {TRIES}, and the curve peaks at "
            f"{number(best_of(plane).F)}. BOBP scatters its first tries over the range. Then it fits a "
            "**Gaussian process** to all that it has seen, and tries where the band reaches highest: "
            "either the payoff looks good there, or little is known.",
            pictures.duel_picture(plane, _TOP, tries, trace),
            "The band is what BOBP believed just before the ringed try. Play it from the start.",
        )

    board = np.arange(LOWEST, HIGHEST + STEP / 2, STEP).round(2)
    return Lesson(
        plane.problem,
        f"Now you are the leader, and the problem is hidden. You have **{TRIES} tries**. Each time you pick "
        "$x$, the follower replies, and you learn only your payoff $F$. Find the highest.\n\n"
        "**BOBP** (Kieffer and others) is made for this, when every try is costly. It gets the same "
        f"problem, {TRIES} tries, and no sight of yours.",
        pictures.board_picture(board, _TOP, tries, playing=len(choices) < TRIES),
        f"Your best so far is {number(payoffs.max())}, at x = {number(tries[payoffs.argmax(), 0])}."
        if choices
        else "",
        "Whose best payoff is higher?",
        options,
        answer,
        Demo(
            "Give BOBP more tries",
            "The same problem, with its model step by step.",
            "Bayesian",
            live(seed=round_),
        ),
        hidden_problem(round_),
    )
