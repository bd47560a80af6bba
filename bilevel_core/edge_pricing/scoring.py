"""A solver's prices, scored under the users' true response rather than the reply that it found."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.edge_pricing.scenario import CAPACITY_TOLERANCE, Scenario
from bilevel_core.events import Best
from bilevel_core.events.trace import Trace


@dataclass(frozen=True, eq=False)
class Scores:
    """An entry for each best answer of a run, oldest first."""

    evaluations: Vector
    prices: Matrix
    """With a column per user."""
    claimed: Vector
    """The profit under the solver's own reply; NaN where that pair is not feasible."""
    true: Vector
    within_capacity: Mask
    """Under the true response."""

    @property
    def flattery(self) -> Vector:
        return self.claimed - self.true


def score(scenario: Scenario, trace: Trace) -> Scores:
    records = trace.records(Best)
    pairs = [record.event.pair for record in records]
    prices = np.array([pair.x for pair in pairs]).reshape(-1, len(trace.info.upper_bounds))
    prices = prices[:, scenario.groups]
    purchases, profits = scenario.sales(prices)
    capacity = scenario.market.capacity_ghz or np.inf
    return Scores(
        evaluations=np.array([record.evaluations for record in records], dtype=float),
        prices=prices,
        claimed=np.array([-pair.F if pair.violation == 0 else np.nan for pair in pairs]),
        true=profits.sum(axis=1),
        within_capacity=purchases.sum(axis=1) <= capacity + CAPACITY_TOLERANCE,
    )
