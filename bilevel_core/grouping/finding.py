"""`find_groups`: the grouping phase on its own."""

from collections import deque
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from bilevel_core.arrays import Mask, Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.boxes.implied import implied_box
from bilevel_core.boxes.joint import JointBox
from bilevel_core.errors import InputError, finite_number, unknown_name, whole_number
from bilevel_core.evaluator import EvaluationFailed, Evaluator
from bilevel_core.grouping.links import Group, groups_of, links_of
from bilevel_core.grouping.probing import InteractionTest, probe
from bilevel_core.problem import Problem, require_problem, variable_names


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouping:
    """A problem's groups of variables, and what finding them cost."""

    groups: tuple[Group, ...]
    links: Mask = field(repr=False)
    """True where two variables interact directly. Rows and columns hold x and then y."""
    upper_evaluations: int
    lower_evaluations: int


def find_groups(
    problem: Problem,
    seed: int = 0,
    *,
    interaction_test: InteractionTest = "safe",
    link_threshold: float | None = None,
) -> Grouping:
    """Split the variables into groups that can be solved apart, by probing the problem as a black box.

    The "printed" test is the paper's, which misses links that F or G make through a follower variable.
    `link_threshold` is relative to the objective's magnitude in the safe test, and absolute in the printed.
    Open bounds are replaced by those that the constraints imply.

    >>> import bilevel_core as bl
    >>> for group in find_groups(bl.get_problem("smd5", n_upper=2, n_lower=3)).groups:
    ...     print(group.type, group.upper, group.lower)
    I (0,) ()
    III (1,) (2,)
    II () (0, 1)
    """
    require_problem(problem)
    if problem.upper.integrality.any() or problem.lower.integrality.any():
        raise InputError("find_groups probes with fractions, so it does not take integer variables.")
    if problem.is_game:
        raise InputError(
            "find_groups does not take followers who reply to each other: their sum hides links."
        )
    rng = np.random.default_rng(whole_number("seed", seed, minimum=0))
    if interaction_test not in get_args(InteractionTest):
        raise unknown_name("interaction test", interaction_test, get_args(InteractionTest))
    if link_threshold is not None:
        link_threshold = finite_number("link_threshold", link_threshold, minimum=0)
    box = Evaluator(problem)
    try:
        (probes,) = deque(probe(_closed(box, problem, rng), rng, interaction_test, link_threshold), maxlen=1)
    except EvaluationFailed as error:
        raise InputError(f"{error.failure}. Return NaN where a function is undefined.") from error
    links = links_of(probes)
    return Grouping(
        groups=groups_of(links, problem.n_upper),
        links=links.direct,
        upper_evaluations=box.upper_evaluations,
        lower_evaluations=box.lower_evaluations,
    )


def _closed(box: BlackBox, problem: Problem, rng: Rng) -> BlackBox:
    joint = JointBox(box)
    if np.isfinite(joint.bounds).all():
        return box
    bounds, names = implied_box(joint, rng, curved=True), np.concatenate(variable_names(problem))
    if len(unbounded := names[np.isinf(bounds).any(axis=1)]):
        raise InputError(f"find_groups needs a box, and the constraints give {unbounded[0]} none. Bound it.")
    return joint.within(bounds)
