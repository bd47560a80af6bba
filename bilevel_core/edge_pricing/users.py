"""The users of the market: given, drawn, or partly each."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.edge_pricing.parameters import MOST_USERS
from bilevel_core.errors import InputError

USER_KEYWORDS = ("user_names", "distances_m", "positions_m", "data_kbit")
DISTANCE_LIMITS_M = (1e-3, 1e7)
DATA_LIMITS_KBIT = (1e-6, 1e9)
DRAWN_DATA_KBIT = (1.0, 10.0)

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class Users:
    names: tuple[str, ...]
    distances_m: Vector
    positions_m: Matrix
    """For the map, with the server at (0, 0). Only the distances enter the model."""
    data_kbit: Vector

    def __len__(self) -> int:
        return len(self.names)

    def as_parameters(self) -> dict[str, Any]:
        """The keyword arguments that fix these users."""
        return {
            "user_names": list(self.names),
            "positions_m": self.positions_m.tolist(),
            "data_kbit": self.data_kbit.tolist(),
        }


class GivenUsers:
    """What the caller fixed of the users, checked. The rest is drawn."""

    def __init__(
        self,
        user_names: object = None,
        distances_m: object = None,
        positions_m: object = None,
        data_kbit: object = None,
    ) -> None:
        if distances_m is not None and positions_m is not None:
            raise InputError("Give either distances_m or positions_m, not both.")
        self._names = None if user_names is None else _checked_names(user_names)
        self._data = None if data_kbit is None else _numbers("data_kbit", data_kbit, ())
        self._distances = None if distances_m is None else _numbers("distances_m", distances_m, ())
        self._positions = None if positions_m is None else _numbers("positions_m", positions_m, (2,))
        given = zip(USER_KEYWORDS, (self._names, self._distances, self._positions, self._data), strict=True)
        self.count = _common_length({name: len(values) for name, values in given if values is not None})
        if self._positions is not None:
            self._distances = np.hypot(*self._positions.T)
        elif self._distances is not None:
            angles = _GOLDEN_ANGLE * np.arange(len(self._distances))
            self._positions = self._distances[:, None] * np.column_stack((np.cos(angles), np.sin(angles)))
        _require_within("distance from the server", self._distances, DISTANCE_LIMITS_M, "m")
        _require_within("data size", self._data, DATA_LIMITS_KBIT, "kbit")

    @property
    def complete(self) -> bool:
        return self._distances is not None and self._data is not None

    def completed(self, draws: Matrix, side_m: float) -> Users:
        """The users, with what is missing taken from three uniform numbers in [0, 1) each."""
        low, high = DRAWN_DATA_KBIT
        positions = side_m * (draws[:, :2] - 0.5) if self._positions is None else self._positions
        return Users(
            names=self._names or tuple(default_name(index) for index in range(len(draws))),
            distances_m=np.hypot(*positions.T) if self._distances is None else self._distances,
            positions_m=positions,
            data_kbit=low + (high - low) * draws[:, 2] if self._data is None else self._data,
        )


def default_name(index: int) -> str:
    return f"User {index + 1}"


def _numbers(name: str, values: Any, entry_shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu" or not array.ndim or (array.size and array.shape[1:] != entry_shape):
        entry = "an [x, y] pair" if entry_shape else "a number"
        raise InputError(f"{name} must be a list with {entry} for each user, not {values!r:.80}.")
    return array.astype(float)


def _checked_names(names: object) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError(f"user_names must be a list with a name for each user, not {names!r:.80}.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"user_names must all differ, but {name!r} appears {count} times.")
    return tuple(names)


def _common_length(lengths: dict[str, int]) -> int | None:
    if len(set(lengths.values())) > 1:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Each list needs one entry per user, but {listed}.")
    count = next(iter(lengths.values()), None)
    if count is not None and not 1 <= count <= MOST_USERS:
        raise InputError(f"There must be 1 to {MOST_USERS} users, not {count}.")
    return count


def _require_within(what: str, values: Vector | None, limits: tuple[float, float], unit: str) -> None:
    if values is None:
        return
    low, high = limits
    for index in np.flatnonzero(~((low <= values) & (values <= high))):
        raise InputError(
            f"The {what} of user {index + 1} must be from {low:g} to {high:,.0f} {unit}, "
            f"not {values[index]:g}."
        )
