"""Names every problem that a visitor can pick by a key that fits in a URL."""

import base64
import hashlib
import json
import zlib
from dataclasses import asdict
from functools import cache

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.paths import ASSETS
from bilevel_core.problem import Problem
from bilevel_core.problems import problem_names
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.problems.formula import read_document
from bilevel_core.runs.given import given_problems
from bilevel_core.runs.spec import ProblemSpec

_PACKED = "packed-"
_LONGEST_KEY = 4000
_LARGEST_UNPACKED = 200_000
_OWN_PROBLEMS_KEPT = 12


def pickable_problems() -> dict[str, ProblemSpec]:
    """By key: those from the command line, the visitor's own, the built-in ones and the gallery."""
    given = {f"file-{spec.name}": spec for spec in given_problems()}
    return given | _own_problems() | {name: ProblemSpec(name) for name in problem_names()} | _gallery()


def offer_problem(spec: ProblemSpec) -> str:
    """Make a problem pickable on every page, in place of the visitor's last of that name. Return its key."""
    for key, known in pickable_problems().items():
        if known == spec:
            return key
    own = _own_problems()
    stale = [key for key, known in own.items() if known.name == spec.name]
    for key in stale or list(own)[: -_OWN_PROBLEMS_KEPT + 1]:
        del own[key]
    data = json.dumps(asdict(spec), separators=(",", ":")).encode()
    key = _PACKED + base64.urlsafe_b64encode(zlib.compress(data, 9)).decode().rstrip("=")
    if len(key) > _LONGEST_KEY:  # too long for a link, so it lives in this session only
        key = "own-" + hashlib.sha256(data).hexdigest()[:12]
    own[key] = spec
    return key


def unpack_problem(key: str) -> str:
    """If a link's key carries a whole problem, offer it. Return the key under which it is pickable."""
    if not key.startswith(_PACKED) or key in _own_problems():
        return key
    try:
        packed = base64.urlsafe_b64decode(key.removeprefix(_PACKED) + "===")
        spec = ProblemSpec(**json.loads(zlib.decompressobj().decompress(packed, _LARGEST_UNPACKED)))
        spec.build()
    except (ValueError, TypeError, RecursionError, zlib.error) as error:
        cause = error if isinstance(error, InputError) else "the link may have been cut short."
        raise InputError(f"The problem in this link cannot be read: {cause}") from None
    return offer_problem(spec)


def problem_label(spec: ProblemSpec) -> str:
    if spec.kind == "builtin":
        own = set(spec.parameters) - {"n_upper", "n_lower"}
        return catalog_entry(spec.name).label + (" (your scenario)" if own else "")
    return f"Example: {spec.name}" if spec in _gallery().values() else f"Yours: {spec.name}"


def build_problem(spec: ProblemSpec) -> Problem:
    """`spec.build()`, cached, since pages ask on every rerun."""
    return _built(json.dumps(asdict(spec)))


@st.cache_resource(max_entries=64, show_spinner=False)
def _built(spec_json: str) -> Problem:
    return ProblemSpec(**json.loads(spec_json)).build()


def _own_problems() -> dict[str, ProblemSpec]:
    own: dict[str, ProblemSpec] = st.session_state.setdefault("own problems", {})
    return own


@cache
def _gallery() -> dict[str, ProblemSpec]:
    documents = {path.stem: read_document(path) for path in sorted((ASSETS / "examples").glob("*.toml"))}
    return {
        f"example-{stem}": ProblemSpec(document.get("name", stem), document, "formula")
        for stem, document in documents.items()
    }
