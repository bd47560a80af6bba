"""Values to strict JSON data and back, exactly. What JSON lacks becomes an object tagged with "@"."""

import base64
import math
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel_core.errors import InputError
from bilevel_core.runs.store.stored_types import field_types, stored_types

TAG = "@"
_MAX_EMPTY_ARRAY_SIDE = 1_000_000
_DTYPE_NAMES = {np.dtype(code): np.dtype(code).name for code in "?efdbhiqBHIQ"}  # booleans, floats, integers
_DTYPES = {name: dtype.newbyteorder("<") for dtype, name in _DTYPE_NAMES.items()}


def encode(value: Any, *, readable: bool = False) -> Any:
    """JSON data for `value`. Arrays are packed as base64, or written out as numbers if `readable`.

    >>> encode((1, math.inf))
    [1, {'@': 'float', 'value': 'inf'}]
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {TAG: "float", "value": repr(value)}
    if isinstance(value, np.ndarray):
        return _encode_array(value, readable)
    if isinstance(value, tuple | list):
        return [encode(item, readable=readable) for item in value]
    if isinstance(value, dict):
        if TAG in value or not all(type(key) is str for key in value):
            return {TAG: "dict", "items": encode(list(value.items()), readable=readable)}
        return {key: encode(item, readable=readable) for key, item in value.items()}
    kind = type(value)
    if stored_types().get(kind.__name__) is not kind:
        raise InputError(f"a value of type {kind.__name__} cannot be stored")
    if isinstance(value, Enum):
        return {TAG: kind.__name__, "value": value.value}
    parts = {name: encode(getattr(value, name), readable=readable) for name in field_types(kind)}
    return {TAG: kind.__name__, **parts}


def decode(data: Any, sequence: Callable[[Any], Any] = tuple) -> Any:
    """The value that `encode` made `data` from, with JSON's lists as `sequence`. It imports nothing."""
    if isinstance(data, list):
        return sequence(decode(item, sequence) for item in data)
    if not isinstance(data, dict):
        return data
    parts = {key: decode(item, sequence) for key, item in data.items() if key != TAG}
    if TAG not in data:
        return parts
    tag = data[TAG]
    if tag == "float":
        return float(parts["value"])
    if tag == "array":
        return _decode_array(parts)
    if tag == "dict":
        return dict(parts["items"])
    if tag not in stored_types():
        raise InputError(f"it holds an unknown type, {tag!r:.60}, perhaps from a newer version")
    kind = stored_types()[tag]
    if issubclass(kind, Enum):
        return kind(parts["value"])
    if unknown := parts.keys() - field_types(kind).keys():
        raise InputError(f"{tag} has an unknown field, {min(unknown)!r:.60}, perhaps from a newer version")
    return kind(**parts)


def _encode_array(array: NDArray[Any], readable: bool) -> dict[str, Any]:
    if array.dtype not in _DTYPE_NAMES:
        raise InputError(f"an array of {array.dtype} cannot be stored")
    name = _DTYPE_NAMES[array.dtype]
    head = {TAG: "array", "dtype": name, "shape": list(array.shape)}
    if readable:
        return {**head, "values": encode(array.ravel().tolist())}
    return {**head, "base64": base64.b64encode(array.astype(_DTYPES[name], copy=False).tobytes()).decode()}


def _decode_array(parts: dict[str, Any]) -> NDArray[Any]:
    name, shape = parts["dtype"], parts["shape"]
    if name not in _DTYPES:
        raise InputError(f"it holds an array of {name!r:.60}, where only numbers may be")
    if "values" in parts:
        flat = np.array(parts["values"], dtype=name)
    else:
        flat = np.frombuffer(base64.b64decode(parts["base64"], validate=True), _DTYPES[name]).astype(name)
    # An empty array costs a file nothing, however many rows it claims.
    longest = flat.size or _MAX_EMPTY_ARRAY_SIDE
    if not all(type(side) is int and 0 <= side <= longest for side in shape) or math.prod(shape) != flat.size:
        raise InputError(f"an array of {flat.size:,} values cannot have the shape {list(shape)!r:.60}")
    return flat.reshape(shape)
