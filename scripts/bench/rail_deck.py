"""Write the rail at its means for CalculiX. Usage: python -m bench.rail_deck MESH elastic|plastic DECK"""

import sys
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from bench import rail

_FACES = ((0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3))
"""The corners of a tetrahedron's faces, in CalculiX's order."""


def deck(points: np.ndarray, cells: np.ndarray, plastic: bool) -> Iterator[str]:
    """Yield its lines. It prints the tip's displacement, and writes the stresses."""
    yield "*NODE"
    for number, point in enumerate(points.round(9), 1):
        yield f"{number}, " + ", ".join(f"{coordinate:.10g}" for coordinate in point)
    yield "*ELEMENT, TYPE=C3D10, ELSET=RAIL"
    for number, nodes in enumerate(cells + 1, 1):
        yield ", ".join(map(str, [number, *nodes]))
    yield "*NSET, NSET=TIP"
    yield str(1 + np.linalg.norm(points - [rail.LENGTH, 0, 0], axis=1).argmin())
    yield from ["*MATERIAL, NAME=STEEL", "*ELASTIC", f"{rail.YOUNG}, {rail.POISSON}"]
    if plastic:
        yield from ["*PLASTIC", f"{rail.STRENGTH}, 0", f"{rail.STRENGTH + rail.HARDENING}, 1"]
    yield from ["*SOLID SECTION, ELSET=RAIL, MATERIAL=STEEL", "*BOUNDARY"]
    for node in np.flatnonzero(np.isclose(points[:, 0], 0, atol=1e-6)):
        yield f"{node + 1}, 1, 3"
    yield from ["*STEP", "*STATIC", "*DLOAD"]
    at_the_end = np.isclose(points[:, 0], rail.LENGTH)
    for cell, face in np.argwhere(at_the_end[cells[:, _FACES]].all(axis=2)):
        yield f"{cell + 1}, P{face + 1}, {-rail.LOAD}"
    yield from ["*NODE PRINT, NSET=TIP", "U", "*EL FILE", "S", "*END STEP"]


if __name__ == "__main__":
    mesh = meshio.read(sys.argv[1], "gmsh")
    lines = deck(mesh.points, mesh.get_cells_type("tetra10"), sys.argv[2] == "plastic")
    Path(sys.argv[3]).write_text("\n".join(lines) + "\n", encoding="ascii")
