"""A trace stays small however long the run, and says how it thinned."""

import tracemalloc

import numpy as np

import bilevel_core as bl
from bilevel_core.events import Finding, Population
from bilevel_core.events.trace import MAX_SERIES_LENGTH, RunInfo, Trace


def filled(count, rows):
    trace = Trace(RunInfo.of(bl.get_problem("smd1"), "bl-cma-es", 1))
    for number in range(count):
        event = Population(np.ones((rows, 100)), np.ones((rows, 100)), np.ones(rows), np.ones(rows))
        trace.add(event, number, 0, 0.0)
    return trace


def test_thinning_is_even_and_keeps_the_first_and_the_latest():
    trace = filled(4322, rows=1)
    kept = [record.upper_evaluations for record in trace.records(Population)]
    assert trace.stride(Population) == 8
    assert kept == [*range(0, 4322, 8), 4321]
    assert len(kept) <= MAX_SERIES_LENGTH


def test_large_events_stay_under_twenty_megabytes():
    tracemalloc.start()
    trace = filled(3000, rows=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert len(trace.records(Population)) > 50


def test_a_finding_replaces_only_the_last_on_its_topic():
    trace = filled(0, rows=0)
    for topic, text in [("groups", "3"), ("ties", "none"), ("groups", "2")]:
        trace.add(Finding(topic, text), 0, 0, 0.0)
    assert [record.event.text for record in trace.records(Finding)] == ["2", "none"]
