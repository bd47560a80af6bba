"""Which variables interact, and the groups that can be solved apart (GO, Algorithms 2 and 3)."""

from bilevel_core.grouping.finding import Grouping, find_groups
from bilevel_core.grouping.links import Group, GroupType, Links, groups_of, links_of
from bilevel_core.grouping.probing import InteractionTest, probe, probe_cost

__all__ = [
    "Group",
    "GroupType",
    "Grouping",
    "InteractionTest",
    "Links",
    "find_groups",
    "groups_of",
    "links_of",
    "probe",
    "probe_cost",
]
