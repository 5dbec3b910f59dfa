"""XDMF, with its data in the file itself, in HDF5 or in binary files.

Every grid in the file is read. meshio stops at one, and DOLFINx writes one for each set of tags.
"""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, parse

import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5
from glpatch.mesh.contents import Contents, ElementBlock, listed, runs, tag_sets, unread_elements
from glpatch.mesh.formats.sizes import require_array, require_shapes, require_sizes, whole_dataset

_TYPES = {
    1: ("point", 1, "polyvertex"),
    2: ("line", 2, "polyline"),
    4: ("triangle", 3, "triangle"),
    5: ("quadrilateral", 4, "quadrilateral"),
    6: ("tetrahedron", 4, "tetrahedron"),
    7: ("pyramid", 5, "pyramid"),
    8: ("prism", 6, "wedge"),
    9: ("hexahedron", 8, "hexahedron"),
    34: ("line", 3, "edge_3"),
    35: ("quadrilateral", 9, "quadrilateral_9 quad_9"),
    36: ("triangle", 6, "triangle_6 tri_6"),
    37: ("quadrilateral", 8, "quadrilateral_8 quad_8"),
    38: ("tetrahedron", 10, "tetrahedron_10 tet_10"),
    39: ("pyramid", 13, "pyramid_13"),
    40: ("prism", 15, "wedge_15"),
    41: ("prism", 18, "wedge_18"),
    48: ("hexahedron", 20, "hexahedron_20 hex_20"),
    50: ("hexahedron", 27, "hexahedron_27 hex_27"),
}
"""By the code in a mixed topology: the shape, its nodes, and the names of such a topology."""
_NAMED = {name: (shape, nodes) for shape, nodes, names in _TYPES.values() for name in names.split()}
_COUNTED = (1, 2)  # the codes that the number of nodes follows


def read(path: Path) -> Contents:
    root = parse(path).getroot()
    _require_small(root)
    contents = Contents(np.empty((0, 3)), [], repeats=True)
    if rest := _unread(root):
        contents.notes.append(f"only its mesh is read, and not {listed(rest)}")
    geometries: list[np.ndarray] = []

    def arrays(element: Element) -> list[np.ndarray]:
        return [_array(item, root, path.parent) for item in element.findall("DataItem")]

    for grid in _grids(root):
        start = 0
        if (geometry := grid.find("Geometry")) is not None and (parts := arrays(geometry)):
            layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
            width = parts[0].shape[1] if parts[0].ndim == 2 else len(layout)
            points = (
                np.column_stack([p.ravel() for p in parts]) if "_" in layout else parts[0].reshape(-1, width)
            )
            known = next((i for i, other in enumerate(geometries) if np.array_equal(points, other)), None)
            start = sum(map(len, geometries[:known]))
            if known is None:
                geometries.append(points)
        if (topology := grid.find("Topology")) is None or topology.get("Reference"):
            continue
        kind = _kind(topology)
        values = arrays(topology)[0].astype(np.int64).ravel() - int(topology.get("BaseOffset", 0))
        tables = (
            list(_mixed(values))
            if kind == "mixed"
            else [(_NAMED[kind][0], values.reshape(-1, _NAMED[kind][1]))]
        )
        ends = np.cumsum([len(rows) for _, rows in tables])
        on_cells = [a for a in grid.findall("Attribute") if a.get("Center") == "Cell" and len(a)]
        tags = tag_sets({a.get("Name", "tags"): arrays(a)[0] for a in on_cells}, ends[-1])
        for (shape, rows), end in zip(tables, ends, strict=True):
            own = {name: array[end - len(rows) : end] for name, array in tags.items()}
            contents.blocks.append(ElementBlock(shape, rows + start, tags=own))
    if geometries:
        contents.points = np.vstack(geometries)
    return contents


def _kind(topology: Element) -> str:
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    if kind == "mixed":
        return kind
    if kind not in _NAMED:
        raise unread_elements(f"the topology {kind}")
    if (nodes := int(topology.get("NodesPerElement", _NAMED[kind][1]))) != _NAMED[kind][1]:
        raise unread_elements(f"{kind} of {nodes} nodes")
    return kind


def _shape(item: Element) -> list[int]:
    return [int(size) for size in item.get("Dimensions", "0").split()]


def _require_small(root: Element) -> None:
    """Check the sizes that each grid declares. A grid of tags may repeat the cells of another."""
    counts: dict[str, int] = {}
    for grid in _grids(root):
        for item in grid.findall("Geometry/DataItem"):
            require_sizes(nodes=_shape(item)[0] if len(_shape(item)) == 2 else prod(_shape(item)) // 3)
        for topology in grid.findall("Topology[DataItem]"):
            if (kind := _kind(topology)) == "mixed":
                require_sizes(elements=int(topology.get("NumberOfElements", 0)))
            else:
                shape, nodes = _NAMED[kind]
                count = prod(_shape(topology.findall("DataItem")[0])) // nodes
                counts[shape] = max(counts.get(shape, 0), count)
    require_shapes(counts.items())


def _unread(root: Element) -> set[str]:
    """Name what may be groups or parts of the mesh, and is not read."""
    rest = {f"the set '{element.get('Name', '')}'" for element in root.iter("Set")}
    for element in root.iter():
        if element.tag.endswith("}include") and element.get("href"):
            rest.add(f"the included file '{element.get('href')}'")
        if element.get("CollectionType") == "Temporal" and len(element.findall("Grid")) > 1:
            rest.add("its later steps in time")
    for grid in _grids(root):
        has_cells = grid.find("Topology/DataItem") is not None
        for attribute in grid.findall("Attribute"):
            if not has_cells or attribute.get("Center") != "Cell":
                rest.add(f"the array '{attribute.get('Name', '')}'")
    return rest


def _grids(element: Element) -> Iterator[Element]:
    """Yield the grids below an element. Of a series in time, only the first step counts."""
    children = [child for child in element if child.tag in ("Domain", "Grid")]
    for child in children[:1] if element.get("CollectionType") == "Temporal" else children:
        yield child
        yield from _grids(child)


def _mixed(values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    def layout(record: np.ndarray) -> tuple[int, slice]:
        code = record[0]
        if code not in _TYPES or (code in _COUNTED and record[1] != _TYPES[code][1]):
            raise unread_elements(f"XDMF's type {code}, such as a polygon")
        return 1 + (code in _COUNTED) + _TYPES[code][1], slice(0, 1 + (code in _COUNTED))

    for table in runs(values, layout):
        shape, nodes, _ = _TYPES[table[0, 0]]
        yield shape, table[:, -nodes:]


def _array(item: Element, root: Element, folder: Path) -> np.ndarray:
    text = (item.text or "").strip()
    if reference := item.get("Reference"):
        target = root.find((text if reference == "XML" else reference).replace("/Xdmf", ".", 1))
        if target is None:
            raise ValueError("it refers to data that it does not have")
        return _array(target, root, folder)
    if (kind := item.get("ItemType", "Uniform")) != "Uniform":
        raise InputError(f"its data of type {kind} are not read. Save it as VTU from ParaView")
    shape = _shape(item)
    require_array(prod(shape))
    form = item.get("Format", "XML")
    if form == "XML":
        return np.fromstring(text, sep=" ").reshape(shape)
    name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
    # Some writers record the folder that they were run in, so look beside the file too.
    places = [folder / name, folder / Path(name.replace("\\", "/")).name]
    data = next((place for place in places if place.is_file()), None)
    if data is None:
        raise InputError(f"its data are in '{name}', which is missing. Keep the two files together")
    if form == "HDF":
        with reading_hdf5(data) as file:
            if file[dataset].size != prod(shape):
                raise ValueError(f"'{dataset}' has the shape {file[dataset].shape}, not {tuple(shape)}")
            return whole_dataset(file[dataset]).reshape(shape)
    number = item.get("NumberType", item.get("DataType", "Float"))
    letter = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[number]
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    size = 1 if "Char" in number else item.get("Precision", 4)
    offset = int(item.get("Seek", 0))
    if offset + prod(shape) * int(size) > data.stat().st_size:
        raise InputError(f"it declares {prod(shape):,} values in '{name}', but does not hold them")
    return np.fromfile(data, f"{order}{letter}{size}", prod(shape), offset=offset).reshape(shape)
