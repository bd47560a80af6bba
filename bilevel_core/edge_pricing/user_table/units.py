"""The quantities that a table of users may hold, and the units that their numbers may have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bilevel_core.edge_pricing.users import DATA_LIMITS_KBIT, DISTANCE_LIMITS_M, OWN_LIMITS

DECIBELS = "dbm"
"""The one unit that is no multiple of the model's."""

_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_BITS = {"kbit": 1.0, "kilobit": 1.0, "bit": 1e-3, "mbit": 1e3, "megabit": 1e3, "gbit": 1e6, "byte": 8e-3}
BYTE_MULTIPLES = {"kilobyte": 8.0, "kbyte": 8.0, "megabyte": 8e3, "mbyte": 8e3, "gigabyte": 8e6}
BYTE_MULTIPLES |= {"kib": 8.192, "mib": 8388.608}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "millisecond": 1e-3, "min": 60.0, "minute": 60.0}
_GIGAHERTZ = {"ghz": 1.0, "mhz": 1e-3, "hz": 1e-9}
_WATTS = {"w": 1.0, "watt": 1.0, "mw": 1e-3, "milliwatt": 1e-3, DECIBELS: 0.0}
_DEGREES = {"deg": 1.0, "degree": 1.0}
_REFUSED = {"kb", "mb", "gb", "b", "ft", "feet", "mi", "mile", "yd", "yard", "cm"}
PLACE_AND_SIZE_UNITS = {*_METRES, *_BITS, *BYTE_MULTIPLES, *_REFUSED}
# Only their capitals tell these from bits. "KB" stays in doubt, since the paper writes it for kilobits.
_SPELT_OUT = {"kB": "kilobyte", "MB": "megabyte", "GB": "gigabyte", "Gcycles/s": "GHz", "Gcycle/s": "GHz"}
_SYMBOL = re.compile(rf"(?<![A-Z])({'|'.join(_SPELT_OUT)})(?![A-Za-z])")


@dataclass(frozen=True)
class Quantity:
    heading: str
    """A pattern for a heading's words, in lower case and without the unit."""
    limits: tuple[float, float] = (-float("inf"), float("inf"))
    unit: str = ""
    """The model's."""
    units: Mapping[str, float] = field(default_factory=dict)
    """What each is worth in the model's. With none, an aside in the heading is not read."""
    choices: str = ""

    @property
    def unit_advice(self) -> str:
        doubt = ", or could mean bits or bytes" if self.unit == "kbit" else ""
        return f"the unit is unknown{doubt}. {f'Use {self.choices}' if self.choices else 'Leave it out'}"


def _length(heading: str) -> Quantity:
    return Quantity(heading, DISTANCE_LIMITS_M, "m", _METRES, "m or km")


REQUIRED = {
    "distance": _length(r"(distances?|dist)( (to|from)( the)? server)?"),
    "x": _length(r"(pos(ition)? )?x( (pos(ition)?|coord(inate)?))?"),
    "y": _length(r"(pos(ition)? )?y( (pos(ition)?|coord(inate)?))?"),
    "latitude": Quantity(
        r"(gps )?lat(itude)?", (-90, 90), "degrees", _DEGREES | {"n": 1, "s": -1}, "degrees"
    ),
    "longitude": Quantity(
        r"(gps )?(lon(g(itude)?)?|lng)", (-180, 180), "degrees", _DEGREES | {"e": 1, "w": -1}, "degrees"
    ),
    "data": Quantity(
        r"((task|input) ?)?(data ?size|data|size)",
        DATA_LIMITS_KBIT,
        "kbit",
        _BITS | BYTE_MULTIPLES,
        "kbit (1,000 bits), Mbit, bit, byte, kB or MB",
    ),
}
"""A table needs the data size, and one way to place its users."""

_SPEED = "GHz", _GIGAHERTZ, "GHz or MHz"
_IN_HERTZ = "(?= (in )?[gm]?hz)"
OPTIONAL = {
    name: Quantity(heading, OWN_LIMITS[name], *units)
    for name, heading, units in (
        ("current_price", r"(current|today( ?s)?|present) ?prices?|price (today|now)", ("", {}, "")),
        ("cycles_per_bit", r"(cpu )?(cycles|work) (per )?bit", ("", {}, "")),
        ("deadline_s", r"(task )?deadlines?", ("s", _SECONDS, "s, ms or min")),
        ("reward", r"(task )?rewards?", ("", {}, "")),
        ("local_ghz", rf"(local cpu|local|device|cpu)( speed| freq(uency)?|{_IN_HERTZ})", _SPEED),
        ("max_ghz", rf"(largest|max(imum)?) purchase|max{_IN_HERTZ}", _SPEED),
        ("capacitance", r"capacitance", ("", {}, "")),
        ("user_energy_price", r"(user )?energy price", ("", {}, "")),
        (
            "power_w",
            r"(transmit|transmission|tx) ?power|power(?= (in )?(m?w|watts?|dbm)$)",
            ("W", _WATTS, "W, mW or dBm"),
        ),
    )
}
"""By their keywords. A user may leave them empty."""
QUANTITIES = REQUIRED | OPTIONAL
_ALL_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units}


def spelt_out(text: str) -> str:
    return _SYMBOL.sub(lambda symbol: f" {_SPELT_OUT[symbol[0]]}", text)


def unit_named(text: str) -> str:
    """
    >>> [unit_named(text) for text in ("(Bits)", "ms", "MB", "Mb")]
    ['bit', 'ms', 'megabyte', 'mb']
    """
    word = spelt_out(text).lower().strip("()[]. ")
    return word if word in _ALL_UNITS else word.removesuffix("s")
