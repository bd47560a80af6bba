"""The building blocks of `auto`, each against an answer known by other means."""

import numpy as np
import pytest

from bilevel_core import Level, Problem
from bilevel_core.algorithms.auto import slices
from bilevel_core.algorithms.auto.layout import Layout
from bilevel_core.algorithms.auto.replies import Reply
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.global_search import GlobalSearch, Plan
from bilevel_core.algorithms.auto.searches.landscape import Counter
from bilevel_core.algorithms.auto.searches.local import along_axes, local_minimize, refine_nonsmooth
from bilevel_core.algorithms.auto.searches.rows import Minimum
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.tasks import evaluate, together
from bilevel_core.algorithms.auto.tracking import Tracker, Traits
from bilevel_core.evaluator import Evaluator
from bilevel_core.search.qp import QuadraticProgram


def finish(task, scheduler):
    """The task's result and the number of batches that it took."""
    batches = 0
    with np.errstate(all="ignore"):
        try:
            while True:
                scheduler.serve(next(task))
                batches += 1
        except StopIteration as end:
            return end.value, batches


def follower(f, size, g=None, constraints=0):
    """A landscape on the unit cube and its scheduler."""
    lower = Level(lambda x, y: f(y), [(0, 1)] * size, inequalities=g and (lambda x, y: g(y)))
    problem = Problem(Level(lambda x, y: x[:, 0], [(0, 1)]), lower, vectorized=True)
    chosen = Constraints(slices.Level(False, constraints), range(constraints))
    return Slice(np.zeros(1 + size), 1 + np.arange(size), chosen, Counter()), Scheduler(
        Evaluator(problem), np.random.default_rng(0)
    )


@pytest.mark.parametrize("seed", range(20))
def test_quadratic_programs_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 8), rng.integers(1, 12)
    root = rng.normal(size=(size, size))
    hessian, gradient = root @ root.T + 1e-3 * np.eye(size), rng.normal(size=size)
    normals = rng.normal(size=(count, size))
    limits = normals @ rng.normal(size=size) + rng.random(count)
    step, multipliers = QuadraticProgram(hessian, gradient).solve(normals, limits)
    slack = limits - normals @ step
    assert slack.min() > -1e-10
    assert multipliers.min() >= 0
    assert np.abs(multipliers * slack).max() < 1e-8
    assert hessian @ step + gradient + multipliers @ normals == pytest.approx(0, abs=1e-7)


def test_opposite_limits_are_an_equality_unless_they_contradict_each_other():
    program, normals = QuadraticProgram(np.eye(2), np.zeros(2)), np.array([[1.0, 1.0], [-1.0, -1.0]])
    assert program.solve(normals, np.array([0.3, -0.3]))[0] == pytest.approx([0.15, 0.15])
    assert program.solve(normals, np.array([0.2, -0.3])) is None


@pytest.mark.parametrize(("width", "batches"), [(None, 3), (1, 6)])
def test_tasks_share_batches_and_keep_their_order(width, batches):
    def repeat(times):
        for _ in range(times):
            rows = yield from evaluate(False, np.array([[0, times / 10]]))
        return rows[0, 0]

    _, scheduler = follower(lambda y: y[:, 0], 1)
    assert finish(together(map(repeat, (3, 1, 2)), width), scheduler) == ([0.3, 0.1, 0.2], batches)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "shape",
    [
        lambda e: e**2,
        np.abs,
        lambda e: np.where(e < 0, 1 - e, e),
        lambda e: np.sqrt(e),
        lambda e: 100 * e**2 - np.cos(200 * e),
    ],
    ids=["bowl", "kink", "jump", "edge", "ripples"],
)
def test_a_line_is_searched_to_its_lowest_point(shape, seed):
    rng = np.random.default_rng(seed)
    lowest = rng.uniform(0.1, 0.9)
    landscape, scheduler = follower(lambda y: shape(y[:, 0] - lowest), 1)
    search = GlobalSearch(landscape, Plan(2), rng)
    finish(search.run(), scheduler)
    assert search.minima.best.point[0] == pytest.approx(lowest, abs=1e-8)


def test_a_descent_lands_on_a_curved_constraint_with_its_multiplier():
    landscape, scheduler = follower(lambda y: -y.sum(axis=1), 4, lambda y: (y**2).sum(axis=1) - 0.25, 1)
    minimum, _ = finish(local_minimize(landscape, np.array([0.9, 0.1, 0.5, 0.0])), scheduler)
    assert minimum.smooth
    assert minimum.point == pytest.approx(0.25, abs=1e-7)
    assert minimum.multipliers[0] == pytest.approx(2, rel=1e-5)


def test_a_kink_is_noticed_and_followed():
    landscape, scheduler = follower(lambda y: 3 * np.abs(y[:, 0] - y[:, 1]) + (y.sum(axis=1) - 1.2) ** 2, 2)
    minimum, _ = finish(local_minimize(landscape, np.array([0.1, 0.3])), scheduler)
    assert not minimum.smooth
    assert finish(refine_nonsmooth(landscape, minimum), scheduler)[0].rank[1] < 1e-6


def minimum_at(point, landscape, scheduler):
    point = np.array(point, dtype=float)
    return Minimum(point, finish(landscape.row(point), scheduler)[0])


def test_a_jump_in_one_variable_does_not_hold_the_other():
    landscape, scheduler = follower(lambda y: ((y - 0.3) ** 2).sum(axis=1) + (y[:, 0] < 0.5), 2)
    stuck = minimum_at([0.5, 0.45], landscape, scheduler)
    assert finish(along_axes(landscape, stuck), scheduler)[0].point == pytest.approx([0.5, 0.3])


@pytest.mark.parametrize(("tries_corner", "expected"), [(False, 0), (True, 1e-4)])
def test_a_corner_that_no_single_variable_can_leave_is_left_by_all(tries_corner, expected):
    landscape, scheduler = follower(lambda y: y.sum(axis=1) - 3 * (1e-4 * y.prod(axis=1)) ** (1 / 3), 2)
    search = GlobalSearch(landscape, Plan(1, tries_corner=tries_corner), np.random.default_rng(0))
    finish(search.run(), scheduler)
    assert search.minima.best.point == pytest.approx([expected] * 2, abs=1e-6)


def test_a_concave_follower_is_tracked_to_a_corner_that_it_has_not_met():
    landscape, scheduler = follower(lambda y: -((y - [0.6, 0.4, 0.45]) ** 2).sum(axis=1), 3)
    near = Reply(np.zeros(1), [minimum_at([0, 0, 0], landscape, scheduler)], np.zeros((3, 1)))
    tracker = Tracker(Traits(multimodal=True), np.zeros(3), np.zeros(3), np.random.default_rng(0))
    assert finish(tracker.follow(landscape, near, np.ones(1)), scheduler)[0].point.tolist() == [0, 1, 1]


@pytest.mark.parametrize("seed", range(8))
def test_planted_groups_are_recovered(seed):
    rng = np.random.default_rng(seed)
    size = 12
    x_labels, y_labels = rng.integers(0, 6, (2, size))

    def by_group(x, y):
        return x @ np.eye(6)[x_labels] + y @ np.eye(6)[y_labels]

    level = Level(lambda x, y: np.cosh(by_group(x, y)).sum(axis=1), [(-1, 1)] * size)
    scheduler = Scheduler(Evaluator(Problem(level, level, vectorized=True)), rng)
    layout = Layout(scheduler, True, rng)
    for task in (layout.find_defined_pairs(), layout.split(upper=False), layout.split(upper=True)):
        finish(task, scheduler)
    labels = np.r_[x_labels, y_labels]
    planted = {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels}
    assert {group.variables for group in layout.groups} == planted
    for block in layout.blocks:
        assert block.variables | block.inputs in planted
