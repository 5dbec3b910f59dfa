"""A [[quantity]] table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from glpatch.case.kinds import Name, Names, Point, as_list
from glpatch.common.validation import Number, Table


class QuantityTable(Table):
    name: Name
    point: Point | None = None
    integral: Any = None
    average: Any = None
    maximum: Any = None
    flux: Names | None = None
    region: Name | None = None
    limit: Annotated[list[Number], BeforeValidator(as_list)] = []

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_fields_set - {"name", "region", "limit"}) != 1:
            raise ValueError("give exactly one of point, integral, average, maximum and flux")
        if self.point and self.region:
            raise ValueError("a point takes no region")
        return self

    @property
    def kind(self) -> str:
        return (self.model_fields_set - {"name", "region", "limit"}).pop()
