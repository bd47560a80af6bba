"""How the searches differ between a function's own values and values that rest on a solve."""

import math
from dataclasses import dataclass, replace

from bilevel_core.values import INEQUALITY_TOLERANCE


@dataclass(frozen=True)
class Stencil:
    """A longer step bears more error in the values; a shorter one resolves a closer kink."""

    step: float
    central: bool


@dataclass(frozen=True)
class Profile:
    rounding: float
    """The relative error of a value."""
    solve_error: float
    """The relative change that a solve's error can make over a short distance."""
    constraint_error: float
    resolution: float
    """To which a kink is located. Steps a hundred times as long are the shortest that a descent takes."""
    stencil: Stencil
    fine_stencil: Stencil
    """For going on from a kink."""
    parabola_error: float
    """The share of its depth by which a parabola may miss a smooth minimum."""
    constraints_jump: bool
    """Then one variable is searched by comparisons, and not by SQP."""
    samples: tuple[int, int]
    """Of a global search: so many, and so many more per variable."""
    trial_samples: float
    """Taken first, to learn what the rest would cost."""
    extra_starts: int
    """For a few variables."""
    scan_intervals: int
    sweep_intervals: int
    """The finest grid for one variable: alone, and as one of several."""
    scan_waves: tuple[slice, ...]
    """The order of a grid's points. A reply is cheaper once its neighbours' are known."""
    finest_beside_plateau: float
    """To which the ends of a flat stretch are traced."""


DIRECT = Profile(
    rounding=1e-15,
    solve_error=0.0,
    constraint_error=0.0,
    resolution=1e-11,
    stencil=Stencil(4e-6, central=True),
    fine_stencil=Stencil(4e-9, central=True),
    parabola_error=1e-3,
    constraints_jump=False,
    samples=(10, 6),
    trial_samples=math.inf,
    extra_starts=0,
    scan_intervals=200,
    sweep_intervals=200,
    scan_waves=(slice(None),),
    finest_beside_plateau=math.inf,
)
NESTED = Profile(
    rounding=1e-13,
    solve_error=1e-7,
    constraint_error=2 * INEQUALITY_TOLERANCE,
    resolution=1e-9,
    stencil=Stencil(1e-6, central=False),
    fine_stencil=Stencil(3e-7, central=True),
    parabola_error=1e-2,
    constraints_jump=True,
    samples=(0, 8),
    trial_samples=12,
    extra_starts=2,
    scan_intervals=120,
    sweep_intervals=30,
    scan_waves=(slice(1, None, 4), slice(3, None, 4), slice(0, None, 2)),
    finest_beside_plateau=1e-6,
)
INEXACT = replace(NESTED, stencil=Stencil(1e-4, central=False), fine_stencil=Stencil(1e-4, central=True))
"""`NESTED`, while the solves end at a kink or an edge."""
THRIFTY = replace(DIRECT, stencil=Stencil(1e-6, central=False))
"""`DIRECT`, at half the evaluations and fewer digits."""
