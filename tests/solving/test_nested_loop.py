"""The record of the nested loop is what was really evaluated, and changes nothing."""

import pytest

import bilevel_core as bl
from bilevel_core.algorithms.cma_family import nested
from bilevel_core.events import Population
from bilevel_core.events.allocation import Allocation
from bilevel_core.events.nested import Distributions, NestedLoop, is_recorded
from bilevel_core.solving import driver, nested_loop


def run(algorithm, calls=None, lower=6000):
    def follower(x, y):
        f = ((y - x.sum(axis=-1, keepdims=True)) ** 2).sum(axis=-1)
        if calls is not None:
            calls.extend(zip(map(tuple, x), map(tuple, y[:, [0, -1]]), f, strict=True))
        return f

    problem = bl.Problem(
        bl.Level(lambda x, y: (x**2).sum(axis=-1) + y[..., 0], [(-2, 2)] * 2),
        bl.Level(follower, [(-5, 5)] * 3),
        vectorized=True,
    )
    result = bl.solve(problem, algorithm, seed=3, budget=bl.Budget(lower=lower), check=False)
    return result, [record.event for record in result._trace.records(NestedLoop)]


@pytest.mark.parametrize("algorithm", ["drc-cma-es", "tlea-cma-es", "nblea", "ura-cma-es", "tcea"])
def test_a_search_holds_the_calls_made_at_its_x(algorithm):
    calls = []
    _, loops = run(algorithm, calls)
    searches = [search for search in loops[0].searches if search.evaluations]
    assert searches
    for search in searches:
        made = [(y, f) for x, y, f in calls[: 1 + loops[0].evaluations] if x == tuple(search.x)]
        assert search.evaluations == len(made)
        assert set(zip(map(tuple, search.points), search.f, strict=True)) <= set(made)
        assert search.best_f.tolist() == [min(f for _, f in made[:spent]) for spent in search.spent]


@pytest.mark.parametrize("algorithm", ["drc-cma-es", "bide"])
def test_recording_changes_no_call(algorithm, monkeypatch):
    recorded, plain = [], []
    assert run(algorithm, recorded)[1]
    monkeypatch.setattr(driver, "has_nested_loop", lambda _: False)
    monkeypatch.setattr(nested, "is_recorded", lambda _: False)
    assert not run(algorithm, plain)[1]
    assert recorded == plain


def test_gaussians_show_the_warm_start_and_who_lent():
    result, loops = run("drc-cma-es")
    trace, borrowings = result._trace, 0
    assert not trace.records(Distributions)
    for loop in loops:
        allocation = trace.records(Allocation)[loop.generation - 1].event
        assert loop.population == len(trace.records(Population)[loop.generation - 1].event.F)
        for search in loop.searches:
            sampling = search.sampling
            assert (sampling.gaussians[sampling.starts] == loop.searches[0].sampling.gaussians[0]).all()
            borrowed = sampling.lenders >= 0
            assert set(sampling.lenders[borrowed]) <= set(
                allocation.helpers[allocation.executed == search.number]
            )
            assert ((sampling.gaussians != sampling.own).any(axis=(1, 2)) == borrowed).all()
            borrowings += borrowed.sum()
    assert borrowings


def test_the_record_is_bounded(monkeypatch):
    assert sum(map(is_recorded, range(1, 2001))) == 22
    assert not run("go-drc-cma-es", lower=2000)[1]
    monkeypatch.setattr(nested_loop, "_MOST_EVALUATIONS", 100)
    assert not run("bl-cma-es", lower=3000)[1]
