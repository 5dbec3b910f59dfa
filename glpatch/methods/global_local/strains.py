"""The strains where a solid patch is most strained, on which a peak stress depends.

The tolerance is on u, which in a patch is mostly rigid motion. A fit that meets it can still miss the
peak stress by several percent.
"""

import numpy as np
from scipy import sparse

from glpatch.model.patch import Patch

_GAUGES = 200
"""The pairs of neighbouring nodes that are watched."""
_LENIENCE, _LENIENCE_IF_NONLINEAR = 10.0, 3.0
"""The relative error of their strains may be this many times that of u. Yield puts a kink in them, where
a fit errs by far more than leave-one-out shows."""


def strain_gauges(patch: Patch, fields: np.ndarray, weights: np.ndarray, linear: bool) -> sparse.csr_array:
    """Return a map (gauges, field) from errors of the field to rows that a fit treats like errors of u.

    Args:
        patch: A solid one, with a field.
        fields: Samples of its displacement, (samples, field).
        weights: With which they stand for the laws.
        linear: Whether the patch is.
    """
    space = patch.space
    cells = space.dofmap[~patch.void]
    ends = np.unique(np.sort(np.stack([cells, np.roll(cells, 1, axis=1)], axis=2).reshape(-1, 2)), axis=0)
    edges = space.coordinates[ends[:, 1]] - space.coordinates[ends[:, 0]]
    slopes = np.zeros((len(ends), space.components))
    slopes[:, : edges.shape[1]] = edges / np.sum(edges**2, axis=1, keepdims=True)
    columns = ends[:, :, None] * space.components + np.arange(space.components)
    entries = np.stack([-slopes, slopes], axis=1)
    starts = np.arange(len(ends) + 1) * 2 * space.components
    gauges = sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(ends), space.size))
    squares = np.average((gauges @ fields.T) ** 2, axis=1, weights=weights)
    largest = np.argsort(-squares, kind="stable")[:_GAUGES]
    lenience = _LENIENCE if linear else _LENIENCE_IF_NONLINEAR
    return gauges[largest] / (lenience * np.sqrt(squares[largest].sum()) or 1.0)
