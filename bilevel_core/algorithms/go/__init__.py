"""GO (Huang and Wang): find the groups of interacting variables, then solve them apart and in turn."""

from dataclasses import make_dataclass
from typing import Any

from bilevel_core.algorithms.base import Algorithm
from bilevel_core.algorithms.go.rounds import go_search, solve_groups
from bilevel_core.algorithms.go.settings import GoSettings

__all__ = ["GoSettings", "grouped", "solve_groups"]


def grouped(inner: Algorithm[Any]) -> Algorithm[Any]:
    """GO around `inner`. Its settings are GO's followed by the inner algorithm's, in one flat dataclass."""
    settings = make_dataclass(
        f"Go{inner.settings.__name__}", [], bases=(inner.settings, GoSettings), frozen=True
    )
    return Algorithm(
        name=f"go-{inner.name}",
        label=f"GO-{inner.label}",
        summary=f"Finds the groups of variables that interact, and solves them apart with {inner.label}.",
        source=f"Huang and Wang (2020), around {inner.source}",
        settings=settings,
        search=lambda box, chosen, rng: go_search(box, inner, chosen, rng),
        single_level=inner.single_level,
    )
