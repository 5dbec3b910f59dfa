"""Karhunen-Loève modes of a random field on a patch."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from glpatch.case.schema import FieldTable
from glpatch.common.errors import InputError
from glpatch.mesh.elements import quadrature, tabulate
from glpatch.mesh.space import Space

_MAX_POINTS, _MAX_MODES = 1500, 500


def correlation(field: FieldTable, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    distance = cdist(first / field.length, second / field.length)
    if field.covariance == "exponential":
        return np.exp(-distance)
    if field.covariance == "gaussian":
        return np.exp(-(distance**2))
    nu = field.smoothness
    scaled = np.maximum(np.sqrt(2 * nu) * distance, 1e-10)
    return np.where(distance > 0, 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled), 1.0)


def field_modes(field: FieldTable, space: Space) -> tuple[np.ndarray, float]:
    """Solve the covariance eigenproblem by Nyström's method.

    Returns:
        The modes (modes, nodes), scaled for variables of unit variance, and the share of the
        field's variance that they carry.
    """
    if len(field.length) not in (1, space.grid.dimension):
        raise InputError("length must be one number, or one for each axis")
    nodes = space.coordinates
    shares = space.weights.reshape(space.nodes, -1)[:, 0]
    points = nodes
    weights = shares
    if len(nodes) > _MAX_POINTS:  # merge the nodes into the boxes of a regular grid
        count = int(_MAX_POINTS ** (1 / space.grid.dimension))
        boxes = np.minimum(
            ((nodes - nodes.min(axis=0)) / np.ptp(nodes, axis=0) * count).astype(int), count - 1
        )
        box = np.unique(boxes, axis=0, return_inverse=True)[1]
        weights = np.bincount(box, shares)
        points = np.stack([np.bincount(box, shares * axis) / weights for axis in nodes.T], axis=1)
    # Equal eigenvalues, as on a square, leave their modes to rounding. A slight stretch fixes them.
    stretch = 1 + 1e-6 * np.arange(space.grid.dimension)
    nodes = nodes * stretch
    points = points * stretch
    root = np.sqrt(weights)
    variances, vectors = np.linalg.eigh(root[:, None] * correlation(field, points, points) * root)
    variances = variances[::-1]
    vectors = vectors[:, ::-1]
    available = min(_MAX_MODES, int(np.sum(variances > 1e-12)))
    count = field.modes or int(np.searchsorted(np.cumsum(variances), field.share or 1)) + 1
    if count > available:
        raise InputError(f"it needs {count} modes, but only {available} are available on this mesh")
    factors = root[:, None] * vectors[:, :count] / np.sqrt(variances[:count])
    modes = np.vstack(
        [correlation(field, nodes[i : i + 4096], points) @ factors for i in range(0, len(nodes), 4096)]
    ).T
    tilt = shares * np.exp(
        ((nodes - nodes.min(axis=0)) / np.ptp(nodes, axis=0)) @ [2.0, 3.1, 4.3][: len(stretch)]
    )
    return field.std * modes * np.where(modes @ tilt < 0, -1, 1)[:, None], float(variances[:count].sum())


def interpolated_variance(modes: np.ndarray, space: Space) -> float:
    """Return the mean variance inside the cells, of a field with these modes (modes, nodes)."""
    points, weights = quadrature(space.grid.shape, 2 * space.degree)
    shapes = tabulate(space.grid.shape, space.degree, points)[0]
    squares = sum((mode[space.dofmap] @ shapes.T) ** 2 for mode in modes)
    return float(np.average(np.average(squares, axis=1, weights=weights), weights=space.grid.volumes))
