"""Calls a level's own functions and checks the shape of what they return."""

from typing import Any

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.errors import brief
from bilevel_core.problem import Function, Level
from bilevel_core.values import Values

_FLOAT = np.dtype(float)


class FunctionFailed(Exception):
    """One of the problem's functions raised, exited, or returned what cannot be used."""


class WrongReturn(FunctionFailed):
    """The message says what was returned. `refusal` says what would do, for a function that never worked."""

    def __init__(self, message: str, refusal: str) -> None:
        super().__init__(message)
        self.refusal = refusal


class WrongShape(WrongReturn):
    """Numbers, but too many or too few."""


class LevelCaller:
    """Turns one level's functions into minimised `Values`."""

    def __init__(self, level: Level, owner: str) -> None:
        self._level = level
        self._owner = owner
        self._constraint_counts: dict[str, int] = {}

    def at_points(self, x: Matrix, y: Matrix) -> Values:
        """Call vectorised functions once for the whole batch."""
        level, count = self._level, len(x)
        objective = self._numbers("objective", level.objective, x, y)
        if objective.shape != (count,):
            if objective.shape != (count, 1):
                raise self._wrong_shape("objective", objective, f"one number per point, shape ({count},)")
            objective = objective[:, 0]
        return Values.of(
            -objective if level.maximize else objective,
            self._constraint_rows("inequalities", level.inequalities, x, y),
            self._constraint_rows("equalities", level.equalities, x, y),
        )

    def at_point(self, x: Vector, y: Vector) -> tuple[float, Vector, Vector]:
        """Call plain functions at one point: the objective, inequalities and equalities."""
        level = self._level
        objective = self._numbers("objective", level.objective, x, y)
        if objective.size != 1:
            raise self._wrong_shape("objective", objective, "one number")
        return (
            -objective.item() if level.maximize else objective.item(),
            self._constraint_row("inequalities", level.inequalities, x, y),
            self._constraint_row("equalities", level.equalities, x, y),
        )

    def _constraint_rows(self, role: str, function: Function | None, x: Matrix, y: Matrix) -> Matrix | None:
        if function is None:
            return None
        # A list holds one array per constraint, as it holds one number per constraint for a single point.
        rows = self._numbers(role, function, x, y, listed_by_column=True)
        if rows.ndim == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or len(rows) != len(x):
            raise self._wrong_shape(role, rows, f"one row per point, shape ({len(x)}, constraints)")
        self._require_steady_count(role, rows.shape[1])
        return rows

    def _constraint_row(self, role: str, function: Function | None, x: Vector, y: Vector) -> Vector:
        if function is None:
            return np.empty(0)
        row = self._numbers(role, function, x, y)
        if np.squeeze(row).ndim > 1:
            raise self._wrong_shape(role, row, "one number per constraint")
        self._require_steady_count(role, row.size)
        return row.ravel()

    def _numbers(
        self, role: str, function: Function, x: Array, y: Array, listed_by_column: bool = False
    ) -> Array:
        try:
            returned: Any = function(x.copy(), y.copy())  # copies, since a function may edit its arguments
        except SystemExit as error:
            code = "" if error.code is None else brief(error.code)
            raise FunctionFailed(f"The {self._owner} {role} called sys.exit({code})") from error
        except Exception as error:
            raise FunctionFailed(
                f"The {self._owner} {role} raised {type(error).__name__}: {error}"
            ) from error
        if type(returned) is np.ndarray and returned.dtype == _FLOAT:  # the usual case needs no checks
            return returned.copy("K")  # the function may use its array again
        if not isinstance(returned, float) and _is_masked(returned):
            raise self._wrong(role, "a masked value", "Return NaN where it is undefined.")
        try:
            by_column = listed_by_column and isinstance(returned, list | tuple)
            numbers = np.column_stack(returned) if by_column else np.array(returned)
        except Exception:  # the returned object's own conversion may raise anything
            numbers = np.array(None)
        if numbers.dtype.kind == "c":
            numbers = np.where(numbers.imag == 0, numbers.real, np.nan)
        if numbers.dtype.kind == "b" and role != "objective":
            raise self._wrong(role, "True or False", "Return numbers: for a ≤ b, return a - b.")
        if numbers.dtype.kind not in "fiub":
            name, quote = f"The {self._owner} {role}", brief(returned)
            raise WrongReturn(f"{name} returned {quote}", f"{name} must return numbers, not {quote}.")
        return numbers.astype(float, copy=False)

    def _require_steady_count(self, role: str, count: int) -> None:
        first = self._constraint_counts.setdefault(role, count)
        if count != first:
            message = f"The {self._owner} {role} returned {count} values here and {first} before"
            raise WrongShape(message, f"{message}. Return the same number of constraints at every point.")

    def _wrong(self, role: str, returned: str, remedy: str) -> WrongReturn:
        message = f"The {self._owner} {role} returned {returned}"
        return WrongReturn(message, f"{message}. {remedy}")

    def _wrong_shape(self, role: str, returned: Array, expected: str) -> WrongShape:
        name, shape = f"The {self._owner} {role}", f"shape {returned.shape}"
        return WrongShape(
            f"{name} returned {shape} instead of {expected}", f"{name} must return {expected}, not {shape}."
        )


def _is_masked(returned: object) -> bool:
    """Making an array of a masked value would uncover the number behind the mask."""
    if isinstance(returned, list | tuple):
        return any(_is_masked(item) for item in returned if not isinstance(item, float))
    return isinstance(returned, np.ma.MaskedArray) and bool(np.ma.is_masked(returned))
