"""Nastran bulk data, in small, large or free fields.

An element's group is the number of its property. A set is called "nodes N" or "elements N", since
SET1 does not say which it lists.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.contents import (
    KINDS,
    UPRIGHTS_FIRST,
    Block,
    Contents,
    Label,
    Numbering,
    by_tag,
    in_vtk_order,
    side_block,
)
from glpatch.mesh.formats.decks import Elements, included, span

_INCLUDE = re.compile(r"^[ \t]*include\s+(?P<name>'[^']*'|.*)", re.IGNORECASE | re.MULTILINE)
_CARDS: dict[tuple[str, tuple[int, ...]], str] = {
    ("line", (2,)): "CROD CBAR CBEAM CTUBE",
    ("triangle", (3,)): "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3",
    ("triangle", (3, 6)): "CTRIA6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6 CTRAX6",
    ("quadrilateral", (4,)): "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4",
    ("quadrilateral", (4, 8)): "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8",
    ("quadrilateral", (4, 8, 9)): "CQUAD CQUAD9 CQUADX",
    ("tetrahedron", (4, 10)): "CTETRA",
    ("pyramid", (5, 13)): "CPYRAM CPYRA",
    ("prism", (6, 15)): "CPENTA",
    ("hexahedron", (8, 20)): "CHEXA",
}
_ELEMENTS = {card: kind for kind, cards in _CARDS.items() for card in cards.split()}
_JOINTS = {"RBE2", "RBE3", "RBAR", "MPC", "CBUSH", "CELAS1", "CELAS2", "CGAP", "CWELD", "BGSET", "BCTSET"}

type _Cards = dict[str, list[list[str]]]


def read(path: Path) -> Contents:
    text = re.sub(r"\$.*", "", included(path, _INCLUDE)).upper()
    *control, bulk = re.split(r"^[ \t]*BEGIN\b.*", text.split("\nENDDATA")[0], flags=re.MULTILINE)
    if len(control) > 1:
        raise InputError("it has superelements or several bulk sections, which are not supported")
    cards = _cards(bulk)
    numbering = Numbering(np.array([card[0] for card in cards["GRID"]], dtype=np.int64))
    contents, ids = Contents(_points(cards), []), []
    for name, (shape, counts) in _ELEMENTS.items():
        if not cards[name]:
            continue
        width = 2 + counts[-1]
        table = np.array(
            [[word or "0" for word in (card + [""] * width)[:width]] for card in cards[name]], np.int64
        )
        nodes = table[:, 2:][:, [0, 2, 4, 1, 3, 5]] if name == "CTRIAX6" else table[:, 2:]
        count = next(count for count in counts if not nodes[:, count:].any())
        properties = by_tag(np.where(table[:, 1], table[:, 1], table[:, 0]))
        groups: dict[Label, np.ndarray] = dict(properties.items())
        contents.blocks.append(
            Block(shape, in_vtk_order(shape, numbering(nodes[:, :count]), UPRIGHTS_FIRST), groups)
        )
        ids.append(table[:, 0])
    elements = Elements(contents.blocks, ids)
    for number, kind, members in _sets("".join(control), cards):
        if kind in ("", "GRID"):
            contents.node_sets[f"nodes {number}"] = numbering.known(members)
        if kind in ("", "ELEM"):
            elements.group(f"elements {number}", members)
    for card in cards["BSURFS"]:
        contents.blocks += _surface(f"surface {card[0]}", card[4:], elements, numbering)
    if joints := sorted(name for name in _JOINTS if cards[name]):
        contents.warnings.append(
            f"its constraints and springs ({', '.join(joints)}) are ignored, and join nothing"
        )
    return contents


def _cards(bulk: str) -> _Cards:
    """Return the fields of the cards of each name, with their continuations."""
    cards: _Cards = defaultdict(list)
    fields: list[str] = []
    for line in filter(str.strip, bulk.expandtabs(8).split("\n")):
        free = "," in line[:80]
        head = (line.partition(",")[0] if free else line[:8]).strip()
        count = 4 if "*" in head else 8
        if free:
            words = [word.strip() for word in line.split(",")[1:]]
            # A free line may be longer than a card, or end with the mark of its continuation.
            marked = len(words) == count + 1 and re.fullmatch(r"[+*].*|", words[-1])
            words = words[:count] if marked else words + [""] * (count - len(words))
        else:
            words = [line[i : i + 64 // count].strip() for i in range(8, 72, 64 // count)]
        if head.startswith("="):
            raise InputError("it replicates cards with =, which is not supported. Write it out in full")
        if head[:1].isalpha():
            fields = []
            cards[head.rstrip("* ")].append(fields)
        fields += words
    return cards


def _real(word: str) -> float:
    """Read a number that may be blank, or written like 1.5-3."""
    try:
        return float(word or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", word.replace("D", "E")))


def _points(cards: _Cards) -> np.ndarray:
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
        defining = np.array([_real(word) for word in (card + [""] * 9)[2:11]]).reshape(3, 3)
        origin, on_z, in_xz = basic(int(card[1] or 0), defining)
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        return origin + local @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    default = cards["GRDSET"][0][1] if cards["GRDSET"] else ""
    points = np.array([[_real(word) for word in [*card, ""][2:5]] for card in cards["GRID"]]).reshape(-1, 3)
    for number, which in by_tag(np.array([card[1] or default or "0" for card in cards["GRID"]], int)).items():
        points[which] = basic(number, points[which])
    return points


def _sets(control: str, cards: _Cards) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each set's number, what it says that it lists, and its members."""
    listed = re.findall(r"^\s*SET\s+(\d+)\s*=((?:.*,[ \t]*\n)*.*)", control, re.MULTILINE)
    sets = [(number, "", words.replace(",", " ").split()) for number, words in listed]
    sets += [(card[0], "", card[1:]) for card in cards["SET1"]]
    sets += [(card[0], card[1], card[2:]) for card in cards["SET3"]]
    sets += [(card[0], card[1], card[8:]) for card in cards["SET"] if card[2] in ("", "LIST")]
    for number, kind, words in sets:
        text = " ".join(filter(None, words))
        if re.fullmatch(r"(?:\d+(?: THRU \d+(?: BY \d+)?)? )+", text + " "):  # others list modes or times
            ranges = re.findall(r"(\d+)(?: THRU (\d+)(?: BY (\d+))?)?", text)
            yield number, kind, np.concatenate([span(int(a), int(b or a), int(c or 1)) for a, b, c in ranges])


def _surface(name: str, words: list[str], elements: Elements, numbering: Numbering) -> list[Block]:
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
