"""An experiment in the store: its rows, and who is running it."""

import errno
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from bilevel_core.errors import InputError
from bilevel_core.runs.experiments.damage import Damaged, checked_against, read_row
from bilevel_core.runs.experiments.files import parse_experiment
from bilevel_core.runs.experiments.plan import Experiment, Selection
from bilevel_core.runs.experiments.rows import Row
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.database import StoreError
from bilevel_core.runs.store.experiments import SavedExperiment

_CLAIM_SECONDS = 2.0
"""Long enough to outwait somebody who only looks whether the experiment is running."""


def experiment_id(name: str, owner: str = "") -> str:
    """An owner's experiments of one name are one experiment, so an edited file finds its rows again."""
    return hashlib.sha256(json.dumps([owner, name]).encode()).hexdigest()[:16]


def restored(saved: SavedExperiment) -> Experiment:
    try:
        document, chosen = saved.definition["document"], saved.definition["selection"]
        selection = Selection(chosen["full"], tuple(chosen["only"]), chosen["seeds"])
        revisions = dict(saved.definition.get("revisions", {}))
    except (KeyError, TypeError, ValueError):
        raise StoreError(f"The stored experiment {saved.name!r} is damaged.") from None
    return parse_experiment(document, revisions).selecting(selection)


@dataclass(frozen=True)
class StoredExperiment:
    store: Store
    id: str

    def save(self, experiment: Experiment, owner: str = "") -> None:
        definition = {"document": experiment.document, "selection": asdict(experiment.selection)}
        if revisions := experiment.revisions:
            definition["revisions"] = revisions
        self.store.experiments.save(self.id, experiment.name, definition, owner)

    def rows(self, experiment: Experiment | None = None) -> dict[str, Row | Damaged]:
        """Every stored row. Those of `experiment`'s selected runs must also fit their run."""
        rows = {key: read_row(data) for key, data in self.store.experiments.rows(self.id).items()}
        return checked_against(experiment, rows) if experiment else rows

    def add(self, key: str, row: Row) -> None:
        self.store.experiments.add_row(self.id, key, asdict(row))

    @contextmanager
    def claimed(self, patience: float = _CLAIM_SECONDS) -> Iterator[None]:
        """Be the only one to run this experiment.

        The lock is SQLite's on an empty file: it works on every system, and ends with its process.
        """
        with self.working_file("lock") as path:
            # SQLite would open it read-only, and lock nobody out. Opening it here would drop our own lock.
            if not path.exists():
                path.touch()
            elif not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with ExitStack() as held:
            try:
                lock = sqlite3.connect(path, timeout=patience, isolation_level=None)
                held.callback(lock.close)
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN IMMEDIATE")
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise StoreError(f"{path} cannot be used ({error}). Delete it.") from error
                raise AlreadyRunning(
                    "This experiment is already running. Wait for it or stop it; --stored prints its table."
                ) from None
            yield

    def is_running(self) -> bool:
        """False if the lock cannot be used: the rows can still be read, and a start says what is wrong."""
        if not self._has("lock"):
            return False
        try:
            with self.claimed(patience=0.05):
                return False
        except (AlreadyRunning, StoreError) as error:
            return isinstance(error, AlreadyRunning)

    def request_stop(self) -> None:
        with self.working_file("stop") as path:
            path.touch()

    def withdraw_stop(self) -> None:
        self._remove("stop")

    def stop_requested(self) -> bool:
        return self._has("stop")

    def delete(self, owner: str | None) -> None:
        with self.claimed():
            deleted = self.store.experiments.delete(self.id, owner)
        for kind in ("lock", "stop", "log") if deleted else ():
            self._remove(kind)

    @contextmanager
    def working_file(self, kind: str) -> Iterator[Path]:
        """A file of this experiment, in a folder that exists. The block's OSError becomes a StoreError."""
        path = self._path(kind)
        try:
            self.store.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.parent.mkdir(exist_ok=True)
            yield path
        except OSError as error:
            raise StoreError(
                f"{error.filename or path} cannot be written ({error.strerror}). Make it and its folder "
                "writable, or set BILEVEL_HOME to another folder. What is stored can still be read: "
                "`bilevel compare` prints it with --stored."
            ) from error

    def _has(self, kind: str) -> bool:
        return os.access(self._path(kind), os.F_OK)  # Path.exists raises in a folder that may not be entered.

    def _remove(self, kind: str) -> None:
        with self.working_file(kind) as path:
            path.unlink(missing_ok=True)

    def _path(self, kind: str) -> Path:
        return self.store.path.parent / "experiments" / f"{self.id}.{kind}"


class AlreadyRunning(InputError):
    """Another process holds the experiment."""
