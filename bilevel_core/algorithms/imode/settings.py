"""SA-BL-IMODE's settings, and their defaults by problem size."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.blackbox import BlackBox
from bilevel_core.settings import PaperSettings, option

# By total variables, from the released code.
_SIZES = (3, 5, 6, 10, 20)
_DEFAULTS = {
    "upper_limit": (1500, 2500, 2500, 3500, 5000),
    "upper_window": (70, 250, 250, 500, 750),
    "lower_limit": (150, 350, 350, 350, 500),
    "lower_window": (15, 25, 25, 30, 50),
}


@dataclass(frozen=True)
class ImodeSettings(PaperSettings):
    members: int = option(5, "Members at each level.", minimum=4, maximum=50)
    upper_limit: int | None = option(
        None, "Trials of the leader, one per member and generation, evaluated or not.", minimum=1
    )
    upper_window: int | None = option(None, "Stop when F has not moved over this many of them.", minimum=1)
    lower_limit: int | None = option(None, "Trials of one follower search.", minimum=1)
    lower_window: int | None = option(None, "A follower search watches f over this many of them.", minimum=1)
    stop_stalled: bool = option(True, "End the run when F has not moved over upper_window.", published=False)
    eigenvectors: bool = option(
        False,
        "Weigh steps along the population's axes, as the code's comments say, and not by its eigenvalues.",
    )

    def limit(self, name: str, box: BlackBox) -> int:
        size = len(box.upper_bounds) + len(box.lower_bounds)
        return getattr(self, name) or round(float(np.interp(size, _SIZES, _DEFAULTS[name])))
