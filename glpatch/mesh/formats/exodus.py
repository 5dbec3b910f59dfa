"""Exodus II, which is a layout of netCDF: classic through SciPy, or netCDF-4 through h5py."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5
from glpatch.common.text import decode
from glpatch.mesh.contents import (
    KINDS,
    UPRIGHTS_FIRST,
    Block,
    Contents,
    Label,
    by_tag,
    in_vtk_order,
    side_block,
    unread_elements,
)

_SHAPES = {"SPH": "point", "CIR": "point", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line"}
_SHAPES |= {"TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral", "TET": "tetrahedron"}
_SHAPES |= {"PYR": "pyramid", "WED": "prism", "HEX": "hexahedron"}
"""By the first letters of an element's type."""


def read(path: Path) -> Contents:
    arrays, types = _variables(path)
    axes = (
        arrays["coord"]
        if "coord" in arrays
        else [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays]
    )
    contents = Contents(np.column_stack(list(axes)).astype(float), [])
    solids: list[tuple[Block, list[list[int]]]] = []
    for i, labels in _sets(arrays, "eb", "connect"):
        kind, rows = types[f"connect{i}"].upper(), arrays[f"connect{i}"].astype(np.int64) - 1
        if kind[:3] not in _SHAPES:
            raise unread_elements(kind)
        shape = "line" if kind[:3] == "SHE" and rows.shape[1] == 2 else _SHAPES[kind[:3]]
        block = Block(
            shape, in_vtk_order(shape, rows, UPRIGHTS_FIRST), dict.fromkeys(labels, np.arange(len(rows)))
        )
        # A shell's first two sides are its own two faces. So are a triangle's, in three coordinates.
        is_shell = block.dimension == 2 and len(axes) == 3 and kind[:3] != "QUA"
        solids.append((block, [list(range(KINDS[shape].vertices))] * 2 * is_shell + KINDS[shape].sides))
        contents.blocks.append(block)
    for i, labels in _sets(arrays, "ss", "elem_ss"):
        elements, numbers = arrays[f"elem_ss{i}"].astype(np.int64) - 1, arrays[f"side_ss{i}"]
        for block, sides in solids:
            own = (elements >= 0) & (elements < len(block.rows))
            for number, members in by_tag(numbers[own]).items():
                contents.blocks.append(
                    side_block(block.rows[elements[own][members]], sides[number - 1], labels)
                )
            elements = elements - len(block.rows)
    for i, labels in _sets(arrays, "ns", "node_ns"):
        nodes = arrays[f"node_ns{i}"].astype(np.int64) - 1
        contents.node_sets |= dict.fromkeys(labels, nodes)
    return contents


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


def _variables(path: Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return the mesh's arrays, without any results, and each block's type of element."""
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\5":
        raise InputError(f"netCDF's CDF-5 is not read. Convert it with `nccopy -k nc4 {path.name} mesh.exo`")
    if start[:3] != b"CDF":
        with reading_hdf5(path) as file:
            items = {
                k: item for k, item in file.items() if isinstance(item, h5py.Dataset) and k[:4] != "vals"
            }
            types = {
                key: _text(item.attrs["elem_type"])
                for key, item in items.items()
                if "elem_type" in item.attrs
            }
            return {key: item[()] for key, item in items.items()}, types
    with netcdf_file(path, mmap=False) as file:
        types = {
            key: _text(item.elem_type) for key, item in file.variables.items() if hasattr(item, "elem_type")
        }
        return {key: item.data for key, item in file.variables.items()}, types
