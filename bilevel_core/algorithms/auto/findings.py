"""What `auto` has found out and done, in sentences."""

from collections.abc import Iterator

from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.solver import Solver
from bilevel_core.errors import counted


def findings(solver: Solver, scheduler: Scheduler) -> Iterator[tuple[str, str]]:
    """Each topic with its sentence."""
    searches = list(solver.searches.values())
    if not searches:
        return
    groups = [search.group for search in searches]
    yield "groups", _structure(solver)

    def where(count: int) -> str:
        return "" if len(groups) == 1 else f" in {count} of the {len(groups)} groups"

    if several := sum(any(block.traits.multimodal for block in group.blocks) for group in groups):
        yield "follower", f"The follower has several minima{where(several)}, so it was searched globally."
    else:
        yield "follower", "The follower showed no worse local minima, so local searches mostly sufficed."
    if tied := sum(group.selector.broke_ties for group in groups):
        yield "ties", f"The follower has equally good replies{where(tied)}; the leader's favourite was taken."
    if rugged := sum(search.multimodal for search in searches):
        yield "leader", f"The leader has several local optima{where(rugged)}; the best one found was taken."
    if overturned := sum(search.overturned for search in searches):
        text = f"A thorough search of the follower overturned {counted(overturned, 'answer')}"
        yield "escalation", f"{text}, so the search began again with more careful replies."
    if solver.regroupings:
        yield (
            "regrouping",
            "Near the answer more variables proved linked, so they were solved again together.",
        )
    if scheduler.avoids_bounds:
        yield "bounds", "A function had no value on a bound, so the search kept just inside the bounds."
    if solver.found_nothing:
        yield (
            "infeasible",
            "No choice was found whose best reply meets all constraints; this one comes closest.",
        )
    if solver.rounds:
        why = "The budget left room" if scheduler.has_budget else "At first nothing was feasible"
        yield "rounds", f"{why}, so it went on to {counted(solver.rounds, 'wider round')} of search."


def _structure(solver: Solver) -> str:
    sizes = [len(search.group.variables) for search in solver.searches.values()]
    if len(sizes) > 1:
        largest = counted(max(sizes), "variable")
        return f"The problem splits into {len(sizes)} independent groups; the largest has {largest}."
    if (blocks := len(solver.layout.blocks)) > 1:
        return f"The variables form one group, but the follower splits into {blocks} blocks."
    return "All variables were solved together, as one group."
