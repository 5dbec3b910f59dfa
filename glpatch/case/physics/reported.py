"""A solid that another program solves. Its stresses are names for what that program reports."""

import re
from collections.abc import Collection
from dataclasses import replace

from glpatch.case.equation import Balance
from glpatch.case.expressions import Node, apply, named, number
from glpatch.case.physics.contract import Given, require
from glpatch.case.physics.elasticity import Elasticity
from glpatch.mesh.formats.abaqus_parameters import PLACEHOLDER
from glpatch.mesh.grid import Grid

_POSITIVE = re.compile(r"^\*(?:ELASTIC|PLASTIC)\b.*\n\s*<\s*(\w+)\s*>", re.MULTILINE)
"""Finds a name that stands for a Young's modulus or a yield stress."""
_DEFINITIONS = re.compile(r"^\*PARAMETER\b.*\n((?:[^*].*\n?)*)", re.MULTILINE)


def reported_tensor(name: str) -> list[list[Node]]:
    return [[named(f"reported {name}[{min(i, j)}][{max(i, j)}]") for j in range(3)] for i in range(3)]


def is_reported(node: Node) -> bool:
    """Say whether an expression needs the other program's stresses or strains."""
    return any(name.startswith("reported ") for name in node.names)


def with_cautions(grid: Grid, given: Given) -> Grid:
    """Return a deck's grid, with a warning for each of the domain's loads in the cells that it lacks."""
    warnings = [
        f"its deck has no *{keyword}, and does not inherit the domain's {key}"
        for key, keyword in [("body_force", "DLOAD"), ("thermal_strain", "TEMPERATURE")]
        if key in given and f"\n*{keyword}" not in grid.deck
    ]
    return replace(grid, warnings=(*grid.warnings, *warnings))


class ReportedSolid(Elasticity):
    """Has the conditions of elasticity, and leaves the law and the loads in the cells to a `deck`."""

    def __init__(self, grid: Grid, section: str | None, deck: str, variables: Collection[str]) -> None:
        super().__init__(grid, section)
        words = {*PLACEHOLDER.findall(deck), *re.findall(r"\w+", "\n".join(_DEFINITIONS.findall(deck)))}
        self._variables = [name for name in variables if name in words]
        self._positive = [name for name in _POSITIVE.findall(deck) if name in variables]

    def balance(self, given: Given) -> Balance:
        stress = reported_tensor("stress")
        strain = reported_tensor("strain")
        self.teach_reported(given.parser, strain, stress, named("reported plastic_strain"))
        given.sprung = True  # the deck may have supports, and its solves find out whether they suffice
        zeros = [number(0)] * self.dimension
        return Balance(
            flux=[zeros] * self.dimension,
            sink=zeros,
            requirements=[require(apply(">", named(n), 0), f"{n} is not positive") for n in self._positive],
            external=list(map(named, self._variables)),
        )
