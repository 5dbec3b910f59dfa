"""The rigid motions that a solid's supports leave free.

A support is a point and the direction in which it is held, each a row of an array (supports, dimension).
A direction that is only known to within an angle has the length `EXACT` / that angle.
"""

import numpy as np

from glpatch.case.expressions import AXES
from glpatch.common.errors import place

EXACT = 1e-7
"""A motion that moves the supports by under this share of its own size is free."""


def free_slides(directions: np.ndarray) -> list[str]:
    """Name the directions along which a body can slide."""
    return _unresisted(directions, AXES[: directions.shape[1]], EXACT * np.sqrt(len(directions)))


def free_axes(points: np.ndarray, directions: np.ndarray) -> list[str]:
    """Name the axes about which a body can turn."""
    axes = [2] if points.shape[1] == 2 else [0, 1, 2]
    if not len(points):
        return [AXES[axis] for axis in axes]
    in_space = [(0, 0), (0, 3 - points.shape[1])]
    arms = np.pad(points - points.mean(axis=0), in_space)
    # How far a unit turn about each axis moves each support, less what a slide can take back.
    moves = np.cross(arms, np.pad(directions, in_space))[:, axes]
    moves -= directions @ np.linalg.lstsq(directions, moves)[0]
    return _unresisted(moves, tuple(AXES[axis] for axis in axes), EXACT * np.linalg.norm(arms))


def _unresisted(moves: np.ndarray, names: tuple[str, ...], floor: float) -> list[str]:
    """Name the columns of `moves` (supports, motions) that are under `floor`, or else such a mix of them."""
    along_axes = [name for name, move in zip(names, moves.T, strict=True) if np.linalg.norm(move) <= floor]
    _, sizes, mixes = np.linalg.svd(np.vstack([moves, np.zeros((3, len(names)))]), full_matrices=False)
    if along_axes or sizes[-1] > floor:
        return along_axes
    return [f"the direction {place(mixes[-1].round(6) + 0.0)}"]
