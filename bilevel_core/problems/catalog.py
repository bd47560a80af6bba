"""The built-in problems by name, and what pickers need to know of each before building it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

from bilevel_core.edge_pricing.scenario import KEYWORDS as MEC_KEYWORDS
from bilevel_core.errors import InputError, require_known, unknown_name, whole_number
from bilevel_core.problem import Problem
from bilevel_core.problems.mec import mec
from bilevel_core.problems.suites import applications, pmm, smd, tp

SIZES = ("n_upper", "n_lower")
MOST_VARIABLES = 100_000
"""Far beyond what can be solved; stops a mistyped size from filling the memory."""


@dataclass(frozen=True)
class CatalogEntry:
    name: str
    """In lower case, and the same as the name of the problem that `builder` returns."""
    label: str
    builder: Callable[..., Problem] = field(repr=False)
    n_upper: int
    n_lower: int
    """The sizes when no parameter is given."""
    scalable: bool = False
    """Whether `builder` takes `n_upper` and `n_lower`."""
    keywords: tuple[str, ...] = ()
    """What else it takes. Each has a default."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*SIZES, *self.keywords)

    def build(self, parameters: Mapping[str, object]) -> Problem:
        require_known(f"parameter of {self.name}", parameters, self.parameters)
        keywords = {key: value for key, value in parameters.items() if key not in SIZES}
        sizes = {
            key: whole_number(key, parameters[key], maximum=MOST_VARIABLES)
            for key in SIZES
            if parameters.get(key) is not None
        }
        if self.scalable:
            return self.builder(**{"n_upper": self.n_upper, "n_lower": self.n_lower} | sizes, **keywords)
        problem = self.builder(**keywords)
        for key, size in sizes.items():
            if size != getattr(problem, key):
                remedy = "Set n_users instead" if "n_users" in self.keywords else "Leave the sizes out"
                raise InputError(
                    f"{self.label} has n_upper={problem.n_upper} and n_lower={problem.n_lower}, "
                    f"so {key}={size} is impossible. {remedy}."
                )
        return problem


def _entries() -> Iterator[CatalogEntry]:
    """In the order in which lists and pickers show them."""
    for number in smd.DEFINITIONS:
        yield CatalogEntry(f"smd{number}", f"SMD{number}", partial(smd.smd, number), 2, 3, scalable=True)
    tp_sizes = {number: (len(each.x_box), len(each.y_box)) for number, each in tp.DEFINITIONS.items()}
    for number, sizes in tp_sizes.items():
        yield CatalogEntry(f"tp{number}", f"TP{number}", partial(tp.tp, number), *sizes)
    yield CatalogEntry("tp9", "TP9", tp.tp9, 5, 5)
    yield CatalogEntry("tp10", "TP10", tp.tp10, 10, 10)
    for number, (n_upper, n_lower) in tp_sizes.items():
        yield CatalogEntry(
            f"m-tp{number}", f"m-TP{number}", partial(tp.modified_tp, number), n_upper, n_lower + 2
        )
    for number in pmm.DEFINITIONS:
        yield CatalogEntry(f"pmm{number}", f"PMM{number}", partial(pmm.pmm, number), 2, 3, scalable=True)
    yield CatalogEntry("gold-mining", "Gold mining", applications.gold_mining, 2, 1)
    yield CatalogEntry("decision-making", "Decision making", applications.decision_making, 3, 3)
    yield CatalogEntry("mec", "Edge pricing", mec, 20, 40, keywords=MEC_KEYWORDS)
    yield CatalogEntry("mersha-dempe", "Mersha–Dempe", applications.mersha_dempe, 1, 1)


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
