"""An experiment in the store: its rows, and who is running it."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from bilevel_core.errors import InputError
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

    def rows(self) -> dict[str, Row]:
        return {key: Row.from_data(data) for key, data in self.store.experiments.rows(self.id).items()}

    def add(self, key: str, row: Row) -> None:
        self.store.experiments.add_row(self.id, key, asdict(row))

    @contextmanager
    def claimed(self, patience: float = _CLAIM_SECONDS) -> Iterator[None]:
        """Be the only one to run this experiment.

        The lock is SQLite's on an empty file: it works on every system, and ends with its process.
        """
        try:
            lock = sqlite3.connect(self.file("lock"), timeout=patience, isolation_level=None)
        except sqlite3.Error as error:
            raise StoreError(f"{self.file('lock')} cannot be used ({error}).") from error
        with closing(lock):
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN IMMEDIATE")
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise StoreError(f"{self.file('lock')} cannot be used ({error}). Delete it.") from error
                raise AlreadyRunning(
                    "This experiment is already running. Wait for it or stop it; --stored prints its table."
                ) from None
            yield

    def is_running(self) -> bool:
        if not self._path("lock").exists():
            return False
        try:
            with self.claimed(patience=0.05):
                return False
        except AlreadyRunning:
            return True

    def request_stop(self) -> None:
        self.file("stop").touch()

    def withdraw_stop(self) -> None:
        self._path("stop").unlink(missing_ok=True)

    def stop_requested(self) -> bool:
        return self._path("stop").exists()

    def delete(self, owner: str | None) -> None:
        with self.claimed():
            deleted = self.store.experiments.delete(self.id, owner)
        for kind in ("lock", "stop", "log") if deleted else ():
            self._path(kind).unlink(missing_ok=True)

    def file(self, kind: str) -> Path:
        """A working file of this experiment, in a folder that exists."""
        path = self._path(kind)
        try:
            self.store.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise StoreError(
                f"{path.parent} cannot be made ({error.strerror}). "
                "Set BILEVEL_HOME to a folder you can write to."
            ) from error
        return path

    def _path(self, kind: str) -> Path:
        return self.store.path.parent / "experiments" / f"{self.id}.{kind}"


class AlreadyRunning(InputError):
    """Another process holds the experiment."""
