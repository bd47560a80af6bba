"""BL-CMA-ES: every follower task is solved to the end."""

from functools import partial

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.cma_family.nested import nested_search
from bilevel_core.algorithms.cma_family.settings import CmaSettings
from bilevel_core.algorithms.cma_family.tasks import Tasks, evaluate_leader


def _solve_all(tasks: Tasks) -> None:
    tasks.run_to_end()
    # The tasks share nothing, so stacking them equals the paper's one after another, which is what we report.
    tasks.executed.sort()
    evaluate_leader(tasks.box, tasks.all)


ALGORITHM = Algorithm(
    name="bl-cma-es",
    label="BL-CMA-ES",
    summary="CMA-ES at both levels; each follower search starts from the leader's search distribution.",
    source="He, Zhou and Chen (2019)",
    settings=CmaSettings,
    search=partial(nested_search, allocate=_solve_all),
    takes=(Feature.EQUALITIES, Feature.OPTIMISTIC_TIES),
)
