"""What a chapter is made of. Its words are Markdown, and its numbers are computed when it is opened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from bilevel_core.events.trace import Trace
from bilevel_core.landscape.plane import Plane, plane_of
from bilevel_core.plots.learn.parts import Picture
from bilevel_core.problem import Problem
from bilevel_core.problems.files import Document, problem_from_document
from bilevel_core.problems.files.gallery import example
from bilevel_core.result import Result
from bilevel_core.solving.driver import Run
from bilevel_core.stopping import Budget
from pages.widgets.demos import Demo

SEED = 1


@dataclass(frozen=True)
class Answer:
    option: str
    """The one that the computation bears out."""
    text: str
    picture: Picture
    how_to_read: str


@dataclass(frozen=True)
class Lesson:
    problem: Problem
    story: str
    picture: Picture
    how_to_read: str
    question: str
    options: Sequence[str]
    answer: Callable[[], Answer]
    """Apart from the rest, so that the question need not wait for it."""
    more: Demo
    """Where to try more."""
    document: Document | None = None
    """The problem, if that link has to carry it."""


def borne_out(options: Sequence[str], *holds: object) -> str:
    """The one option whose condition holds."""
    (option,) = (option for option, true in zip(options, holds, strict=True) if true)
    return option


def one_by_one(name: str, x: list[float], F: str, y: list[float], f: str, aim: str = "minimize") -> Document:
    """A problem with one variable a level. `aim` is the leader's, and the follower minimises."""
    return {
        "name": name,
        "upper": {"variables": {"x": x}, aim: F},
        "lower": {"variables": {"y": y}, "minimize": f},
    }


def landscape(document: Document) -> Plane:
    return plane_of(problem_from_document(document))


@cache
def example_landscape(key: str) -> Plane:
    return landscape(example(key))


def traced(
    problem: Problem,
    algorithm: str,
    options: Mapping[str, object] | None = None,
    budget: Budget | None = None,
    *,
    seed: int = SEED,
    target: float | None = None,
    check: bool = False,
) -> tuple[Result, Trace]:
    run = Run(problem, algorithm, seed=seed, options=options, budget=budget, target=target, check=check)
    return run.execute(), run.trace
