"""A run's events in bounded memory."""

import sys
import threading
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.events import Event
from bilevel_core.problem import Problem, variable_names

MAX_BYTES = 12_000_000
MAX_SERIES_LENGTH = 1000
MIN_SERIES_LENGTH = 2
"""Thinning keeps a series' first and latest records, even beyond MAX_BYTES."""

E = TypeVar("E", bound=Event, covariant=True)


@dataclass(frozen=True, eq=False)
class RunInfo:
    """What figures need to know of a run besides its events."""

    problem: str
    algorithm: str
    seed: int
    upper_bounds: Matrix
    lower_bounds: Matrix
    upper_names: tuple[str, ...]
    lower_names: tuple[str, ...]
    upper_sign: float
    """Multiply an event's F by this for the problem's own sense: −1 when the leader maximises."""
    lower_sign: float
    optimum_F: float | None
    """In the problem's own sense."""
    optimum_f: float | None
    own_problem: bool = False
    """Whether the problem is known to be a user's, whatever its name."""
    stated_bounds: Matrix | None = None
    """The problem's bounds on x and then y, if those above are narrower: the box that was searched."""
    integers: tuple[int, ...] = ()
    """Which variables, counting x and then y from 0, are whole numbers."""

    @classmethod
    def of(cls, problem: Problem, algorithm: str, seed: int) -> "RunInfo":
        optimum = problem.optimum
        return cls(
            problem.name,
            algorithm,
            seed,
            problem.upper.bounds,
            problem.lower.bounds,
            *variable_names(problem),
            upper_sign=-1.0 if problem.upper.maximize else 1.0,
            lower_sign=-1.0 if problem.lower.maximize else 1.0,
            optimum_F=optimum.F if optimum else None,
            optimum_f=optimum.f if optimum else None,
            own_problem=not problem.about.source,
            integers=tuple(np.flatnonzero([*problem.upper.integrality, *problem.lower.integrality]).tolist()),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Record(Generic[E]):
    """An event, and what the run had spent when it came."""

    event: E
    index: int
    """Its place in its series before any thinning, from 0."""
    upper_evaluations: int
    lower_evaluations: int
    seconds: float

    @property
    def evaluations(self) -> int:
        return self.upper_evaluations + self.lower_evaluations


@dataclass
class _Series:
    """Every `stride`-th record, and always the latest."""

    records: list[Record[Any]] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    stride: int = 1
    size: int = 0

    def append(self, record: Record[Event]) -> None:
        if self.records and (record.event.latest_only or self.records[-1].index % self.stride):
            self.records.pop()
            self.size -= self.sizes.pop()
        self.records.append(record)
        self.sizes.append(size_of(record))
        self.size += self.sizes[-1]

    def halve(self) -> None:
        self.stride *= 2
        last = len(self.records) - 1
        kept = [i for i, record in enumerate(self.records) if record.index % self.stride == 0 or i == last]
        self.records = [self.records[i] for i in kept]
        self.sizes = [self.sizes[i] for i in kept]
        self.size = sum(self.sizes)


class Trace:
    """Keeps events by type and channel, thinning long series evenly. Other threads may read it meanwhile."""

    def __init__(self, info: RunInfo) -> None:
        self.info = info
        self.size = 0
        """An estimate of the bytes held."""
        self._series: dict[type[Event], dict[str | int, _Series]] = {}
        self._lock = threading.Lock()

    def add(self, event: Event, upper_evaluations: int, lower_evaluations: int, seconds: float) -> None:
        with self._lock:
            series = self._series_of(event)
            index = series.records[-1].index + 1 if series.records else 0
            self.size -= series.size
            series.append(Record(event, index, upper_evaluations, lower_evaluations, seconds))
            if len(series.records) > MAX_SERIES_LENGTH:
                series.halve()
            self.size += series.size
            if self.size > MAX_BYTES:
                self._shrink()

    def records(self, kind: type[E], channel: str | int | None = None) -> list[Record[E]]:
        """The kept records of one event type, oldest first within each channel."""
        with self._lock:
            channels = self._series.get(kind, {})
            chosen = [series for name, series in channels.items() if channel is None or name == channel]
            return [record for series in chosen for record in series.records]

    def latest(self, kind: type[E], channel: str | int = "") -> Record[E] | None:
        with self._lock:
            series = self._series.get(kind, {}).get(channel)
            return series.records[-1] if series else None

    def stride(self, kind: type[Event]) -> int:
        """1 if every event of this type was kept, k if only every k-th was."""
        with self._lock:
            return max((series.stride for series in self._series.get(kind, {}).values()), default=1)

    def all_series(self) -> list[tuple[int, list[Record[Event]]]]:
        """Each series as its stride and records: what `restored` takes."""
        with self._lock:
            return [(series.stride, list(series.records)) for series in self._every_series()]

    @classmethod
    def restored(cls, info: RunInfo, all_series: list[tuple[int, list[Record[Event]]]]) -> "Trace":
        trace = cls(info)
        for stride, records in all_series:
            series = trace._series_of(records[0].event)
            for record in records:
                series.append(record)
            series.stride = stride
            trace.size += series.size
        return trace

    def __reduce__(self) -> tuple[Any, ...]:
        """A lock cannot be copied, and results must be able to cross processes."""
        return Trace.restored, (self.info, self.all_series())

    def _series_of(self, event: Event) -> _Series:
        channels = self._series.setdefault(type(event), {})
        if event.channel not in channels:
            channels[event.channel] = _Series()
        return channels[event.channel]

    def _every_series(self) -> list[_Series]:
        return [series for channels in self._series.values() for series in channels.values()]

    def _shrink(self) -> None:
        while self.size > MAX_BYTES:
            thinnable = [series for series in self._every_series() if len(series.records) > MIN_SERIES_LENGTH]
            if not thinnable:
                return
            largest = max(thinnable, key=lambda series: series.size)
            self.size -= largest.size
            largest.halve()
            self.size += largest.size


def size_of(item: object) -> int:
    """An estimate of the bytes that an item holds."""
    if isinstance(item, np.ndarray):
        # A view keeps all of its base alive.
        return 128 + (item.base if isinstance(item.base, np.ndarray) else item).nbytes
    if isinstance(item, tuple | list):
        return sys.getsizeof(item) + sum(map(size_of, item))
    if isinstance(item, dict):
        return sys.getsizeof(item) + sum(map(size_of, [*item, *item.values()]))
    if is_dataclass(item):
        return 128 + sum(size_of(getattr(item, part.name)) for part in fields(item))
    return sys.getsizeof(item)
