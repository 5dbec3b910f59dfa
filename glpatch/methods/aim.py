"""The error that a method's fits aim at, and how it falls when a check fails."""

import numpy as np

from glpatch.common.errors import NotReached
from glpatch.methods.validation import Check

NOT_SMOOTH = (
    "The response is not smooth in the variables, or a solver is noisy. Loosen the tolerance, raise "
    "max_samples, or use --method monte-carlo for moments, or --method reliability for limits"
)
_TIGHTENING = (0.25, 0.7)
"""The least and the most that a failed check multiplies the accuracy by. The larger also aims under the
tolerance."""
_QUANTITY_TIGHTENING = 0.02
"""The least factor when only a quantity misses its own tolerance, which it may by far."""
_MOST_FAILURES = 8
"""After so many failed checks, tighter fits are not going to help."""
_PROGRESS = 0.5
"""A failed check does not count towards those if its error is under this share of the one before."""
_FINEST = 1e-13
"""No fit gets beyond rounding."""


class Aim:
    """Keeps `accuracy`, a relative error of u that starts at the tolerance and only ever falls.

    Attributes:
        failures: The checks that have failed at this tolerance, with little progress.
    """

    def __init__(self) -> None:
        self.accuracy = 1.0
        self.failures = 0
        self._tolerance = 1.0
        self._excess = np.inf

    def set(self, tolerance: float) -> None:
        """Take the tolerance in force."""
        if tolerance != self._tolerance:
            self.failures = 0
            self._excess = np.inf
        self._tolerance = tolerance
        self.accuracy = min(self.accuracy, tolerance)

    def tighten(self, check: Check, reached: float) -> None:
        """Lower the accuracy after a failed check, from what the fits have `reached` if that is less.

        Raises:
            NotReached: If that has been tried often enough.
        """
        self.failures += check.excess > _PROGRESS * self._excess
        self._excess = check.excess
        only_quantities = check.errors.max() <= check.tolerance
        least = _QUANTITY_TIGHTENING if only_quantities else _TIGHTENING[0]
        self.accuracy = min(self.accuracy, max(reached, least * self.accuracy))
        self.accuracy *= float(np.clip(_TIGHTENING[1] / check.excess, least, _TIGHTENING[1]))
        if self.failures >= _MOST_FAILURES or self.accuracy < _FINEST:
            raise NotReached(f"{stuck(check)}, although the fits keep tightening")


def stuck(check: Check) -> str:
    """Say which error of a failed check is beyond its tolerance."""
    if check.errors.max() > check.tolerance:
        return f"the checked error stays near {check.errors.max():.1e}"
    return "the error of a quantity stays above its own tolerance"
