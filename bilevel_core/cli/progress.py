"""Progress on standard error: a bar on a terminal, and in a log or a pipe a line now and then."""

import math
import sys
import time

from tqdm import tqdm

_WIDTH = 16
_SWEEPER = "<=>"
_SECONDS_BETWEEN_FRAMES = 0.1
_SECONDS_BETWEEN_LINES = 15


class ProgressLine:
    def __init__(self) -> None:
        self._bar, self._frames = None, 0
        self._next = time.monotonic() + _SECONDS_BETWEEN_LINES
        if sys.stderr.isatty():
            self._bar = tqdm(total=1, bar_format="{desc}", leave=False, dynamic_ncols=True)
            self._next = -math.inf

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def show(self, text: str, share: float | None) -> None:
        """`share` is how much is done. Where nobody can know, it is None, and a mark sweeps the bar."""
        if self._bar is None:
            print(text if share is None else f"{share:.0%}: {text}", file=sys.stderr, flush=True)
            self._next = time.monotonic() + _SECONDS_BETWEEN_LINES
            return
        bar = self._sweep() if share is None else f"{share:4.0%} |{{bar:{_WIDTH}}}|"
        self._bar.bar_format, self._bar.n = f"{bar} {{desc}}", share or 0
        self._bar.set_description_str(text)
        self._next = time.monotonic() + _SECONDS_BETWEEN_FRAMES

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _sweep(self) -> str:
        self._frames += 1
        room = _WIDTH - len(_SWEEPER)
        position = room - abs(self._frames % (2 * room) - room)
        return f"|{' ' * position + _SWEEPER:{_WIDTH}}|"
