"""Experiments in the store: a definition, and one row for each run that has ended."""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bilevel_core.runs.store.database import OWNED, Database, StoreError

_SELECT = "SELECT id, owner, name, definition, created FROM experiments"


@dataclass(frozen=True)
class SavedExperiment:
    id: str
    owner: str = field(repr=False)
    name: str
    definition: dict[str, Any]
    created: float


class Experiments:
    """Definitions and rows are JSON data, with NaN and infinity allowed. `owner=None` means anyone's."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def save(
        self, experiment_id: str, name: str, definition: dict[str, Any], owner: str = ""
    ) -> SavedExperiment:
        """Add an experiment, or change the name and definition of the owner's and keep its rows."""
        with self._database.writing() as connection:
            changed = connection.execute(
                "INSERT INTO experiments VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE "
                "SET name = excluded.name, definition = excluded.definition WHERE owner = excluded.owner",
                (experiment_id, owner, name, json.dumps(definition), time.time()),
            )
            if not changed.rowcount:
                raise StoreError("This experiment cannot be saved: somebody else's has its id.")
            return self._experiment(
                *connection.execute(f"{_SELECT} WHERE id = ?", (experiment_id,)).fetchone()
            )

    def load(self, experiment_id: str) -> SavedExperiment | None:
        with self._database.reading() as connection:
            row = connection.execute(f"{_SELECT} WHERE id = ?", (experiment_id,)).fetchone()
        return self._experiment(*row) if row else None

    def owned_by(self, owner: str | None) -> list[SavedExperiment]:
        """Newest first."""
        with self._database.reading() as connection:
            rows = connection.execute(f"{_SELECT} WHERE {OWNED} ORDER BY created DESC", {"owner": owner})
            return [self._experiment(*row) for row in rows]

    def delete(self, experiment_id: str, owner: str | None) -> bool:
        """Delete the owner's experiment and its rows. False if they have none of that id."""
        with self._database.writing() as connection:
            query = f"DELETE FROM experiments WHERE id = :id AND {OWNED}"
            return connection.execute(query, {"id": experiment_id, "owner": owner}).rowcount > 0

    def add_row(self, experiment_id: str, key: str, data: dict[str, Any]) -> None:
        """Put a row on disk, in place of any with this key."""
        row = experiment_id, key, json.dumps(data, separators=(",", ":"))
        with self._database.writing() as connection:
            if not connection.execute("SELECT 1 FROM experiments WHERE id = ?", (experiment_id,)).fetchone():
                raise StoreError("This experiment is no longer in the store, so its run cannot be saved.")
            connection.execute("REPLACE INTO experiment_rows VALUES (?, ?, ?)", row)

    def delete_rows(self, experiment_id: str, keys: Iterable[str]) -> None:
        with self._database.writing() as connection:
            query = "DELETE FROM experiment_rows WHERE experiment = ? AND key = ?"
            connection.executemany(query, [(experiment_id, key) for key in keys])

    def keys(self, experiment_id: str) -> set[str]:
        with self._database.reading() as connection:
            rows = connection.execute(
                "SELECT key FROM experiment_rows WHERE experiment = ?", (experiment_id,)
            )
            return {key for (key,) in rows}

    def rows(self, experiment_id: str) -> dict[str, dict[str, Any]]:
        """Rows by key, in the order they came."""
        with self._database.reading() as connection:
            query = "SELECT key, data FROM experiment_rows WHERE experiment = ? ORDER BY rowid"
            rows = connection.execute(query, (experiment_id,)).fetchall()
        return {key: self._parsed(data) for key, data in rows}

    def _experiment(self, id: str, owner: str, name: str, definition: str, created: float) -> SavedExperiment:
        return SavedExperiment(id, owner, name, self._parsed(definition), created)

    def _parsed(self, text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError as error:
            raise StoreError(f"An experiment in {self._database.path} is damaged ({error}).") from error
