"""GO's options, its limits by problem size, and the inner algorithm's settings for one group."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bilevel_core.blackbox import BlackBox
from bilevel_core.grouping.links import Group
from bilevel_core.search.convergence import COLLAPSED
from bilevel_core.settings import PaperSettings, option, options_of

# Table III and section III-E, by total number of variables.
_SIZES = (20, 50, 100, 200)
_MAX_UPPER = (5000, 8000, 12000, 30000)
_MAX_LOWER = (500, 700, 1000, 1500)
_MEMBERS_PER_VARIABLE = 10


@dataclass(frozen=True)
class GoSettings(PaperSettings):
    interaction_test: Literal["safe", "printed"] = option(
        "safe",
        "How links are found. The printed test misses those made by F or G through a lower variable.",
        published="printed",
    )
    link_threshold: float | None = option(
        None,
        "The difference that makes a link: 1e-13 of the objective's size (safe), or 1e-4 (printed).",
        minimum=0,
    )
    sqp_starts: int = option(7, "Starts per round for a group of one variable.", minimum=1, maximum=100)
    window_scale: float = option(
        0.5, "α: scales how long a group may go without progress.", minimum=0.01, maximum=100
    )
    least_spread: float = option(
        COLLAPSED, "A group stops when its population's average deviation is below this.", minimum=0
    )
    optimistic_groups: bool = option(True, "Among a follower group's tied optima, seek the leader's best.")
    polish_groups: bool = option(
        True, "Add restarts and a final local search to the paper's method.", published=False
    )
    use_sqp: bool = option(True, "Solve a group of one variable by multi-start SQP, and not by evolution.")
    screen_starts: bool = option(
        True, "Spread SQP's starts over the range, each the best of six points.", published=False
    )
    normalise_groups: bool = option(
        True, "Take the other groups' terms out of F and f, and magnify small units.", published=False
    )
    theta_1: float = option(1.6e-3, "θ1: many optima need a population spread above this.", minimum=0)
    theta_2: float = option(1.2, "θ2: and a deviation of the logarithms of f below this.", minimum=0)
    require_equal_f: bool = option(
        True, "Many optima also need the better half of the population to agree in f.", published=False
    )
    restore_replies: bool = option(
        True,
        "Bring the leader's pick among many optima back to the follower's optimum by SQP.",
        published=False,
    )


def last_evaluations(group_size: int, level_size: int, most: int, scale: float) -> int:
    """The evaluations without progress after which a search has converged (eq. 17 and 18)."""
    share = group_size / level_size
    return math.ceil(scale * share * math.exp(-share) * most)


@dataclass(frozen=True)
class GroupLimits:
    upper: int
    """The most upper evaluations for the group."""
    lower: int
    """The most lower evaluations for the group."""
    per_reply: int
    """The most lower evaluations for one follower solve."""
    upper_window: int
    lower_window: int

    @classmethod
    def of(cls, group: Group, box: BlackBox, settings: GoSettings) -> "GroupLimits":
        n_upper, n_lower = len(box.upper_bounds), len(box.lower_bounds)
        upper, per_reply = (
            round(float(np.interp(n_upper + n_lower, _SIZES, table))) for table in (_MAX_UPPER, _MAX_LOWER)
        )
        return cls(
            upper=box.budget.upper or upper,
            lower=box.budget.lower or (box.budget.upper or upper) * per_reply,
            per_reply=per_reply,
            upper_window=last_evaluations(len(group.upper), n_upper, upper, settings.window_scale),
            lower_window=last_evaluations(len(group.lower), n_lower, per_reply, settings.window_scale),
        )


def inner_settings(settings_type: type[Any], given: object, group: Group, limits: GroupLimits) -> Any:
    """The inner algorithm's settings for a group: as given, but for defaults that GO's tables replace."""
    sizes = {"upper_population": len(group.upper), "lower_population": len(group.lower)}
    replacements = {"lower_limit": limits.per_reply, "lower_window": limits.lower_window}
    as_published = getattr(given, "as_published", False)
    if as_published:  # section III-C's stop rules hold in place of the inner algorithm's
        replacements |= {"relative_stops": False, "stop_early": True, "upper_window": limits.upper_window}
    chosen = {}
    for declared in options_of(settings_type, as_published):
        name, value = declared.name, getattr(given, declared.name, declared.default)
        if value == declared.default and name in sizes and isinstance(value, int):
            value = min(_MEMBERS_PER_VARIABLE * sizes[name], value)  # Table II
        elif value == declared.default:
            value = replacements.get(name, value)
        chosen[name] = value
    return settings_type(**chosen)
