"""Exodus II, which is a layout of netCDF: classic through SciPy, or netCDF-4 through h5py.

netCDF's own library would bring a third copy of HDF5 into the process, and meshio reads no side sets.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5
from glpatch.common.text import decode
from glpatch.mesh.contents import (
    KINDS,
    UPRIGHTS_FIRST,
    Contents,
    ElementBlock,
    Label,
    by_tag,
    in_vtk_order,
    listed,
    side_block,
    unread_elements,
)
from glpatch.mesh.formats.sizes import require_shapes, require_sizes, whole_dataset
from glpatch.mesh.grid import row_labels

_SHAPES = {"SPH": "point", "CIR": "point", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line"}
_SHAPES |= {"TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral", "TET": "tetrahedron"}
_SHAPES |= {"PYR": "pyramid", "WED": "prism", "HEX": "hexahedron"}
"""By the first letters of an element's type."""
_MESH = re.compile(r"coord[xyz]?|(connect|elem_ss|side_ss|node_ns|elem_els)\d+|(eb|ss|ns|els)_(prop1|names)")
_UNREAD = {"ebconn": "edge blocks", "fbconn": "face blocks", "edge_es": "edge sets", "face_fs": "face sets"}
_UNREAD |= {"vals_": "results", "attrib": "attributes, such as thicknesses,"}
"""By the start of a variable's name."""


def read(path: Path) -> Contents:
    with _variables(path) as variables:
        types = {
            key: _element_type(item) for key, item in variables.items() if re.fullmatch(r"connect\d+", key)
        }
        axes: list[str] = [key for key in ("coordx", "coordy", "coordz") if key in variables] or ["coord"]
        require_sizes(nodes=variables[axes[0]].shape[-1])
        dimension = variables["coord"].shape[0] if axes == ["coord"] else len(axes)
        shapes = {key: _shape(kind, variables[key].shape[-1], dimension) for key, kind in types.items()}
        require_shapes((shape, variables[key].shape[0]) for key, shape in shapes.items())
        arrays = {key: _array(item) for key, item in variables.items() if _MESH.fullmatch(key)}
        rest = {what for start, what in _UNREAD.items() if any(key.startswith(start) for key in variables)}
    contents = Contents(np.vstack([arrays[key] for key in axes]).T.astype(float), [])
    kinds = []
    for i, labels in _sets(arrays, "eb", "connect"):
        shape = shapes[f"connect{i}"]
        rows = in_vtk_order(shape, arrays[f"connect{i}"].astype(np.int64) - 1, UPRIGHTS_FIRST)
        contents.blocks.append(ElementBlock(shape, rows, dict.fromkeys(labels, np.arange(len(rows)))))
        kinds.append(types[f"connect{i}"])
    blocks = list(contents.blocks)
    if contents.dimension == 2 and any("SHELL" in kind for kind in kinds):
        contents.sections = ["shell"]
    for i, labels in _sets(arrays, "els", "elem_els"):
        for j, members, _ in _by_block(blocks, arrays[f"elem_els{i}"]):
            for label in labels:
                blocks[j].add(f"elements {label}" if isinstance(label, int) else label, members)
    _add_side_sets(contents, arrays, kinds, dimension)
    for i, labels in _sets(arrays, "ns", "node_ns"):
        contents.node_sets |= dict.fromkeys(labels, arrays[f"node_ns{i}"].astype(np.int64) - 1)
    if rest:
        contents.notes.append(f"its {listed(rest)} are left out")
    return contents


def _shape(kind: str, nodes: int, axes: int) -> str:
    if kind[:3] not in _SHAPES:
        raise unread_elements(kind)
    if kind[:3] == "SHE" and nodes in (2, 3, 6):
        return "line" if nodes == 2 or (nodes, axes) == (3, 2) else "triangle"
    return _SHAPES[kind[:3]]


def _by_block(
    blocks: list[ElementBlock], elements: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each block with any of the `elements`, from 1, and their positions in it and in `elements`."""
    starts = np.cumsum([1, *(len(block.rows) for block in blocks)])
    if len(beyond := elements[(elements < 1) | (elements >= starts[-1])]):
        raise InputError(f"a set has element {beyond[0]}, which it does not define")
    for j, which in by_tag(np.searchsorted(starts, elements, "right") - 1).items():
        yield j, elements[which] - starts[j], which


def _add_side_sets(contents: Contents, arrays: dict[str, np.ndarray], kinds: list[str], axes: int) -> None:
    blocks = list(contents.blocks)
    dimension = contents.dimension
    sides = [
        (labels, j, members, arrays[f"side_ss{i}"][which].astype(np.int64))
        for i, labels in _sets(arrays, "ss", "elem_ss")
        for j, members, which in _by_block(blocks, arrays[f"elem_ss{i}"].astype(np.int64))
    ]
    taken = {label for labels, *_ in sides for label in labels}
    for block in (block for block in blocks if block.dimension < dimension):
        for label in taken & block.groups.keys():
            block.groups[f"block {label}"] = block.groups.pop(label)
            contents.notes.append(f"a side set is called {label} too, so the block is called 'block {label}'")
    # A shell's first two sides are its own two faces. So are a triangle's, in three coordinates.
    shells = {j for j, kind in enumerate(kinds) if "SHELL" in kind or (kind[:3] == "TRI" and axes == 3)}
    shells = {j for j in shells if blocks[j].dimension == 2}
    if dimension == 2 and _edges_come_first(contents, [side[1:] for side in sides if side[1] in shells]):
        shells = set()
    for labels, j, members, numbers in sides:
        kind = KINDS[blocks[j].shape]
        faces = [list(range(kind.vertices))] * (2 if j in shells else 0) + kind.sides
        for number, which in by_tag(numbers).items():
            if not 1 <= number <= len(faces):
                raise InputError(
                    f"side set {labels[-1]} has side {number} of a {kinds[j]}, which has no such side"
                )
            if len(faces[number - 1]) > 2 and dimension == 2:
                for label in labels:
                    blocks[j].add(f"side set {label}" if isinstance(label, int) else label, members[which])
            else:
                contents.blocks.append(side_block(blocks[j].rows[members[which]], faces[number - 1], labels))


def _edges_come_first(contents: Contents, sides: list[tuple[int, np.ndarray, np.ndarray]]) -> bool:
    """Say whether the edges of a flat mesh's shells are numbered from 1, as some writers do, and not from 3.

    `sides` has blocks, positions in them, and numbers of sides. If both numberings have all those sides,
    the one that puts more of them on the boundary is meant.
    """
    blocks = contents.blocks
    if not sides or any(numbers.max() > KINDS[blocks[j].shape].vertices for j, _, numbers in sides):
        return False
    flat = [j for j, block in enumerate(blocks) if block.dimension == 2]
    edges = [blocks[j].rows[:, KINDS[blocks[j].shape].sides].reshape(-1, 2) for j in flat]
    labels = row_labels(np.vstack(edges))
    parts = np.split(np.bincount(labels)[labels] == 1, np.cumsum([len(rows) for rows in edges]))
    is_outer = {j: part.reshape(len(blocks[j].rows), -1) for j, part in zip(flat, parts, strict=False)}
    from_1, from_3 = (
        np.concatenate(
            [is_outer[j][members, numbers - first] & (numbers >= first) for j, members, numbers in sides]
        )
        for first in (1, 3)
    )
    is_from_1 = bool(from_1.mean() > max(from_3.mean(), 0.5))
    if from_1.all() == from_3.all():
        contents.warnings.append(
            f"its side sets leave open whether an element's edges are numbered from 1 or from 3, and are "
            f"read as from {1 if is_from_1 else 3}. Look at them with `check --plot`"
        )
    return is_from_1


def _sets(arrays: dict[str, np.ndarray], kind: str, prefix: str) -> Iterator[tuple[int, list[Label]]]:
    """Yield the position, from 1, of each block or set that has members, with its number and its name."""
    positions = sorted(int(key[len(prefix) :]) for key in arrays if key.rstrip("0123456789") == prefix)
    for i in positions:
        labels: list[Label] = [int(arrays[f"{kind}_prop1"][i - 1]) if f"{kind}_prop1" in arrays else i]
        if f"{kind}_names" in arrays and (name := _text(arrays[f"{kind}_names"][i - 1].tobytes())):
            labels.append(name)
        yield i, labels


def _text(value: bytes | str) -> str:
    return (value if isinstance(value, str) else decode(value.split(b"\0")[0])).strip()


def _element_type(variable: Any) -> str:
    return _text(variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type).upper()


def _array(variable: Any) -> np.ndarray:
    return whole_dataset(variable) if isinstance(variable, h5py.Dataset) else variable.data.copy()


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the file's variables by name. Their data are not read yet."""
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\5":
        raise InputError(f"netCDF's CDF-5 is not read. Convert it with `nccopy -k nc4 {path.name} mesh.exo`")
    if start[:3] != b"CDF":
        with reading_hdf5(path) as file:
            yield {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        return
    # SciPy warns of a map that is still referred to when the file closes. The last reference frees it.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        netcdf_file(path, mmap=True) as file,
    ):
        yield file.variables
