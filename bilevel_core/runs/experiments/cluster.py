"""Sends runs to a Dask cluster. Its scheduler and workers need the same Bilevel Lab installed."""

import pickle
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from bilevel_core.algorithms.registry import revision
from bilevel_core.errors import InputError
from bilevel_core.runs.experiments.executors import Executor
from bilevel_core.runs.experiments.rows import Row, run_row
from bilevel_core.runs.python_files import PythonFile, load_exactly
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.version import installed_version

CONNECT_SECONDS = 10.0
_RUNS_PER_THREAD = 4
"""Sent ahead. The rest wait here, which keeps their order and spares the scheduler."""
_loading = threading.Lock()
_KEPT = "The runs that ended are stored; the same command goes on from there."


class DaskExecutor(Executor):
    """The scheduler gives a lost worker's runs to the others."""

    def __init__(
        self, address: str, connect_seconds: float = CONNECT_SECONDS, files: Sequence[PythonFile] = ()
    ) -> None:
        """The text of `files` travels with each run, and the workers run it."""
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
        self._dask = distributed
        self._files = [(str(file.path), file.source) for file in files]
        if not address.strip():
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
        try:
            self._client = distributed.Client(address, timeout=connect_seconds, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}.") from None
        self._sent: dict[Any, tuple[str, RunSpec]] = {}
        super().__init__(self._threads())

    def finished(self, timeout: float) -> dict[str, Row]:
        try:
            self._send_more()
            deadline = time.monotonic() + timeout
            while not (ended := [future for future in self._sent if future.done()]):
                if time.monotonic() > deadline:
                    break
                time.sleep(0.02)
            rows = {future: row for future in ended if (row := self._row(future, timeout))}
        except (CancelledError, OSError, self._dask.client.ClosedClientError) as error:
            raise InputError(f"The connection to the Dask scheduler was lost. {_KEPT}") from error
        return {self._sent.pop(future)[0]: row for future, row in rows.items()}

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=5)

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _send_more(self) -> None:
        if self._client.status != "running":
            raise CancelledError
        self.workers = self._threads()
        while self._waiting and len(self._sent) < _RUNS_PER_THREAD * max(1, self.workers):
            key, spec = self._waiting.popleft()
            name = f"bilevel-{uuid.uuid4().hex}"
            task = pickle.dumps((spec.to_data(), revision(spec.algorithm), self._files))
            self._sent[self._client.submit(_run, task, key=name)] = key, spec

    def _row(self, future: Any, timeout: float) -> Row | None:
        """None if the row went down with its worker, and is being made again."""
        try:
            row: Row = future.result(timeout=max(timeout, CONNECT_SECONDS))
        except TimeoutError:
            return None
        except self._dask.KilledWorker:
            return Row.failed(self._sent[future][1], "Every worker that was given it died. Is memory short?")
        except (CancelledError, OSError):
            raise
        except InputError as error:
            raise InputError(f"A worker cannot start a run. {error} {_KEPT}") from error
        except Exception as error:  # `run_row` lets none through, so the cluster is at fault.
            raise InputError(
                f"The cluster cannot run Bilevel Lab ({error}). Install it on every node."
            ) from error
        if row.version != installed_version():
            raise InputError(
                f"A worker has Bilevel Lab {row.version}, and this computer {installed_version()}. "
                "Install the same version on every node."
            )
        return row


def _run(task: bytes) -> Row:
    """The task travels packed, because Dask looks inside containers for tasks of its own."""
    data, code, files = pickle.loads(task)
    spec = RunSpec.from_data(data)
    with _loading:  # The worker's other threads may serve an experiment with other files.
        load_exactly([PythonFile(Path(path), source) for path, source in files])
        if revision(spec.algorithm) != code:
            raise InputError(f"It has another version of {spec.algorithm}. Install the same on every node.")
        run = spec.prepare()
    return run_row(spec, run)
