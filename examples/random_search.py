"""An algorithm of one's own: random leader choices, each with a follower solved by SQP.

bilevel test random_search.py
bilevel solve smd1 --load random_search.py --algorithm random --option samples=200
bilevel compare random_search.toml --load random_search.py
bilevel app random_search.py
"""

from dataclasses import dataclass
from functools import partial

import bilevel_core as bl
from bilevel_core.algorithms.base import Search
from bilevel_core.arrays import Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.sqp import sqp
from bilevel_core.settings import option
from bilevel_core.values import Pair


@dataclass(frozen=True)
class Settings:
    samples: int = option(300, "How many of the leader's choices to try.", minimum=1, maximum=100_000)
    shrink: float = option(0.98, "The step's factor after a choice that is no better.", minimum=0, maximum=1)


def search(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    def reply_to(x: Vector, start: Vector) -> Pair:
        reply = sqp(partial(box.lower, x), start, box.lower_bounds)
        return Pair.of(x, reply.point, box.upper(x, reply.point), reply.values)

    best = reply_to(*(uniform_points(bounds, 1, rng)[0] for bounds in (box.upper_bounds, box.lower_bounds)))
    step = widths(box.upper_bounds) / 2
    for _ in range(settings.samples):
        yield Best(best)
        pair = reply_to(clip(rng.normal(best.x, step), box.upper_bounds), best.y)
        if pair.rank < best.rank:
            best = pair
        elif not best.violation:
            step = step * settings.shrink
    yield Best(best)
    return bl.StopReason.ITERATION_LIMIT


RANDOM = bl.Algorithm(
    name="random",
    label="Random search",
    summary="Tries random choices ever nearer to the best so far, and solves each follower by SQP.",
    source="An example of Bilevel Lab",
    settings=Settings,
    search=search,
)
