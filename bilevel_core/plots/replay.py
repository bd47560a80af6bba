"""A view of a run as a function of its step. `assets/replay.js` plays it, in a page or in an export."""

import base64
import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.io.json import to_json_plotly

from bilevel_core.plots import style

MOST_FRAMES = 120
"""More would play more finely, and take longer to draw. A longer run is thinned evenly."""
MOST_BYTES = 4_000_000
"""Of one replay's packed frames. Those beyond it are left out, the finest first."""
_SINGLE_PRECISION_SPREAD = 1e-2  # of an array's magnitude: 32 bits then resolve 1e-5 of its range
_LONG_ARRAY = 2000  # characters; shorter arrays are points, whose every digit may be read


@dataclass(frozen=True)
class Panel:
    """A figure with words under it, or words alone. `name` is unique on the page.

    Words and headings are written like Plotly's labels, with <b>, <i>, <sub>, <sup>, <br>, <ul> and <li>,
    and users' text goes through `style.plain`. A mapping gives words for each pick.
    """

    name: str
    figure: go.Figure | None = None
    words: str | Mapping[int, str] = ""
    heading: str = ""
    width: float = 1
    """Its share of the row."""


@dataclass(frozen=True)
class Frame:
    """Rows of panels, and the things in them that a viewer may pick, by number and label.

    A click on a point whose `customdata` is one of `picks` picks it. A trace or shape whose `legendgroup`
    is `only_for(number)` shows only then. `pick` holds until the viewer chooses.
    """

    rows: Sequence[Sequence[Panel]]
    picks: Mapping[int, str] = field(default_factory=dict)
    pick: int | None = None


@dataclass(frozen=True)
class Replay:
    """`draw` takes one of `steps`: rising numbers, shown after `label`, as in "Generation 7".

    `moments` names the steps to mark on the slider. A finished run rests on `rest`, or else on its last step.
    """

    label: str
    steps: Sequence[int]
    draw: Callable[[int], Frame]
    moments: Mapping[int, str] = field(default_factory=dict)
    rest: int | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    """What to show in place of a step's number, as in "Tax 5.5"."""

    def kept_steps(self) -> list[int]:
        """The steps that get a frame, most needed first, so that any beginning of the list spans the run."""
        steps = [int(step) for step in self.steps]
        marked = [int(step) for step in (self.rest, *self.moments) if step is not None and step in steps]
        coarse_first = sorted(range(1, len(steps)), key=lambda index: -(index & -index))
        stride = 1 << ((len(steps) - 1) // MOST_FRAMES).bit_length()
        spread = [steps[index] for index in coarse_first if index % stride == 0]
        return list(dict.fromkeys([*marked, steps[-1], steps[0], *spread]))[:MOST_FRAMES]

    def outline(self, finished: bool = True) -> dict[str, Any]:
        """All that the player needs besides the frames."""
        return {
            "label": self.label,
            "steps": self.kept_steps(),
            "moments": {int(step): name for step, name in self.moments.items()},
            "names": dict(self.names),
            "rest": int(self.steps[-1] if self.rest is None or not finished else self.rest),
            "finished": finished,
            "mostBytes": MOST_BYTES,
            "ink": style.INK,
            "paper": style.PAPER,
        }

    def packed(self, step: int) -> str:
        """A frame as JSON, deflated, in base 64."""
        frame = self.draw(step)
        rows = [[vars(panel) | {"figure": _compact(panel.figure)} for panel in row] for row in frame.rows]
        text = json.dumps({"rows": rows, "picks": list(frame.picks.items()), "pick": frame.pick}, default=int)
        return base64.b64encode(zlib.compress(text.encode())).decode()


def only_for(pick: int) -> str:
    """The `legendgroup` of a trace or shape that shows only while `pick` is picked."""
    return f"pick:{pick}"


def _compact(figure: go.Figure | None) -> Any:
    return None if figure is None else json.loads(to_json_plotly(figure), object_hook=_single_precision)


def _single_precision(part: dict[str, Any]) -> dict[str, Any]:
    """Halves one of Plotly's long binary arrays, if no chart could show the difference."""
    if part.get("dtype") != "f8" or len(part["bdata"]) < _LONG_ARRAY:
        return part
    values = np.frombuffer(base64.b64decode(part["bdata"]))
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    if not 1e-20 < largest < 1e30 or np.ptp(finite) < _SINGLE_PRECISION_SPREAD * largest:
        return part
    return part | {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}
