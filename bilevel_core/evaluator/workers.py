"""Calls the user's functions at many points at once: on our own processes, or through anybody's `map`."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.errors import InputError, brief, whole_number
from bilevel_core.evaluator.calling import FunctionFailed

Map: TypeAlias = Callable[[Any, Any], Iterable[Any]]
Workers: TypeAlias = int | Map

_MOST_PROCESSES = 512
_WAVE = 512  # points given to a map at once: more keeps a cluster busy, and leaves more to cancel at a stop


class WorkersFailed(Exception):
    """The workers themselves, and not a function at some point."""


@dataclass(frozen=True)
class Call:
    """A task's arguments. The key keeps Dask from merging the repeats by which noise is measured."""

    points: tuple[Vector, ...]
    key: uuid.UUID = field(default_factory=uuid.uuid4)


class Task:
    """A function that returns its failure, and that plain `pickle` can send even if it holds lambdas."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.key = function, uuid.uuid4().hex

    def __call__(self, call: Call) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self.function(*call.points)
        except FunctionFailed as error:
            return error

    @cached_property
    def pickled(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.function))
        except Exception as error:
            raise WorkersFailed(
                f"the problem's functions cannot be sent to another process ({error}). Open files and "
                "connections inside the functions, or pass the map of a ThreadPoolExecutor"
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.pickled,)


@lru_cache(maxsize=8)
def _unpickled(pickled: bytes) -> Task:
    return Task(pickle.loads(pickled))


def checked_workers(workers: object) -> Workers:
    """As in SciPy, -1 stands for every core."""
    if callable(workers):
        return workers
    try:
        count = whole_number("workers", 1 if workers is None else workers, -1, _MOST_PROCESSES)
    except InputError:
        count = 0
    if not count:
        raise InputError(
            f"workers must be 1 to {_MOST_PROCESSES} processes, -1 for every core, or a map such as "
            f"executor.map, not {brief(workers)}."
        )
    return os.cpu_count() or 1 if count == -1 else count


@contextmanager
def opened(workers: Workers, needed: object) -> Iterator[Map | None]:
    """A map for the length of a block, or None for one worker. Processes first load what is `needed`."""
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else None
        return
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(workers, "bilevel-worker"))
        stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        idle: queue.LifoQueue[_Process] = queue.LifoQueue()

        def call(task: Task, arguments: Call | None) -> Any:
            process = idle.get()
            try:
                return process.call(task, arguments)
            finally:
                idle.put(process)

        try:
            processes, task = [_Process() for _ in range(workers)], Task(lambda: needed)
            for process in processes:
                stack.callback(process.close)
                idle.put(process)
            list(threads.map(lambda process: process.call(task, None), processes))
        except WorkersFailed as error:
            raise InputError(f"The workers could not start: {error}.") from None
        yield lambda task, calls: threads.map(lambda arguments: call(task, arguments), calls)


def outcomes(map_: Map, task: Task, rows: Sequence[tuple[Vector, ...]]) -> Generator[Any, None, None]:
    """In order, each as soon as it is known. Closing cancels what has not begun."""
    for start in range(0, len(rows), _WAVE):
        calls, received = [Call(row) for row in rows[start : start + _WAVE]], 0
        results: Any = ()
        try:
            for result in (results := map_(task, calls)):
                outcome = result.result() if hasattr(result, "result") else result  # Dask gives futures
                if not isinstance(outcome, tuple | np.ndarray | FunctionFailed):
                    raise WorkersFailed(
                        f"their map gave {brief(outcome)}, and not what the function returned"
                    )
                received += 1
                yield outcome
        except WorkersFailed:
            raise
        except Exception as error:
            raise WorkersFailed(f"their map raised {type(error).__name__}: {error}") from error
        finally:
            if isinstance(results, Generator):
                results.close()
            for result in results[received:] if isinstance(results, list) else ():
                with suppress(AttributeError):
                    result.cancel()
        if received != len(calls):
            raise WorkersFailed(f"their map gave {received} results for {len(calls)} points")


class _Process:
    """One worker, which is started again if a function crashes it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._sent: set[str] = set()
        self._is_closed = False

    def call(self, task: Task, arguments: Call | None) -> Any:
        request = task.key, None if task.key in self._sent else pickle.dumps(task), arguments
        process: Any = self._process or self._start()
        try:
            if self._is_closed:
                raise EOFError
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            outcome, fault = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._end()
            ending = f"its worker process, with status {process.returncode}"
            if arguments is None:
                raise WorkersFailed(f"loading the problem ended {ending}") from None
            return FunctionFailed(f"A function ended {ending},")
        if fault:
            raise WorkersFailed(f"another process cannot run the problem's functions ({fault})")
        self._sent.add(task.key)
        return outcome

    def close(self) -> None:
        self._is_closed = True
        self._end()

    def _start(self) -> Any:
        try:
            process: Any = subprocess.Popen(
                [sys.executable, "-P", "-u", str(Path(__file__).with_name("worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
                # A group of its own: Ctrl-C does not reach it, and what it starts can be ended with it.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise WorkersFailed(f"a process could not be started ({error})") from None
        self._process = process
        pickle.dump([*sys.path, str(Path(__file__).parents[2])], process.stdin)
        return process

    def _end(self) -> None:
        process: Any
        process, self._process, self._sent = self._process, None, set()
        if process is None:
            return
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
