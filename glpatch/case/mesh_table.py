"""The `mesh` of the domain or of a patch."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from glpatch.case.kinds import Name, Names, Point
from glpatch.common.errors import InputError
from glpatch.common.validation import Count, Number, Positive, Table
from glpatch.deck.loads import read_steps
from glpatch.mesh.files import read_grid
from glpatch.mesh.grid import Grid

MAX_REFINE = 12
"""Once more would take a single 2D cell beyond the limit on cells."""
DECK = "calculix: "
"""Starts the name under which a result keeps a patch's deck, with its grid."""
_FORMS = [
    ({"file"}, {"facets", "tags", "merge", "scale"}),
    ({"box", "cells"}, {"shape"}),
    ({"box"}, {"refine"}),
    ({"group"}, {"refine"}),
    ({"around"}, {"margin", "refine"}),
]
"""The keys that each form of the table needs, and those that it may add."""


class MeshTable(Table):
    file: Name | None = None
    facets: Name | None = None
    tags: Names | None = None
    merge: StrictBool = False
    scale: Positive = 1
    box: tuple[Point, Point] | None = None
    cells: list[Annotated[Count, Field(ge=1)]] | None = None
    shape: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    group: Name | None = None
    around: Name | None = None
    margin: Annotated[Number, Field(ge=0)] = 0
    refine: Annotated[Count, Field(ge=0, le=MAX_REFINE)] = 0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set
        if not any(needed <= given <= needed | optional for needed, optional in _FORMS):
            needed, optional = next((form for form in _FORMS if form[0] <= given), (given, set()))
            extra = sorted(given - needed - optional)
            clash = f"{extra[0]} does not go with {' and '.join(sorted(needed))}; " if extra else ""
            raise ValueError(
                clash + "give { box, cells }, { file } or, for a patch, { box, refine }, { group, refine } "
                "or { around, margin, refine }"
            )
        if self.box:
            lower, upper = self.box
            if len(lower) != len(upper) or len(self.cells or lower) != len(lower):
                raise ValueError("the corners of box, and cells, must all have 2 entries or all have 3")
            if any(a >= b for a, b in zip(lower, upper, strict=True)):
                raise ValueError("box must be [lower corner, upper corner], with lower < upper on each axis")
            if self.shape and (self.shape in ("triangle", "quadrilateral")) != (len(lower) == 2):
                raise ValueError(f"a {len(lower)}D box cannot have the shape '{self.shape}'")
        return self

    @property
    def from_domain(self) -> bool:
        return self.file is None and self.cells is None

    @property
    def source(self) -> str:
        """The name under which a result keeps this file's grid: that of the file, with any options."""
        given = self.model_dump(exclude_defaults=True)
        return str(self.file) if len(given) == 1 else json.dumps(given)

    def source_with(self, steps: Sequence[int]) -> str:
        """Like `source`, for the grid with the loads of some of its deck's steps."""
        if not steps:
            return self.source
        if not self.file or self.source != self.file:
            raise InputError("mesh: a load case has a `step`, which needs a deck here, with no other key")
        return json.dumps({"file": self.file, "steps": sorted(set(steps))})


class DeckTable(Table):
    """A patch's `solver`. `timeout` is the seconds that one solve may take."""

    calculix: Name
    timeout: Positive = 3600


def read_source(source: str, find: Callable[[str], Path]) -> Grid:
    """Read the grid that a table's `source` stands for. `find` gives the path of a file that it names."""
    if source.startswith(DECK):
        from glpatch.mesh.formats.calculix import read_deck  # like every format, it is imported on demand

        return read_deck(find(source.removeprefix(DECK)))
    keys: dict[str, Any] = json.loads(source) if source.startswith('{"file"') else {"file": source}
    if "steps" in keys:
        return read_steps(find(keys["file"]), keys["steps"])
    table = MeshTable.checked(keys)
    facets = find(table.facets) if table.facets else None
    return read_grid(find(str(table.file)), facets, table.tags or (), table.merge, table.scale)
