"""The SQLite file: where it is, its schema, and transactions that explain their failures.

It uses SQLite's rollback journal, not the write-ahead log: the store stays one file, works in a home
folder on a network, and is never written to by a reader.
"""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import platformdirs

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"BLab")
BUSY_SECONDS = 30.0
_FULL_CHECK_BYTES = 50_000_000

# Listing reads only `runs`, whose rows are small; the traces lie apart in `run_documents`.
_SCHEMA = (
    """CREATE TABLE runs (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, label TEXT NOT NULL, created REAL NOT NULL,
        page TEXT NOT NULL, problem TEXT NOT NULL, n_upper INTEGER NOT NULL, n_lower INTEGER NOT NULL,
        algorithm TEXT NOT NULL, seed TEXT NOT NULL, F REAL, verdict TEXT NOT NULL,
        stop_reason TEXT NOT NULL, upper_evaluations INTEGER NOT NULL, lower_evaluations INTEGER NOT NULL,
        seconds REAL NOT NULL)""",
    "CREATE INDEX runs_by_time ON runs (created)",
    "CREATE INDEX runs_by_owner ON runs (owner, created)",
    "CREATE INDEX runs_by_problem ON runs (problem, created)",
    "CREATE INDEX runs_by_algorithm ON runs (algorithm, created)",
    """CREATE TABLE run_documents (
        id TEXT PRIMARY KEY REFERENCES runs ON DELETE CASCADE, document BLOB NOT NULL)""",
    """CREATE TABLE experiments (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, definition TEXT NOT NULL,
        created REAL NOT NULL)""",
    "CREATE INDEX experiments_by_owner ON experiments (owner, created)",
    """CREATE TABLE experiment_rows (
        experiment TEXT NOT NULL REFERENCES experiments ON DELETE CASCADE,
        key TEXT NOT NULL, data TEXT NOT NULL, PRIMARY KEY (experiment, key))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)
_START_AFRESH = "Move the file away to start an empty store, or set BILEVEL_HOME to another folder."
ASK_THE_HOST = "Delete some of yours, or ask its host to restart it with BILEVEL_HOME set to a new folder."
"""What a visitor can do when a shared server keeps all the runs or experiments that it may."""

OWNED = "(:owner IS NULL OR owner = :owner)"
"""The condition on a row that `:owner` may change. NULL, the computer's own user, may change all."""


class StoreError(Exception):
    """The store cannot do what was asked. The message says why, and what would help."""


def data_folder() -> Path:
    """BILEVEL_HOME if it is set, or else the user's data folder."""
    home = os.environ.get("BILEVEL_HOME", "").strip()
    return Path(home).expanduser() if home else platformdirs.user_data_path("bilevel-lab", appauthor=False)


class Database:
    """Opens a connection per transaction, so any thread or process may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._found_sound = False

    def read(self, query: str, **values: object) -> list[Any]:
        with self._connection() as connection:
            # SQLite's own LIKE and lower() know only ASCII.
            connection.create_function("folded", 1, str.casefold, deterministic=True)
            return connection.execute(query, values).fetchall()

    def change(self, query: str, *values: Mapping[str, object]) -> int:
        """Execute `query` with each of `values` in one transaction, and count the rows that it changed."""
        with self.writing() as connection:
            return connection.executemany(query, values).rowcount

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All of the block's changes are on disk when it ends, or none is."""
        with self._connection() as connection:
            connection.execute("BEGIN IMMEDIATE")
            self._require_sound(connection)
            yield connection
            connection.execute("COMMIT")

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            connection = sqlite3.connect(self.path, timeout=BUSY_SECONDS, isolation_level=None)
            with closing(connection):
                connection.execute("PRAGMA foreign_keys = ON")
                if self._is_blank(connection):
                    self._create(connection)
                yield connection
        except (sqlite3.Error, OSError) as error:
            raise self._explained(error) from error

    def _is_blank(self, connection: sqlite3.Connection) -> bool:
        """Whether the file holds nothing yet. Raises if it holds anything but a store of this version."""
        application, version, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if (application, version, tables) == (0, 0, 0):
            return True
        if application != APPLICATION_ID:
            raise StoreError(
                f"{self.path} is not a Bilevel Lab store. It was left untouched. {_START_AFRESH}"
            )
        if version > SCHEMA_VERSION:
            raise StoreError(
                f"{self.path} was written by a newer Bilevel Lab (format {version}; this one reads "
                f"{SCHEMA_VERSION}). It was left untouched. Upgrade, or set BILEVEL_HOME to another folder."
            )
        return False

    def _create(self, connection: sqlite3.Connection) -> None:
        connection.execute("PRAGMA auto_vacuum = FULL")  # deleting runs gives the disk space back
        connection.execute("BEGIN IMMEDIATE")
        if self._is_blank(connection):  # another process may have come first
            for statement in _SCHEMA:
                connection.execute(statement)
        connection.execute("COMMIT")

    def _require_sound(self, connection: sqlite3.Connection) -> None:
        """Look for damage before the first write. In a large file, only the list of runs is read."""
        if self._found_sound:
            return
        scope = "1" if self.path.stat().st_size <= _FULL_CHECK_BYTES else "runs"
        if connection.execute(f"PRAGMA quick_check({scope})").fetchone() != ("ok",):
            raise self._damaged("it fails SQLite's integrity check")
        self._found_sound = True

    def _damaged(self, detail: object) -> StoreError:
        self._found_sound = False
        return StoreError(f"{self.path} is damaged ({detail}). It was left untouched. {_START_AFRESH}")

    def _explained(self, error: Exception) -> StoreError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            return self._damaged(error)
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return StoreError(
                f"Another program has kept {self.path} locked for {BUSY_SECONDS:g} s. Try again."
            )
        if code == sqlite3.SQLITE_FULL:
            return StoreError(f"The disk that holds {self.path} is full. Free some space and try again.")
        return StoreError(
            f"{self.path} cannot be used ({error}). Set BILEVEL_HOME to a folder you can write to."
        )
