"""A document as an editor holds it: boxes of text, which may be unfinished or wrong."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from bilevel_core.formulas.faults import located
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.problems.files.document import SENSES, Document, problem_from_document
from bilevel_core.problems.files.draft.data import data_boxes, data_sections, parameter_names
from bilevel_core.problems.files.draft.declarations import SUBJECT_TO, declarations_text, declared
from bilevel_core.problems.files.draft.entries import entries, shown, stem
from bilevel_core.problems.files.draft.optimum import optimum_section, optimum_text
from bilevel_core.problems.files.open_bounds import with_plain_bounds

Draft: TypeAlias = dict[str, str]
"""Text by box: name, description, ties, sets, parameters, optimum, table.NAME, and each level's, such as
upper.variables, lower.sense or lower2.objective. An error's place, joined by a dot, names its box."""

_BLANK_LEVEL = {"name": "", "variables": "", "sense": "minimize", "objective": "", "subject_to": ""}


def draft_of(document: Mapping[str, Any]) -> Draft:
    """The boxes of a valid document."""
    draft = data_boxes(document) | {
        "name": document.get("name", ""),
        "description": document.get("description", ""),
        "ties": document.get("ties", "optimistic"),
        "optimum": optimum_text(problem_from_document(document)) if "optimum" in document else "",
    }
    parameters = parameter_names(draft)
    for number, level in enumerate(levels_in(document)):
        sense = next(sense for sense in SENSES if sense in level)
        given = level.get("subject_to", [])
        boxes = {
            "name": level.get("name", ""),
            "variables": declarations_text(level, parameters),
            "sense": sense,
            "objective": shown(level[sense]),
            "subject_to": "\n".join(map(shown, [given] if isinstance(given, str) else given)),
        }
        draft |= {f"{_key(number)}.{part}": text for part, text in boxes.items()}
    return draft


def document_of(draft: Draft) -> Document:
    """Raises a `DocumentError` at a box that cannot be read."""
    document: Document = {key: draft[key].strip() for key in ("name", "description") if draft[key].strip()}
    if draft["ties"] != "optimistic":
        document["ties"] = draft["ties"]
    document |= data_sections(draft)
    upper, *lower = levels = [_level(draft, key) for key in level_keys(draft)]
    document |= {"upper": upper, "lower": lower if lower[1:] or "name" in lower[0] else lower[0]}
    if draft["optimum"].strip():
        letters = {
            plain_name(stem(head)): "x" if level is upper else "y"
            for level in levels
            for head in level["variables"]
        }
        with located(("optimum",)):
            document["optimum"] = optimum_section(draft["optimum"], letters)
    return with_plain_bounds(document)


def levels_in(document: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The leader's section and each follower's."""
    lower = document["lower"]
    return [document["upper"], *(lower if isinstance(lower, list) else [lower])]


def level_keys(draft: Draft) -> list[str]:
    """upper, lower, lower2 and so on."""
    return [_key(number) for number in range(sum(box.endswith(".sense") for box in _levels_boxes(draft)))]


def with_follower(draft: Draft) -> Draft:
    key = _key(len(level_keys(draft)))
    return draft | {f"{key}.{part}": text for part, text in _BLANK_LEVEL.items()}


def without_follower(draft: Draft, key: str) -> Draft:
    """Those after it move up."""
    boxes = _levels_boxes(draft)
    return {box: text for box, text in draft.items() if box not in boxes} | {
        f"{_key(number)}.{part}": draft[f"{kept}.{part}"]
        for number, kept in enumerate(other for other in level_keys(draft) if other != key)
        for part in _BLANK_LEVEL
    }


def _key(number: int) -> str:
    return ("upper", "lower")[number] if number < 2 else f"lower{number}"


def _levels_boxes(draft: Draft) -> set[str]:
    return {box for box in draft if box.startswith(("upper", "lower"))}


def _level(draft: Draft, key: str) -> dict[str, Any]:
    level: dict[str, Any] = {"name": name} if (name := draft[f"{key}.name"].strip()) else {}
    with located((key, "variables")):
        level |= declared(draft[f"{key}.variables"], parameter_names(draft))
    level[draft[f"{key}.sense"]] = " ".join(draft[f"{key}.objective"].split())
    if constraints := entries(SUBJECT_TO.sub("", draft[f"{key}.subject_to"])):
        level["subject_to"] = constraints
    return level
