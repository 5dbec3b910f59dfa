"""Salome's MED, which is a layout of HDF5. An element or a node has one family, and a family has groups."""

from pathlib import Path

import h5py
import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5
from glpatch.common.text import decode
from glpatch.mesh.contents import Block, Contents, Label, by_tag, in_vtk_order, unread_elements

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


def read(path: Path) -> Contents:
    with reading_hdf5(path) as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise InputError(f"it holds the meshes {', '.join(names)}. Export one of them alone")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0):
            raise InputError("it is a structured grid, which is not read. Export it as an unstructured mesh")
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))  # MED 2 has no steps in time
        families = _families(mesh.get("FAS") or file.get(f"FAS/{names[0]}") or {})

        def groups(entities: h5py.Group) -> dict[Label, np.ndarray]:
            found: dict[Label, list[np.ndarray]] = {}
            for family, members in by_tag(entities["FAM"][()]).items() if "FAM" in entities else ():
                for name in families.get(family, []):
                    found.setdefault(name, []).append(members)
            return {name: np.concatenate(parts) for name, parts in found.items()}

        contents = Contents(_table(step["NOE/COO"]), [], groups(step["NOE"]))
        for kind, elements in step.get("MAI", {}).items():
            if kind not in _SHAPES:
                raise unread_elements(f"MED's type {kind}")
            rows = in_vtk_order(_SHAPES[kind], _table(elements["NOD"]).astype(np.int64) - 1, _ORDERS)
            contents.blocks.append(Block(_SHAPES[kind], rows, groups(elements)))
        return contents


def _table(dataset: h5py.Dataset) -> np.ndarray:
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _families(root: h5py.Group) -> dict[int, list[str]]:
    """Return the names of each family's groups."""
    families = {}
    for family in [*root.get("ELEME", {}).values(), *root.get("NOEUD", {}).values()]:
        data = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = [data[i : i + _NAME_LENGTH].split(b"\0")[0] for i in range(0, len(data), _NAME_LENGTH)]
        families[int(family.attrs["NUM"])] = [decode(name).strip() for name in names if name.strip()]
    return families
