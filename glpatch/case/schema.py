"""The tables of a case file, and the checks that need no mesh."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from glpatch.case.kinds import Degree, Name, Names, as_list, keyword
from glpatch.case.mesh_table import MeshTable
from glpatch.common.validation import Count, Number, Positive, Table

MAX_VARIABLES = 5000


class BoundaryTable(Table):
    on: Names
    value: Any = None
    flux: Any = None
    transfer: Any = None
    ambient: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set - {"on"} not in [{"value"}, {"flux"}, {"transfer", "ambient"}]:
            raise ValueError("give value, or flux, or both transfer and ambient")
        return self


class FieldTable(Table):
    covariance: Annotated[Literal["exponential", "gaussian", "matern"], BeforeValidator(keyword)]
    length: Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)]
    smoothness: Annotated[Number, Field(gt=0, le=20)] = 1.5
    mean: Number = 0
    std: Positive = 1
    law: Annotated[Literal["normal", "uniform"], BeforeValidator(keyword)] = "normal"
    modes: Annotated[Count, Field(ge=1, le=500)] | None = None
    share: Annotated[Number, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _one_truncation(self) -> Self:
        if (self.modes is None) == (self.share is None):
            raise ValueError("give either modes or share")
        return self


class DomainTable(Table):
    mesh: MeshTable
    degree: Degree | None = None
    define: dict[str, Any] = {}
    diffusion: Any = None
    advection: Any = None
    reaction: Any = None
    source: Any = None
    boundary: Annotated[list[BoundaryTable], BeforeValidator(as_list)] = []


class PatchTable(DomainTable):
    name: Name
    field: dict[str, FieldTable] = {}
    displacement: Any = None
    hole: Any = None
    fictitious: Any = None


class CaseTable(Table):
    title: str = ""
    degree: Degree = 1
    variables: dict[str, Any] = {}
    correlation: Annotated[list[Any], BeforeValidator(as_list)] = []
    domain: dict[str, Any]
    patch: list[dict[str, Any]] = []
    quantity: list[dict[str, Any]] = []
    solver: dict[str, Any] = {}
