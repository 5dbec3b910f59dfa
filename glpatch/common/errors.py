"""The errors that users see, each with its exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from glpatch.common.spelling import respelled


class GlpatchError(Exception):
    """A failure whose message is complete without a traceback."""

    status = 1


class InputError(GlpatchError, ValueError):
    """The case, a file or an argument cannot be used."""

    status = 2


class SolveError(GlpatchError, RuntimeError):
    """A solve failed on valid input."""


class NoSolution(SolveError):
    """Continuation from the nominal point stalled on the way, as it does at a runaway or a collapse."""


class OutOfMemory(GlpatchError):
    """The work needs more memory than this process may have."""


class Interrupted(GlpatchError):
    """A signal asked the run to stop."""


class NotReached(Exception):
    """The run cannot meet its tolerance. The solver that catches this returns its best result."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the word that `word` is a slip for, or else lists the known ones."""
    names = list(dict.fromkeys(known))
    if near := respelled(word, names):
        return f"Did you mean '{near}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else '.'}"


def place(point: Iterable[float]) -> str:
    """Format coordinates for a message."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Prefix the message of any error raised inside with what it concerns."""
    try:
        yield
    except GlpatchError as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__


def counted(count: int, one: str, several: str = "") -> str:
    """Put a number before its noun."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"
