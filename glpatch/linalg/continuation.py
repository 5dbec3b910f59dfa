"""The steps of a continuation from the nominal point to a sample, and when it has stalled."""

import numpy as np

from glpatch.linalg.convergence import norm

_FIRST_INCREMENT = 0.25
_LEAST_INCREMENT = 1e-4
"""As shares of the whole way."""
_LONGER, _SHORTER = 1.5, 3.0
"""An increment is multiplied by the first after a success, and divided by the second after a failure."""
_LEAST_HASTY = 1e-3
"""A shorter increment gets the whole of Newton's method, so that haste cannot make a hard path crawl."""
_STEEP = 10.0
"""The path nears a limit point if the unknowns move so many times as fast as they did at first."""
_WELL_SHORT = 0.25
"""A limit point is located well enough by an increment that is this share of the way beyond it."""
_CLEAR, _ROUNDING = 100.0, 1e-10
"""A move shows a speed if it is the first number times the solves' precision, or times the second."""


class Continuation:
    """Chooses the fractions of the way at which to solve, from how the earlier solves went.

    A path that is only hard for Newton's method needs short steps, but its unknowns keep a bounded speed.
    Towards a limit point, such as a collapse or a runaway, their speed grows without bound.

    Args:
        unknowns: At the nominal point.
        precision: The relative error of each solve.
        seeks_limit: Stall at a limit point as soon as it is known to lie well short of the sample.
            Otherwise only the failure of the least increment is a stall.

    Attributes:
        done: The fraction of the way at which `unknowns` solve the equations.
    """

    def __init__(self, unknowns: np.ndarray, precision: float, seeks_limit: bool) -> None:
        self.unknowns = unknowns
        self.done = 0.0
        self.has_stalled = False
        self._noise = _CLEAR * max(precision, _ROUNDING)
        self._seeks_limit = seeks_limit
        self._increment = _FIRST_INCREMENT
        self._speeds: list[float] = []

    @property
    def next(self) -> float:
        """The fraction of the way at which to solve now."""
        return min(1.0, self.done + self._increment)

    @property
    def is_steep(self) -> bool:
        """Whether the unknowns now move far faster than at first."""
        return bool(self._speeds) and self._speeds[-1] > _STEEP * self._speeds[0]

    @property
    def is_hasty(self) -> bool:
        """Whether that solve may give up early, since its failure would only shorten the increment."""
        return self._seeks_limit and self._increment > _LEAST_HASTY and not self._is_decisive

    def advance(self, unknowns: np.ndarray) -> None:
        """Take in the solution at `next`."""
        move = norm(unknowns - self.unknowns)
        if move > self._noise * norm(unknowns - unknowns.mean()):
            self._speeds.append(move / self._increment)
        self.unknowns = unknowns
        self.done = self.next
        self._increment *= _LONGER

    def shorten(self) -> None:
        """Take in that the solve at `next` has failed."""
        is_decisive = self._is_decisive
        self._increment /= _SHORTER
        self.has_stalled = is_decisive or self._increment <= _LEAST_INCREMENT

    @property
    def _is_decisive(self) -> bool:
        """Whether a failure at `next` would show a limit point well short of the sample."""
        return self._seeks_limit and self.is_steep and self._increment <= _WELL_SHORT * (1 - self.next)
