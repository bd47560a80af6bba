"""Who rests for whom in the server's one interpreter, on a clock that only naps and work advance."""

import threading
from contextlib import contextmanager

import pytest

from bilevel_core.runs import right_of_way
from bilevel_core.runs.right_of_way import Courtesy, RightOfWay


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(right_of_way, "time", Clock())
    return right_of_way.time


@contextmanager
def page_being_drawn(way, *, clicked=True):
    claimed, done = threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: (way.claim(clicked=clicked), claimed.set(), done.wait()))
    thread.start()
    claimed.wait()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_run_rests_only_while_a_page_is_drawn_and_not_for_ever(clock):
    way = RightOfWay()
    run = Courtesy(way)
    with page_being_drawn(way):
        pass
    assert run.give_way(lambda: False) == 0
    with page_being_drawn(way):
        assert run.give_way(lambda: True) == 0
        assert run.give_way(lambda: False) == pytest.approx(0.5, abs=0.02)
        assert run.give_way(lambda: False) == 0


@pytest.mark.parametrize(
    ("other_clicked", "clicked", "waits"), [(True, False, True), (True, True, False), (False, False, False)]
)
def test_only_a_refresh_waits_and_only_for_a_click(clock, other_clicked, clicked, waits):
    way = RightOfWay()
    with page_being_drawn(way, clicked=other_clicked):
        way.claim(clicked=clicked)
        way.claim(clicked=False)  # as each of its charts does
    assert (clock.now > 0) == waits


def test_endless_pages_leave_a_run_a_third_of_the_time(clock):
    way = RightOfWay()
    run, worked = Courtesy(way), 0.0
    while clock.now < 100:
        with page_being_drawn(way):
            run.give_way(lambda: False)
        clock.sleep(0.1)
        worked += 0.1
    assert worked / clock.now == pytest.approx(1 / 3, abs=0.02)
