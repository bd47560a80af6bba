"""GO (Huang and Wang): find the groups of interacting variables, then solve them apart and in turn."""

from dataclasses import fields, make_dataclass
from typing import Any

from bilevel_core.algorithms.base import TIES_NOT_BROKEN, Algorithm, Feature, Search
from bilevel_core.algorithms.go.rounds import go_search
from bilevel_core.algorithms.go.settings import GoSettings
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.errors import InputError


def grouped(inner: Algorithm[Any]) -> Algorithm[Any]:
    """GO around `inner`. Its settings are GO's followed by the inner algorithm's, in one flat dataclass."""
    own = {part.name for part in fields(GoSettings)} - {"as_published"}  # one switch serves both
    if taken := own & {part.name for part in fields(inner.settings)}:
        raise InputError(f"GO has a setting {min(taken)} of its own. Rename that of {inner.name}.")
    settings = make_dataclass(
        f"Go{inner.settings.__name__}", [], bases=(inner.settings, GoSettings), frozen=True
    )

    def search(box: BlackBox, chosen: GoSettings, rng: Rng) -> Search:
        if not chosen.optimistic_groups:
            yield TIES_NOT_BROKEN
        return (yield from go_search(box, inner, chosen, rng))

    return Algorithm(
        name=f"go-{inner.name}",
        label=f"GO-{inner.label}",
        summary=f"Finds the groups of variables that interact, and solves them apart with {inner.label}.",
        source=f"Huang and Wang (2020), around {inner.source}",
        settings=settings,
        search=search,
        single_level=inner.single_level,
        takes=[
            feature for feature in inner.takes if feature in (Feature.EQUALITIES, Feature.OPTIMISTIC_TIES)
        ],
    )
