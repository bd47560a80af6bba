"""`auto`: finds out what kind of problem it has, and spends evaluations only where that kind needs them.

The modules here deal with the two levels; those in `searches` see one landscape at a time.
docs/algorithms/auto.md has a map of them.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from bilevel_core.algorithms.auto.adapters import Adapter, Replying, Rounded
from bilevel_core.algorithms.auto.fitting import search_fitted
from bilevel_core.algorithms.auto.proving import search_and_prove
from bilevel_core.algorithms.auto.reporter import Reporter
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.settings import Settings
from bilevel_core.algorithms.auto.solver import Solver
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

_OWN_SOLVER = Finding(
    "follower", "Every reply came from follower_solver, so any tie between replies was broken by it."
)
_GAMES = Feature.SEVERAL_FOLLOWERS


def search(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    whole = cast(WholeProblem, box)
    is_hard = _has_integers(whole) or whole.pessimistic or whole.is_game
    wanted = (is_hard or not whole.is_benchmark) if settings.use_formulas is None else settings.use_formulas
    own = partial(_search_black_box, whole, settings, rng)
    if whole.has_follower_solver and not (settings.use_formulas and whole.formulas):
        yield _OWN_SOLVER
        return (yield from _through(Replying(whole), partial(_search_black_box, settings=settings, rng=rng)))
    if whole.formulas and wanted:
        try:
            proof = Proof(box, whole.formulas(), copy.deepcopy(rng))
        except InputError as error:
            if whole.is_game:
                raise InputError(f"auto takes {_GAMES} only through exact, which cannot: {error}.") from None
            yield Finding("proof", f"No proof was tried: {error}.")
        else:
            return (yield from search_and_prove(proof, None if is_hard else own, settings.effort))
    if whole.is_game:
        raise InputError(f"auto takes {_GAMES} only from formulas. Leave use_formulas on.")
    if settings.use_formulas and not whole.formulas:
        yield Finding("proof", "No proof was tried: the problem has no formulas.")
    if settings.fit_polynomials:
        return (yield from search_fitted(whole, own, settings, copy.deepcopy(rng).spawn(2)[1]))
    return (yield from own())


def _search_black_box(box: WholeProblem, settings: Settings, rng: Rng) -> Search:
    search = partial(_search_box, settings=settings, rng=rng)
    if not (is_wide(box.upper_bounds).any() or is_wide(box.lower_bounds).any()):
        return search(box)
    in_windows = partial(search_windows, search=search, rng=rng.spawn(1)[0])
    return _through(Rounded(box), in_windows) if _has_integers(box) else in_windows(box)


def _through(adapter: Adapter, search: Callable[[WholeProblem], Search]) -> Search:
    return adapter.translated(search(cast(WholeProblem, adapter)))


def _has_integers(box: WholeProblem) -> bool:
    return bool(box.upper_integrality.any() or box.lower_integrality.any())


def _search_box(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    scheduler = Scheduler(cast(WholeProblem, box), rng)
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
