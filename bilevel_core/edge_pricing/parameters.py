"""The parameters of the edge-computing market (the GO paper, section IV)."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np

from bilevel_core.errors import InputError, finite_number, whole_number

MOST_USERS = 500

Group = Literal["Users", "Market", "Tasks", "Devices", "Radio"]


@dataclass(frozen=True)
class Parameter:
    """One number of the market, as validation, sliders and sweeps see it."""

    default: float | None
    group: Group
    label: str
    unit: str
    help: str
    limits: tuple[float, float]
    """What the model accepts."""
    usual: tuple[float, float]
    """What a slider or a sweep spans."""
    step: float | None
    """A slider's step; None for a parameter that spans decades."""
    name: str = ""
    """That of its field in `Market`."""

    @property
    def whole(self) -> bool:
        return isinstance(self.default, int)

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def checked(self, value: object) -> float | None:
        if value is None and self.default is None:
            return None
        return (whole_number if self.whole else finite_number)(self.name, value, *self.limits)

    def field(self) -> Any:
        return field(default=self.default, metadata={"parameter": self})


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Market:
    """Everything but the users themselves. The defaults are the paper's."""

    n_users: int = Parameter(
        20, "Users", "Number of users", "", "All share one radio channel, so each slows the others' uploads.",
        (1, MOST_USERS), (1, MOST_USERS), 1).field()
    layout_seed: int = Parameter(
        0, "Users", "Layout seed", "", "Another seed draws other places and task sizes.",
        (0, 2**63), (0, 99), 1).field()
    side_m: float = Parameter(
        1000.0, "Users", "Side of the square", "m", "Users are drawn in a square around the server.",
        (1, 10**6), (100, 3000), 50).field()
    min_price: float = Parameter(
        1.0, "Market", "Lowest price", "money per Gcycle/s", "The provider may not ask less than this.",
        (0, 10**9), (0, 20), 0.25).field()
    max_price: float = Parameter(
        20.0, "Market", "Price cap", "money per Gcycle/s", "The provider may not ask more than this.",
        (0, 10**9), (2, 120), 0.5).field()
    server_cost: float = Parameter(
        1.0, "Market", "Server cost", "money per Gcycle", "What the provider pays to compute offloaded work.",
        (0, 10**9), (0, 20), 0.25).field()
    capacity_ghz: float | None = Parameter(
        None, "Market", "Server capacity", "Gcycles/s", "The most speed that the provider can sell in all.",
        (1e-6, 10**9), (1, 60), 0.5).field()
    cycles_per_bit: float = Parameter(
        1.8e5, "Tasks", "Work per bit", "cycles", "A task's work is its data size times this.",
        (1, 10**9), (2e4, 5e5), 5e3).field()
    deadline_s: float = Parameter(
        1.0, "Tasks", "Deadline", "s", "Both the local and the offloaded part must finish within it.",
        (1e-6, 10**6), (0.2, 3), 0.05).field()
    reward: float = Parameter(
        100.0, "Tasks", "Reward", "money", "What a finished task earns its user. It changes no decision.",
        (0, 10**9), (0, 200), 5).field()
    local_ghz: float = Parameter(
        1.0, "Devices", "Device speed", "Gcycles/s", "A user whose device is too slow must buy at any price.",
        (1e-6, 10**6), (0.2, 3), 0.05).field()
    max_ghz: float = Parameter(
        10.0, "Devices", "Largest purchase", "Gcycles/s", "The most server speed that one user can buy.",
        (1e-6, 10**6), (0.5, 20), 0.25).field()
    capacitance: float = Parameter(
        1e-26, "Devices", "Capacitance", "J s²/cycle³", "Local energy per cycle is this times speed squared.",
        (0, 1e-18), (1e-28, 1e-25), None).field()
    user_energy_price: float = Parameter(
        10.0, "Devices", "Energy price", "money per J", "Dearer battery energy makes offloading worth more.",
        (0, 10**9), (0, 40), 0.5).field()
    bandwidth_mhz: float = Parameter(
        20.0, "Radio", "Bandwidth", "MHz", "More bandwidth shortens uploads.",
        (1e-6, 10**6), (1, 100), 1).field()
    power_w: float = Parameter(
        0.1, "Radio", "Transmit power", "W", "More power raises the interference for others too.",
        (1e-9, 10**4), (0.01, 2), 0.01).field()
    path_loss: float = Parameter(
        4.0, "Radio", "Path-loss exponent", "", "The higher it is, the more near users drown far ones.",
        (0, 10), (2, 6), 0.1).field()
    noise_dbm_hz: float = Parameter(
        -174.0, "Radio", "Noise density", "dBm/Hz", "Background noise; −174 is thermal noise at 17 °C.",
        (-300, 0), (-180, -120), 1).field()
    uniform_price: bool = False
    """One price for all users, instead of one each or one per segment."""

    def __post_init__(self) -> None:
        for name, parameter in PARAMETERS.items():
            object.__setattr__(self, name, parameter.checked(getattr(self, name)))
        if not isinstance(self.uniform_price, bool | np.bool_):
            raise InputError(f"uniform_price must be true or false, not {self.uniform_price!r}.")
        if self.min_price >= self.max_price:
            raise InputError(
                f"The lowest price (min_price, {self.min_price:g}) must be below the price cap "
                f"(max_price, {self.max_price:g})."
            )
# fmt: on


PARAMETERS: dict[str, Parameter] = {
    each.name: replace(each.metadata["parameter"], name=each.name) for each in fields(Market) if each.metadata
}

PER_USER = (*(name for name, each in PARAMETERS.items() if each.group in ("Tasks", "Devices")), "power_w")
"""These may differ by user. The market's value is then that of the users who have none of their own."""

PRESETS: dict[str, dict[str, float]] = {
    "Prices below the cap": {"capacitance": 1e-27},
    "The paper's setting": {},
}
