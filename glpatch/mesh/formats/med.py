"""Salome's MED, which is a layout of HDF5. An element or a node has one family, and a family has groups.

h5py reads it. MED's own library has no wheel, and meshio takes cylindrical axes for Cartesian ones.
"""

import re
from pathlib import Path

import h5py
import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5
from glpatch.common.text import decode
from glpatch.mesh.contents import Contents, ElementBlock, Label, by_tag, in_vtk_order, listed, unread_elements
from glpatch.mesh.formats.sizes import require_shapes, require_sizes, whole_dataset

_TYPES = {
    "point": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6",
    "quadrilateral": "QU4 QU8 QU9",
    "tetrahedron": "TE4 T10",
    "pyramid": "PY5 P13",
    "prism": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_SHAPES = {name: shape for shape, names in _TYPES.items() for name in names.split()}
# MED's solids are the mirror images of VTK's, which does not matter here.
_ORDERS = {"hexahedron": [*range(20), 24, 22, 21, 23, 20, 25, 26]}
_NAME_LENGTH = 80
_UNIT_LENGTH = 16
_AXES = {1: "cylindrical", 2: "spherical"}
_UNREAD = {"FAC": "descending faces", "ARE": "descending edges", "EQS": "equivalences", "JNT": "joints"}
_UNREAD |= {"CHA": "fields"}


def read(path: Path) -> Contents:
    with reading_hdf5(path) as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise InputError(f"it holds the meshes {', '.join(names)}. Export one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0):
            raise InputError("it is a structured grid, which is not read. Export it as an unstructured mesh")
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))  # MED 2 has no steps in time
        tables = dict(step.get("MAI", {}))
        for kind, elements in tables.items():
            if kind not in _SHAPES or "NOD" not in elements:
                raise unread_elements(f"MED's type {kind}" + ", given by its faces" * (kind in _SHAPES))
        require_sizes(nodes=int(step["NOE/COO"].attrs["NBR"]))
        require_shapes((_SHAPES[kind], int(table["NOD"].attrs["NBR"])) for kind, table in tables.items())
        families = _families(mesh.get("FAS") or file.get(f"FAS/{names[0]}") or {})

        def groups(entities: h5py.Group) -> dict[Label, np.ndarray]:
            found: dict[Label, list[np.ndarray]] = {}
            for family, members in (
                by_tag(whole_dataset(entities["FAM"])).items() if "FAM" in entities else ()
            ):
                for name in families.get(family, []):
                    found.setdefault(name, []).append(members)
            return {name: np.concatenate(parts) for name, parts in found.items()}

        contents = Contents(_table(step["NOE/COO"]), [], groups(step["NOE"]))
        for kind, elements in tables.items():
            rows = in_vtk_order(_SHAPES[kind], _table(elements["NOD"]).astype(np.int64) - 1, _ORDERS)
            contents.blocks.append(ElementBlock(_SHAPES[kind], rows, groups(elements)))
        if axes := _AXES.get(int(mesh.attrs.get("REP", 0))):
            units = mesh.attrs.get("UNI", step["NOE/COO"].attrs.get("UNI", b""))
            contents.points = _cartesian(contents.points, axes, decode(bytes(units)) if len(units) else "")
            contents.notes.append(f"its {axes} coordinates are converted to Cartesian ones")
        rest = {what for key, what in _UNREAD.items() if any(len(g.get(key, ())) for g in (file, mesh, step))}
        if step is not mesh and sum("NOE" in other for other in mesh.values()) > 1:
            rest.add("later steps")
        if rest:
            contents.notes.append(f"its {listed(rest)} are left out")
        return contents


def _cartesian(points: np.ndarray, axes: str, units: str) -> np.ndarray:
    """Convert (radius, azimuth, z) or (radius, angle from z, azimuth). Angles are radians by default."""
    radius = points[:, :1]
    angles = points[:, 1 : 3 if axes == "spherical" else 2]
    if re.match("deg|\u00b0", units[_UNIT_LENGTH : 2 * _UNIT_LENGTH].strip().lower()):
        angles = np.radians(angles)
    elif np.abs(angles).max(initial=0) > 2.001 * np.pi:
        raise InputError(
            f"its {axes} axes have angles beyond 2 pi, but no unit of degrees. Save it as Cartesian"
        )
    plane = np.c_[np.cos(angles[:, -1]), np.sin(angles[:, -1])]
    if angles.shape[1] == 1:
        return np.c_[radius * plane, points[:, 2:]]
    return radius * np.c_[np.sin(angles[:, :1]) * plane, np.cos(angles[:, 0])]


def _table(dataset: h5py.Dataset) -> np.ndarray:
    return whole_dataset(dataset).reshape(-1, dataset.attrs["NBR"]).T


def _families(root: h5py.Group) -> dict[int, list[str]]:
    """Return the names of each family's groups."""
    families = {}
    for family in [*root.get("ELEME", {}).values(), *root.get("NOEUD", {}).values()]:
        data = whole_dataset(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        names = [data[i : i + _NAME_LENGTH].split(b"\0")[0] for i in range(0, len(data), _NAME_LENGTH)]
        families[int(family.attrs["NUM"])] = [decode(name).strip() for name in names if name.strip()]
    return families
