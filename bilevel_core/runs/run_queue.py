"""The queue in which runs wait for one of a few slots to work in."""

import threading
from collections.abc import Callable


class RunQueue:
    """First come, first served."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._working: set[str] = set()
        self._waiting: list[str] = []
        self._changed = threading.Condition()

    @property
    def crowded(self) -> bool:
        return bool(self._waiting)

    def join(self, name: str, *, in_front: bool = False) -> None:
        with self._changed:
            if name not in self._working and name not in self._waiting:
                self._waiting.insert(0 if in_front else len(self._waiting), name)
                self._promote()

    def wait(self, name: str, give_up: Callable[[], bool]) -> bool:
        """Block until `name` has a slot (True) or `give_up` says so (False)."""
        with self._changed:
            while name not in self._working:
                if give_up():
                    return False
                self._changed.wait(timeout=1.0)
            return True

    def leave(self, name: str) -> None:
        with self._changed:
            self._working.discard(name)
            if name in self._waiting:
                self._waiting.remove(name)
            self._promote()

    def position(self, name: str) -> int | None:
        """1 for the next in line; None if not waiting."""
        with self._changed:
            return self._waiting.index(name) + 1 if name in self._waiting else None

    def wake(self) -> None:
        """Have the waiters ask their `give_up` again."""
        with self._changed:
            self._changed.notify_all()

    def _promote(self) -> None:
        while self._waiting and len(self._working) < self._count:
            self._working.add(self._waiting.pop(0))
        self._changed.notify_all()
