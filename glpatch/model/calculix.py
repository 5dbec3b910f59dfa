"""Running CalculiX on a deck in which some unknowns have Dirichlet values.

CalculiX's RF at a node is the reaction plus any load that acts there. So no node of the deck is fixed
itself. Each is tied by a stiff spring to a new node, whose RF is the reaction alone, whatever the loads.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from glpatch.common.errors import GlpatchError, InputError, SolveError
from glpatch.mesh.contents import Numbering
from glpatch.mesh.formats.abaqus_keywords import Keyword
from glpatch.mesh.formats.calculix import CalculixDeck, written
from glpatch.model.executable import run_program

PRINTED = 2e-6
"""The relative precision that a solve can reach with the seven digits that CalculiX prints."""
_CONTROLS = "*CONTROLS, PARAMETERS=FIELD\n1e-6, 1e-5, , , 1e-5, , 1e-5, 1e-8"
"""By default CalculiX accepts a residual of 0.5%, which would be noise far above any tolerance."""
_ITERATE = "*MATERIAL, NAME=GLPATCH_UNUSED\n*ELASTIC\n1, 0\n*PLASTIC\n1, 0"
"""Selects its Newton solver, at small strains. The linear one overlooks a spring's prescribed end."""
_LAST_ONLY = "FREQUENCY=1000000"
_TENSOR = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
"""The order in which it writes a tensor's components."""
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3})")
"""An exponent of three digits is printed without its E."""
_ERROR = re.compile(r"\*ERROR.*(?:\n {6,}\S.*){0,3}")
_ITERATING = re.compile(r"increment +1 +attempt")
_OF_THE_DECK = re.compile(r"\*ERROR (reading|in calinput|in \w+: nonpositive jacobian)", re.IGNORECASE)
"""These errors may come after an increment, since CalculiX reads each step only when it gets there."""
_OF_THE_MACHINE = re.compile(r"allocating memory|in openfile")


def calculix_program() -> str:
    """Return the path of CalculiX's solver."""
    name = os.environ.get("GLPATCH_CCX", "ccx")
    if (path := shutil.which(name)) is None:
        raise InputError(
            f"CalculiX's program '{name}' is not found. Install it, as with Debian's calculix-ccx, "
            "or put its path in the environment variable GLPATCH_CCX"
        )
    return os.path.abspath(path)


@dataclass(frozen=True)
class DeckSolution:
    """What CalculiX found, at the end of its last step.

    Attributes:
        reactions: At the Dirichlet unknowns.
        displacements: (nodes, 3).
        reported: By their names in expressions, the stresses and strains at the nodes, if they were asked.
    """

    reactions: np.ndarray
    displacements: np.ndarray
    reported: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Calculix:
    """Solves a deck.

    Attributes:
        nodes: The numbers of those whose results are read.
        dirichlet: The number of the node and the axis from 0 of each Dirichlet unknown, as (those, 2).
        spring: The stiffness that holds them.
        reports: Whether stresses and strains are needed.
        timeout: The seconds that one solve may take.
    """

    deck: CalculixDeck
    nodes: np.ndarray
    dirichlet: np.ndarray
    spring: float
    axisymmetric: bool
    reports: bool
    timeout: float

    def solve(self, keywords: list[Keyword], values: np.ndarray, forces: np.ndarray) -> DeckSolution:
        """Run in a new folder, which is kept if the solve fails.

        Args:
            keywords: The deck's, at a sample.
            values: Of the Dirichlet unknowns. They are reached in the last step, and are 0 in any before it.
            forces: (nodes, dimension), which the last step adds to the deck's own loads.

        Raises:
            InputError: If CalculiX rejects the deck.
            SolveError: If it fails in another way.
        """
        program = calculix_program()
        folder = Path(mkdtemp(prefix="glpatch-calculix-"))
        problem = None
        try:
            (folder / "patch.inp").write_text(
                "\n".join([*self._lines(keywords, values, forces), ""]), "utf-8"
            )
            with (folder / "patch.log").open("wb") as log:
                problem = run_program([program, "patch"], subprocess.DEVNULL, log, log, self.timeout, folder)
            printed = (folder / "patch.log").read_text("utf-8", "replace")
            kind: type[GlpatchError] = SolveError
            if error := _ERROR.search(printed):
                problem = f"said: {' '.join(error[0].split())}"
                if _rejects_deck(error[0], printed):
                    kind = InputError
                    problem = f"rejects the deck. It {problem}"
            if problem is None:
                try:
                    return self._solution(folder)
                except (OSError, ValueError, IndexError):
                    problem = "left no complete results"
            raise kind(f"CalculiX {problem.rstrip('.')}. Its files are kept in {folder}")
        finally:
            if problem is None:
                shutil.rmtree(folder, ignore_errors=True)

    @property
    def _share(self) -> float:
        """Of the body that CalculiX models. Its loads are for a whole ring, but not its springs or RF."""
        return 2 / 360 if self.axisymmetric else 1.0

    @property
    def _anchors(self) -> np.ndarray:
        """The new node of each Dirichlet unknown."""
        return self.deck.highest[0] + 1 + np.arange(len(self.dirichlet))

    def _lines(self, keywords: list[Keyword], values: np.ndarray, forces: np.ndarray) -> Iterator[str]:
        steps = [i for i, keyword in enumerate(keywords) if keyword.name == "STEP"]
        yield _ITERATE
        yield from map(written, keywords[: steps[0]] if steps else keywords)
        yield from self._springs()
        if not steps:
            yield "*STEP\n*STATIC"
        for start, stop in zip(steps, [*steps[1:], None], strict=False):
            yield from (written(each) for each in keywords[start:stop] if not each.is_a("END STEP"))
            if stop is not None:
                yield from self._holding(np.zeros(len(values)))
                yield "*END STEP"
        yield from self._holding(values)
        if forces.any():
            yield "*CLOAD"
            yield from (f"{self.nodes[i]}, {j + 1}, {forces[i, j]:.12e}" for i, j in np.argwhere(forces))
        yield f"*NODE PRINT, NSET=GLPATCH_NODES, GLOBAL=YES, {_LAST_ONLY}\nU"
        yield f"*NODE PRINT, NSET=GLPATCH_ANCHORS, {_LAST_ONLY}\nRF"
        if self.reports:
            yield f"*EL FILE, OUTPUT=2D, {_LAST_ONLY}\nS, E, PEEQ, NOE"
        yield "*END STEP"

    def _springs(self) -> Iterator[str]:
        yield "*NSET, NSET=GLPATCH_NODES"
        yield from map(str, self.nodes)
        yield "*NODE, NSET=GLPATCH_ANCHORS"
        yield from (f"{anchor}, 0, 0, 0" for anchor in self._anchors)
        # Through an equation a spring acts on one axis of any node, and leaves the others as they are.
        links = self._anchors + len(self.dirichlet)
        yield "*NODE, NSET=GLPATCH_LINKS"
        yield from (f"{link}, 0, 0, 0" for link in links)
        yield "*EQUATION"
        for link, (node, axis) in zip(links, self.dirichlet, strict=True):
            yield f"2\n{link}, 1, 1, {node}, {axis + 1}, -1"
        yield "*ELEMENT, TYPE=SPRING2, ELSET=GLPATCH_SPRINGS"
        for element, ends in enumerate(zip(links, self._anchors, strict=True), self.deck.highest[1] + 1):
            yield f"{element}, {ends[0]}, {ends[1]}"
        yield f"*SPRING, ELSET=GLPATCH_SPRINGS\n1, 1\n{self.spring * self._share:.6e}"

    def _holding(self, values: np.ndarray) -> Iterator[str]:
        if not self.deck.having("CONTROLS"):
            yield _CONTROLS
        yield "*BOUNDARY\nGLPATCH_ANCHORS, 2, 3\nGLPATCH_LINKS, 2, 3"
        yield from (f"{node}, 1, 1, {value:.12e}" for node, value in zip(self._anchors, values, strict=True))

    def _solution(self, folder: Path) -> DeckSolution:
        text = _FORTRAN_EXPONENT.sub("E", (folder / "patch.dat").read_text("ascii", "replace"))
        reactions = _printed(text, "forces", self._anchors)[:, 0] if len(self.dirichlet) else np.empty(0)
        reported = _reported(folder / "patch.frd", self.nodes) if self.reports else {}
        return DeckSolution(reactions / self._share, _printed(text, "displacements", self.nodes), reported)


def _rejects_deck(error: str, printed: str) -> bool:
    """Say whether an `error` among all that CalculiX `printed` is one of the input, and not of the solve."""
    if _OF_THE_MACHINE.search(error):
        return False
    return bool(_OF_THE_DECK.match(error)) or not _ITERATING.search(printed)


def _printed(text: str, title: str, nodes: np.ndarray) -> np.ndarray:
    """Return the last table of a .dat file that has this title, as (nodes, 3)."""
    table = re.findall(rf"\n {title} \(.*\n\s*\n((?: +\d.*\n)+)", text)[-1]
    return _rows_of(np.array(table.split(), dtype=float).reshape(-1, 4), nodes)


def _reported(path: Path, nodes: np.ndarray) -> dict[str, np.ndarray]:
    """Read the last stresses and strains of a .frd file, which are averaged at the nodes."""
    pattern = r"\n -4  (\w+).*\n(?: -5.*\n)+((?: -1.*\n)+)"
    blocks: Mapping[str, str] = dict(re.findall(pattern, path.read_text("ascii", "replace")))

    def table(title: str) -> np.ndarray:
        lines = blocks.get(title, "").splitlines()
        words = [[line[3:13], *re.findall(".{12}", line[13:])] for line in lines]
        return _rows_of(np.array(words, dtype=float), nodes)

    plastic = table("PE")[:, 0].clip(min=0) if "PE" in blocks else np.zeros(len(nodes))
    reported = {"reported plastic_strain": plastic}
    for name, title in [("stress", "STRESS"), ("strain", "TOSTRAIN")]:
        for (i, j), column in zip(_TENSOR, table(title).T, strict=True):
            reported[f"reported {name}[{i}][{j}]"] = column
    return reported


def _rows_of(table: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the rows of some nodes, from a table that starts each row with a node's number."""
    positions = Numbering(table[:, 0].astype(np.int64)).find(nodes)
    if (positions < 0).any() or not np.isfinite(table).all():
        raise ValueError("a node has no result")
    return table[positions, 1:]
