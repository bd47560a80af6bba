"""Shows tables with a row per user, such as the one that says what the prices do to each."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import streamlit as st

from bilevel_core.edge_pricing.quotes import quoted_threshold

_THRESHOLDS = ("cuts_back_above_price", "stops_at_price")
# column: (heading, format, help)
_NUMBERS = {
    "price": ("Price", "%g", "Money per Gcycle/s, rounded wherever that is safe"),
    "offloaded_share": ("Offloads", "percent", "The part of the task that is offloaded"),
    "purchase_ghz": ("Buys", "%.3f", "Server speed, in Gcycles/s"),
    "provider_profit": ("Provider's profit", "%.2f", "The payment, less the server's cost"),
    "user_profit": ("User's profit", "%.2f", "The reward, less the payment and the cost of energy"),
    "cuts_back_above_price": ("Cuts back above", "%g", "Up to this price the user offloads all it can"),
    "stops_at_price": ("Stops at", "%g", "From this price on the user offloads only what it must"),
    "must_offload_share": ("Must offload", "percent", "What the device cannot finish by the deadline"),
    "server_time_s": ("Server s", "%.2f", "Upload and computing; a user buys just enough for the deadline"),
    "local_time_s": ("Local s", "%.2f", "Computing on the device, at the same time"),
    "deadline_s": ("Deadline s", "%.2f", None),
    "energy_j": ("Energy J", "%.3g", "What the device spends on uploading and computing"),
    "distance_m": ("Distance m", "%.0f", None),
    "data_kbit": ("Data kbit", "%.2f", None),
}


def show_user_table(
    table: dict[str, Any],
    columns: Sequence[str] = ("position", *_NUMBERS),
    height: int | Literal["auto"] = "auto",
) -> None:
    shown = table | {name: list(map(quoted_threshold, table[name])) for name in _THRESHOLDS}
    shown["price"] = table["quoted_price"]
    show_table(
        {name: shown[name] for name in ("name", "segment", *columns) if name in shown}, _NUMBERS, height
    )


def show_table(
    table: Mapping[str, Any],
    numbers: Mapping[str, tuple[str, str, str | None]],
    height: int | Literal["auto"] = "auto",
) -> None:
    """`numbers` gives columns their heading, format and help."""
    config: dict[str, Any] = {
        name: st.column_config.NumberColumn(heading, format=number_format, help=about)
        for name, (heading, number_format, about) in numbers.items()
    }
    config |= {
        "name": st.column_config.TextColumn("User", pinned=True),
        "position": "Position",
        "segment": "Segment",
    }
    st.dataframe(dict(table), height=height, hide_index=True, column_config=config, placeholder="–")
