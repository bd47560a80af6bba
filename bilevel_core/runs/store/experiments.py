"""Experiments in the store: a definition, and one row for each run that has ended."""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bilevel_core.runs.store.database import OWNED, Database, StoreError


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

    def save(self, experiment_id: str, name: str, definition: dict[str, Any], owner: str = "") -> None:
        """Add an experiment, or change the name and definition of the owner's and keep its rows."""
        query = (
            "INSERT INTO experiments VALUES (:id, :owner, :name, :definition, :now) ON CONFLICT (id) "
            "DO UPDATE SET name = :name, definition = :definition WHERE owner = :owner"
        )
        values = {"id": experiment_id, "owner": owner, "name": name, "definition": json.dumps(definition)}
        if not self._database.change(query, values | {"now": time.time()}):
            raise StoreError("This experiment cannot be saved: somebody else's has its id.")

    def load(self, experiment_id: str) -> SavedExperiment | None:
        return next(iter(self._where("id = :id", id=experiment_id)), None)

    def owned_by(self, owner: str | None) -> list[SavedExperiment]:
        """Newest first."""
        return self._where(f"{OWNED} ORDER BY created DESC", owner=owner)

    def delete(self, experiment_id: str, owner: str | None) -> bool:
        """Delete the owner's experiment and its rows. False if they have none of that id."""
        query = f"DELETE FROM experiments WHERE id = :id AND {OWNED}"
        return self._database.change(query, {"id": experiment_id, "owner": owner}) > 0

    def add_row(self, experiment_id: str, key: str, data: dict[str, Any]) -> None:
        """Put a row on disk, in place of any with this key."""
        row = experiment_id, key, json.dumps(data, separators=(",", ":"))
        with self._database.writing() as connection:
            if not connection.execute("SELECT 1 FROM experiments WHERE id = ?", (experiment_id,)).fetchone():
                raise StoreError("This experiment is no longer in the store, so its run cannot be saved.")
            connection.execute("REPLACE INTO experiment_rows VALUES (?, ?, ?)", row)

    def delete_rows(self, experiment_id: str, keys: Iterable[str]) -> None:
        query = "DELETE FROM experiment_rows WHERE experiment = :id AND key = :key"
        self._database.change(query, *({"id": experiment_id, "key": key} for key in keys))

    def keys(self, experiment_id: str) -> set[str]:
        query = "SELECT key FROM experiment_rows WHERE experiment = :id"
        return {key for (key,) in self._database.read(query, id=experiment_id)}

    def rows(self, experiment_id: str) -> dict[str, Any]:
        """Rows by key, in the order they came. One that is not JSON is None, and does not hide the rest."""
        query = "SELECT key, CAST(data AS BLOB) FROM experiment_rows WHERE experiment = :id ORDER BY rowid"
        return {key: _row_data(data) for key, data in self._database.read(query, id=experiment_id)}

    def _where(self, condition: str, **values: object) -> list[SavedExperiment]:
        query = f"SELECT id, owner, name, definition, created FROM experiments WHERE {condition}"
        return [
            SavedExperiment(id, owner, name, self._parsed(definition), created)
            for id, owner, name, definition, created in self._database.read(query, **values)
        ]

    def _parsed(self, text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError as error:
            raise StoreError(f"An experiment in {self._database.path} is damaged ({error}).") from error


def _row_data(content: bytes) -> Any:
    try:
        return json.loads(content)
    except (RecursionError, ValueError):
        return None
