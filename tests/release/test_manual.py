"""Programs written by a release's manual keep working.

manual.json holds the manual's import lines, the names that its prose tells a programmer to use, and the
example under "Add a problem".
"""

import json
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np
import pytest

import bilevel_core as bl
from tests.support.paths import DATA

MANUAL = json.loads((DATA / "release-0.1" / "manual.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("line", MANUAL["imports"])
def test_an_import_of_the_released_manual_works(line):
    exec(line, {})


@pytest.mark.parametrize("name", MANUAL["named"])
def test_what_the_released_manual_names_can_be_imported(name):
    resolve_name(name)


def test_a_problem_written_by_the_released_manual_is_solved():
    example = {}
    exec("\n".join(MANUAL["add a problem"]), example)
    result = bl.solve(example["entry"].build({}), seed=1)
    assert (result.F, *result.x, *result.y) == pytest.approx((0.5, 0.5, 0.5), abs=1e-3)


def test_an_algorithm_written_by_the_released_manual_runs():
    from bilevel_core.algorithms.base import Algorithm
    from bilevel_core.evaluator import Evaluator
    from bilevel_core.events import Best
    from bilevel_core.paths import ASSETS
    from bilevel_core.search.base import uniform_points
    from bilevel_core.search.cmaes import cma_search
    from bilevel_core.search.sqp import sqp
    from bilevel_core.settings import option
    from bilevel_core.stopping import StopReason
    from bilevel_core.values import Pair

    @dataclass(frozen=True)
    class Settings:
        samples: int = option(20, "How many leader decisions to try.", minimum=1)

    def search(box, settings, rng):
        for x in uniform_points(box.upper_bounds, settings.samples, rng):
            start = uniform_points(box.lower_bounds, 1, rng)[0]
            reply = sqp(lambda y, x=x: box.lower(x, y), start, box.lower_bounds)
            leader = box.upper(x, reply.point)
            violation = leader.violation[0] + reply.violation
            yield Best(Pair(x, reply.point, leader.objective[0], reply.objective, violation))
        return StopReason.ITERATION_LIMIT

    algorithm = Algorithm("random", "Random", "Tries x at random.", "Nobody", Settings, search, cma_search)
    box = Evaluator(bl.load_problem(ASSETS / "examples" / "tax.toml"))
    events = algorithm.search(box, Settings(), np.random.default_rng(1))
    best = min((event.pair for event in events), key=lambda pair: pair.rank)
    assert (best.y[0], best.F) == pytest.approx(((11 - best.x[0]) / 2, -15.125), abs=0.05)
