"""Calls the user's functions and checks the shape of what they return."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.errors import brief, counted
from bilevel_core.problem import FollowerSolver, Level, made_whole
from bilevel_core.values import Values

Row: TypeAlias = tuple[Any, Array, Array]

_FLOAT = np.dtype(float)
_CONSTRAINTS = "inequalities", "equalities"
_SOLVER_TOLERANCE = 1e-5  # by which a solver may miss a bound or a whole number; MIP solvers use up to this


class FunctionFailed(Exception):
    """One of the problem's functions raised, exited, or returned what cannot be used."""


class WrongReturn(FunctionFailed):
    """The message says what was returned. `refusal` says what would do, for a function that never worked."""

    def __init__(self, message: str, refusal: str) -> None:
        super().__init__(message)
        self.refusal = refusal

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.refusal)


class WrongShape(WrongReturn):
    """Numbers, but too many or too few."""


class LevelCaller:
    """Turns one level's functions into minimised `Values`. `owner` is such as "the leader's"."""

    def __init__(self, level: Level, owner: str) -> None:
        self.level, self.owner = level, owner
        self._names = {role: f"{owner.capitalize()} {role}" for role in ("objective", *_CONSTRAINTS)}
        self._constraint_counts: dict[str, int] = {}

    def at_points(self, x: Matrix, y: Matrix) -> Values:
        """Call vectorised functions once for the whole batch."""
        return Values.of(*self.at(x, y))

    def at(self, x: Array, y: Array) -> Row:
        """The objective, inequalities and equalities, at one point or with a row per point."""
        return (
            self.objective(x, y),
            self.constraints("inequalities", x, y),
            self.constraints("equalities", x, y),
        )

    def objective(self, x: Array, y: Array) -> Any:
        name = self._names["objective"]
        values = _numbers(name, _called(name, self.level.objective, x, y))
        if x.ndim == 1:
            if values.size != 1:
                raise _wrong_shape(name, values, "one number")
            return -values.item() if self.level.maximize else values.item()
        if values.shape != (len(x),):
            if values.shape != (len(x), 1):
                raise _wrong_shape(name, values, f"one number per point, shape ({len(x)},)")
            values = values[:, 0]
        return -values if self.level.maximize else values

    def constraints(self, role: str, x: Array, y: Array) -> Array:
        if (function := getattr(self.level, role)) is None:
            return np.empty((*x.shape[:-1], 0))
        name = self._names[role]
        # A list holds one array per constraint, as it holds one number per constraint for a single point.
        rows = _numbers(
            name, _called(name, function, x, y), listed_by_column=x.ndim == 2, are_constraints=True
        )
        if x.ndim == 1:
            if np.squeeze(rows).ndim > 1:
                raise _wrong_shape(name, rows, "one number per constraint")
            rows = rows.ravel()
        else:
            rows = rows[:, None] if rows.ndim == 1 else rows
            if rows.ndim != 2 or len(rows) != len(x):
                raise _wrong_shape(name, rows, f"one row per point, shape ({len(x)}, constraints)")
        self._require_steady_count(role, rows.shape[-1])
        return rows

    def accepted(self, row: Row) -> Row:
        """What `call_level` gave elsewhere, if it has as many constraints as the rows before."""
        for role, values in zip(_CONSTRAINTS, row[1:], strict=True):
            self._require_steady_count(role, len(values))
        return row

    def undefined(self) -> Row:
        inequalities, equalities = (np.zeros(self._constraint_counts.get(role, 0)) for role in _CONSTRAINTS)
        return np.nan, inequalities, equalities

    def _require_steady_count(self, role: str, count: int) -> None:
        first = self._constraint_counts.setdefault(role, count)
        if count != first:
            message = f"{self._names[role]} returned {count} values here and {first} before"
            raise WrongShape(message, f"{message}. Return the same number of constraints at every point.")


def call_level(level: Level, owner: str, x: Vector, y: Vector) -> Row:
    """For a worker, which must remember nothing from one point to the next."""
    return LevelCaller(level, owner).at(x, y)


def solver_reply(solver: FollowerSolver, level: Level, x: Vector) -> Vector:
    """The reply of the user's solver, moved exactly into the box; NaN where it returns None."""
    name, size = "follower_solver", len(level.bounds)
    if (returned := _called(name, solver, x)) is None:
        return np.full(size, np.nan)
    y = _numbers(name, returned)
    if y.size != size or np.squeeze(y).ndim > 1:
        raise _wrong_shape(name, y, f"the follower's {counted(size, 'variable')}")
    y = y.ravel()
    if not np.isfinite(y).all():
        raise _wrong(name, brief(y.tolist()), "Return finite numbers, or None where there is no reply.")
    low, high = level.bounds.T
    inside = np.clip(y, low, high)
    whole = made_whole(inside, level)
    tolerance = _SOLVER_TOLERANCE * np.where(level.integrality, 1.0, np.maximum(np.abs(y), 1.0))
    for at in np.flatnonzero(np.abs(whole - y) > tolerance):
        value = f"{level.names[at] if level.names else f'y{at + 1}'} = {y[at]:.12g}"
        if abs(inside[at] - y[at]) > tolerance[at]:
            remedy = "Give the solver and the follower's Level the same bounds."
            raise _wrong(name, f"{value}, outside its bounds ({low[at]:g}, {high[at]:g})", remedy)
        raise _wrong(
            name, f"{value}, which is not a whole number", "The follower's integrality asks for one."
        )
    return whole


def _called(name: str, function: Callable[..., Any], *points: Array) -> Any:
    try:
        return function(*[point.copy() for point in points])  # copies, since it may edit its arguments
    except FunctionFailed:  # one of several followers, which has been named
        raise
    except SystemExit as error:
        code = "" if error.code is None else brief(error.code)
        raise FunctionFailed(f"{name} called sys.exit({code})") from error
    except Exception as error:
        raise FunctionFailed(f"{name} raised {type(error).__name__}: {error}") from error


def _numbers(
    name: str, returned: Any, listed_by_column: bool = False, are_constraints: bool = False
) -> Array:
    if type(returned) is np.ndarray and returned.dtype == _FLOAT:  # the usual case needs no checks
        return returned.copy("K")  # the function may use its array again
    if not isinstance(returned, float) and _is_masked(returned):
        raise _wrong(name, "a masked value", "Return NaN where it is undefined.")
    try:
        by_column = listed_by_column and isinstance(returned, list | tuple)
        numbers = np.column_stack(returned) if by_column else np.array(returned)
    except Exception:  # the returned object's own conversion may raise anything
        numbers = np.array(None)
    if numbers.dtype.kind == "c":
        numbers = np.where(numbers.imag == 0, numbers.real, np.nan)
    if numbers.dtype.kind == "b" and are_constraints:
        raise _wrong(name, "True or False", "Return numbers: for a ≤ b, return a - b.")
    if numbers.dtype.kind not in "fiub":
        quote = brief(returned)
        raise WrongReturn(f"{name} returned {quote}", f"{name} must return numbers, not {quote}.")
    return numbers.astype(float, copy=False)


def _wrong(name: str, returned: str, remedy: str) -> WrongReturn:
    message = f"{name} returned {returned}"
    return WrongReturn(message, f"{message}. {remedy}")


def _wrong_shape(name: str, returned: Array, expected: str) -> WrongShape:
    shape = f"shape {returned.shape}"
    return WrongShape(
        f"{name} returned {shape} instead of {expected}", f"{name} must return {expected}, not {shape}."
    )


def _is_masked(returned: object) -> bool:
    """Making an array of a masked value would uncover the number behind the mask."""
    if isinstance(returned, list | tuple):
        return any(_is_masked(item) for item in returned if not isinstance(item, float))
    return isinstance(returned, np.ma.MaskedArray) and bool(np.ma.is_masked(returned))
