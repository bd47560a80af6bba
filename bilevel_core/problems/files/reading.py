"""Problem files: TOML or JSON with their tables, or MPS with aux. Only `read_document` opens paths."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.aux_files import model_file
from bilevel_core.formats.text import decode_text
from bilevel_core.formats.toml_json import parse_file, toml_text, unquoted
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.limits import MAX_FILE_BYTES, MAX_TITLE_LENGTH
from bilevel_core.problem import Problem
from bilevel_core.problems.files.data_files import file_among, missing_files, with_data
from bilevel_core.problems.files.document import Document, problem_from_document
from bilevel_core.problems.files.instances import instance_document
from bilevel_core.problems.files.open_bounds import with_plain_bounds

_TABLES = (".csv", ".tsv", ".xlsx", ".xls")
_GZIP_START = b"\x1f\x8b"


def load_problem(path: str | os.PathLike[str], *, encoding: str = "") -> Problem:
    """Read a problem from a TOML or JSON file of formulas, or from an MPS file and its aux file.

    Tables of data, or the other file of the pair, are read from the same folder.
    `encoding`, such as "cp1251", is for text files that are not Unicode.

    >>> from bilevel_core.paths import ASSETS
    >>> load_problem(ASSETS / "examples" / "tax.toml")
    <Problem 'Tax and output': 1 upper and 1 lower variables>
    """
    return problem_from_document(read_document(path, encoding))


def read_document(path: str | os.PathLike[str], encoding: str = "") -> Document:
    """A problem file's contents as plain data, which `problem_from_document` then checks."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a TOML, JSON or MPS file, not {brief(path)}.")
    file = Path(path)
    data = _bytes_of(file)
    if is_instance(file.name):
        other = _partner(file, data, encoding)
        return document_from_files({file.name: data, other.name: _bytes_of(other)}, encoding)
    document = parse_document(data, file.name, encoding)
    with located(("parameters",)):
        tables = {name: _table_beside(file, name) for name in missing_files(document)}
    return with_data(document, tables, encoding)


def document_from_files(files: Mapping[str, bytes], encoding: str = "") -> Document:
    """The problem in files that were uploaded together. `missing_files` names the tables still to come."""
    if any(map(is_instance, files)):
        return _instance(files, encoding)
    others = [name for name in files if _suffix(name) not in _TABLES]
    problems = [name for name in others if _suffix(name) in (".toml", ".json")] or others
    if len(problems) != 1:
        fault = f"{' and '.join(problems[:2])} are two problems" if problems else "There is no problem file"
        raise InputError(f"{fault}. Give one TOML or JSON file with its tables, or an MPS file with its aux.")
    document = parse_document(files[problems[0]], problems[0], encoding)
    tables = {name: data for name, data in files.items() if name != problems[0]}
    wanted = missing_files(document)
    used = {file_among(tables, name) for name in wanted}
    for name in (name for name in tables if name not in used):
        instead = f"It reads {', '.join(wanted)}." if wanted else "Leave it out."
        raise InputError(f"No parameter of {problems[0]} reads {name}. {instead}")
    return with_data(document, tables, encoding)


def parse_document(data: bytes, file_name: str, encoding: str = "") -> Document:
    """The document in a TOML or JSON file's bytes. Without a name of its own it takes the file's."""
    if file_name.lower().endswith(".py"):
        raise InputError(
            f"{file_name} is Python, which only the command line runs: bilevel solve {file_name}. "
            "Give a TOML or JSON file here."
        )
    if _suffix(file_name) in (*_TABLES, ".lp"):
        raise InputError(f"{file_name} is no problem file. Give a TOML, JSON or MPS file.")
    document = parse_file(_unpacked(data, file_name), file_name, json_too=True, encoding=encoding)
    if document == {}:
        raise InputError(f"{file_name} is empty. A problem file has an [upper] and a [lower] section.")
    if not isinstance(document, dict):
        raise InputError(f"{file_name} must hold one problem, as an object with 'upper' and 'lower'.")
    plain = unquoted(document, ("parameters", "variables", "optimum"), but=("over", "file"))
    return {"name": _stem(file_name)[:MAX_TITLE_LENGTH], **with_plain_bounds(plain)}


def document_text(document: Mapping[str, Any]) -> str:
    """A document as a TOML file."""
    return toml_text(document)


def is_instance(file_name: str) -> bool:
    """Whether it is one of a pair of MPS and aux files."""
    return _suffix(file_name) in (".mps", ".aux")


def _instance(files: Mapping[str, bytes], encoding: str) -> Document:
    names = sorted(files, key=lambda name: (_suffix(name) != ".mps", _suffix(name) == ".aux"))
    if len(names) == 1:
        lacking = "aux" if _suffix(names[0]) == ".mps" else "MPS"
        raise InputError(f"{names[0]} is half of a problem. Give its {lacking} file together with it.")
    if len(names) > 2 or _suffix(names[0]) == ".aux" or _suffix(names[1]) == ".mps":
        raise InputError(f"Give one MPS file and its aux file, not {', '.join(files)}.")
    mps, aux = (_text(files[name], name, encoding) for name in names)
    return {"name": _stem(names[0])[:MAX_TITLE_LENGTH], **instance_document(names[0], mps, names[1], aux)}


def _partner(file: Path, data: bytes, encoding: str) -> Path:
    """The aux file beside an MPS file, as MibS seeks it, or the other way round."""
    stem = _stem(file.name)
    if _suffix(file.name) == ".mps":
        names = [f"{stem}.aux", f"{stem}.txt"]
    else:
        stated = PureWindowsPath(model_file(_text(data, file.name, encoding))).name
        names = list(dict.fromkeys(filter(None, (stated, f"{stem}.mps"))))
    if not (other := _existing(file.parent, [name + packed for name in names for packed in ("", ".gz")])):
        raise InputError(f"{file.name} is half of a problem. Put {' or '.join(names)} beside it.")
    return other


def _table_beside(problem: Path, name: str) -> bytes:
    """A stranger's problem must not read the rest of the disk."""
    if (relative := PureWindowsPath(name)).anchor or ".." in relative.parts:
        raise InputError(f"The data file {brief(name)} must lie in the folder of {problem.name}, or below.")
    if not (table := _existing(problem.parent.joinpath(*relative.parts[:-1]), [relative.name])):
        raise InputError(f"The data file {brief(name)} is not beside {problem.name}.")
    return _bytes_of(table)


def _existing(folder: Path, names: Iterable[str]) -> Path | None:
    """The first of the names that the folder has, if need be in another case."""
    try:
        present = [entry.name for entry in os.scandir(folder) if entry.is_file()]
    except (OSError, ValueError):
        return None
    return next((folder / found for name in names if (found := file_among(present, name))), None)


def _bytes_of(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the problem file {brief(str(file))}: {reason}.") from None


def _unpacked(data: bytes, file_name: str) -> bytes:
    if data.startswith(_GZIP_START) and len(data) <= MAX_FILE_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{file_name} is damaged or cut short, and cannot be unpacked.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{file_name} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    return data


def _text(data: bytes, file_name: str, encoding: str) -> str:
    data = _unpacked(data, file_name)
    with located((), file_name):
        return decode_text(data, encoding)


def _unzipped_name(file_name: str) -> Path:
    return Path(re.sub(r"(?i)\.gz$", "", file_name))


def _suffix(file_name: str) -> str:
    return _unzipped_name(file_name).suffix.lower()


def _stem(file_name: str) -> str:
    return _unzipped_name(file_name).stem
