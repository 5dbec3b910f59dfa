"""The few numbers through which the rest of the problem acts on one patch."""

import numpy as np

from glpatch.chaos.basis import Basis, Polynomials, stieltjes
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import singular_above
from glpatch.methods.global_local import tuning


def emphasis(spread: np.ndarray, own: list[int]) -> np.ndarray:
    """Say how far to sample each variable towards its ends, from how much it moves a patch's trace."""
    shares = np.minimum(spread / tuning.EMPHASISED_SPREAD, 1) * (spread > tuning.IGNORED_SPREAD)
    shares[own] = 1
    return shares


class TraceModes:
    """Splits a random trace into a function of the patch's own variables and a few modes of the rest.

    A patch is fitted in its own variables and the amplitudes of these modes, in that order. It is
    nearly linear in the amplitudes, however many variables lie behind them, and a solve stays valid
    when they change.

    Args:
        trace: The random trace.
        own: The patch's variables.
        floor: Modes with a smaller root mean square are left out.
        basis: Of all the variables.
        probes: Germs (samples, variables) that show the amplitudes' laws.

    Attributes:
        sizes: The root mean square of each mode.
        amplitudes: An expansion for each mode, with unit variance.
        polynomials: Of the patch's variables and the amplitudes.
    """

    def __init__(
        self, trace: Expansion, own: np.ndarray, floor: float, basis: Basis, probes: np.ndarray
    ) -> None:
        self._own, self._basis = own, basis
        local = trace.terms.count_of(own)[1] == 0
        self._local, foreign = trace.rows(local), trace.rows(np.r_[True, ~local[1:]])
        foreign.coefficients[0] = 0
        width = trace.coefficients.shape[1]
        singular, right = singular_above(foreign.coefficients, floor * np.sqrt(width))
        self._shapes, self._singular = right[: tuning.MOST_TRACE_MODES], singular[: tuning.MOST_TRACE_MODES]
        self.sizes = self._singular / np.sqrt(width)
        amplitudes = foreign @ (self._shapes.T / self._singular)
        self.amplitudes = amplitudes.columns()
        rough = amplitudes.truncated(tuning.MODE_ROUGHNESS).evaluate(basis, probes)
        alpha, beta = stieltjes(rough.T, np.ones(len(probes)), tuning.MODE_DEGREE)
        self.polynomials = Polynomials(
            np.vstack([basis.alpha[own], alpha]), np.vstack([basis.beta[own], beta])
        )

    def inputs(self, germs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return the arguments of `polynomials` for solves at these germs and traces."""
        foreign = traces - self._local.evaluate(self._basis, germs)
        return np.hstack([germs[:, self._own], foreign @ self._shapes.T / self._singular])

    def unexplained(self, gaps: np.ndarray, slack: float = tuning.MODE_SLACK) -> np.ndarray:
        """Return the root mean square of what the modes do not absorb of each gap (samples, trace)."""
        reach = slack * self._singular
        left = gaps - np.clip(gaps @ self._shapes.T, -reach, reach) @ self._shapes
        return np.linalg.norm(left, axis=1) / np.sqrt(max(gaps.shape[1], 1))

    def strangeness(self, germs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return how far each trace is from any that the other variables are likely to cause at its germs."""
        return self.unexplained(traces - self._local.evaluate(self._basis, germs), tuning.LIKELY_AMPLITUDE)
