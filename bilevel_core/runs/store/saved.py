"""A finished run as one JSON document: what the store keeps and an export holds."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from bilevel_core.errors import InputError
from bilevel_core.events.trace import Record, Trace
from bilevel_core.result import Result
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store.codec import decode, encode

FORMAT = "bilevel-lab-run"
VERSION = 1


def new_id() -> str:
    """128 random bits, for the id of a run or an experiment or for an owner's token."""
    return secrets.token_hex(16)


@dataclass(frozen=True, eq=False)
class SavedRun:
    id: str
    """Whoever knows it may open the run."""
    spec: RunSpec
    result: Result
    owner: str = field(default="", repr=False)
    """The token that may list, label and delete the run; empty for the computer's own user."""
    label: str = ""
    created: float = field(default_factory=time.time)
    """Seconds since 1970, UTC."""
    page: str = "Solve"
    """The page it was started on."""

    @property
    def trace(self) -> Trace:
        return self.result._trace


def to_document(run: SavedRun) -> dict[str, Any]:
    """The run as JSON data. The id and the owner give access, so they never leave with it."""
    result = {part.name: getattr(run.result, part.name) for part in fields(Result) if part.name != "_trace"}
    return {
        "format": FORMAT,
        "version": VERSION,
        "label": run.label,
        "created": run.created,
        "page": run.page,
        "spec": encode(run.spec.to_data(), readable=True),
        "result": encode(result, readable=True),
        "info": encode(run.trace.info, readable=True),
        "series": [
            {"stride": stride, "records": [_record_data(record) for record in records]}
            for stride, records in run.trace.all_series()
        ],
    }


def from_document(document: Any, run_id: str, owner: str) -> SavedRun:
    """The run that a document holds. An InputError's message is a clause that says what is wrong."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'it is not a run exported by Bilevel Lab, which begins with "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"its version must be a whole number from 1, not {version!r:.60}")
    if version > VERSION:
        raise InputError(f"it is in format {version}, and this version reads {VERSION}: upgrade Bilevel Lab")
    with _reading("spec"):
        spec = RunSpec.from_data(decode(document["spec"], list))
    with _reading("trace"):
        all_series = [
            (series["stride"], [Record(decode(event), *decode(spent)) for *spent, event in series["records"]])
            for series in document["series"]
        ]
        trace = Trace.restored(decode(document["info"]), all_series)
    with _reading("result"):
        result = Result(**decode(document["result"]), _trace=trace)
    with _reading("heading"):
        return SavedRun(run_id, spec, result, owner, document["label"], document["created"], document["page"])


def _record_data(record: Record[Any]) -> list[Any]:
    spent = record.index, record.upper_evaluations, record.lower_evaluations, record.seconds
    return [*encode(spent), encode(record.event)]


@contextmanager
def _reading(part: str) -> Iterator[None]:
    """Turns whatever ill-formed data makes a constructor raise into an InputError."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"its {part} lacks the entry {error}") from error
    except (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"its {part} is ill-formed ({error!s:.200})") from error
