"""A CalculiX deck that is to be run: its text in one piece, and what it says about its own mesh."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glpatch.common.errors import InputError, concerning
from glpatch.mesh.contents import KINDS, Numbering
from glpatch.mesh.conversion import make_uniform
from glpatch.mesh.files import read_grid
from glpatch.mesh.formats.abaqus import FACES, Deck
from glpatch.mesh.formats.abaqus_keywords import Keyword, read_keywords, unsubstituted_keywords
from glpatch.mesh.formats.abaqus_parameters import PLACEHOLDER, evaluate, substituted
from glpatch.mesh.grid import Grid
from glpatch.mesh.validity import RIGHT_FOR_A_CRACK

_OUTPUT = ("NODE PRINT", "NODE FILE", "NODE OUTPUT", "EL PRINT", "EL FILE", "ELEMENT OUTPUT", "OUTPUT")
_OUTPUT_TOO = ("CONTACT PRINT", "CONTACT FILE", "CONTACT OUTPUT", "SECTION PRINT", "FACE PRINT", "HEADING")
"""These keywords are dropped, since a run asks for its own output."""
_REFUSED = {
    "a deck for CalculiX is flat, with no parts or instances": ("PART", "INSTANCE"),
    "a solve must not depend on other files": ("RESTART", "SUBMODEL", "VIEWFACTOR"),
    "a patch's steps must be *STATIC": ("DYNAMIC", "FREQUENCY", "BUCKLE", "HEAT TRANSFER", "MODAL DYNAMIC"),
}
_FOR_CALCULIX = ("are ignored", "are left out", "only its mesh is read", RIGHT_FOR_A_CRACK)
"""Remarks of the mesh's reader with these words concern things that CalculiX takes care of."""
_MOST_POISSON = 0.499
_LONG_NUMBER = re.compile(r"(?<![^\s,])(?=[^\s,]{21})[-+]?\d*\.\d*(?:[eE][-+]?\d+)?(?![^\s,])")
"""CalculiX reads 20 characters of a number, and ignores the rest, which may be its exponent."""


class RoughMaterial(NamedTuple):
    """A rough likeness of a deck's material. `curve` has rows of a yield stress and its plastic strain."""

    young: float
    poisson: float
    curve: np.ndarray = np.empty((0, 2))


def read_deck(path: Path) -> Grid:
    """Return a deck's mesh, with the deck itself and the files that it includes as one text."""
    grid = read_grid(path)
    lines = []
    with concerning(f"deck '{path}'"):
        for keyword in unsubstituted_keywords(path):
            for reason, names in _REFUSED.items():
                if keyword.is_a(*names):
                    raise InputError(f"{keyword.place}: *{keyword.name} is not supported: {reason}")
            if keyword.is_a("NODE", "ELEMENT"):
                keyword.parameters.pop("INPUT", None)
            if not keyword.parameters.keys().isdisjoint(["FILE", "INPUT", "FILENAME"]):
                raise InputError(f"{keyword.place}: a solve must not depend on other files, but for *INCLUDE")
            if keyword.is_a("NODE", "ELEMENT") or not keyword.is_a(*_OUTPUT, *_OUTPUT_TOO):
                lines.append(written(keyword))

    def kept(remarks: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(remark for remark in remarks if not any(words in remark for words in _FOR_CALCULIX))

    notes, warnings = kept(grid.notes), kept(grid.warnings)
    return replace(grid, deck="\n".join(lines), notes=notes, warnings=warnings, thicknesses={})


def written(keyword: Keyword) -> str:
    """Return a keyword and its data as text. Only *SPRING gives a blank line a meaning."""
    parameters = [f"{key}={value}" if value else key for key, value in keyword.parameters.items()]
    text = _LONG_NUMBER.sub(lambda found: f"{float(found[0]):.12e}", keyword.text)
    data = [line for line in text.split("\n") if line.strip()]
    if keyword.is_a("SPRING", "DASHPOT", "GAP") and not keyword.text.split("\n")[0].strip():
        data.insert(0, "")
    return "\n".join([", ".join([f"*{keyword.name}", *parameters]), *data])


class CalculixDeck:
    """The text that `read_deck` gave, at some values of the names in it.

    Attributes:
        keywords: With the `values` in place of their <name>.
    """

    def __init__(self, text: str, values: Mapping[str, float]) -> None:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "deck.inp")).write_text(text, "utf-8")
            self._unsubstituted = unsubstituted_keywords(path)
            self.keywords = read_keywords(path, values)
        self._definitions = "\n".join(each.text for each in self._unsubstituted if each.is_a("PARAMETER"))

    def having(self, *names: str) -> list[Keyword]:
        return [keyword for keyword in self.keywords if keyword.is_a(*names)]

    def at(self, values: Mapping[str, float]) -> list[Keyword]:
        """Return the keywords at other values."""
        known = evaluate(self._definitions, values)
        keywords = []
        for keyword in (keyword for keyword in self._unsubstituted if not keyword.is_a("PARAMETER")):
            parameters = {key: substituted(value, known) for key, value in keyword.parameters.items()}
            chunks = [(place, substituted(text, known)) for place, text in keyword.chunks]
            keywords.append(replace(keyword, parameters=parameters, chunks=chunks))
            if found := PLACEHOLDER.search(" ".join([*parameters.values(), keywords[-1].text])):
                raise InputError(
                    f"in its deck, {found[0]} under *{keyword.name} has no value. Make it a variable of the "
                    "case, or give it one under *PARAMETER"
                )
        return keywords

    @cached_property
    def _deck(self) -> Deck:
        return Deck(self.keywords)

    def nodes(self, word: str) -> np.ndarray:
        """Return the numbers of the nodes that a number, or the name of a set, stands for."""
        return self._deck.model.ids("NSET", [word])

    @cached_property
    def highest(self) -> tuple[int, int]:
        """No node has a number above the first, and no element above the second."""
        elements = [line.words[0] for each in self.having("ELEMENT") for line in each.lines()]
        return int(max(table[:, 0].max() for table in self._deck.model.nodes)), max(map(int, elements))

    def extension(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Relate the points of its grid to its nodes, which lack the centres of quadratic faces and cells.

        Returns:
            The number in the deck of each point, or 0 for such a centre; and the matrix (points, points)
            that interpolates a field at all points from its values at the deck's own.
        """
        contents = self._deck.contents()
        blocks = contents.cell_blocks
        ids = np.vstack(self._deck.model.nodes)[:, 0].astype(np.int64)
        make_uniform(contents)  # it completes these blocks in place
        matrix = sparse.lil_array((len(contents.points),) * 2)
        matrix[np.arange(len(ids)), np.arange(len(ids))] = 1
        for block in blocks:
            kind = KINDS[block.shape]
            higher = dict(enumerate(kind.higher[: block.rows.shape[1] - kind.vertices], kind.vertices))
            for column, corners in higher.items():
                rows = block.rows[block.rows[:, column] >= len(ids)]
                if len(rows) and len(corners) == 2:
                    raise InputError("its deck mixes elements of the first and the second order")
                edges = [i for i, ends in higher.items() if len(ends) == 2 and {*ends} <= {*corners}]
                if len(rows):
                    matrix[rows[:, [column]], rows[:, corners]] = -0.25
                    matrix[rows[:, [column]], rows[:, edges]] = 0.5 if len(corners) == 4 else 0.25
        used = np.unique(np.concatenate([block.rows.ravel() for block in contents.cell_blocks]))
        return np.pad(ids, (0, len(contents.points) - len(ids)))[used], matrix.tocsr()[used][:, used]

    def supports(self) -> Iterator[tuple[np.ndarray, int]]:
        """Yield the numbers of nodes that it holds, with the axis from 0."""
        for keyword in self.having("BOUNDARY"):
            for line in keyword.lines():
                first, last = map(int, line.numbers(2, start=1))
                yield from ((self.nodes(line.words[0]), i - 1) for i in range(first, max(first, last) + 1))

    def loaded_nodes(self) -> np.ndarray:
        """Return the numbers of those that have a force, and of the vertices of faces with a pressure."""
        model = self._deck.model
        found = [self.nodes(line.words[0]) for each in self.having("CLOAD") for line in each.lines()]
        for line in (line for each in self.having("DLOAD", "DSLOAD") for line in each.lines()):
            name, label = (word.upper() for word in [*line.words, ""][:2])
            faces = model.sets.get(("SURFACE", name), [])
            if not faces and label[:1] == "P" and label[1:2].isdigit():
                faces = [(model.ids("ELSET", [name]), label[:2])]
            for elements, side in faces:
                for kind, rows in model.elements:
                    for face in FACES.get(kind.shape, [])[int(side[1:] or 0) - 1 :][:1]:
                        found.append(rows[np.isin(rows[:, 0], elements), 1:][:, face].ravel())
        return np.unique(np.concatenate([np.empty(0, dtype=int), *found]))

    def materials(self, default: RoughMaterial) -> Iterator[tuple[np.ndarray, RoughMaterial]]:
        """Yield each section's nodes and its material. An elastic law that is not known gets `default`."""
        materials: dict[str, RoughMaterial] = {}
        name = ""
        for keyword in self.keywords:
            if keyword.is_a("MATERIAL"):
                name = keyword.required("NAME").upper()
                materials[name] = default
            elif name and keyword.is_a("ELASTIC", "HYPERELASTIC", "DEFORMATION PLASTICITY"):
                young, poisson = _initial_moduli(keyword) or default[:2]
                materials[name] = materials[name]._replace(young=young, poisson=min(poisson, _MOST_POISSON))
            elif name and keyword.is_a("PLASTIC"):
                table = np.array([line.numbers(3) for line in keyword.lines()]).reshape(-1, 3)
                curve = table[table[:, 2] == table[:1, 2], :2]  # at the first temperature
                materials[name] = materials[name]._replace(curve=curve)
        model = self._deck.model
        for keyword in self.having("SOLID SECTION"):
            elements = model.ids("ELSET", [keyword.required("ELSET")])
            nodes = [rows[Numbering(rows[:, 0]).known(elements), 1:].ravel() for _, rows in model.elements]
            yield np.concatenate(nodes), materials.get(keyword.required("MATERIAL").upper(), default)


def _initial_moduli(keyword: Keyword) -> tuple[float, float] | None:
    """Return None for a law that is not known here. They only speed the iteration, and may be rough."""
    if (line := next(keyword.lines(), None)) is None:
        return None
    numbers = line.numbers(8)
    if keyword.is_a("HYPERELASTIC"):
        # By the law, how many constants make the shear modulus, and the place of the compressibility.
        for law, count, place in [("NEOHOOKE", 1, 1), ("MOONEY-RIVLIN", 2, 2), ("YEOH", 1, 3)]:
            if law in keyword.parameters:
                shear = 2 * sum(numbers[:count])
                ratio = shear * numbers[place] / 2
                poisson = (3 - 2 * ratio) / (6 + 2 * ratio) if ratio else 0.475  # CalculiX's default
                return 2 * shear * (1 + poisson), poisson
        return None
    kind = keyword.options("TYPE").get("TYPE", "ISO").upper()
    if kind.startswith("ISO"):
        return numbers[0], numbers[1]
    return (max(numbers[:3]), 0.3) if kind.startswith(("ENG", "ORTHO")) else None
