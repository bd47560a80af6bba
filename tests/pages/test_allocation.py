"""Why a follower task starved: the numbers, the words and the page."""

from types import SimpleNamespace

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events import Population
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.trace import RunInfo
from bilevel_core.plots.allocation.replay import allocation_replay
from bilevel_core.plots.allocation.story import task_story
from bilevel_core.plots.allocation.task import executions_of, fortune_of, hungriest_task
from pages.views.allocation.view import _generations

LEVEL = bl.Level(lambda x, y: 0, [(0, 9)], maximize=True, names=["a<b>"])
INFO = RunInfo.of(bl.Problem(LEVEL, LEVEL), "drc-cma-es", 0)
# With the performance part alone. Task 0 wins two draws and finishes; task 1 wins the other three.
GENERATION = Allocation(
    executed=np.array([0, 1, 2, 3, 0, 0, 1, 1, 1]),
    helpers=np.full(9, -1),
    evaluations=np.array([3, 4, 1, 1]),
    finished=np.array([True, True, False, False]),
    survived=np.array([True, True, False, False]),
    F=np.array([-9.0, -7, -7, -5]),
    total_spent=9,
    total_wasted=2,
    roulette=Roulette(
        after_executions=np.array([4, 6]),
        parts=np.array([[0.5, 0.25, 0.25, 0], [0, 0.5, 0.5, 0]])[:, :, None] * [0, 1, 0],
        competing_F=np.array([[-9.0, -7, -7, -5]] * 2),
        potential=np.zeros((2, 4)),
    ),
)


def story(task, violation=0.0):
    x = np.arange(4.0)[:, None]
    return task_story(GENERATION, task, INFO, Population(x, x, GENERATION.F, np.full(4, violation)))


def test_chances_are_weighted_by_the_draws_in_which_a_task_took_part():
    first, unlucky, worst = (fortune_of(GENERATION, task) for task in (0, 2, 3))
    assert (first.draws, first.won, first.chance, first.even_chance) == (2, 2, 0.5, 0.25)
    assert (unlucky.chance, unlucky.even_chance) == pytest.approx((0.4, 0.3))
    assert (worst.draws, worst.draws_as_worst, worst.last.rank, worst.last.rivals) == (5, 5, 3, 3)
    assert hungriest_task(GENERATION) == 3


def test_the_story_tells_a_poor_F_from_infeasibility_and_bad_luck():
    assert "Task 4 starved because its F was poor" in story(3)
    assert "(5, against the best 9)" in story(3) and "a&lt;b&gt; = 3" in story(3)
    assert "Task 4 starved because it broke the constraints more" in story(3, violation=0.5)
    assert "Task 1 was fed because it broke the constraints less" in story(0, violation=0.5)
    assert "recent F" not in story(3, violation=0.5) and "against the best" not in story(3, violation=0.5)
    assert "Task 3 starved by bad luck" in story(2)
    assert "Task 1 was fed because its F was good" in story(0)


@pytest.mark.parametrize("options", [{}, {"basic_weight": 0, "potential_weight": 0}, {"lower_limit": 1}])
def test_the_tasks_fortunes_add_up_to_the_generation(options):
    budget = bl.Budget(upper=150)
    trace = bl.solve(
        bl.get_problem("tp1"), "drc-cma-es", seed=1, options=options, budget=budget, check=False
    )._trace
    assert trace.records(Allocation)
    for record in trace.records(Allocation):
        event, tasks = record.event, range(len(record.event.finished))
        fortunes = [fortune_of(event, task) for task in tasks]
        assert [1 + (fortune.won if fortune else 0) for fortune in fortunes] == executions_of(event)
        expected = sum(fortune.chance * fortune.draws for fortune in fortunes if fortune)
        assert expected == pytest.approx(len(event.executed) - len(tasks))
        assert not any("nan" in task_story(event, task, trace.info, None) for task in tasks)


def test_the_slider_waits_for_the_slowest_run_that_is_still_going():
    histories = [[SimpleNamespace(index=index) for index in range(count)] for count in (2, 3, 5, 0)]

    def followed(*ended):
        return len(_generations([SimpleNamespace(ended=each) for each in ended], histories))

    assert (followed(True, False, False, False), followed(True, True, True, True)) == (3, 5)


def test_a_finished_replay_rests_where_the_tasks_still_differ():
    trace = bl.solve(bl.get_problem("smd1"), "drc-cma-es", seed=1, check=False)._trace
    spreads = [np.ptp(record.event.F) for record in trace.records(Allocation)]
    replay = allocation_replay([trace])
    assert spreads[-1] < 1e-6 < 0.1 < spreads[replay.rest - 1]
    assert replay.rest in replay.moments
