"""All that is read of a deck for some of its steps."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.deck.history import StepReader, temperature_of
from glpatch.deck.materials import SolidSection, read_sections
from glpatch.deck.mesh import DeckMesh
from glpatch.deck.outline import DIFFUSION, DeckOutline
from glpatch.mesh.contents import KINDS
from glpatch.mesh.formats.abaqus_tables import element_type

_CONTINUUM = re.compile(r"(?:D?C3D|CPS|CPE|D?CAX|DC2D)\d+[RIHMST]*")
"""The names of plain solid elements."""


class Analysis:
    """Reads a deck for the steps with these `numbers`, or else for all that are like the first solvable one.

    Attributes:
        states: By the step's number.
        element_types: The names of those of the cells.
    """

    def __init__(self, path: Path, numbers: Sequence[int] = ()) -> None:
        self.mesh = DeckMesh(path)
        self.outline = DeckOutline(self.mesh.deck.others)
        solvable = [step for step in self.outline.steps if step.physics]
        if not solvable and not numbers:
            kinds = ", ".join(dict.fromkeys(step.kind for step in self.outline.steps)) or "none"
            raise InputError(f"it has no step of *STATIC or of steady *HEAT TRANSFER. Its steps are: {kinds}")
        self.steps = [self.outline.step(number) for number in sorted(set(numbers))]
        self.steps = self.steps or [step for step in solvable if step.physics == solvable[0].physics]
        self.physics = str(self.steps[0].physics)
        if any(step.physics != self.physics for step in self.steps):
            raise InputError("one case cannot have both static steps and steps of heat transfer")
        self.element_types = self._element_types()
        self.states = StepReader(self.mesh, self.outline, self.physics).states([s.number for s in self.steps])

    def _element_types(self) -> set[str]:
        names = {k.required("TYPE").upper() for k in self.mesh.keywords if k.is_a("ELEMENT")}
        kinds = {name: element_type(name) for name in names}
        dimension = self.mesh.grid.dimension
        names = {name for name, kind in kinds.items() if kind and KINDS[kind.shape].dimension == dimension}
        for name in sorted(names):
            if not _CONTINUUM.fullmatch(name):
                raise InputError(f"its elements of type {name} are not supported. Only plain solid ones are")
        return names

    @cached_property
    def section(self) -> str | None:
        """The case's `section`."""
        stated = set(self.mesh.grid.sections)
        if self.physics == DIFFUSION:
            if "axisymmetric" not in stated:
                return None
            stated |= {"plane" for name in self.element_types if name.startswith("DC2D")}
        if len(stated) > 1:
            raise InputError(f"it mixes {' and '.join(sorted(stated))} elements, which is not supported")
        return next(iter(stated), None)

    @cached_property
    def sections(self) -> list[SolidSection]:
        return read_sections(self.mesh, self.outline)

    @cached_property
    def thicknesses(self) -> np.ndarray:
        """Of each cell."""
        thicknesses = np.ones(len(self.mesh.grid.cells))
        for section in self.sections if self.mesh.grid.dimension == 2 else []:
            thicknesses[section.cells] = section.thickness
        if self.section == "plane strain" and np.ptp(thicknesses):
            raise InputError("its sections in plane strain differ in thickness, which is not supported")
        return thicknesses

    def temperatures(self, number: int | None = None) -> np.ndarray:
        """Return those of the deck's nodes in the grid: at the end of a step, or else the initial ones."""
        temperatures = np.zeros(len(self.mesh.grid.points))
        for keyword in self.outline.all_of("INITIAL CONDITIONS"):
            if keyword.required("TYPE").upper().startswith("TEMP"):
                for points, value in (temperature_of(self.mesh, line) for line in keyword.lines()):
                    temperatures[points] = value
        for points, value in self.states[number].temperatures if number else []:
            temperatures[points] = value
        return temperatures[self.mesh.node_ids > 0]


def uniform(values: np.ndarray) -> float | None:
    """Return the value that all have, if they do."""
    return None if np.ptp(values) else float(values.flat[0])
