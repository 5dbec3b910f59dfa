"""The likeliest points at which a function of normal scores passes a level: one for each failure region."""

import numpy as np

from glpatch.chaos.subset import Function

_REACH = 12.0
"""A ray is followed at least this far. Beyond it a region has a probability under 1e-32."""
_TURNS = np.array([1, 0.5, 0.2, 0])
"""How far a search turns from its direction to the gradient's. It takes the best of these."""
_ITERATIONS = 20
_PRECISION = 1e-3
"""A search ends when it comes no nearer to the origin than this."""
_NUDGE = 0.05
"""The step of the finite differences: wider than the tables in which laws are kept."""
_SAME = 1.0
"""Points nearer than this belong to one region."""


def entries(function: Function, level: float, directions: np.ndarray, reach: float = _REACH) -> np.ndarray:
    """Return the distance at which each ray first passes `level`; infinity if it never does."""
    low = np.zeros(len(directions))
    width = reach
    passes = np.ones(len(directions), dtype=bool)
    for parts in (24, 8, 8, 8):
        width /= parts
        radii = low[:, None] + width * np.arange(1, parts + 1)
        points = (radii[..., None] * directions[:, None]).reshape(-1, directions.shape[1])
        above = function(points).reshape(radii.shape) > level
        passes &= above.any(axis=1)
        low += width * above.argmax(axis=1)
    return np.where(passes, low + width, np.inf)


def descend(function: Function, level: float, starts: np.ndarray) -> np.ndarray:
    """Move points (points, dimension) that are above `level` as near to the origin as they can go.

    This is the Hasofer-Lind iteration, but it finds the surface by bisection along rays. So it never
    leaves the failure region, and copes with the kinks of a maximum and with flat stretches.
    """
    points = starts.copy()
    active = np.arange(len(starts))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        radii = np.linalg.norm(points[active], axis=1)
        slopes = _unit(np.array([_gradient(function, point) for point in points[active]]))
        turns = _TURNS[:, None, None]
        rays = _unit((1 - turns) * _unit(points[active]) + turns * slopes)
        flat = rays.reshape(-1, rays.shape[2])
        found = entries(function, level, flat, max(_REACH, radii.max())).reshape(rays.shape[:2])
        best = found.argmin(axis=0)
        nearest = found.min(axis=0)
        nearer = nearest < radii
        points[active[nearer]] = nearest[nearer, None] * rays[best[nearer], np.flatnonzero(nearer)]
        active = active[nearest < radii - _PRECISION]
    return points


def merged(known: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Add to the `known` points those of `found` that lie in other regions."""
    for point in found[np.argsort(np.linalg.norm(found, axis=1))]:
        if np.linalg.norm(known - point, axis=1).min(initial=np.inf) > _SAME:
            known = np.vstack([known, point])
    return known


def behind(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mark the points that lie about beyond the tangent plane at some known point."""
    return (points @ known.T > 0.9 * np.sum(known**2, axis=1)).any(axis=1)


def _gradient(function: Function, point: np.ndarray) -> np.ndarray:
    nudges = _NUDGE * np.eye(len(point))
    ahead, back = function(np.vstack([point + nudges, point - nudges])).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(ahead - back, posinf=0, neginf=0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
