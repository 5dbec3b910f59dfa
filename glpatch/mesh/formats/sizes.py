"""The limits on a mesh file, which each reader checks on the sizes that it declares, before its data."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.memory import require_memory
from glpatch.mesh.contents import KINDS
from glpatch.mesh.grid import MAX_CELLS, require_cells

MAX_NODES = 10 * MAX_CELLS
"""A large mesh of 27-node bricks has eight nodes for each."""
MAX_ELEMENTS = 5 * MAX_CELLS
"""A file may list the facets and edges of its cells too."""
MAX_VALUES = 30 * MAX_CELLS
"""In one array: 27 nodes for each cell, or three coordinates for each node."""
_LARGE = 10_000_000
"""Fewer bytes than these are read without asking whether they fit, or whether the file holds them."""
_BEST_COMPRESSION = 2000
"""Deflate's best ratio is 1,032."""


def _require_count(count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise InputError(f"it declares {count:,} {noun}, which is more than the limit of {limit:,}")


def require_sizes(nodes: int = 0, elements: int = 0) -> None:
    _require_count(nodes, MAX_NODES, "nodes")
    _require_count(elements, MAX_ELEMENTS, "elements")


def require_shapes(counts: Iterable[tuple[str, int]]) -> None:
    """Check the numbers of elements of each shape. Those of the highest dimension are the cells."""
    by_dimension = Counter[int]()
    for shape, count in counts:
        by_dimension[KINDS[shape].dimension] += count
    require_cells(by_dimension[max(+by_dimension, default=0)])
    require_sizes(elements=by_dimension.total())


def require_array(count: int, itemsize: int = 8) -> None:
    _require_count(count, MAX_VALUES, "values in one array")
    _require_room(count * itemsize)


def _require_room(size: int) -> None:
    if size > _LARGE:
        require_memory(2 * size, "reading the mesh", "Use fewer cells or more memory")


def whole_file(path: Path) -> bytes:
    _require_room(path.stat().st_size)
    return path.read_bytes()


def whole_dataset(dataset: Any) -> np.ndarray:
    """Read an array of HDF5, which would fill in whatever part of it the file lacks."""
    require_array(dataset.size, dataset.dtype.itemsize)
    if dataset.nbytes > max(_LARGE, _BEST_COMPRESSION * dataset.id.get_storage_size()):
        raise InputError(f"it declares {dataset.size:,} values in '{dataset.name}', but does not hold them")
    return dataset[()]
