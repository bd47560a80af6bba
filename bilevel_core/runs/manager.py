"""All the runs of one server: it admits them, saves them and finds them again by id."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import partial
from weakref import WeakSet

from bilevel_core.errors import InputError
from bilevel_core.result import Result
from bilevel_core.runs.limits import Limits
from bilevel_core.runs.live import LiveRun, WatchedRun
from bilevel_core.runs.right_of_way import Courtesy, RightOfWay
from bilevel_core.runs.run_queue import RunQueue
from bilevel_core.runs.saving import RunSaver
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.stopping import StopReason

_ENDED_RUNS_KEPT = 40
_ENDED_BYTES_KEPT = 150_000_000
_live_runs: WeakSet[LiveRun] = WeakSet()
_live_runs_lock = threading.Lock()


def save_unfinished_runs() -> None:
    """The process is about to end, so end each of its runs with the best answer so far."""
    with _live_runs_lock:
        runs = [run for run in _live_runs if not run.ended]
    for run in runs:  # first, so that none competes with the saving
        run.pause()
    for run in runs:
        run.cut_short(StopReason.INTERRUPTED)


class RunManager:
    def __init__(self, store: Store, limits: Limits) -> None:
        self.store, self.limits = store, limits
        self._queue = RunQueue(limits.runs_at_once)
        self._right_of_way = RightOfWay()
        self._runs: OrderedDict[str, WatchedRun] = OrderedDict()  # least recently seen first
        self._lock = threading.RLock()

    def start(
        self,
        specs: Sequence[RunSpec],
        owner: str,
        page: str,
        *,
        pace: float = 0.0,
        stepping: bool = False,
        replacing: Sequence[LiveRun] = (),
    ) -> list[LiveRun]:
        """Start all of `specs` and stop the runs they replace, or change nothing and raise InputError."""
        runs, savers = [], []
        for spec in specs:
            self.limits.require_time(spec.budget)
            prepared = spec.prepare()
            self.limits.require_size(prepared.problem)
            courtesy = Courtesy(self._right_of_way)
            runs.append(LiveRun(spec, prepared, owner, page, self._queue, courtesy, self.limits))
            savers.append(RunSaver(self.store, self.limits, runs[-1].id, spec, prepared, owner, page))
        with self._lock:
            most = self.limits.unfinished_runs_per_visitor
            if len({*self.unfinished(owner)} - {*replacing}) + len(runs) > most:
                raise InputError(
                    f"One visitor may have {most} unfinished runs at a time. Stop one, or let it end."
                )
            for run in replacing:
                run.stop()
            for run, saver in zip(runs, savers, strict=True):
                run.pace = pace
                if stepping:
                    run.step()
                self._runs[run.id] = run
                saver.start()
                run.start(partial(self._save, saver))
                with _live_runs_lock:
                    _live_runs.add(run)
            self._trim()
        return runs

    def find(self, run_id: str) -> WatchedRun | None:
        """A run from memory, or else from the store (which may raise StoreError)."""
        with self._lock:
            if run := self._runs.get(run_id):
                self._runs.move_to_end(run_id)
        if run and (run.checkpoint_time is None or run.checkpoint_time == self.store.saved_at(run_id)):
            return run
        if (saved := self.store.load(run_id)) is None:
            return None
        run = WatchedRun(saved.id, saved.spec, saved.trace, saved.owner, saved.page, saved.result)
        if saved.result.stop_reason is StopReason.INTERRUPTED:
            run.checkpoint_time = saved.created
        with self._lock:
            self._runs[run_id] = run
            self._trim()
        return run

    def give_way(self, *, clicked: bool = True) -> None:
        """The calling thread draws a page, after a click or as a refresh. The runs rest meanwhile."""
        self._right_of_way.claim(clicked=clicked)

    @property
    def crowded(self) -> bool:
        """Whether any run is waiting for a slot."""
        return self._queue.crowded

    def unfinished(self, owner: str) -> list[LiveRun]:
        with self._lock:
            runs = self._runs.values()
            return [run for run in runs if isinstance(run, LiveRun) and run.owner == owner and not run.ended]

    def forget(self, run_ids: Iterable[str], owner: str | None) -> None:
        """Drop deleted runs from memory. An owner of None may drop anybody's."""
        with self._lock:
            for run_id in run_ids:
                if (run := self._runs.get(run_id)) and run.ended and owner in (None, run.owner):
                    del self._runs[run_id]

    def _save(self, saver: RunSaver, run: LiveRun, result: Result | None) -> None:
        run.save_warning = saver.finish(result)
        with self._lock:
            self._trim()

    def _trim(self) -> None:
        """Bound the memory of ended runs. Those that the store can give back go first."""
        ended = sorted(
            (run for run in self._runs.values() if run.ended), key=lambda run: bool(run.save_warning)
        )
        size = sum(run.trace.size for run in ended)
        while len(ended) > _ENDED_RUNS_KEPT or size > _ENDED_BYTES_KEPT:
            size -= ended[0].trace.size
            del self._runs[ended.pop(0).id]
