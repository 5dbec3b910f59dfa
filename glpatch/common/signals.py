"""Noticing the signals that ask a run to save its work and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

received: list[str] = []


def _note(number: int, _: Any) -> None:
    if number == signal.SIGINT and received:  # a second Ctrl-C does not wait for the solve in hand
        raise KeyboardInterrupt
    received.append(signal.Signals(number).name)


@contextmanager
def noting_signals() -> Iterator[None]:
    """Append to `received` instead of dying. Workers ignore the list, and stop when rank 0 says so."""
    numbers = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        under_nohup = number == signal.SIGHUP and earlier[number] == signal.SIG_IGN
        signal.signal(number, signal.SIG_IGN if under_nohup else _note)
    if numbers:  # PETSc would abort when a reader of the log goes away
        earlier[signal.SIGPIPE] = signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        yield
    finally:
        received.clear()
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
