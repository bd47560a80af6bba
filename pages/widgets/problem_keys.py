"""Names every problem that a visitor can pick by a key that fits in a URL."""

import json
from contextlib import suppress
from dataclasses import asdict
from functools import cache

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.problems import problem_names
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.problems.files.gallery import EXAMPLES, example
from bilevel_core.runs.given import given_problems
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets.packing import pack, unpack
from pages.widgets.text import warn

_PACKED = "packed-"
_OWN_PROBLEMS_KEPT = 12
_REPLACED = "Another is shown instead."


def pickable_problems() -> dict[str, ProblemSpec]:
    """By key: those from the command line, the visitor's own, the built-in ones and the gallery."""
    given = {f"file-{spec.name}": spec for spec in given_problems()}
    return (
        given | _own_problems() | {name: ProblemSpec(name) for name in problem_names()} | gallery_problems()
    )


def offer_problem(spec: ProblemSpec) -> str:
    """Make a problem pickable on every page, in place of the visitor's last of that name. Return its key."""
    for key, known in pickable_problems().items():
        if known == spec:
            return key
    own = _own_problems()
    stale = [key for key, known in own.items() if known.name == spec.name]
    for key in stale or list(own)[: -_OWN_PROBLEMS_KEPT + 1]:
        del own[key]
    key = problem_key(spec)
    own[key] = spec
    return key


def problem_key(spec: ProblemSpec) -> str:
    """A key that carries the whole problem."""
    return _PACKED + pack(json.dumps(asdict(spec), separators=(",", ":")).encode())


def unpack_problem(key: str, outcome: str = _REPLACED) -> str | None:
    """Offer the problem that a link's key carries. Return its pickable key, or warn and give None."""
    if not key.startswith(_PACKED) or key in _own_problems():
        return key
    try:
        spec = _unpacked(key)
        spec.build()
    except (ValueError, TypeError, RecursionError) as error:
        cause = error if isinstance(error, InputError) else "it is damaged."
        warn_of_link(f"cannot be read: {cause}", outcome)
        return None
    return offer_problem(spec)


def current_key(key: str) -> str:
    """The key of the visitor's problem that has taken this one's place, as an edit does; or else the same."""
    own = _own_problems()
    if key.startswith(_PACKED) and key not in own:
        with suppress(ValueError, TypeError, RecursionError):
            name = _unpacked(key).name
            return next((newer for newer, spec in own.items() if spec.name == name), key)
    return key


def warn_of_link(fault: str, outcome: str = _REPLACED) -> None:
    """The warning outlasts reruns, or the problem shown instead could pass for the link's."""
    warn(f"The problem in this link {fault} {outcome}", lasting=True)


def problem_label(spec: ProblemSpec) -> str:
    if spec.kind == "builtin":
        own = set(spec.parameters) - {"n_upper", "n_lower"}
        return catalog_entry(spec.name).label + (" (your scenario)" if own else "")
    return f"Example: {spec.name}" if spec in gallery_problems().values() else f"Yours: {spec.name}"


def _unpacked(key: str) -> ProblemSpec:
    return ProblemSpec(**json.loads(unpack(key.removeprefix(_PACKED))))


def _own_problems() -> dict[str, ProblemSpec]:
    own: dict[str, ProblemSpec] = st.session_state.setdefault("own problems", {})
    return own


@cache
def gallery_problems() -> dict[str, ProblemSpec]:
    documents = {f"example-{key}": example(key) for key in EXAMPLES}
    return {key: ProblemSpec(document["name"], document, "formula") for key, document in documents.items()}
