"""One run as a file: JSON out and in, and its curves as CSV."""

import json
import re
import time
from dataclasses import replace
from typing import Any

from bilevel_core.errors import InputError
from bilevel_core.events.history import history_columns
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.runs.limits import LOCAL, Limits
from bilevel_core.runs.store import checked_label
from bilevel_core.runs.store.saved import SavedRun, from_document, new_id, to_document
from bilevel_core.runs.store.validation import require_trace_limits, validate

MAX_IMPORT_BYTES = 32_000_000


def export_json(run: SavedRun) -> str:
    """The whole run, a top-level entry to a line. It is ASCII, so no editor's code page can harm it."""
    entries = (
        f'"{key}": {json.dumps(value, separators=(",", ":"), allow_nan=False)}'
        for key, value in to_document(run).items()
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"


def import_json(content: bytes, owner: str = "", limits: Limits = LOCAL) -> SavedRun:
    """The run in an exported file, checked and under a new id. Nothing in the file is executed."""
    try:
        document = _parsed(content)
        run = from_document(document, new_id(), owner)
        require_trace_limits(run, sum(len(series["records"]) for series in document["series"]))
        validate(run, limits)
    except InputError as error:
        raise InputError(f"This file cannot be imported: {str(error).rstrip('.')}.") from error
    except RecursionError as error:
        raise InputError("This file cannot be imported: it is nested too deeply.") from error
    # It joins the list as the newest run, where its owner will look for it.
    return replace(run, label=checked_label(run.label), created=time.time())


def export_csv(run: SavedRun) -> bytes:
    """The table of `Result.history`."""
    return columns_to_csv(history_columns(run.trace)).encode("utf-8-sig", errors="replace")


def file_stem(run: SavedRun) -> str:
    """A name for the run's files that every file system takes."""
    name = f"{run.trace.info.problem[:60]} {run.result.algorithm[:30]} seed {run.result.seed}"
    return re.sub(r"[\W_]+", "-", name.lower()).strip("-")[:120]


def _parsed(content: bytes) -> Any:
    if len(content) > MAX_IMPORT_BYTES:
        raise InputError(f"it is larger than {MAX_IMPORT_BYTES // 10**6} MB, which no exported run is")
    if not content.strip():
        raise InputError("it is empty")
    try:
        document = json.loads(content)  # detects UTF-8, UTF-16, UTF-32 and a byte-order mark
        json.dumps(document, ensure_ascii=False).encode()  # fails on half a surrogate pair, as a page would
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"it is not JSON, or is cut short, at {place}. Export the run again") from error
    except UnicodeError as error:
        raise InputError("it is not UTF-8 or UTF-16 text. Export the run again") from error
    except (RecursionError, ValueError) as error:
        raise InputError("it is nested too deeply, or holds a number too long to read") from error
    return document
