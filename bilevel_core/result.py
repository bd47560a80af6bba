"""What a run reports, while it goes and when it ends."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from bilevel_core.arrays import Vector
from bilevel_core.evaluator import Failure
from bilevel_core.events.history import history_columns
from bilevel_core.events.trace import Trace
from bilevel_core.follower_check import Check
from bilevel_core.stopping import StopReason

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go


class Optimality(StrEnum):
    """What is proved of the leader's choice. A known optimum or a search that diverges is no proof."""

    PROVED = "proved"
    """The pair passes the check, and F is within 1e-4 · max(1, |F|) of the result's `bound`."""
    BOUNDED = "bounded"
    """There is a bound, and the gap is open."""
    UNKNOWN = "unknown"
    """The best found. Every black-box run ends so."""
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


@dataclass(frozen=True, eq=False, kw_only=True)
class Progress:
    """The best answer so far, with F and f in the problem's own sense, and what it has cost."""

    x: Vector
    y: Vector
    F: float
    f: float
    violation: float
    upper_evaluations: int
    lower_evaluations: int
    seconds: float

    @property
    def feasible(self) -> bool:
        """Whether both levels' constraints hold. The check says whether y is the follower's best reply."""
        return self.violation == 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Progress):
    """A finished run. With no feasible pair, it holds the least violating one and `feasible` is False."""

    algorithm: str
    seed: int
    stop_reason: StopReason
    check: Check | None
    """None if the check was skipped. Its evaluations are not in this result's counts."""
    error: Failure | None
    """The function's failure and the point behind a `stop_reason` of "error"."""
    findings: tuple[str, ...]
    """What the algorithm found out about the problem, in sentences."""
    optimality: Optimality = Optimality.UNKNOWN
    bound: float | None = None
    """No choice of the leader does better than this, in the problem's own sense. None if none is proved."""
    follower_solves: int = 0
    """Calls of the problem's `follower_solver`."""
    _trace: Trace = field(repr=False)

    @property
    def values(self) -> dict[str, float]:
        """Every variable by name, the leader's first. Whole numbers are of type int.

        A name that both levels use is given as "upper.name" and "lower.name".

        >>> import bilevel_core as bl
        >>> list(bl.solve(bl.get_problem("tp1"), seed=1, budget=bl.Budget(upper=30), check=False).values)
        ['x1', 'x2', 'y1', 'y2']
        """
        info = self._trace.info
        shared, whole = set(info.upper_names) & set(info.lower_names), set(info.integers)
        names = [
            f"{level}.{name}" if name in shared else name
            for level, own in (("upper", info.upper_names), ("lower", info.lower_names))
            for name in own
        ]
        return {
            name: int(value) if at in whole and value.is_integer() else value
            for at, (name, value) in enumerate(zip(names, [*self.x.tolist(), *self.y.tolist()], strict=True))
        }

    def history(self) -> "pd.DataFrame":
        """The best answer after each iteration, and what it had cost. Long runs keep every k-th iteration.

        >>> import bilevel_core as bl
        >>> result = bl.solve(bl.get_problem("tp1"), seed=1, budget=bl.Budget(upper=30), check=False)
        >>> result.history().columns[:6].tolist()
        ['iteration', 'upper_evaluations', 'lower_evaluations', 'seconds', 'F', 'f']
        """
        import pandas as pd  # here, so that importing the package stays quick

        return pd.DataFrame(history_columns(self._trace))

    def figures(self) -> "dict[str, go.Figure]":
        """Plotly figures by name: the curves of any run, then those special to the algorithm.

        >>> import bilevel_core as bl
        >>> result = bl.solve(bl.get_problem("tp1"), seed=1, budget=bl.Budget(upper=30), check=False)
        >>> list(result.figures())[:4]
        ['F', 'f', 'evaluations', 'violation']
        """
        from bilevel_core.plots.overview import overview  # here, since it loads Plotly

        return {chart.name: chart.figure for chart in overview(self._trace)}
