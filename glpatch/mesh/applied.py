"""The loads that a mesh file gives in one of its steps."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class AppliedLoads:
    """Forces, or inflows of heat, in the numbering of the file's grid. In 2D they include any thickness.

    Attributes:
        facets: Ascending (facets,).
        tractions: Per unit area, as (facets, components).
        pressures: (facets,), against the outward normal.
        cells: Ascending (cells,).
        kinds: The row of `densities` that each of them has.
        densities: (kinds, components, 1 + dimension). The load per unit volume is this times (1, x, y, z).
        points: The nodes that have a concentrated load (points,).
        forces: (points, components).
        own_points: So many of the grid's points, the first ones, are the file's own.
        is_ring: Whether the loads per unit area or volume are to be multiplied by 2 pi x.
        is_heated: Whether the step also causes thermal strain, which is not among these loads.
    """

    facets: np.ndarray
    tractions: np.ndarray
    pressures: np.ndarray
    cells: np.ndarray
    kinds: np.ndarray
    densities: np.ndarray
    points: np.ndarray
    forces: np.ndarray
    own_points: int
    is_ring: bool
    is_heated: bool
