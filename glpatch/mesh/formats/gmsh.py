"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

Gmsh's own library is not used. It needs OpenGL, which a cluster's nodes lack, and it runs any file that
it does not recognise as a script. meshio loses the members that two groups share.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.text import decode
from glpatch.mesh.contents import (
    Contents,
    ElementBlock,
    Label,
    Numbering,
    by_tag,
    in_vtk_order,
    listed,
    runs,
    unread_elements,
)
from glpatch.mesh.formats.sizes import require_sizes, whole_file

_NODES_BY_TYPE = {
    "point": {15: 1},
    "line": {1: 2, 8: 3},
    "triangle": {2: 3, 9: 6},
    "quadrilateral": {3: 4, 16: 8, 10: 9},
    "tetrahedron": {4: 4, 11: 10},
    "hexahedron": {5: 8, 17: 20, 12: 27},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
_TYPES = {code: (shape, nodes) for shape, types in _NODES_BY_TYPE.items() for code, nodes in types.items()}
_ORDERS = {
    "tetrahedron": [*range(8), 9, 8],
    "hexahedron": [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
    "prism": [*range(7), 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
    "pyramid": [*range(6), 8, 10, 6, 7, 9, 11, 12, 13],
}
_READ = {"MeshFormat", "PhysicalNames", "Nodes", "ParametricNodes", "Elements", "Periodic"}
_READ |= {"Entities", "PartitionedEntities", "GhostElements", "Parametrizations", "Comments"}
"""The sections that are read, or that only repeat or describe what is."""


class _Stream:
    """The numbers in a section. Their types are "int", "size" and "real"."""

    def __init__(self, body: bytes, types: dict[str, str] | None, whole: bool = False) -> None:
        self._body = body
        self._types = types
        self._position = 0
        if types is None:
            self._values = np.fromstring(body, dtype=np.int64 if whole else float, sep=" ")

    def table(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        """Read `count` records. Each field is a type and a width, and gives an array (count, width)."""
        if count < 0:
            raise ValueError("a count is negative")
        if self._types is None:
            ends = np.cumsum([width for _, width in fields])
            size = count * int(ends[-1])
            values = self._values[self._position : self._position + size]
            if len(values) < size:
                raise ValueError("a section is cut short")
            columns = np.split(values.reshape(count, ends[-1]), ends[:-1], axis=1)
        else:
            record = np.dtype([(f"f{i}", self._types[kind], (n,)) for i, (kind, n) in enumerate(fields)])
            records = np.frombuffer(self._body, record, count, self._position)
            size = count * record.itemsize
            columns = [records[f"f{i}"] for i in range(len(fields))]
        self._position += size
        kinds = [float if kind == "real" else np.int64 for kind, _ in fields]
        return [column.astype(kind, copy=False) for column, kind in zip(columns, kinds, strict=True)]

    def take(self, kind: str, count: int = 1) -> list[int]:
        return self.table(count, (kind, 1))[0][:, 0].tolist()

    def counted(self, width: int = 1) -> list[int]:
        """Read a count, and then as many integers, or groups of `width` integers."""
        return self.take("int", width * self.take("size")[0])

    def rest(self) -> np.ndarray:
        if self._types is None:
            return self._values
        return np.frombuffer(self._body, self._types["int"], len(self._body) // 4).astype(np.int64)


def read(path: Path) -> Contents:
    data = whole_file(path)
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:1000]):
        _require_gmsh(data, path)
        data = decode(data).encode()
    sections = dict(_sections(data))
    header, _, one = sections["MeshFormat"].partition(b"\n")
    version, binary, size = map(float, header.split())
    if int(version) not in (2, 4) or version > 4.1:
        raise InputError(f"Gmsh's format {version:g} is not read. Convert it with `gmsh {path.name} -save`")
    order = "<" if one.startswith(b"\1") else ">"
    types = {"int": f"{order}i4", "size": f"{order}u{size:.0f}", "real": f"{order}f8"} if binary else None
    if "Elements" not in sections:
        raise InputError("it has no elements. Mesh the geometry before saving it")
    nodes = sections.get("ParametricNodes", sections.get("Nodes", b"0"))
    declared = _declared(sections["Elements"], version, types)
    require_sizes(_declared(nodes, version, types), declared)
    contents = _version_2(sections, types) if version < 4 else _version_4(sections, types, version < 4.1)
    if sum(len(block.rows) for block in contents.blocks) != declared:
        raise ValueError(f"it should have {declared:,} elements")
    contents.advice = "Gmsh saves only physical groups, so put the cells in one"
    _name_groups(contents.blocks, decode(sections.get("PhysicalNames", b"0")))
    if sections.get("Periodic", b"").strip(b"0\0 \r\n"):
        contents.notes.append("its periodicity is ignored: the periodic sides are ordinary boundaries")
    if rest := {f"${name}" for name in sections.keys() - _READ}:
        contents.notes.append(f"only its mesh is read, and not {listed(rest)}")
    return contents


def _declared(section: bytes, version: float, types: dict[str, str] | None) -> int:
    """Return the number of nodes or elements that their section starts with."""
    if version < 4:
        return int(section[:100].split()[0])
    return int(np.frombuffer(section, types["size"], 2)[1] if types else section[:100].split()[1])


def _require_gmsh(data: bytes, path: Path) -> None:
    start = data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb"\(\d+\s", start):
        raise InputError(
            "it is an Ansys Fluent mesh, not a Gmsh one, and is not supported. Export it as Nastran or "
            f"Abaqus input, or try `meshio convert --input-format ansys {path.name} mesh.vtu`"
        )
    if start.startswith(b"$NOD"):
        raise InputError(f"Gmsh's format 1 is not read. Convert it with `gmsh {path.name} -save`")
    if not start.startswith(b"$"):
        raise InputError("it is damaged or not a mesh: a Gmsh mesh starts with $MeshFormat")


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    opening = re.compile(rb"\$(\w+)[ \t\r]*\n")
    position = 0
    seen = set[str]()
    while found := opening.search(data, position):
        name = found[1].decode()
        closing = b"$End" + found[1]
        end = data.find(closing, found.end())
        if end < 0:
            raise ValueError(f"its section ${name} has no end")
        if name in seen & {"Nodes", "Elements"}:
            raise InputError(f"it has several sections ${name}. Open it in Gmsh and save it again")
        seen.add(name)
        yield name, data[found.end() : end]
        position = end + len(closing)


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise unread_elements(f"Gmsh's type {code}, as from a Mesh.ElementOrder above 2")
    return _TYPES[code]


def _version_2(sections: dict[str, bytes], types: dict[str, str] | None) -> Contents:
    count, _, body = sections.get("ParametricNodes", sections.get("Nodes", b"")).partition(b"\n")
    stream = _Stream(body, types)
    if "ParametricNodes" in sections:
        ids = np.empty((int(count), 1), dtype=np.int64)
        points = np.empty((int(count), 3))
        for i in range(int(count)):
            ids[i], points[i], entity = (a[0] for a in stream.table(1, ("int", 1), ("real", 3), ("int", 2)))
            stream.take("real", entity[0] % 3)  # only curves and surfaces have parameters
    else:
        ids, points = stream.table(int(count), ("int", 1), ("real", 3))

    def text_layout(values: np.ndarray) -> tuple[int, slice]:  # number, type, count of tags, tags, nodes
        return 3 + values[2] + _element_type(values[1])[1], slice(1, 3)

    def binary_layout(values: np.ndarray) -> tuple[int, slice]:  # type, count, count of tags, elements
        return 3 + values[1] * (1 + values[2] + _element_type(values[0])[1]), slice(0, 3)

    body = sections["Elements"].partition(b"\n")[2]
    numbering = Numbering(ids[:, 0])
    blocks = []
    for table in runs(_Stream(body, types, whole=True).rest(), binary_layout if types else text_layout):
        shape, nodes = _TYPES[table[0, 0 if types else 1]]
        tag_count = table[0, 2]
        rows = table[:, 3:].reshape(-1, 1 + tag_count + nodes)[:, 1:] if types else table[:, 3:]
        tags = by_tag(np.abs(rows[:, 0])) if tag_count else {}
        groups: dict[Label, np.ndarray] = {tag: members for tag, members in tags.items() if tag}
        blocks.append(ElementBlock(shape, in_vtk_order(shape, numbering(rows[:, -nodes:]), _ORDERS), groups))
    return Contents(points, blocks, repeats=True)


def _version_4(sections: dict[str, bytes], types: dict[str, str] | None, old: bool) -> Contents:
    """Read 4.1 or, if `old`, 4.0."""
    physicals: dict[tuple[int, int], list[int]] = {}
    missing = 0
    for name in ("Entities", "PartitionedEntities"):
        if name in sections:
            missing = _entities(_Stream(sections[name], types), name != "Entities", old, physicals)

    def headers(stream: _Stream) -> Iterator[tuple[int, int, int, int]]:
        for _ in range(stream.take("size", 2 if old else 4)[0]):
            first, second, kind = stream.take("int", 3)
            dimension, tag = (second, first) if old else (first, second)
            yield dimension, tag, kind, stream.take("size")[0]

    stream = _Stream(sections["Nodes"], types)
    ids = []
    points = []
    for dimension, _, parametric, count in headers(stream):
        number = ("int" if old else "size", 1)
        place = ("real", 3 + dimension * bool(parametric))
        both = (
            stream.table(count, number, place)
            if old
            else stream.table(count, number) + stream.table(count, place)
        )
        ids.append(both[0][:, 0])
        points.append(both[1][:, :3])
    if not ids:
        return Contents(np.empty((0, 3)), [])

    stream = _Stream(sections["Elements"], types, whole=True)
    numbering = Numbering(np.concatenate(ids))
    contents = Contents(np.vstack(points), [])
    for dimension, tag, code, count in headers(stream):
        shape, nodes = _element_type(code)
        rows = numbering(stream.table(count, ("int" if old else "size", 1 + nodes))[0][:, 1:])
        groups: dict[Label, np.ndarray] = dict.fromkeys(physicals.get((dimension, tag), []), np.arange(count))
        contents.blocks.append(ElementBlock(shape, in_vtk_order(shape, rows, _ORDERS), groups))
    if missing:
        contents.warnings.append(
            f"it lacks {missing} of the mesh's partitions. Save them in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0"
        )
    return contents


def _entities(
    stream: _Stream, partitioned: bool, old: bool, physicals: dict[tuple[int, int], list[int]]
) -> int:
    """Enter each entity's physical groups in `physicals`. Return how many partitions have no entity."""
    absent = set[int]()
    widest = set[int]()
    if partitioned:
        absent.update(range(1, min(stream.take("size")[0], 10**6) + 1))
        stream.counted(2)  # ghosts
    for dimension, count in enumerate(stream.take("size", 4)):
        widest = set() if count else widest
        for _ in range(count):
            tag = stream.take("int")[0]
            parent_dimension = dimension
            if partitioned:
                parent_dimension = stream.take("int", 2)[0]
                widest.update(stream.counted())
            stream.take("real", 6 if dimension or old else 3)
            # A minus sign reverses a member. A cut between two partitions is no member of anything.
            groups = [abs(group) for group in stream.counted()]
            physicals[dimension, tag] = groups if parent_dimension == dimension else []
            if dimension:
                stream.counted()  # its boundary
    return len(absent - widest)


def _name_groups(blocks: list[ElementBlock], section: str) -> None:
    """Give each numbered group its name as well. Names and numbers are a dimension's own."""
    lines = re.findall(r'^ *(\d)[ \t]+(-?\d+)[ \t]+"?(.*?)"?[ \t]*$', section, re.MULTILINE)
    names = {(int(dimension), abs(int(tag))): (i, name) for i, (dimension, tag, name) in enumerate(lines)}
    for block in blocks:
        named = [
            (*names[block.dimension, int(tag)], tag)
            for tag in block.groups
            if (block.dimension, tag) in names
        ]
        for _, name, tag in sorted(named):
            block.add(name, block.groups[tag])
