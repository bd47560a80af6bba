"""A bilevel problem as its author states it: two levels, each with an objective, a box and constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Array, Mask, Matrix, Vector
from bilevel_core.errors import InputError, brief, counted, finite_number, require_known

Function: TypeAlias = Callable[[Array, Array], Any]
FollowerSolver: TypeAlias = Callable[[Vector], Any]
Ties: TypeAlias = Literal["optimistic", "pessimistic"]
TIES: tuple[Ties, ...] = ("optimistic", "pessimistic")


class Level:
    """One decision maker. Every function takes `(x, y)`; inequalities hold when ≤ 0, equalities when = 0.

    A bound of None or infinity leaves that side open. `start` is a point from which to begin.
    `integrality` is True for each variable that must be a whole number, or one value for all.

    >>> Level(lambda x, y: (y[0] - x[0]) ** 2, bounds=[(0, 15), (0, None)]).bounds.tolist()
    [[0.0, 15.0], [0.0, inf]]
    """

    def __init__(
        self,
        objective: Function,
        bounds: ArrayLike,
        *,
        inequalities: Function | None = None,
        equalities: Function | None = None,
        maximize: bool = False,
        names: Sequence[str] | None = None,
        start: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
    ) -> None:
        if not callable(objective):
            raise InputError(f"The objective must be a function of (x, y), not {brief(objective)}.")
        for role, function in (("inequalities", inequalities), ("equalities", equalities)):
            if function is not None and not callable(function):
                raise InputError(
                    f"{role} must be one function of (x, y) that returns a value per constraint, "
                    f"not a {type(function).__name__}."
                )
        if np.ndim(maximize) or maximize not in (True, False):
            raise InputError(f"maximize must be True or False, not {maximize!r}.")
        self.objective = objective
        self.bounds = _checked_bounds(bounds)
        self.inequalities = inequalities
        self.equalities = equalities
        self.maximize = bool(maximize)
        self.names = _checked_names(names, len(self.bounds))
        self.integrality = _checked_integrality(integrality, self.bounds, self.names)
        self.start = None if start is None else _checked_start(start, self.bounds, self.integrality)


@dataclass(frozen=True, eq=False)
class Follower:
    """One of several. Its functions take all of y, and its bounds are those of `y[columns]`."""

    name: str
    level: Level
    columns: slice


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """A best known solution, with F and f in the problem's own sense. Only F is required."""

    x: Vector | None = None
    y: Vector | None = None
    F: float
    f: float | None = None


@dataclass(frozen=True, eq=False)
class About:
    """What a page tells of a problem. Algorithms never see it."""

    description: str = ""
    latex: tuple[str, ...] = ()
    source: str = ""
    note: str = ""
    published_optimum: Optimum | None = None
    """The literature's point, where `Problem.optimum` beats it."""


class Problem:
    """The leader (`upper`) picks x; the follower (`lower`) replies with a y that is optimal for itself.

    Functions get one point at a time, or with `vectorized=True` two arrays with one row per point.
    Among several best replies, `ties` gives the leader its favourite ("optimistic") or its worst, and then
    all of them must meet the leader's constraints ("pessimistic").

    `lower` may be a list of independent followers. Each one's functions get x and its own variables alone;
    the leader's y lists them all in order. `follower_solver` is your own function from one x to the best y,
    or to None where there is no reply.

    >>> problem = Problem(
    ...     upper=Level(lambda x, y: (x[0] - 1) ** 2 + y[0] ** 2, bounds=[(-2, 2)]),
    ...     lower=Level(lambda x, y: (y[0] - x[0]) ** 2, bounds=[(-2, 2)]),
    ...     optimum={"x": [0.5], "y": [0.5], "F": 0.5, "f": 0},
    ... )
    >>> problem.optimum.F
    0.5
    """

    followers: tuple[Follower, ...] = ()
    """Where there are several. `lower` then has all their variables and constraints, and f is a sum."""
    is_game = False
    """Whether they read each other's variables, so that their equilibrium is not the best of that sum."""

    def __init__(
        self,
        upper: Level,
        lower: Level | Sequence[Level],
        *,
        name: str = "problem",
        optimum: Optimum | Mapping[str, Any] | None = None,
        vectorized: bool = False,
        about: About | None = None,
        ties: Ties = "optimistic",
        follower_solver: FollowerSolver | None = None,
    ) -> None:
        levels = list(lower) if isinstance(lower, list | tuple) and lower else [cast(Level, lower)]
        for role, level in (("upper", upper), *(("lower", each) for each in levels)):
            if not isinstance(level, Level):
                raise InputError(f"{role} must be a Level(objective, bounds=...), not {brief(level)}.")
        require_known("reading of ties", [ties if isinstance(ties, str) else brief(ties)], TIES)
        self.ties = ties
        self.upper = upper
        self.lower = levels[0]
        if len(levels) > 1:
            from bilevel_core.evaluator.followers import joined  # here, since it imports this module

            self.lower, self.followers = joined(levels)
        if follower_solver is not None and not callable(follower_solver):
            raise InputError(f"follower_solver must be a function from x to y, not {brief(follower_solver)}.")
        self.follower_solver = follower_solver
        self.name = str(name)
        self.vectorized = bool(vectorized)
        self.about = about or About()
        self.n_upper = len(upper.bounds)
        self.n_lower = len(self.lower.bounds)
        self.optimum = None if optimum is None else self._checked_optimum(optimum)

    @property
    def description(self) -> str:
        return self.about.description

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.n_upper} upper and {self.n_lower} lower variables>"

    def _checked_optimum(self, optimum: object) -> Optimum:
        parts = vars(optimum) if isinstance(optimum, Optimum) else optimum
        if not isinstance(parts, Mapping):
            raise InputError(
                f"optimum must be a mapping with F, and x, y and f if known, not {brief(optimum)}."
            )
        require_known("part of the optimum", parts, ("x", "y", "F", "f"))
        x, y, f = parts.get("x"), parts.get("y"), parts.get("f")
        return Optimum(
            x=None if x is None else checked_point("The optimum's x", x, self.n_upper),
            y=None if y is None else checked_point("The optimum's y", y, self.n_lower),
            F=finite_number("The optimum's F", parts.get("F")),
            f=None if f is None else finite_number("The optimum's f", f),
        )


def variable_names(problem: Problem) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The leader's and the follower's variable names: their own, or x1… and y1…."""
    return (
        problem.upper.names or tuple(f"x{i + 1}" for i in range(problem.n_upper)),
        problem.lower.names or tuple(f"y{i + 1}" for i in range(problem.n_lower)),
    )


def made_whole(points: Array, level: Level) -> Array:
    """With each integer variable at the nearest whole number within its bounds."""
    if not level.integrality.any():
        return points
    low, high = level.bounds.T
    whole = np.clip(np.round(points), np.ceil(low), np.floor(high)) + 0.0  # the sum turns -0 into 0
    return np.where(level.integrality, whole, points)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a Problem, not {brief(problem)}. Get one from get_problem, load_problem or Problem."
        )


def checked_point(name: str, point: ArrayLike, size: int) -> Vector:
    """`point` as a vector of `size` finite numbers."""
    expected = f"{name} must be a list of {counted(size, 'number')}"
    try:
        vector = np.atleast_1d(np.array(point, dtype=float))
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"{expected}, not {brief(point)}.") from None
    if vector.shape != (size,):
        raise InputError(f"{expected}, but has shape {vector.shape}.")
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must be finite, not {vector.tolist()}.")
    return vector


def require_range(variable: str, low: float, high: float, if_fixed: str) -> None:
    """`if_fixed` says what to make of a variable whose bounds are equal."""
    if np.isnan([low, high]).any():
        raise InputError(f"The bounds of {variable} must be numbers. For no bound, write inf or -inf.")
    if np.isfinite([low, high]).all() and not np.isfinite(high - low):
        raise InputError(f"The bounds of {variable} are too far apart. For no bound, write inf or -inf.")
    if low > high:
        raise InputError(f"The bounds of {variable} are reversed. Write [{high:g}, {low:g}].")
    if low == high:
        raise InputError(f"The bounds of {variable} leave no room. Widen them, or make {if_fixed}.")


def _checked_bounds(bounds: ArrayLike) -> Matrix:
    expected = "bounds must hold one (low, high) pair of numbers per variable, such as [(0, 10), (-1, 1)]"
    try:
        box = np.atleast_2d(np.array(bounds, dtype=float))
        absent = np.equal(np.array(bounds, dtype=object), np.array(None)).reshape(box.shape)
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"{expected}, not {brief(bounds)}.") from None
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise InputError(f"{expected}, but have shape {box.shape}.")
    box = np.where(absent, [-np.inf, np.inf], box)
    for number, (low, high) in enumerate(box.tolist(), start=1):
        require_range(f"variable {number}, ({low:g}, {high:g}),", low, high, "the variable a constant")
    box.flags.writeable = False
    return box


def _checked_integrality(integrality: ArrayLike | None, bounds: Matrix, names: Sequence[str] | None) -> Mask:
    try:
        flags = np.broadcast_to(np.array(False if integrality is None else integrality), len(bounds))
    except ValueError:
        flags = np.array([None])
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise InputError(
            f"integrality must hold True or False for each of {counted(len(bounds), 'variable')}, "
            f"not {brief(integrality)}."
        )
    whole = flags.astype(bool)
    for row in np.flatnonzero(whole & (np.ceil(bounds[:, 0]) > bounds[:, 1])).tolist():
        name, (low, high) = names[row] if names else f"variable {row + 1}", bounds[row]
        raise InputError(f"No whole number lies between the bounds of {name}, {low:g} and {high:g}.")
    whole.flags.writeable = False
    return whole


def _checked_start(start: ArrayLike, bounds: Matrix, whole: Mask) -> Vector:
    point = checked_point("start", start, len(bounds))
    for row in np.flatnonzero(whole & (point != np.round(point))):
        raise InputError(f"The start of variable {row + 1}, {point[row]:g}, must be a whole number.")
    for number, (value, (low, high)) in enumerate(zip(point, bounds, strict=True), start=1):
        if not low <= value <= high:
            raise InputError(f"The start of variable {number}, {value:g}, is outside ({low:g}, {high:g}).")
    point.flags.writeable = False
    return point


def _checked_names(names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    expected = f"names must be {counted(size, 'different name')}, one per row of bounds"
    try:
        listed = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    except TypeError:
        raise InputError(f"{expected}, not {brief(names)}.") from None
    if len(listed) != size or len(set(listed)) != size:
        raise InputError(f"{expected}, not {brief(listed)}.")
    return listed
