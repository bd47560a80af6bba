"""The built-in problems by name, and what pickers need to know of each before building it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

from bilevel_core.errors import InputError, unknown_name, whole_number
from bilevel_core.problem import Problem
from bilevel_core.problems import applications, pmm, smd, tp
from bilevel_core.problems.mec.black_box import mec
from bilevel_core.problems.mec.scenario import KEYWORDS as MEC_KEYWORDS

SIZES = ("n_upper", "n_lower")
MOST_VARIABLES = 100_000
"""Far beyond what can be solved; stops a mistyped size from filling the memory."""


@dataclass(frozen=True)
class CatalogEntry:
    name: str
    label: str
    family: str
    scalable: bool
    """Whether `n_upper` and `n_lower` can be chosen. If so, the fields below are their defaults."""
    n_upper: int
    n_lower: int
    builder: Callable[..., Problem] = field(repr=False)
    keywords: tuple[str, ...] = ()
    """What `get_problem` takes for this problem besides the sizes."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*SIZES, *self.keywords)

    def build(self, parameters: Mapping[str, object]) -> Problem:
        for key in parameters:
            if key not in self.parameters:
                raise unknown_name(f"parameter of {self.name}", key, self.parameters)
        sizes = {
            key: whole_number(key, parameters[key], maximum=MOST_VARIABLES)
            for key in SIZES
            if parameters.get(key) is not None
        }
        if self.scalable:
            return self.builder(**{"n_upper": self.n_upper, "n_lower": self.n_lower, **sizes})
        problem = self.builder(**{key: value for key, value in parameters.items() if key not in SIZES})
        for key, size in sizes.items():
            if size != getattr(problem, key):
                remedy = "Set n_users instead" if "n_users" in self.keywords else "Leave the sizes out"
                raise InputError(
                    f"{self.label} has n_upper={problem.n_upper} and n_lower={problem.n_lower}, "
                    f"so {key}={size} is impossible. {remedy}."
                )
        return problem


def _entries() -> Iterator[CatalogEntry]:
    for number in smd.DEFINITIONS:
        yield CatalogEntry(f"smd{number}", f"SMD{number}", "SMD", True, 2, 3, partial(smd.smd, number))
    tp_sizes = {number: (len(each.x_box), len(each.y_box)) for number, each in tp.DEFINITIONS.items()}
    for number, sizes in tp_sizes.items():
        yield CatalogEntry(f"tp{number}", f"TP{number}", "TP", False, *sizes, partial(tp.tp, number))
    for number in range(1, 9):
        n_upper, n_lower = tp_sizes[number]
        builder = partial(tp.modified_tp, number)
        yield CatalogEntry(f"m-tp{number}", f"m-TP{number}", "m-TP", False, n_upper, n_lower + 2, builder)
    for number in pmm.DEFINITIONS:
        yield CatalogEntry(f"pmm{number}", f"PMM{number}", "PMM", True, 2, 3, partial(pmm.pmm, number))
    yield CatalogEntry("gold-mining", "Gold mining", "Applications", False, 2, 1, applications.gold_mining)
    yield CatalogEntry(
        "decision-making", "Decision making", "Applications", False, 3, 3, applications.decision_making
    )
    yield CatalogEntry("mec", "Edge pricing", "Applications", False, 20, 40, mec, MEC_KEYWORDS)
    yield CatalogEntry("mersha-dempe", "Mersha–Dempe", "Examples", False, 1, 1, applications.mersha_dempe)


CATALOG = {entry.name: entry for entry in _entries()}


def catalog_entry(name: str) -> CatalogEntry:
    """The entry of a built-in problem. Capitals do not matter.

    >>> catalog_entry("smd1").label
    'SMD1'
    """
    entry = CATALOG.get(name.lower()) if isinstance(name, str) else None
    if entry is None:
        raise unknown_name("problem", name, CATALOG)
    return entry
