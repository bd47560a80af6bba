"""The users of the market: given, drawn, or partly each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.edge_pricing.parameters import MOST_USERS, PARAMETERS, PER_USER
from bilevel_core.errors import InputError, brief, finite_number

USER_KEYWORDS = ("user_names", "distances_m", "positions_m", "data_kbit", "segments", "current_price")
DISTANCE_LIMITS_M = (1e-3, 1e7)
DATA_LIMITS_KBIT = (1e-6, 1e9)
OWN_LIMITS = {name: PARAMETERS[name].limits for name in PER_USER} | {"current_price": (0, 10**9)}
"""Of the numbers that a user may have or lack."""
DRAWN_DATA_KBIT = (1.0, 10.0)
NO_SEGMENT = "(no segment)"

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class Users:
    names: tuple[str, ...]
    distances_m: Vector
    positions_m: Matrix
    """For the map, with the server at (0, 0). Only the distances enter the model."""
    bearings_made_up: bool
    data_kbit: Vector
    segments: tuple[str, ...] | None
    own: Mapping[str, Vector]
    """Those of `OWN_LIMITS` that are given, with NaN for a user who has none."""

    def __len__(self) -> int:
        return len(self.names)

    def lacking(self, name: str) -> Array:
        """Which users have no value of their own for this parameter."""
        return np.isnan(self.own.get(name, np.full(len(self), np.nan)))

    def as_parameters(self) -> dict[str, Any]:
        """The keyword arguments that fix these users."""
        own = {
            name: np.where(np.isnan(each), np.array(None), each).tolist() for name, each in self.own.items()
        }
        return {
            "user_names": list(self.names),
            "positions_m": self.positions_m.tolist(),
            "data_kbit": self.data_kbit.tolist(),
            **({"segments": list(self.segments)} if self.segments else {}),
            **own,
        }


def of_users(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the keyword arguments that describe users one by one."""
    return {
        name: value
        for name, value in parameters.items()
        if (name in USER_KEYWORDS and value is not None) or (name in PER_USER and _is_list(value))
    }


def with_users(settings: Mapping[str, Any], users: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of both. A number among the `settings` is for the users who have none.

    >>> with_users({"deadline_s": 2}, {"deadline_s": [0.5, None]})
    {'deadline_s': [0.5, 2]}
    """
    merged = {**settings, **users}
    for name in settings.keys() & users.keys():
        fills = name in OWN_LIMITS and settings[name] is not None and not _is_list(settings[name])
        if fills:
            finite_number(name, settings[name], *OWN_LIMITS[name])
        merged[name] = (
            [settings[name] if own is None else own for own in users[name]] if fills else settings[name]
        )
    return merged


class GivenUsers:
    """What the caller fixed of the users, checked. The rest is drawn."""

    def __init__(self, **given: Any) -> None:
        if "distances_m" in given and "positions_m" in given:
            raise InputError("Give either distances_m or positions_m, not both.")
        self._own: dict[str, Any] = {}
        if "current_price" in given and not _is_list(price := given["current_price"]):
            self._own["current_price"] = finite_number("current_price", price, *OWN_LIMITS["current_price"])
            del given["current_price"]
        lists = {name: _checked(name, values) for name, values in given.items()}
        self.count = _common_length({name: len(values) for name, values in lists.items()})
        self._own |= {name: lists[name] for name in OWN_LIMITS if name in lists}
        self._names, self._distances, self._positions, self._data, self._segments = (
            lists.get(name) for name in USER_KEYWORDS[:5]
        )
        self._bearings_made_up = self._distances is not None
        if self._positions is not None:
            self._distances = np.hypot(*self._positions.T)
            # `Users.as_parameters` passes on the positions that were made up.
            made_up = np.allclose(self._positions, _spread_out(np.nan_to_num(self._distances)))
            self._bearings_made_up = made_up and len(self._distances) > 1
        elif self._distances is not None:
            self._positions = _spread_out(self._distances)
        _require_within("distance from the server", self._distances, DISTANCE_LIMITS_M, " m")
        _require_within("data size", self._data, DATA_LIMITS_KBIT, " kbit")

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
            bearings_made_up=self._bearings_made_up,
            data_kbit=low + (high - low) * draws[:, 2] if self._data is None else self._data,
            segments=self._segments,
            own={name: values * np.ones(len(draws)) for name, values in self._own.items()},
        )


def default_name(index: int) -> str:
    return f"User {index + 1}"


def _spread_out(distances_m: Vector) -> Matrix:
    angles = _GOLDEN_ANGLE * np.arange(len(distances_m))
    positions: Matrix = distances_m[:, None] * np.column_stack((np.cos(angles), np.sin(angles)))
    return positions


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _checked(name: str, values: Any) -> Any:
    if name == "user_names":
        return _checked_names(values)
    if name == "segments":
        return _checked_segments(values)
    if name not in OWN_LIMITS:
        return _numbers(name, values, (2,) if name == "positions_m" else ())
    lacking = [value is None for value in values]
    least = OWN_LIMITS[name][0]
    numbers = _numbers(name, [least if value is None else value for value in values], ())
    _require_within(name, numbers, OWN_LIMITS[name], "")
    return np.where(lacking, np.nan, numbers)


def _checked_segments(labels: Any) -> tuple[str, ...]:
    if not _is_list(labels) or not all(
        label is None or isinstance(label, str | Integral) for label in labels
    ):
        raise InputError(f"segments must be a list with a label for each user, not {brief(labels)}.")
    return tuple(("" if label is None else str(label).strip()) or NO_SEGMENT for label in labels)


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
            f"The {what} of user {index + 1} must be from {low:g} to {high:,.15g}{unit}, "
            f"not {values[index]:g}."
        )
