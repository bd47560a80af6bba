"""The search of one group: descend, look everywhere, then doubt the winner's reply and start over if it falls."""

import numpy as np

from bilevel_core.algorithms.auto.explore import Explorer, Plan
from bilevel_core.algorithms.auto.follower import Effort
from bilevel_core.algorithms.auto.landscape import Minimum, Slice
from bilevel_core.algorithms.auto.leader import Group, Outcome, matters
from bilevel_core.algorithms.auto.local import settle
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.algorithms.auto.ties import Blend, lower_constraints
from bilevel_core.arrays import Rng, Vector

_MAX_ATTEMPTS = 4


class Campaign:
    def __init__(self, group: Group, start: Vector, rng: Rng) -> None:
        self.group, self._start, self._rng = group, start, rng
        self.several = False
        """Whether the leader has several local minima here."""
        self.overturned = 0
        self._proven: Outcome | None = None

    def run(self, breadth: float) -> Task[None]:
        group = self.group
        start = self._start[group.choices] if group.best is None else group.best.pair[group.choices]
        if not group.nested:
            yield from self._search(start, breadth)
            return
        if group.best is None:
            group.restart_from(
                (yield from group.verified(start, Effort.SURVEY if group.size else Effort.THOROUGH))
            )
        for _ in range(_MAX_ATTEMPTS if group.size else 0):
            yield from self._search(start, breadth)
            if (yield from self._confirm()):
                break
            assert group.best is not None
            start = group.best.pair[group.choices]

    def _search(self, start: Vector, breadth: float) -> Task[None]:
        group = self.group
        first = yield from settle(group, start)
        hints = yield from self._high_points()
        allowance = breadth * (10_000 + 3000 * len(group.variables))
        explorer = Explorer(group, Plan(breadth * (1.5 if group.nested else 2), allowance), self._rng)
        yield from explorer.run([first], hints)
        self.several |= explorer.several

    def _high_points(self) -> Task[list[Vector]]:
        """Where the leader would go if it could dictate y. There the follower has a reply, however rare that is."""
        group = self.group
        if not (group.nested and group.constraints):
            return []
        lower = Slice(
            group.blocks[0].context, group.variables, lower_constraints(group.blocks), group.own_meter
        )
        upper = Slice(group.context, group.variables, group.own_constraints, group.own_meter)
        joint = Blend(lower, upper, 0.0, 1.0)
        found: list[Minimum] = yield from together(
            settle(joint, start) for start in self._rng.random((2, joint.size))
        )
        points = [minimum.point[: group.size] for minimum in found if minimum.rank[0] == 0]
        return points[:1] if len(points) == 2 and np.allclose(*points, atol=1e-3) else points

    def _confirm(self) -> Task[bool]:
        """Search thoroughly for a better reply to the best x. Tell whether the leader's view has held."""
        group, claimed = self.group, self.group.best
        assert claimed is not None
        surprises, sliding = [block.surprises for block in group.blocks], group.slider is not None
        true = yield from group.verified(claimed.pair[group.choices], Effort.THOROUGH)
        fooled = [
            block for block, before in zip(group.blocks, surprises, strict=True) if block.surprises > before
        ]
        held = not (matters(claimed.rank, true.rank) or matters(true.rank, claimed.rank))
        if not fooled and claimed.rank < true.rank:
            true, held = claimed, True  # the same value for the follower, and a luckier choice among its ties
        if not fooled and sliding:
            held = True
        if self._proven is None or true.rank < self._proven.rank:
            self._proven = true
        group.restart_from(self._proven)
        if not held:
            self.overturned += bool(fooled)
            for block in fooled:
                block.distrust += 1
                block.forget_local_replies()
        return held
