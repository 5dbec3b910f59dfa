"""Showing a run's progress: a bar on a terminal, plain lines in a log."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import log
from typing import Any, Self

from glpatch.common.launcher import OUTPUT_IS_RELAYED
from glpatch.common.text import printable
from glpatch.results.record import Step


@contextmanager
def _surviving_lost_output() -> Iterator[None]:
    """A log that cannot be written, or a terminal that has hung up, must not cost the result."""
    try:
        yield
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Progress:
    """Prints a line for each step. On a terminal, a bar also shows how many digits are gained."""

    def __init__(self, tolerance: float, quiet: bool = False) -> None:
        self._tolerance = tolerance
        self._quiet = quiet
        self._bar: Any = None

    def __enter__(self) -> Self:
        if sys.stdout.isatty() and not OUTPUT_IS_RELAYED and not self._quiet:
            from rich import console, progress

            columns = [
                progress.SpinnerColumn(),
                progress.BarColumn(),
                "{task.description}",
                progress.TimeElapsedColumn(),
            ]
            terminal = console.Console(file=getattr(sys.stdout, "unfiltered", sys.stdout))
            self._bar = progress.Progress(*columns, console=terminal, transient=True)  # type: ignore[arg-type]
            self._task = self._bar.add_task("starting", total=1)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with _surviving_lost_output():
                self._bar.stop()

    def say(self, text: str) -> None:
        with _surviving_lost_output():
            if self._bar:
                self._bar.console.out(printable(text), highlight=False)
            elif not self._quiet:
                print(printable(text), flush=True)

    def solves(self, count: int) -> None:
        if self._bar:
            self._bar.update(self._task, description=f"{count:,} patch solves")

    def step(self, step: Step) -> None:
        if step.error is not None:
            what = f"checked error {step.error:.2e}"
        elif step.relaxation is None:
            what = f"estimated error {step.distance:.2e}"
        else:
            what = f"change {step.distance:.2e}, relaxation {step.relaxation:.2f}"
        self.say(f"iteration {step.iteration}: {what}, {step.solves:,} patch solves")
        if self._bar:
            error = min(max(step.error or step.distance, self._tolerance), 1)
            self._bar.update(self._task, completed=log(error) / log(self._tolerance))
