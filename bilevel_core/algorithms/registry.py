"""Every algorithm by name: ours, those of installed packages, and those of loaded files.

A module is imported when its algorithm is first asked for.
"""

import hashlib
import re
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.errors import InputError, brief, require_known, unknown_name
from bilevel_core.settings import options_of

DEFAULT_ALGORITHM = "auto"
GO_PREFIX = "go-"
ENTRY_POINT_GROUP = "bilevel_lab.algorithms"
NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,59}")
"""Safe in a command, a link and Markdown."""

# name: "module under bilevel_core.algorithms:attribute"
BUILT_IN = {
    "auto": "auto:ALGORITHM",
    "exact": "exact:ALGORITHM",
    "bl-cma-es": "cma_family.bl:ALGORITHM",
    "tlea-cma-es": "cma_family.tlea:ALGORITHM",
    "drc-cma-es": "cma_family.drc:ALGORITHM",
    "nblea": "nblea:ALGORITHM",
    "bide": "bide:ALGORITHM",
    "blma": "blma:ALGORITHM",
    "nested-sqp": "bleaq:NESTED_SQP",
    "bleaq": "bleaq:BLEAQ",
    "bleaq2": "bleaq:BLEAQ2",
    "tcea": "tcea:ALGORITHM",
    "qbca2": "qbca2:ALGORITHM",
    "bobp": "bobp:ALGORITHM",
    "sa-bl-imode": "imode:ALGORITHM",
    "ura-cma-es": "ura:ALGORITHM",
}
from_files: dict[str, tuple[Algorithm[Any], str]] = {}
"""By name, each with the digest of its file."""


def algorithm_names() -> list[str]:
    """The names that `solve` takes.

    >>> "drc-cma-es" in algorithm_names()
    True
    """
    names = [*BUILT_IN, *(_installed() | from_files)]
    return [*names, *(GO_PREFIX + name for name in names if name not in ("auto", "exact"))]


def get_algorithm(name: str) -> Algorithm[Any]:
    if isinstance(name, str) and name in BUILT_IN:  # without looking through the installed packages
        algorithm: Algorithm[Any] = _attribute(BUILT_IN[name])
        return algorithm
    if name not in algorithm_names():
        error = unknown_name("algorithm", name, algorithm_names())
        raise InputError(f"{error} To use one of your own, load its Python file or install its package.")
    if name.startswith(GO_PREFIX):
        return _grouped(get_algorithm(name.removeprefix(GO_PREFIX)))
    return from_files[name][0] if name in from_files else _load_installed(name)


def algorithm_label(name: str) -> str:
    """The name as the papers print it. A saved run's algorithm that is not here keeps its bare name."""
    with suppress(InputError):
        return get_algorithm(name).label
    return name


def algorithms_taking(feature: Feature) -> list[str]:
    """Of ours, without the `go-` variants."""
    return [name for name in BUILT_IN if feature in get_algorithm(name).takes]


def needs_file(name: str) -> bool:
    """Whether another process knows this algorithm only once it has loaded a Python file."""
    return name.removeprefix(GO_PREFIX) in from_files or name not in algorithm_names()


def revision(name: str) -> str:
    """What changes when an outside algorithm's code does. Empty for ours."""
    get_algorithm(name)
    inner = name.removeprefix(GO_PREFIX)
    if inner in BUILT_IN or inner in from_files:
        return from_files[inner][1] if inner in from_files else ""
    entry = _installed()[inner]
    source = b""
    with suppress(OSError, TypeError):  # The version alone misses edits to an editable install.
        source = Path(sys.modules[entry.module].__file__ or "").read_bytes()
    return f"{entry.dist and entry.dist.version} {hashlib.sha256(source).hexdigest()}"


def add_algorithm(algorithm: Algorithm[Any], digest: str) -> bool:
    """Offer a file's algorithm, in place of an installed one of its name. False if it is on offer."""
    name = algorithm.name
    with suppress(InputError):
        if get_algorithm(name) is algorithm:
            return False
    if fault := _name_fault(name) or (name in from_files and "another loaded algorithm has it"):
        raise InputError(f"An algorithm cannot have the name {brief(name)}: {fault}.")
    from_files[name] = checked(algorithm), digest
    return True


def checked(algorithm: object) -> Algorithm[Any]:
    """`algorithm`, if it is well formed."""
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"Expected an Algorithm, not {brief(algorithm)}.")
    settings: Any = algorithm.settings
    if not (
        isinstance(settings, type)
        and getattr(getattr(settings, "__dataclass_params__", None), "frozen", False)
    ):
        raise InputError(f"The settings of {algorithm.name} must be a class under @dataclass(frozen=True).")
    try:
        options_of(settings)
    except (NameError, TypeError) as error:
        raise InputError(f"The settings of {algorithm.name} cannot be used: {error}") from None
    if isinstance(algorithm.takes, str) or not isinstance(algorithm.takes, Collection):
        raise InputError(f"Give the features of {algorithm.name} as a list: takes=[Feature.EQUALITIES].")
    require_known("feature", algorithm.takes, list(Feature))
    return algorithm


def _name_fault(name: object) -> str:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        return "use up to 60 lower-case letters, digits, - and _"
    if name in BUILT_IN or name.startswith(GO_PREFIX):
        return f"the names of Bilevel Lab's own algorithms, and all that begin with {GO_PREFIX}, are taken"
    return ""


@cache
def _installed() -> dict[str, metadata.EntryPoint]:
    entries = {}
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        if fault := _name_fault(entry.name) or (entry.name in entries and "another package has it"):
            print(f"bilevel: {entry.value} cannot be offered as {entry.name!r}: {fault}.", file=sys.stderr)
        else:
            entries[entry.name] = entry
    return dict(sorted(entries.items()))


@cache
def _load_installed(name: str) -> Algorithm[Any]:
    entry = _installed()[name]
    try:
        algorithm = checked(entry.load())
    except Exception as error:
        raise InputError(
            f"The installed algorithm {name} cannot be loaded from {entry.value}. "
            f"{type(error).__name__}: {error}"
        ) from error
    if algorithm.name != name:
        raise InputError(f"The entry point {name} ({entry.value}) must be named {algorithm.name!r}.")
    return algorithm


@cache
def _grouped(inner: Algorithm[Any]) -> Algorithm[Any]:
    grouped: Algorithm[Any] = _attribute("go:grouped")(inner)
    return grouped


def _attribute(location: str) -> Any:
    module, attribute = location.split(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)
