"""The linear part of a patch's response to its trace."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

type Chooser = Callable[[np.ndarray], np.ndarray]
"""Maps a stiffness to a tangent's directions."""

_DIRECTIONS = 64
"""The most directions for each component of u. Rougher traces die out near the interface."""
_SMALL = 250_000
"""A response to every direction is kept while it has no more entries than this."""
_DEGREE = 3
"""Of the polynomials among the directions, which the trace of a smooth field mostly consists of."""
_INVERSE_STEPS, _SHIFT = 3, 1e-4
"""The search for soft modes, and the share of the largest stiffness that keeps its matrix regular."""


@dataclass(frozen=True, eq=False)
class Tangent:
    """A patch's outputs as a linear function of its trace.

    That is the Schur complement for the flux, and its extension into the patch for the field. Only the
    correction, outputs - apply(trace), is ever fitted. So any directions are correct, and good ones save
    samples.

    Attributes:
        stiffness: The Schur complement, as (trace, trace), with flux = trace @ stiffness.
        directions: Orthonormal columns, as (trace, k).
        responses: The outputs after the flux that each direction causes, as (k, outputs - trace).
    """

    stiffness: np.ndarray
    directions: np.ndarray
    responses: np.ndarray

    @classmethod
    def dense(cls, slopes: np.ndarray) -> "Tangent":
        """Take the derivative of all the outputs, as (trace, outputs)."""
        size = len(slopes)
        return cls(slopes[:, :size], np.eye(size), slopes[:, size:])

    def apply(self, traces: np.ndarray) -> np.ndarray:
        """Map traces (rows, trace) to outputs (rows, outputs)."""
        return np.concatenate([traces @ self.stiffness, traces @ self.directions @ self.responses], axis=-1)


def choose_directions(
    stiffness: np.ndarray,
    trace: np.ndarray,
    points: np.ndarray,
    components: np.ndarray,
    outputs: int,
    is_sampled: bool = True,
) -> np.ndarray:
    """Return the directions (trace, k) that smooth traces consist of, and those that reach deepest.

    Args:
        stiffness: Its softest modes are those that reach deepest into the patch.
        trace: The nominal one.
        points: Where each unknown of the trace lies, as (trace, dimension).
        components: Which component of u each of them is.
        outputs: The length of a response.
        is_sampled: Whether there are variables. If not, no fit repays the search for soft modes.
    """
    size = len(trace)
    count = _DIRECTIONS * len(np.unique(components))
    if size <= count or size * outputs <= _SMALL or not np.isfinite(stiffness).all():
        return np.eye(size)
    centred = points - points.mean(axis=0)
    factors = [np.ones(size), *(centred / (np.abs(centred).max() or 1)).T]
    monomials = [np.prod(chosen, axis=0) for chosen in combinations_with_replacement(factors, _DEGREE)]
    columns = [monomial * (components == c) for monomial in monomials for c in np.unique(components)]
    smooth = linalg.orth(np.column_stack([trace / (np.abs(trace).max() or 1), *columns]), rcond=1e-9)
    if not is_sampled:
        return smooth
    return np.linalg.qr(np.hstack([smooth, _softest(stiffness, smooth, count - smooth.shape[1])]))[0]


def _softest(stiffness: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """Return columns that roughly span so many of the softest modes beside the orthonormal `known` ones.

    The method is inverse iteration, which takes a tenth of the time of an eigensolver.
    """
    scale = np.abs(stiffness.diagonal()).max() or 1
    penalised = known @ known.T
    penalised += stiffness / scale
    penalised[np.diag_indices(len(known))] += _SHIFT
    factors = linalg.lu_factor(penalised.T, overwrite_a=True, check_finite=False)
    columns = np.random.default_rng(0).standard_normal((len(known), count))
    for _ in range(_INVERSE_STEPS):
        columns = linalg.lu_solve(factors, columns - known @ (known.T @ columns), check_finite=False)
    return columns
