"""Noticing the signals, and the other reasons, for which work should stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from glpatch.common.errors import Interrupted

received: list[str] = []
"""The names of the signals that have been noted."""
_watches: list[Callable[[], None]] = []


class Signalled(KeyboardInterrupt):
    """Ends the work wherever it stands. As with Ctrl-C, no handler of errors mistakes it for a failure."""


def heed() -> None:
    """Raise `Interrupted` if a signal has been noted, or if a watch finds that the work is not wanted."""
    if received:
        raise Interrupted(f"stopped by {received[0]}")
    for watch in _watches:
        watch()


@contextmanager
def watching(watch: Callable[[], None]) -> Iterator[None]:
    """Have `heed` call `watch`, which may raise `Interrupted`."""
    _watches.append(watch)
    try:
        yield
    finally:
        _watches.pop()


@contextmanager
def noting_signals(stop_at_once: bool = False) -> Iterator[None]:
    """Note the signals for `heed` instead of dying. With `stop_at_once`, raise `Signalled` as well."""

    def note(number: int, _: Any) -> None:
        second_ctrl_c = number == signal.SIGINT and bool(received)  # does not wait for the solve in hand
        received.append(signal.Signals(number).name)
        if stop_at_once or second_ctrl_c:
            raise Signalled(f"stopped by {received[-1]}")

    numbers = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        under_nohup = number == signal.SIGHUP and earlier[number] == signal.SIG_IGN
        signal.signal(number, signal.SIG_IGN if under_nohup else note)
    if numbers:  # PETSc would abort when a reader of the log goes away
        earlier[signal.SIGPIPE] = signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        yield
    finally:
        received.clear()
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
