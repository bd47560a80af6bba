"""`auto`: finds out what kind of problem it has, and spends evaluations only where that kind needs them.

The modules here deal with the two levels; those in `searches` see one landscape at a time.
docs/algorithms/auto.md has a map of them.
"""

import copy
from functools import partial
from typing import cast

import numpy as np

from bilevel_core.algorithms.auto.proving import search_and_prove
from bilevel_core.algorithms.auto.reporter import Reporter
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.solver import Settings, Solver
from bilevel_core.algorithms.auto.windows import search_windows
from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.exact.proof import Proof
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox, WholeProblem
from bilevel_core.errors import InputError
from bilevel_core.events import Finding
from bilevel_core.search.cmaes import cma_search
from bilevel_core.search.outward import is_wide
from bilevel_core.stopping import StopReason


def search(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    whole = cast(WholeProblem, box)
    has = {
        Feature.INTEGERS: whole.upper_integrality.any() or whole.lower_integrality.any(),
        Feature.PESSIMISTIC_TIES: whole.pessimistic,
        Feature.SEVERAL_FOLLOWERS: whole.is_game,
    }
    needed = next((feature for feature, found in has.items() if found), None)
    wanted = (
        (bool(needed) or not whole.is_benchmark) if settings.use_formulas is None else settings.use_formulas
    )
    if whole.formulas and wanted:
        try:
            proof = Proof(box, whole.formulas(), copy.deepcopy(rng))
        except InputError as error:
            if needed:
                raise InputError(f"auto takes {needed} only through exact, which cannot: {error}.") from None
            yield Finding("proof", f"No proof was tried: {error}.")
        else:
            own = None if needed else partial(_search_black_box, box, settings, rng)
            return (yield from search_and_prove(proof, own, settings.effort))
    if needed:
        remedy = "Leave use_formulas on" if whole.formulas else "State the problem in a problem file"
        raise InputError(f"auto takes {needed} only from formulas. {remedy}.")
    if wanted and settings.use_formulas:
        yield Finding("proof", "No proof was tried: the problem has no formulas.")
    return (yield from _search_black_box(box, settings, rng))


def _search_black_box(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    if is_wide(box.upper_bounds).any() or is_wide(box.lower_bounds).any():
        return search_windows(box, lambda window: _search_box(window, settings, rng), rng.spawn(1)[0])
    return _search_box(box, settings, rng)


def _search_box(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    scheduler = Scheduler(box)
    solver = Solver(scheduler, settings, rng)
    reporter, task = Reporter(solver, scheduler), solver.run()
    while True:
        try:
            with np.errstate(all="ignore"):  # undefined points are infinite, and take part in arithmetic
                requests = next(task)
        except StopIteration as end:
            yield from reporter.report()
            return StopReason(end.value)
        yield from reporter.note_phase()
        if reporter.is_due() or scheduler.would_exhaust(requests):
            yield from reporter.report()
        scheduler.serve(requests)


ALGORITHM = Algorithm(
    name="auto",
    label="Auto",
    summary="Splits the problem into independent groups, solves each by local models, and searches "
    "globally at either level only where that proves needed. On formulas of your own it also seeks a proof.",
    source="Bilevel Lab",
    settings=Settings,
    search=search,
    single_level=cma_search,
    takes=tuple(Feature),
)
