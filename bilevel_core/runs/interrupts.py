"""What Ctrl-C, a terminate signal and a closed terminal do, for the length of a block."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn

# Windows has no SIGHUP, and only Windows has SIGBREAK.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def on_interrupt(handler: Callable[..., object] | signal.Handlers) -> Iterator[None]:
    """Only the main thread gets signals, so on any other this changes nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def exit_after(last_act: Callable[[], object], signal_number: int) -> NoReturn:
    """End the process with the status that a shell gives to the signal, whatever its threads are doing."""
    try:
        last_act()
    finally:
        os._exit(128 + signal_number)


@contextmanager
def before_termination(last_act: Callable[[], object]) -> Iterator[None]:
    """A signal that would end the process first has `last_act` called. One that nohup ignores stays ignored.

    Python's handlers wait for the main thread, which may hang in compiled code, so another thread listens.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [number for number in _TERMINATING if signal.getsignal(number) is signal.SIG_DFL]
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def listen() -> None:
        while number := reader.recv(1)[0]:
            if number in numbers:
                exit_after(last_act, number)

    listener = threading.Thread(target=listen, name="bilevel-signals", daemon=True)
    listener.start()
    try:
        with ExitStack() as handlers:
            handlers.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
            for number in numbers:
                handlers.callback(signal.signal, number, signal.signal(number, lambda *_: None))
            _undo_in_forks(handlers, numbers)
            yield
    finally:
        with reader, writer:
            writer.send(b"\0")
            listener.join()


def _undo_in_forks(handlers: ExitStack, numbers: list[int]) -> None:
    """A function's own pool terminates its workers. They must die of that, and the run must not."""
    if sys.platform == "win32":
        return
    held = list(numbers)
    handlers.callback(held.clear)  # hooks cannot be removed

    def release() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, held)

    def start_afresh() -> None:
        blocked = list(held)
        handlers.close()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, blocked)

    os.register_at_fork(
        before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, held),
        after_in_parent=release,
        after_in_child=start_afresh,
    )
