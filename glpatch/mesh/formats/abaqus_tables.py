"""The tables of nodes and elements in Abaqus input, and what the names of its elements mean."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.contents import unread_elements
from glpatch.mesh.formats.abaqus_keywords import Keyword

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_FAMILIES = [
    (r"(?:(?:C|DC|DCC|AC|EC|EMC|Q|COH|F)3D|SC|CSS)(\d+)", _SOLIDS, ""),
    (r"CPS([34689])", _PLANES, "plane stress"),
    (r"CPEG?([34689])", _PLANES, "plane strain"),
    (r"(?:CG?|DCC?|AC|EMC|COH)AX([34689])", _PLANES, "axisymmetric"),
    (r"(?:DCC?|AC|EMC|COH)2D([34689])", _PLANES, ""),
    (r"(?:(?:M|R|SFM)3D|D?S)([34689])", _PLANES, "shell"),
    (r"STRI([36])", _PLANES, "shell"),
    (r"(?:T[23]D|DC1D|R2D)([23])", {2: "line", 3: "line"}, ""),
]
"""The names of elements, whatever their physics, with the shape for each number of nodes, and the section."""


@dataclass(frozen=True)
class ElementType:
    """`section` is what the type states of a 2D model: a case's `section`, "shell", or nothing."""

    shape: str
    nodes: int
    section: str


def element_type(name: str) -> ElementType | None:
    """Return None for a type that has no shape here, such as a spring."""
    if beam := re.match(r"B[23]([123])", name):
        return ElementType("line", 3 if beam[1] == "2" else 2, "")
    for pattern, shapes, section in _FAMILIES:
        if found := re.match(pattern, name):
            if int(found[1]) not in shapes:
                raise unread_elements(name)
            return ElementType(shapes[int(found[1])], int(found[1]), section)
    return None


def records(keyword: Keyword) -> int:
    """Count the nodes or elements without reading them: a line that ends with a comma may be continued."""
    text = keyword.text.strip()
    return bool(text) + text.count("\n") - text.count(",\n")


def node_table(keyword: Keyword) -> np.ndarray:
    """Return (nodes, 4): each node's number and coordinates."""
    if keyword.chunks:
        with suppress(ValueError):  # the usual table, with as many plain numbers in each line
            text = keyword.text.replace(",\n", "\n").rstrip(", \n")
            table = np.loadtxt(io.StringIO(text), delimiter=",", ndmin=2, comments=None)[:, :4]
            return np.pad(table, [(0, 0), (0, 4 - table.shape[1])])
    return np.array([line.numbers(4) for line in keyword.lines()]).reshape(-1, 4)


def element_table(keyword: Keyword, kind: ElementType) -> np.ndarray:
    """Return (elements, 1 + nodes): each element's number and nodes. A line keeps only its two ends."""
    if kind.shape == "line":  # a beam may name a further node, for its orientation
        rows = []
        for line in keyword.lines():
            if len(numbers := line.integers()) <= kind.nodes:
                raise line.fault(f"an element's number and {kind.nodes} nodes")
            rows.append([numbers[0], numbers[1], numbers[kind.nodes]])
        return np.array(rows, dtype=np.int64).reshape(-1, 3)
    width = 1 + kind.nodes
    text = keyword.text.encode() + b"\n"
    if keyword.chunks and not text.translate(None, b"0123456789, \t\n") and _ends_with_lines(text, width):
        return np.fromstring(text.replace(b",", b" ").strip(), np.int64, sep=" ").reshape(-1, width)
    return _line_by_line(keyword, width)


def _ends_with_lines(text: bytes, width: int) -> bool:
    """Say whether every `width`th number of a text of digits and separators is the last of its line."""
    characters = np.frombuffer(text, np.uint8)
    is_digit = characters >= ord("0")
    last_digits = np.flatnonzero(is_digit[:-1] & ~is_digit[1:])
    is_line_end = np.zeros(len(last_digits) + 1, dtype=bool)
    is_line_end[np.searchsorted(last_digits, np.flatnonzero(characters == ord("\n")))] = True
    return len(last_digits) % width == 0 and bool(is_line_end[width::width].all())


def _line_by_line(keyword: Keyword, width: int) -> np.ndarray:
    rows: list[list[int]] = []
    start = keyword.place
    for line in keyword.lines():
        if not rows or len(rows[-1]) == width:
            rows.append([])
            start = line.place
        rows[-1] += line.integers()
        if len(rows[-1]) > width:
            break
    if rows and len(rows[-1]) != width:
        raise InputError(f"{start}: an element of type {keyword.required('TYPE')} needs {width - 1} nodes")
    return np.array(rows, dtype=np.int64).reshape(-1, width)
