"""Nastran bulk data, in small, large or free fields.

An element's group is the number of its property. A set is called "nodes N" or "elements N", since
SET1 does not say which it lists.

meshio is not used, since it ignores coordinate systems and sets.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.contents import (
    KINDS,
    UPRIGHTS_FIRST,
    Contents,
    ElementBlock,
    Label,
    Numbering,
    by_tag,
    in_vtk_order,
    listed,
    side_block,
)
from glpatch.mesh.formats.decks import Elements
from glpatch.mesh.formats.nastran_cards import Cards, members, read_cards, read_text, real
from glpatch.mesh.formats.sizes import require_shapes, require_sizes

_CARDS: dict[tuple[str, tuple[int, ...]], str] = {
    ("line", (2,)): "CROD CBAR CBEAM CTUBE",
    ("triangle", (3,)): "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3",
    ("triangle", (3, 6)): "CTRIA6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6 CTRAX6 CTPSTN",
    ("quadrilateral", (4,)): "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4",
    ("quadrilateral", (4, 8)): "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8 CQPSTN",
    ("quadrilateral", (4, 8, 9)): "CQUAD CQUAD9 CQUADX",
    ("tetrahedron", (4, 10)): "CTETRA",
    ("pyramid", (5, 13)): "CPYRAM CPYRA",
    ("prism", (6, 15)): "CPENTA",
    ("hexahedron", (8, 20)): "CHEXA",
}
_ELEMENTS = {card: kind for kind, cards in _CARDS.items() for card in cards.split()}
_SECTIONS = {
    "plane strain": "CPLSTN.|C.PSTN",
    "plane stress": "CPLSTS.",
    "axisymmetric": "CTRIAX6?|CTRAX.|CQUADX.?",
    "shell": "CTRIA[36R]|CQUAD[48R]",
}
"""What the names of 2D elements state of the model."""
_JOINTS = re.compile(
    r"R(BE|BAR|ROD|TRPLT|SPLINE|JOINT|SSCON).*|MPC.*|C(BUSH|ELAS|DAMP|VISC|GAP|WELD|FAST|SEAM).*"
    r"|BGSET|BCTSET|BCTABL.|BCONECT|CONTACT|TIE"
)
_OTHER_ELEMENTS = re.compile(r"C(?!ORD|ONV|SET|SUP|AMPBL|REEP|Y[AJS]|LOAD|ONTRL).*|GENEL")
"""The name of an element starts with C. So do those of a few other cards."""
_READ = {*_ELEMENTS, "GRID", "GRDSET", "CORD2R", "CORD2C", "CORD2S", "SET", "SET1", "SET3", "BSURFS"}


def read(path: Path) -> Contents:
    commented = read_text(path)
    text, *after_end = re.split(r"\n[ \t]*ENDDATA", re.sub(r"\$.*", "", commented).upper(), maxsplit=1)
    *control, bulk = re.split(r"\n[ \t]*BEGIN\b.*", text)
    if len(control) > 1:
        raise InputError("it has superelements or several bulk sections, which are not supported")
    require_sizes(nodes=bulk.count("\nGRID"))
    require_shapes((shape, _count(name, bulk)) for name, (shape, _) in _ELEMENTS.items())
    cards = read_cards(bulk)
    names = set(cards)
    numbering = Numbering(np.array([int(card[0]) for card in cards["GRID"]], dtype=np.int64))
    contents = Contents(_points(cards), [])
    ids = [_add_block(contents, name, cards[name], numbering) for name in _ELEMENTS if name in names]
    elements = Elements(contents.blocks, ids)
    _add_components(contents, commented, elements)
    _add_sets(contents, list(_sets("".join(control), cards)), numbering, elements)
    for card in cards["BSURFS"]:
        contents.blocks += _surface(f"surface {card[0]}", card[4:], elements, numbering)
    if contents.dimension == 2:
        contents.sections = [s for s, p in _SECTIONS.items() if any(re.fullmatch(p, name) for name in names)]
        with suppress(ValueError):  # a property is no part of the mesh, and must not spoil it
            contents.thicknesses = {card[0]: real(card[2]) for card in cards["PSHELL"] if card[2]}
    _name_the_rest(contents, names - _READ)
    if not after_end:  # a file that is meant to be included in another needs none
        remarks = contents.warnings if control else contents.notes
        remarks.append("it has no ENDDATA, so check that it was not cut short")
    return contents


def _count(name: str, bulk: str) -> int:
    """Count the cards of one name without reading them."""
    return sum(bulk.count(f"\n{name}{end}") for end in " ,*\t") if f"\n{name}" in bulk else 0


def _name_the_rest(contents: Contents, names: set[str]) -> None:
    joints = set(filter(_JOINTS.fullmatch, names))
    elements = set(filter(_OTHER_ELEMENTS.fullmatch, names)) - joints
    if joints:
        contents.warnings.append(
            f"its constraints and springs ({listed(joints)}) are ignored, and join nothing"
        )
    if elements:
        contents.warnings.append(f"its elements of type {listed(elements)} are left out")
    if rest := names - joints - elements:
        contents.notes.append(f"only its mesh is read, and not {listed(rest)}")


def _add_block(
    contents: Contents, name: str, cards: list[tuple[str, ...]], numbering: Numbering
) -> np.ndarray:
    """Add the elements of one name, and return their numbers."""
    shape, counts = _ELEMENTS[name]
    width = 2 + counts[-1]
    table = np.zeros((len(cards), width), dtype=np.int64)
    for i in range(min(width, max(map(len, cards)))):
        try:
            # A blank property is that of the element's own number.
            table[:, i] = [int(c[i]) if i < len(c) and c[i] else int(c[0]) if i == 1 else 0 for c in cards]
        except ValueError as error:
            raise InputError(
                f"a {name} needs a whole number in place of{str(error).partition(':')[2]}"
            ) from None
    nodes = table[:, 2:][:, [0, 2, 4, 1, 3, 5]] if name == "CTRIAX6" else table[:, 2:]
    count = next(count for count in counts if not nodes[:, count:].any())
    groups: dict[Label, np.ndarray] = dict(by_tag(table[:, 1]).items())
    if groups.pop(0, None) is not None:
        contents.notes.append(f"its {name} elements with property 0 are in no property's group")
    contents.blocks.append(
        ElementBlock(shape, in_vtk_order(shape, numbering(nodes[:, :count]), UPRIGHTS_FIRST), groups)
    )
    return table[:, 0]


def _add_components(contents: Contents, commented: str, elements: Elements) -> None:
    """Make groups of the components that HyperMesh writes as comments, if they list every element."""
    names = dict(re.findall(r'\n\$HMNAME COMP\w* +(\d+) *"([^"\n]*)"', commented))
    components = []
    for number, lines in re.findall(r"\n\$HMMOVE +(\d+).*((?:\n\$ [ \dTHRU]*(?=\n|$))*)", commented):
        fields = [line[i : i + 8] for line in lines.split("\n") for i in range(8, len(line), 8)]
        components.append((number, members(fields, elements.numbering.ascending)))
    listings = [ids for _, ids in components if ids is not None]
    if listings and np.isin(elements.numbering.ascending, np.concatenate(listings)).all():
        for number, ids in components:
            if ids is not None:
                elements.group(names.get(number) or f"component {number}", ids)
    elif names or components:
        contents.notes.append(
            "its HyperMesh components are left out, since $HMMOVE does not list every element"
        )


def _points(cards: Cards) -> np.ndarray:
    """Return the nodes in the basic coordinate system."""
    systems = {int(card[0]): (kind, card) for kind in "RCS" for card in cards[f"CORD2{kind}"]}

    def basic(number: int, local: np.ndarray) -> np.ndarray:
        if number == 0:
            return local
        if number not in systems:
            raise InputError(
                f"its coordinate system {number} is no CORD2R, CORD2C or CORD2S, and is not read"
            )
        kind, card = systems[number]
        radius, (first, second) = local[:, :1], np.radians(local[:, 1:]).T
        if kind == "C":
            local = np.c_[radius * np.c_[np.cos(first), np.sin(first)], local[:, 2]]
        elif kind == "S":
            local = (
                radius * np.c_[np.sin(first) * np.cos(second), np.sin(first) * np.sin(second), np.cos(first)]
            )
        defining = np.array([real(word) for word in (card + ("",) * 9)[2:11]]).reshape(3, 3)
        origin, on_z, in_xz = basic(int(card[1] or 0), defining)
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        return origin + local @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    default = cards["GRDSET"][0][1] if cards["GRDSET"] else ""
    points = np.column_stack([[real((*card, "")[i]) for card in cards["GRID"]] for i in (2, 3, 4)])
    for number, which in by_tag(np.array([int(card[1] or default or 0) for card in cards["GRID"]])).items():
        points[which] = basic(number, points[which])
    return points


def _sets(control: str, cards: Cards) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each set's number, what it says that it lists, and the words of its list."""
    for number, words in re.findall(r"\n\s*SET\s+(\d+)\s*=((?:.*,[ \t]*\n\s*)*.*)", control):
        yield number, "", words.replace(",", " ").split()
    yield from ((card[0], "", list(card[1:])) for card in cards["SET1"])
    yield from ((card[0], card[1], list(card[2:])) for card in cards["SET3"])
    for card in cards["SET"]:
        yield card[0], card[1] if card[2] in ("", "LIST") else card[2], list(card[8:])


def _add_sets(
    contents: Contents, sets: list[tuple[str, str, list[str]]], nodes: Numbering, elements: Elements
) -> None:
    """Add the sets of nodes and elements. One whose number has two meanings is left out."""
    left = set()
    for noun, kind, numbering in (("nodes", "GRID", nodes), ("elements", "ELEM", elements.numbering)):
        own = dict.fromkeys((number, tuple(words)) for number, stated, words in sets if stated in ("", kind))
        meanings = Counter(number for number, _ in own)
        for number, words in own:
            ids = members(list(words), numbering.ascending)
            if ids is None or meanings[number] > 1:
                left.add(number)
            elif kind == "GRID":
                contents.node_sets[f"{noun} {number}"] = nodes.known(ids)
            else:
                elements.group(f"{noun} {number}", ids)
    left |= {number for number, stated, _ in sets if stated not in ("", "GRID", "ELEM")}
    if left:
        contents.notes.append(
            f"its sets {listed(left)} are left out: they list no nodes or elements, or are defined twice"
        )


def _surface(
    name: str, words: tuple[str, ...], elements: Elements, numbering: Numbering
) -> list[ElementBlock]:
    """Make the faces of a BSURFS, which lists solids, each with three vertices of one of its faces."""
    table = np.array([word for word in words if word], dtype=np.int64).reshape(-1, 4)
    blocks = []
    for element, *corners in table:
        for block, which in elements.find(np.array([element])):
            wanted = numbering(np.array(corners))
            faces = [
                side for side in KINDS[block.shape].sides if np.isin(wanted, block.rows[which, side]).all()
            ]
            blocks += [side_block(block.rows[which], side, [name]) for side in faces]
    return blocks
