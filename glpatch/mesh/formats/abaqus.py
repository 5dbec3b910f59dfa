"""Abaqus input: nodes, elements, sets and surfaces, flat or in parts and their instances."""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from glpatch.common.errors import InputError
from glpatch.mesh.contents import KINDS, Block, Contents, Numbering, numbers, side_block, unread_elements
from glpatch.mesh.formats.decks import Elements, included, span

_INCLUDE = re.compile(
    r"^[ \t]*(?:\*include|(?P<kept>\*(?:node|element)\s*(?:,.*)?))"
    r"\s*,\s*input\s*=(?P<name>[^,\n]*)(?P<more>.*)",
    re.IGNORECASE | re.MULTILINE,
)
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_FAMILIES = {
    r"(?:(?:C|DC|DCC|AC|EC|EMC|Q|COH|F)3D|SC|CSS)(\d+)": _SOLIDS,
    r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC|EMC|COH)(?:2D|AX)|(?:M|R|SFM)3D|STRI|D?S)([34689])": _PLANES,
    r"(?:T[23]D|DC1D|R2D)([23])": {2: "line", 3: "line"},
}
"""The names of elements, whatever their physics, with the shape for each number of nodes."""
_FACES = {
    "triangle": numbers("01 12 20"),
    "quadrilateral": numbers("01 12 23 30"),
    "tetrahedron": numbers("012 031 132 230"),
    "pyramid": numbers("0123 041 142 243 340"),
    "prism": numbers("012 354 0341 1452 2530"),
    "hexahedron": numbers("0123 4765 0451 1562 2673 3740"),
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_JOINTS = {"TIE", "EQUATION", "MPC", "CONTACT", "CONTACTPAIR", "COUPLING", "RIGIDBODY", "EMBEDDEDELEMENT"}
_INSTANCE = 2**32  # each instance's numbers are raised by a further multiple of this

type _Options = dict[str, str]
type _Members = list[tuple[np.ndarray, str]]
"""The numbers of nodes or elements, each with the side that is meant, if any."""


@dataclass
class _Scope:
    """A part, an instance or the whole model. Names are keys in capitals, since Abaqus ignores their case.

    Attributes:
        nodes: Tables (nodes, 4) of numbers and coordinates.
        elements: Shapes, with tables of the elements' numbers and their nodes.
        sets: By "NSET", "ELSET" or "SURFACE", and name.
        spellings: How each name is written, except for the sets that are internal.
        offsets: What is added to the numbers of each instance.
    """

    nodes: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)
    sets: dict[tuple[str, str], _Members] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)

    def add(self, kind: str, name: str, members: _Members, internal: bool = False) -> None:
        self.sets.setdefault((kind, name.upper()), []).extend(members)
        if not internal:
            self.spellings.setdefault(name.upper(), name)

    def ids(self, kind: str, words: list[str], instance: str = "") -> np.ndarray:
        """Resolve numbers and the names of sets, either of which may follow an instance's name and a dot."""
        offset = self.offsets[instance.upper()] if instance else 0
        found = [np.array([word for word in words if word.isdigit()], dtype=np.int64) + offset]
        for word in (word for word in words if not word.isdigit()):
            name = (f"{instance}.{word}" if instance else word).replace('"', "").upper()
            owner, _, number = name.rpartition(".")
            if (kind, name) in self.sets:
                found += [ids for ids, _ in self.sets[kind, name]]
            elif owner in self.offsets and number.isdigit():
                found.append(np.array([self.offsets[owner] + int(number)]))
            else:
                raise InputError(f"it uses the set '{word}', which it does not define")
        return np.concatenate(found)

    def place(self, name: str, instance: "_Scope", motion: list[list[str]]) -> None:
        """Take in an instance. Its `motion` is a translation, and then perhaps an axis and an angle."""
        offset = self.offsets[name.upper()] = (len(self.offsets) + 1) * _INSTANCE
        shift, turn = ([float(word or 0) for word in line] + [0] * 7 for line in [*motion, [], []][:2])
        axis = np.subtract(turn[3:6], turn[:3])
        for table in instance.nodes:
            points = table[:, 1:] + shift[:3]
            if turn[6]:
                rotation = Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True)
                points = rotation.apply(points - turn[:3]) + turn[:3]
            self.nodes.append(np.c_[table[:, 0] + offset, points])
        self.elements += [(shape, np.where(rows, rows + offset, 0)) for shape, rows in instance.elements]
        for (kind, key), members in instance.sets.items():
            moved = [(ids + offset, side) for ids, side in members]
            own = instance.spellings.get(key)
            self.add(kind, f"{name}.{own or key}", moved, internal=own is None)
            if own:  # its short name stands for it in all the instances, unless the assembly takes that name
                self.add(f"SHORT {kind}", own, moved)


def read(path: Path) -> Contents:
    model = scope = _Scope()
    parts: dict[str, _Scope] = {}
    joints, skipped = set(), set()
    for keyword, options, body in _keywords(included(path, _INCLUDE)):
        if keyword == "PART":
            scope = parts[options["NAME"].upper()] = _Scope()
        elif keyword == "INSTANCE":
            scope, name, motion = deepcopy(parts[options["PART"].upper()]), options["NAME"], _lines(body)
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            if keyword == "ENDINSTANCE":
                model.place(name, scope, motion)
            scope = model
        elif keyword == "NODE" and options.get("SYSTEM", "R").upper() == "R":
            _nodes(scope, options, body)
        elif keyword == "ELEMENT":
            skipped |= _elements(scope, options, body)
        elif keyword in ("NSET", "ELSET"):
            _set(scope, keyword, options, body)
        elif keyword == "SURFACE":
            _surface(scope, options, body)
        elif keyword in _GENERATORS | {"NODE"} and body.strip():
            raise InputError(
                f"its *{keyword} generates or transforms the mesh, which is not supported. Import it into a "
                "preprocessor, and write it again with plain Cartesian nodes and elements"
            )
        elif keyword in _JOINTS:
            joints.add(f"*{keyword}")
    contents = _contents(model)
    if joints:
        contents.warnings.append(
            f"its constraints ({', '.join(sorted(joints))}) are ignored, and join nothing"
        )
    if skipped:
        contents.warnings.append(f"its elements of type {', '.join(sorted(skipped))} are left out")
    return contents


def _keywords(text: str) -> Iterator[tuple[str, _Options, str]]:
    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text)
    for chunk in re.split(r"\n[ \t]*\*", text)[1:]:
        header = re.match(r"(?:.*,[ \t]*\n(?=.*=))*.*", chunk)  # a comma at the end continues the line
        assert header
        keyword, *pairs = re.findall(r'(?:"[^"]*"|[^,])+', header[0]) or [""]
        parts = (pair.partition("=") for pair in pairs)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in parts}
        yield "".join(keyword.upper().split()), options, chunk[header.end() :]


def _lines(body: str) -> list[list[str]]:
    return [
        [word.strip() for word in line.rstrip(", \t").split(",")] for line in body.split("\n") if line.strip()
    ]


def _nodes(scope: _Scope, options: _Options, body: str) -> None:
    lines = _lines(body.upper().replace("D", "E"))
    table = np.array([[float(word or 0) for word in [*line, "", "", ""][:4]] for line in lines]).reshape(
        -1, 4
    )
    scope.nodes.append(table)
    if "NSET" in options:
        scope.add("NSET", options["NSET"], [(table[:, 0].astype(np.int64), "")])


def _elements(scope: _Scope, options: _Options, body: str) -> set[str]:
    """Read a block. Return its type if it is one that has no shape here, such as a spring."""
    kind = options["TYPE"].upper()
    beam = re.match(r"B[23]([123])", kind)
    plain = ("T3D3" if beam[1] == "2" else "T3D2") if beam else kind
    for pattern, shapes in _FAMILIES.items():
        if found := re.match(pattern, plain):
            count = int(found[1])
            if count not in shapes:
                raise unread_elements(kind)
            if shapes[count] == "line":  # a beam may name a further node, for its orientation
                table = np.array([[line[0], line[1], line[count]] for line in _lines(body)], dtype=np.int64)
            else:
                table = np.fromstring(body.replace(",", " ").strip(), np.int64, sep=" ").reshape(
                    -1, 1 + count
                )
            scope.elements += [(shapes[count], table)] if len(table) else []
            ids, skipped = table[:, :1].ravel(), set()
            break
    else:
        ids, skipped = np.empty(0, dtype=np.int64), {kind}
    if "ELSET" in options:
        scope.add("ELSET", options["ELSET"], [(ids, "")])
    return skipped


def _set(scope: _Scope, kind: str, options: _Options, body: str) -> None:
    lines, instance = _lines(body), options.get("INSTANCE", "")
    if "GENERATE" in options:
        offset = scope.offsets[instance.upper()] if instance else 0
        members = [span(*map(int, line)) + offset for line in lines]
    elif kind == "NSET" and "ELSET" in options:
        elements = scope.ids("ELSET", [options["ELSET"]], instance)
        members = [rows[np.isin(rows[:, 0], elements), 1:].ravel() for _, rows in scope.elements]
    else:
        members = [scope.ids(kind, [word for line in lines for word in line if word], instance)]
    scope.add(kind, options[kind], [(ids, "") for ids in members], "INTERNAL" in options)


def _surface(scope: _Scope, options: _Options, body: str) -> None:
    kind, name, internal = options.get("TYPE", "ELEMENT").upper(), options["NAME"], "INTERNAL" in options
    lines = _lines(body)
    if options.get("COMBINE", "").upper() == "UNION":
        for word in (word.strip('"').upper() for line in lines for word in line):
            scope.add("SURFACE", name, scope.sets["SURFACE", word], internal)
    elif "COMBINE" in options or "CROP" in options:
        return
    elif kind == "NODE":
        scope.add("NSET", name, [(scope.ids("NSET", [line[0] for line in lines]), "")], internal)
    elif kind == "ELEMENT":
        by_side: dict[str, list[str]] = {}
        for line in lines:
            by_side.setdefault("".join(line[1:2]).upper(), []).append(line[0])
        scope.add(
            "SURFACE", name, [(scope.ids("ELSET", words), side) for side, words in by_side.items()], internal
        )


def _contents(model: _Scope) -> Contents:
    nodes = np.vstack([np.empty((0, 4)), *model.nodes])
    numbering = Numbering(nodes[:, 0].astype(np.int64))
    contents = Contents(
        nodes[:, 1:], [Block(shape, numbering(rows[:, 1:])) for shape, rows in model.elements]
    )
    elements = Elements(contents.blocks, [rows[:, 0] for _, rows in model.elements])
    for (scoped, key), members in model.sets.items():
        kind = scoped.removeprefix("SHORT ")
        if key not in model.spellings or not members or (kind != scoped and (kind, key) in model.sets):
            continue
        name, everything = model.spellings[key], np.concatenate([ids for ids, _ in members])
        if kind == "NSET":
            contents.node_sets[name] = numbering.known(everything)
        elif kind == "ELSET":
            elements.group(name, everything)
        else:
            for ids, side in members:
                for block, which in elements.find(ids):
                    faces = _faces(block, side, contents.dimension)
                    contents.blocks += [
                        side_block(block.rows[which], f, [name], side in ("", "EDGE")) for f in faces
                    ]
    return contents


def _faces(block: Block, side: str, dimension: int) -> list[list[int]]:
    """Return what a surface means by a side. With none named, it means all the free ones."""
    if side[1:].isdigit() and block.shape in _FACES:
        return [_FACES[block.shape][int(side[1:]) - 1]]
    if side in ("SPOS", "SNEG") or block.dimension < dimension:
        return [list(range(KINDS[block.shape].vertices))]
    if side not in ("", "EDGE"):
        raise InputError(f"a surface has the side '{side}', which is not supported")
    return _FACES.get(block.shape, [])
