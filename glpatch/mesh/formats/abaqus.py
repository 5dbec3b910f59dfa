"""The mesh in Abaqus or CalculiX input: nodes, elements, sets and surfaces, flat or in parts and instances.

meshio is not used, since it loses the instances of an assembly and reads no surfaces.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.contents import KINDS, Contents, ElementBlock, Numbering, listed, numbers, side_block
from glpatch.mesh.formats.abaqus_keywords import Keyword, read_keywords
from glpatch.mesh.formats.abaqus_scope import SET_PARAMETERS, Scope
from glpatch.mesh.formats.abaqus_tables import element_table, element_type, node_table, records
from glpatch.mesh.formats.decks import Elements
from glpatch.mesh.formats.sizes import require_shapes, require_sizes

FACES = {
    "triangle": numbers("01 12 20"),
    "quadrilateral": numbers("01 12 23 30"),
    "tetrahedron": numbers("012 031 132 230"),
    "pyramid": numbers("0123 041 142 243 340"),
    "prism": numbers("012 354 0341 1452 2530"),
    "hexahedron": numbers("0123 4765 0451 1562 2673 3740"),
}
"""The vertices of each shape's sides S1, S2, ..."""
_PARAMETERS = SET_PARAMETERS | {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "END PART": (),
    "END INSTANCE": (),
}
"""The keywords that make the mesh, with their parameters."""
_IDLE = ("HEADING", "PREPRINT", "PARAMETER", "ASSEMBLY", "END ASSEMBLY")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_JOINTS = ("TIE", "EQUATION", "MPC", "CONTACT", "CONTACT PAIR", "COUPLING", "RIGID BODY", "EMBEDDED ELEMENT")
_JOINTS_TOO = ("KINEMATIC COUPLING", "DISTRIBUTING COUPLING", "SHELL TO SOLID COUPLING", "FASTENER")
_SECTIONS = ("SOLID SECTION", "SHELL SECTION", "MEMBRANE SECTION")


def read(path: Path) -> Contents:
    return Deck(read_keywords(path)).contents()


class Deck:
    """The mesh that a deck's keywords define.

    Attributes:
        model: All of it, with the instances in place. `model.ids` resolves the sets that other keywords name.
        others: The keywords that are no part of the mesh, each with the name of its part, if it is in one.
        instances: The names of each part's instances, by the part's name in capitals.
    """

    def __init__(self, keywords: Sequence[Keyword]) -> None:
        self.model = self._scope = Scope()
        self.others: list[tuple[Keyword, str]] = []
        self.instances: dict[str, list[str]] = {}
        self._parts: dict[str, Scope] = {}
        self._unplaced: dict[str, str] = {}
        self._part = ""
        self._instance: Keyword | None = None
        self._skipped: set[str] = set()
        self._ignored: set[str] = set()
        _require_small(keywords)
        for keyword in keywords:
            self._take(keyword)
        if self._instance:
            raise InputError(f"{self._instance.place}: its *INSTANCE has no *END INSTANCE")
        if not self.model.elements:  # CalculiX has no assembly, and takes a part as it stands
            for key in list(self._unplaced):
                self.instances[key] = [key]
                self.model.place(self._unplaced.pop(key), self._parts[key], [])
        self.model.resolve()

    def _take(self, keyword: Keyword) -> None:
        name = next((name for name in _PARAMETERS if keyword.is_a(name)), None)
        if name is None:
            if keyword.is_a(*_GENERATORS) and keyword.chunks:
                raise _generated(keyword)
            if not keyword.is_a(*_IDLE):
                self.others.append((keyword, self._part))
            return
        options = keyword.options(*_PARAMETERS[name])
        self._ignored |= {f"{key} of *{name}" for key in options if key not in _PARAMETERS[name]}
        if name == "NODE":
            self._nodes(keyword, options)
        elif name == "ELEMENT":
            self._elements(keyword, options)
        elif name in SET_PARAMETERS:
            self._scope.pending[keyword] = name
        elif name == "PART":
            self._part = keyword.required("NAME")
            self._scope = self._parts[self._part.upper()] = Scope()
            self._unplaced[self._part.upper()] = self._part
        elif name == "INSTANCE":
            self._start_instance(keyword)
        else:
            if self._instance:
                self.model.place(self._instance.required("NAME"), self._scope, list(self._instance.lines()))
            self._scope = self.model
            self._part = ""
            self._instance = None

    def _start_instance(self, keyword: Keyword) -> None:
        self._part = keyword.required("PART")
        if self._part.upper() not in self._parts:
            raise InputError(f"{keyword.place}: it uses the part '{self._part}', which it does not define")
        self._unplaced.pop(self._part.upper(), None)
        self._scope = self._parts[self._part.upper()].copy()
        self._instance = keyword
        self.instances.setdefault(self._part.upper(), []).append(keyword.required("NAME"))

    def _nodes(self, keyword: Keyword, options: dict[str, str]) -> None:
        if not options.get("SYSTEM", "R").upper().startswith("R"):
            raise _generated(keyword)
        table = node_table(keyword)
        self._scope.nodes.append(table)
        if "NSET" in options:
            self._scope.add("NSET", options["NSET"], [(table[:, 0].astype(np.int64), "")])

    def _elements(self, keyword: Keyword, options: dict[str, str]) -> None:
        name = keyword.required("TYPE").upper()
        ids = np.empty(0, dtype=np.int64)
        if (kind := element_type(name)) is None:
            self._skipped.add(name)
        elif len(table := element_table(keyword, kind)):
            self._scope.elements.append((kind, table))
            ids = table[:, 0]
        if "ELSET" in options:
            self._scope.add("ELSET", options["ELSET"], [(ids, "")])

    def contents(self, only_mesh: bool = True) -> Contents:
        """Return the mesh, with notes and warnings that name all that is left out.

        `only_mesh` says that the caller uses nothing else of the deck, so that a note names the rest.
        """
        contents = _mesh(self.model)
        if contents.dimension == 2:
            contents.sections = sorted({kind.section for kind, _ in self.model.elements} - {""})
            contents.thicknesses = self._thicknesses()
        joints = {f"*{keyword.name}" for keyword, _ in self.others if keyword.is_a(*_JOINTS, *_JOINTS_TOO)}
        rest = {f"*{keyword.name}" for keyword, _ in self.others} - joints
        remarks = [
            (contents.warnings, joints, "its constraints ({}) are ignored, and join nothing"),
            (contents.warnings, self._skipped, "its elements of type {} are left out"),
            (contents.warnings, self._ignored, "its parameters {} are not known, and are ignored"),
            (contents.notes, set(self._unplaced.values()), "its parts with no instance ({}) are left out"),
            (contents.notes, self.model.unread, "its analytical, cropped or cut surfaces ({}) are left out"),
            (contents.notes, rest if only_mesh else set(), "only its mesh is read, and not {}"),
        ]
        for kind, names, sentence in remarks:
            if names:
                kind.append(sentence.format(listed(names)))
        return contents

    def _thicknesses(self) -> dict[str, float]:
        """Return the thickness of each section of 2D elements, by the name of its set."""
        thicknesses = {}
        for keyword, part in self.others:
            if keyword.is_a(*_SECTIONS) and (line := next(keyword.lines(), None)):
                name = keyword.options("ELSET").get("ELSET", "")
                scope = self._parts[part.upper()] if part else self.model
                members = [ids[:1] for ids, _ in scope.sets.get(("ELSET", name.upper()), [])]
                bars = [rows[:, 0] for kind, rows in scope.elements if kind.shape == "line"]
                if not (members and bars and np.isin(np.concatenate(members), np.concatenate(bars)).any()):
                    with suppress(InputError):  # a section is no part of the mesh, and must not spoil it
                        thicknesses[f"{part}.{name}" if part else name] = line.numbers(1, default=1)[0]
        return thicknesses


def _require_small(keywords: Sequence[Keyword]) -> None:
    require_sizes(nodes=sum(records(keyword) for keyword in keywords if keyword.is_a("NODE")))
    tables = [(element_type(k.required("TYPE").upper()), k) for k in keywords if k.is_a("ELEMENT")]
    require_shapes((kind.shape, records(keyword)) for kind, keyword in tables if kind)


def _generated(keyword: Keyword) -> InputError:
    return InputError(
        f"{keyword.place}: its *{keyword.name} generates or transforms the mesh, which is not supported. "
        "Import it into a preprocessor, and write it again with plain Cartesian nodes and elements"
    )


def _mesh(model: Scope) -> Contents:
    nodes = np.vstack([np.empty((0, 4)), *model.nodes])
    numbering = Numbering(nodes[:, 0].astype(np.int64))
    blocks = [
        ElementBlock(kind.shape, numbering(rows[:, 1:]), ids=rows[:, 0]) for kind, rows in model.elements
    ]
    shells = {
        id(block) for block, (kind, _) in zip(blocks, model.elements, strict=True) if kind.section == "shell"
    }
    contents = Contents(nodes[:, 1:], list(blocks))
    dimension = contents.dimension
    elements = Elements(blocks, [rows[:, 0] for _, rows in model.elements])
    for (scoped, key), members in model.sets.items():
        kind = scoped.removeprefix("SHORT ")
        if key not in model.spellings or not members or (kind != scoped and (kind, key) in model.sets):
            continue
        name = model.spellings[key]
        everything = np.concatenate([ids for ids, _ in members])
        if kind == "NSET":
            contents.node_sets[name] = numbering.known(everything)
        elif kind == "ELSET":
            is_taken = ("SURFACE", key) in model.sets or ("SHORT SURFACE", key) in model.sets
            for block, which in elements.find(everything):
                block.add(f"elements {name}" if is_taken and block.dimension < dimension else name, which)
        else:
            for ids, side in members:
                for block, which in elements.find(ids):
                    faces = _faces(block, side, dimension, id(block) in shells)
                    if not faces:
                        block.add(name, which)
                    for face in faces:
                        contents.blocks.append(
                            side_block(block.rows[which], face, [name], side in ("", "EDGE"))
                        )
    return contents


def _faces(block: ElementBlock, side: str, dimension: int, is_shell: bool) -> list[list[int]]:
    """Return the faces that a surface means by a side, or none if it means the element itself.

    With no side named, it means all the free ones.
    """
    faces = FACES.get(block.shape, [])
    if side in ("SPOS", "SNEG", "SP", "SN") or not faces:
        return []
    if side in ("", "EDGE"):
        return faces if side or KINDS[block.shape].dimension == dimension else []
    number = int(side[1:]) if side[1:].isdigit() else 0
    # Abaqus calls a shell's edges E1 to E4. CalculiX calls them S3 to S6, after its two faces.
    if is_shell and side[0] == "S":
        if number in (1, 2):
            return []
        number -= 2
    if not 1 <= number <= len(faces):
        raise InputError(f"a surface has the side '{side}' of a {block.shape}, which is not supported")
    return [faces[number - 1]]
