"""Runs and pages share one interpreter. A click goes first, then a page's own refresh, then the runs."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

_MOST_SECONDS_PER_PAGE = 0.5
_NAP_SECONDS = 0.015
_MOST_REST_PER_WORK = 2.0
_MOST_REST_SAVED = 3.0


@dataclass(frozen=True)
class _Claim:
    clicked: bool
    until: float


class RightOfWay:
    """The pages that are being drawn, each known by the thread that ends with it."""

    def __init__(self) -> None:
        self._claims: dict[threading.Thread, _Claim] = {}

    def claim(self, *, clicked: bool) -> None:
        """The calling thread draws a page. Its first claim counts; a refresh then waits for the clicks."""
        thread = threading.current_thread()
        if thread not in self._claims:
            self._claims[thread] = _Claim(clicked, time.monotonic() + _MOST_SECONDS_PER_PAGE)
        self._forget_ended()
        if not self._claims[thread].clicked:
            _nap_while(lambda: self.claimed(by_clicks=True), _MOST_SECONDS_PER_PAGE)

    def claimed(self, *, by_clicks: bool = False) -> bool:
        if not self._claims:
            return False
        self._forget_ended()
        now = time.monotonic()
        return any(
            now < claim.until and (claim.clicked or not by_clicks) for claim in self._claims.copy().values()
        )

    def _forget_ended(self) -> None:
        for thread in self._claims.copy():
            if not thread.is_alive():
                self._claims.pop(thread, None)


class Courtesy:
    """One run's resting. It earns rest by working, so that no stream of pages can starve it."""

    def __init__(self, right_of_way: RightOfWay) -> None:
        self._right_of_way = right_of_way
        self._allowance = _MOST_REST_SAVED
        self._working_since = time.monotonic()

    def give_way(self, in_a_hurry: Callable[[], bool]) -> float:
        """Rest while pages are drawn, unless `in_a_hurry`, and return for how many seconds."""
        if not self._right_of_way.claimed():
            return 0.0
        now = time.monotonic()
        earned = (now - self._working_since) * _MOST_REST_PER_WORK
        self._allowance = min(self._allowance + earned, _MOST_REST_SAVED)
        _nap_while(lambda: self._right_of_way.claimed() and not in_a_hurry(), self._allowance)
        self._working_since = time.monotonic()
        rested = self._working_since - now
        self._allowance -= rested
        return rested


def _nap_while(condition: Callable[[], bool], most_seconds: float) -> None:
    deadline = time.monotonic() + most_seconds
    while condition() and time.monotonic() < deadline:
        time.sleep(_NAP_SECONDS)
