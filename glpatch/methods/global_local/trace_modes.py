"""The few numbers through which the rest of the problem acts on one patch."""

from dataclasses import dataclass

import numpy as np

from glpatch.chaos.basis import Basis, Polynomials, clamped_polynomials, stieltjes
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import singular_above

_MOST_MODES = 60
"""More would make the search for terms slower than the solves."""
_DEGREE = 16
"""A few hundred points say nothing of an amplitude's polynomials of a higher degree."""
_FREE_DEGREE, _TRUSTED = 2, 1.2
"""Polynomials of an amplitude beyond this degree are trusted up to this multiple of the samples' extremes."""
_REACH = 2.0
"""An amplitude counts as likely up to this multiple of the extremes that the points show."""


@dataclass(frozen=True)
class _Tamed(Polynomials):
    """Polynomials whose high degrees stay constant outside `edges` (2, arguments), where no sample lies."""

    edges: np.ndarray

    def _table(self, used: np.ndarray, germs: np.ndarray, degree: np.ndarray) -> np.ndarray:
        return clamped_polynomials(
            self.alpha[used], self.beta[used], self.edges.T[used], germs, degree, _FREE_DEGREE
        )


class TraceModes:
    """A proper orthogonal decomposition of a patch's incoming trace, after a trend in its shared germs.

    A patch is fitted in its own germs and the amplitudes of these modes, in that order. It is nearly
    linear in the amplitudes, however many variables lie behind them, and a solve stays valid when the
    rest of the problem changes.

    Args:
        basis: Of all the variables.
        own: The numbers of the patch's germs.
        shared: The positions in `own` of those that act on other regions too.
        germs: Points (samples, own germs) that stand for the laws with their `weights`.
        traces: The incoming traces there, (samples, trace).
        floor: Modes with a smaller root mean square at a node are left out.
        linear: Whether the patch is, so that its polynomial holds for any amplitudes.

    Attributes:
        sizes: The root mean square of each mode at a node.
        projection: (trace, modes). It gives amplitudes with unit variance.
        polynomials: Of the patch's germs and the amplitudes.
    """

    def __init__(
        self,
        basis: Basis,
        own: list[int],
        shared: np.ndarray,
        germs: np.ndarray,
        weights: np.ndarray,
        traces: np.ndarray,
        floor: float,
        linear: bool,
    ) -> None:
        self._own = own
        self._of_germs = Polynomials(basis.alpha[own], basis.beta[own])
        self._trend_terms = [(), *((position,) for position in shared.tolist())]
        root = np.sqrt(weights / weights.sum())[:, None]
        regressors = self._of_germs.design(self._trend_terms, germs)
        self._trend = np.linalg.lstsq(regressors * root, traces * root)[0]
        rest = traces - regressors @ self._trend
        self._root_width = np.sqrt(max(traces.shape[1], 1))
        singular, shapes = singular_above(rest * root, floor * self._root_width)
        self._shapes = shapes[:_MOST_MODES] * singular[:_MOST_MODES, None]
        self.sizes = singular[:_MOST_MODES] / self._root_width
        self.projection = shapes[:_MOST_MODES].T / singular[:_MOST_MODES]
        amplitudes = rest @ self.projection
        self._bounds = (_REACH * amplitudes.min(axis=0), _REACH * amplitudes.max(axis=0))
        self._linear = linear
        alpha, beta = stieltjes(amplitudes.T, weights, _DEGREE)
        self.polynomials = Polynomials(
            np.vstack([basis.alpha[own], alpha]), np.vstack([basis.beta[own], beta])
        )

    def tamed(self, inputs: np.ndarray) -> Polynomials:
        """Return `polynomials`, kept from growing wildly beyond the amplitudes of some `inputs`."""
        edges = _TRUSTED * np.stack([inputs.min(axis=0, initial=0), inputs.max(axis=0, initial=0)])
        edges[:, : len(self._own)] = [[-np.inf], [np.inf]]
        return _Tamed(self.polynomials.alpha, self.polynomials.beta, edges)

    def offsets(self, germs: np.ndarray) -> np.ndarray:
        """Return the amplitudes (samples, modes) of a trace of zeros, at germs (samples, own germs)."""
        return -self._of_germs.design(self._trend_terms, germs) @ (self._trend @ self.projection)

    def likely(self, amplitudes: np.ndarray) -> np.ndarray:
        """Clip amplitudes (samples, modes) to the range in which polynomials of them can be trusted."""
        return amplitudes if self._linear else np.clip(amplitudes, *self._bounds)

    def inputs(self, germs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return the arguments of `polynomials`, for germs (samples, own germs) and the `nearest` traces."""
        return np.hstack([germs, np.clip(self.offsets(germs) + traces @ self.projection, *self._bounds)])

    def nearest(self, germs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return the nearest traces that the modes express with likely amplitudes."""
        rest = traces - self._of_germs.design(self._trend_terms, germs) @ self._trend
        return traces - rest + np.clip(rest @ self.projection, *self._bounds) @ self._shapes

    def unexplained(self, germs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return how far each trace is from the `nearest`, as a root mean square at a node."""
        return np.linalg.norm(traces - self.nearest(germs, traces), axis=1) / self._root_width

    def expanded(self, trace: Expansion) -> Expansion:
        """Expand the amplitudes of an incoming trace that is expanded in all the variables."""
        terms = [tuple(self._own[position] for position in term) for term in self._trend_terms]
        return trace @ self.projection - Expansion(terms, self._trend @ self.projection)
