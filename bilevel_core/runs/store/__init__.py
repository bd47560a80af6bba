"""Runs and experiments, kept in one SQLite file."""

import json
import math
import zlib
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

from bilevel_core.errors import InputError
from bilevel_core.runs.store.database import OWNED, Database, StoreError, data_folder
from bilevel_core.runs.store.experiments import Experiments
from bilevel_core.runs.store.saved import SavedRun, from_document, to_document

FILE_NAME = "runs.sqlite"
MAX_LABEL_LENGTH = 200
UNCHECKED, THIN = "unchecked", "thin"


@dataclass(frozen=True)
class RunSummary:
    """What a list shows of a run. The fields are columns of the table `runs`."""

    id: str
    label: str
    created: float
    page: str
    problem: str
    n_upper: int
    n_lower: int
    algorithm: str
    seed: str
    """As text, since a seed may be too large for SQLite's integers."""
    F: float | None
    """None where F is NaN."""
    verdict: str
    """A `Verdict`'s value, "unchecked", or "thin" for a pass on thin evidence."""
    stop_reason: str
    upper_evaluations: int
    lower_evaluations: int
    seconds: float

    @classmethod
    def of(cls, run: SavedRun) -> "RunSummary":
        result = run.result
        return cls(
            run.id,
            run.label,
            float(run.created),
            run.page,
            run.trace.info.problem,
            len(result.x),
            len(result.y),
            result.algorithm,
            str(result.seed),
            None if math.isnan(result.F) else float(result.F),
            UNCHECKED if not result.check else THIN if result.check.is_thin else result.check.verdict.value,
            result.stop_reason.value,
            int(result.upper_evaluations),
            int(result.lower_evaluations),
            float(result.seconds),
        )


_COLUMNS = ", ".join(column.name for column in fields(RunSummary))


@dataclass(frozen=True)
class RunFilter:
    """Which runs to list. An empty field lets all through."""

    problem: str = ""
    algorithm: str = ""
    verdict: str = ""
    label: str = ""
    """Text that the label contains, in either case."""


_EVERY_RUN = RunFilter()


class Store:
    """The runs and experiments in one file. Threads and processes may use it at once.

    Making a Store touches nothing; every method may raise StoreError. Where a method takes an `owner`
    it sees only that token's runs, and `None` means anyone's.
    """

    def __init__(self, path: Path | str | None = None) -> None:
        self.path = data_folder() / FILE_NAME if path is None else Path(path)
        self._database = Database(self.path)
        self.experiments = Experiments(self._database)
        self.unlisted: set[str] = set()
        """The ids of runs that are still going in this process. Lists leave their checkpoints out."""

    def save(self, run: SavedRun) -> None:
        """Put a run on disk, in place of the same owner's run of that id."""
        document = _compressed(run)
        row = [run.owner, *map(_storable, astuple(RunSummary.of(run)))]
        with self._database.writing() as connection:
            connection.execute("DELETE FROM runs WHERE id = ? AND owner = ?", (run.id, run.owner))
            query = f"INSERT OR IGNORE INTO runs (owner, {_COLUMNS}) VALUES ({', '.join('?' * len(row))})"
            if not connection.execute(query, row).rowcount:
                raise StoreError("This run cannot be saved: somebody else's run has its id.")
            connection.execute("INSERT INTO run_documents VALUES (?, ?)", (run.id, document))

    def update(self, run: SavedRun) -> bool:
        """Replace a saved run by a later state of it, keeping its label. False if it has been deleted."""
        document = _compressed(run)
        row = {name: _storable(value) for name, value in asdict(RunSummary.of(run)).items()}
        changes = ", ".join(f"{name} = :{name}" for name in row if name not in ("id", "label"))
        with self._database.writing() as connection:
            connection.execute("UPDATE run_documents SET document = ? WHERE id = ?", (document, run.id))
            return connection.execute(f"UPDATE runs SET {changes} WHERE id = :id", row).rowcount > 0

    def saved_at(self, run_id: str) -> float | None:
        """The `created` of the run of this id, without opening it."""
        found = self._database.read("SELECT created FROM runs WHERE id = :id", id=_storable(run_id))
        return float(found[0][0]) if found else None

    def load(self, run_id: str) -> SavedRun | None:
        """The run of this id, whoever owns it."""
        query = "SELECT owner, label, document FROM runs JOIN run_documents USING (id) WHERE id = :id"
        if not (found := self._database.read(query, id=_storable(run_id))):
            return None
        owner, label, document = found[0]
        try:
            return replace(from_document(json.loads(zlib.decompress(document)), run_id, owner), label=label)
        except (TypeError, ValueError, zlib.error) as error:
            cause = error if isinstance(error, InputError) else "its data are damaged"
            raise StoreError(f"This run cannot be opened: {cause}. It was left untouched.") from error

    def summaries(
        self, owner: str | None, matching: RunFilter = _EVERY_RUN, *, limit: int = 50, offset: int = 0
    ) -> list[RunSummary]:
        """A page of the owner's runs, newest first."""
        order = f"ORDER BY created DESC, rowid DESC LIMIT {limit:d} OFFSET {offset:d}"
        return [RunSummary(*row) for row in self._select(_COLUMNS, owner, matching, order)]

    def count(self, owner: str | None, matching: RunFilter = _EVERY_RUN) -> int:
        return int(self._select("count(*)", owner, matching)[0][0])

    def kept(self, owner: str | None) -> int:
        """How many runs take up room, listed or not."""
        where = "" if owner is None else "WHERE owner = :owner"
        return int(self._database.read(f"SELECT count(*) FROM runs {where}", owner=owner)[0][0])

    def names(self, column: Literal["problem", "algorithm"], owner: str | None) -> list[str]:
        """The problems or the algorithms among the owner's runs, sorted."""
        return sorted(name for (name,) in self._select(f"DISTINCT {column}", owner, _EVERY_RUN))

    def set_label(self, run_id: str, label: str, owner: str | None) -> bool:
        """False if the owner has no run of that id."""
        values = {"id": run_id, "label": _storable(checked_label(label)), "owner": owner}
        return self._database.change(f"UPDATE runs SET label = :label WHERE id = :id AND {OWNED}", values) > 0

    def delete(self, run_ids: Iterable[str], owner: str | None) -> int:
        """Delete those of the runs that are the owner's, and return how many they were."""
        values = [{"id": run_id, "owner": owner} for run_id in run_ids]
        return self._database.change(f"DELETE FROM runs WHERE id = :id AND {OWNED}", *values)

    def _select(self, what: str, owner: str | None, matching: RunFilter, order: str = "") -> list[Any]:
        values = {name: _storable(value) for name, value in asdict(matching).items() if value}
        if owner is not None:
            values["owner"] = owner
        conditions = [
            "label != '' AND instr(folded(label), folded(:label))" if name == "label" else f"{name} = :{name}"
            for name in values
        ]
        if unlisted := {f"unlisted{n}": run_id for n, run_id in enumerate(self.unlisted.copy())}:
            conditions.append(f"id NOT IN ({', '.join(f':{name}' for name in unlisted)})")
        where = f"WHERE {' AND '.join(conditions)}" if conditions else ""
        return self._database.read(f"SELECT {what} FROM runs {where} {order}", **values, **unlisted)


def checked_label(label: str) -> str:
    """The label on one line."""
    label = " ".join(label.split())
    if len(label) > MAX_LABEL_LENGTH:
        raise InputError(f"A label may have {MAX_LABEL_LENGTH} characters, and this one has {len(label):,}.")
    return label


def _compressed(run: SavedRun) -> bytes:
    try:
        return zlib.compress(json.dumps(to_document(run), separators=(",", ":")).encode(), level=1)
    except InputError as error:
        raise StoreError(f"This run cannot be saved: {error}.") from error


def _storable(value: Any) -> Any:
    """Text without lone surrogates, which JSON and file names allow and SQLite does not."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
