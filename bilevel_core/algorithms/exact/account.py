"""What a proof recognised and did, in plain words."""

from collections import Counter
from collections.abc import Iterator

from bilevel_core.algorithms.exact.blocks import Block
from bilevel_core.algorithms.exact.relaxation import Relaxation
from bilevel_core.errors import counted
from bilevel_core.events import Finding
from bilevel_core.stopping import StopReason

INFIMUM = Finding(
    "infimum",
    "F improves up to a choice at which the reply changes against the leader, so the best value may not be "
    "attained. The answer stays just short of that choice.",
)
OUT_OF_RANGE = Finding(
    "solver", "The values grow too large or too small for the solver, so only the box's own bound is given."
)


def recognised(relaxation: Relaxation) -> Iterator[Finding]:
    blocks = relaxation.blocks
    kinds = Counter(map(_kind, blocks))
    if relaxation.is_game:
        what = f"The followers play an equilibrium of {counted(len(blocks), 'problem')}"
    else:
        what = f"The follower's problem splits into {len(blocks)} independent parts"
    if len(blocks) == 1:
        yield Finding("recognised", f"The follower's problem is {_kind(blocks[0])}.")
    elif len(kinds) == 1:
        yield Finding("recognised", f"{what}, each {_kind(blocks[0])}.")
    else:
        yield Finding(
            "recognised", f"{what}: {'; '.join(f'{count} {kind}' for kind, count in kinds.items())}."
        )
    name = "Fritz John" if relaxation.uses_fritz_john else "KKT"
    cuts = "each better reply that was found became a cut: the follower must do at least as well, if it can."
    if relaxation.is_convex:
        method = "Its KKT conditions hold at its best replies and nowhere else, so they took its place."
    elif any(block.smooth for block in blocks):
        method = f"Its {name} conditions hold at every best reply, but may hold elsewhere too. So {cuts}"
    else:
        method = f"It has no conditions on derivatives. So {cuts}"
    if relaxation.is_game:
        method = f"This goes for each of them. {method}"
    yield Finding("method", method)
    if relaxation.uses_duality:
        yield Finding("duality", "Its strong duality took the products of x and y out of F.")
    if relaxation.is_lazy:
        yield Finding(
            "interdiction", "The leader only removes items, so what is left of any reply stays feasible."
        )
    if relaxation.tying:
        yield Finding("ties", "Among equally good replies, the worst for the leader was taken.")


def ending(reason: StopReason, cuts: int, nodes: int, is_valid: bool) -> Finding:
    spent = f"{counted(nodes, 'node')} of branch and bound" + f" and {counted(cuts, 'cut')}" * bool(cuts)
    if reason is StopReason.CONVERGED:
        return Finding("proof", f"The proof closed after {spent}.")
    why = (
        "its limit on work was reached"
        if reason is StopReason.ITERATION_LIMIT
        else "it made no more progress"
    )
    if not is_valid:
        why = "a pessimist's bound is raised only for a linear or whole-number follower"
    return Finding("proof", f"The proof stayed open after {spent}: {why}.")


def failure(error: Exception) -> Finding:
    return Finding("solver", f"The solver failed, which ended the proof: {error}.")


def _kind(block: Block) -> str:
    whole = block.own & block.integers
    if block.is_convex:
        return "linear" if block.is_linear else "convex quadratic"
    shape = (
        "linear" if block.is_linear else "nonlinear" if block.smooth | whole == block.own else "not smooth"
    )
    if whole:
        return f"{shape}, {'in' if whole == block.own else 'with some'} whole numbers"
    return f"{shape}, and not known to be convex"
