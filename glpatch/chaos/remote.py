"""Warning of values so far out in a law that a surrogate's checked error says little about them."""

import warnings

import numpy as np

from glpatch.chaos.basis import Basis, polynomials

_GROWTH, _DOUBTFUL = 30.0, 0.02
"""A value is remote if its error may be this many times the checked one, and this large relative to u."""


def warn_if_remote(basis: Basis, values: np.ndarray, degrees: np.ndarray, error: float) -> None:
    """Judge valid values (samples, variables) of a fit with these highest degrees and this relative error.

    A fit's error lies in the first polynomials that it leaves out, and so grows in a tail as they do.
    """
    values = np.atleast_2d(values)
    if not values.size:
        return
    germs = basis.germs(values if len(basis.correlated) else [values.min(axis=0), values.max(axis=0)])
    ends = np.column_stack([germs.min(axis=0), germs.max(axis=0)])
    degrees = np.where(
        np.isin(np.arange(len(basis)), list(basis.pieces)), 0, degrees
    )  # each piece is bounded
    following = np.minimum(degrees + 1, basis.alpha.shape[1] - 1)
    with np.errstate(all="ignore"):
        table = np.abs(polynomials(basis.alpha, basis.beta, ends, following.max())).max(axis=2)
    growth = np.nan_to_num(np.fmax.accumulate(table)[following, np.arange(len(basis))]) * (degrees > 0)
    if growth.max() > _GROWTH and growth.max() * error > _DOUBTFUL:
        name = next(basis.label(block) for block in basis.blocks() if growth.argmax() in block)
        warnings.warn(
            f"some values of {name} lie so far in a tail that the surrogate may be off by "
            f"{_DOUBTFUL:.0%} or more there. A tighter tolerance reaches further",
            stacklevel=3,
        )
