"""With formulas, a proof comes first. If it does not close soon, the search supplies it with a good pair."""

from collections.abc import Callable

from bilevel_core.algorithms.auto.relay import relayed
from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.exact.proof import Proof
from bilevel_core.events import Best, Finding
from bilevel_core.events.phases import Phase
from bilevel_core.stopping import StopReason

_FIRST_WORK = 2500  # about two seconds, in which most proofs close
_MORE_WORK = 20_000  # after the search; more closes further proofs, and makes every hopeless one slower
_PROVING = Phase("proof", "Worked on a proof from the formulas.")


def _work_on(proof: Proof, work: float) -> Search:
    return relayed(proof.run(work), lambda event: [_PROVING, event] if isinstance(event, Best) else [event])


def search_and_prove(proof: Proof, search: Callable[[], Search] | None, effort: float) -> Search:
    """`search` is None if only the proof can take the problem."""
    if search is None:
        return (yield from _work_on(proof, effort * 2 * _MORE_WORK))
    first = yield from _work_on(proof, effort * _FIRST_WORK)
    if first is StopReason.CONVERGED:
        return first
    events, found = search(), None
    while True:
        try:
            event = next(events)
        except StopIteration as end:
            reason = StopReason(end.value)
            break
        if isinstance(event, Best):
            found, held = event, proof.best
            if held and not held.violation and (event.provisional or held.rank <= event.pair.rank):
                event = Best(held)
        if not (isinstance(event, Finding) and event.topic == "infeasible" and proof.is_feasible):
            yield event
    if found is None or (reason is StopReason.DIVERGED and not proof.has_bound):
        return reason
    if not (yield from proof.offer(found.pair)):
        return reason
    last = yield from _work_on(proof, effort * _MORE_WORK)
    return StopReason.CONVERGED if last is StopReason.CONVERGED or proof.is_feasible else reason
