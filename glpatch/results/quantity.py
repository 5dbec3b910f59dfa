"""A named scalar output, as users see it."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.remote import warn_if_remote
from glpatch.common.arguments import numbers, real
from glpatch.common.errors import InputError
from glpatch.results.answer import Answer, SurveyedAnswer
from glpatch.results.inputs import Groups
from glpatch.results.supplement import Tail
from glpatch.results.tails import quantile_of, tail_of

_ENTRIES = 1 << 21
"""The most germs held at once."""


class Quantity:
    """One quantity of a result.

    Attributes:
        error: Its checked root-mean-square error, in its own units; after Monte Carlo, the
            half-width of its mean's 95% interval. None if the run stopped before a check.
        unit: Its label.
    """

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self.name = answer.record.name
        self.error = answer.record.error
        self.unit = answer.record.unit

    @property
    def mean(self) -> float:
        return self._answer.mean

    @property
    def std(self) -> float:
        return self._answer.std

    @property
    def governing(self) -> dict[str, float]:
        """For an envelope of load cases, the probability with which each governs, the likeliest first."""
        return self._answer.governing()

    def evaluate(self, xi: ArrayLike) -> np.ndarray:
        """Evaluate at xi (samples, variables), in their own units, as (samples,). Far tails get a warning."""
        if self._answer.updated:
            return Quantity(self._answer.updated.prior).evaluate(xi)
        self._answer.inputs.require_surrogate()
        basis = self._answer.inputs.basis
        rows = np.atleast_2d(numbers("xi", xi))
        step = max(256, _ENTRIES // max(len(basis), 1))
        batches = (basis.germs(rows[i : i + step], i) for i in range(0, len(rows) or 1, step))
        found = np.concatenate([self._answer.evaluate(germs) for germs in batches])
        if self.error and (size := np.hypot(self.mean, self.std)):
            warn_if_remote(basis, rows, self._answer.degrees, self.error / size)
        return found

    def sobol(self, total: bool = False, groups: Groups | None = None) -> np.ndarray:
        """Return first-order or total Sobol' indices, for each variable or else each group.

        They are 0 if the quantity varies by no more than twice its error.
        """
        return self._answer.sobol(groups)[int(total)]

    def to_chaospy(self) -> tuple[Any, Any]:
        """Return its polynomial chaos expansion as a chaospy polynomial, and the law of q0, q1, ... in it.

        These are independent, with zero mean and unit variance, and there is one for each variable.
        Values xi (samples, variables) correspond to `law.inv(result.distribution.fwd(xi.T))`.
        """
        from glpatch.chaos.to_chaospy import chaospy_polynomial  # loading a result does not import chaospy

        self._answer.inputs.require_surrogate()
        if isinstance(self._answer, SurveyedAnswer):
            raise InputError(
                f"'{self.name}' is worked out at each sample, as a maximum or a formula is, "
                "so it is no polynomial. Use its own mean, std, sobol and evaluate"
            )
        return chaospy_polynomial(self._answer.inputs.basis, self._answer.expansion)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """Return quantiles, as far out as 1e-9, with a warning for one that the run cannot support."""
        levels = numbers("probability", probability)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("a probability must lie between 0 and 1")
        values = np.empty(levels.shape)
        for index, level in np.ndenumerate(levels):
            values[index], doubt = quantile_of(self._answer, float(level))
            if level in (0, 1) and not self._answer.inputs.sampled:
                message = "the ends of a law cannot be sampled, so this is the quantile 1e-12 from that end"
                warnings.warn(message, stacklevel=2)
            elif doubt:
                rare = min(level, 1 - level)
                warnings.warn(f"the probability {rare:.2g} beyond this quantile is {doubt}", stacklevel=2)
        return values[()]

    def exceedance(self, limit: float) -> float:
        """Return the probability of passing `limit`, with a warning if the run cannot support it."""
        return _warned(tail_of(self._answer, real("limit", limit), 1), "passing")

    def below(self, limit: float) -> float:
        """Return the probability of falling below `limit`, with the same warning."""
        return _warned(tail_of(self._answer, real("limit", limit), -1), "falling below")

    def tail(self, limit: float, below: bool = False) -> Tail:
        """Return either probability with its interval, and the inputs that most likely cause it."""
        return tail_of(self._answer, real("limit", limit), -1 if below else 1, explained=True)


def _warned(tail: Tail, event: str) -> float:
    if tail.doubt:
        text = f"the probability {tail.probability:.2g} of {event} {tail.limit:g} is {tail.doubt}"
        warnings.warn(text, stacklevel=3)
    return tail.probability
