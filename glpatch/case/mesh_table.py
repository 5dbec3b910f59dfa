"""The `mesh` of the domain or of a patch."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from glpatch.case.kinds import Name, Point
from glpatch.common.validation import Count, Table


class MeshTable(Table):
    file: Name | None = None
    box: tuple[Point, Point] | None = None
    cells: list[Annotated[Count, Field(ge=1)]] | None = None
    shape: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None
    group: Name | None = None
    refine: Annotated[Count, Field(ge=0, le=12)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [
            {"file"},
            {"box", "cells"},
            {"box", "cells", "shape"},
            {"box", "refine"},
            {"group", "refine"},
            {"group"},
        ]
        if self.model_fields_set not in forms:
            raise ValueError(
                "give { box, cells }, { file } or, for a patch, { box, refine } or { group, refine }"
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
