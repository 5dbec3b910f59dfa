"""The tables of a case file, and the checks that need no mesh."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from glpatch.common.errors import InputError, suggestion
from glpatch.common.validation import Count, Number, Positive, Table

MAX_VARIABLES = 5000


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def keyword(value: Any) -> Any:
    """Let a keyword be written in any letter case, with or without separators."""
    return "".join(filter(str.isalnum, value.lower())).replace("é", "e") if isinstance(value, str) else value


Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
Degree = Annotated[Count, Field(ge=1, le=2)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]


class _Law(Table):
    @model_validator(mode="after")
    def _ordered(self) -> Self:
        lower, upper = getattr(self, "lower", None), getattr(self, "upper", None)
        if lower is not None and upper is not None:
            if not lower < upper:
                raise ValueError(f"lower ({lower:g}) must be less than upper ({upper:g})")
            if not lower <= getattr(self, "mode", lower) <= upper:
                raise ValueError("mode must lie between lower and upper")
        return self


class _Uniform(_Law):
    lower: Number
    upper: Number


class _Normal(_Law):
    mean: Number
    std: Positive


class _LogNormal(_Normal):
    mean: Positive


class _Beta(_Law):
    alpha: Positive
    beta: Positive
    lower: Number = 0
    upper: Number = 1


class _LogUniform(_Uniform):
    lower: Positive


class _Triangular(_Uniform):
    mode: Number


class _ShapeScale(_Law):
    shape: Positive
    scale: Positive = 1
    lower: Number = 0


class _TruncatedNormal(_Normal):
    lower: Number | None = None
    upper: Number | None = None


_LAWS: dict[str, type[_Law]] = {
    "uniform": _Uniform,
    "normal": _Normal,
    "lognormal": _LogNormal,
    "beta": _Beta,
    "loguniform": _LogUniform,
    "triangular": _Triangular,
    "gamma": _ShapeScale,
    "weibull": _ShapeScale,
    "truncated_normal": _TruncatedNormal,
}


def checked_law(name: str, table: Any) -> tuple[str, dict[str, float]]:
    """Return a variable's law and its parameters."""
    if not isinstance(table, dict) or not isinstance(table.get("law"), str):
        raise InputError(f'variables.{name}: needs a law, as in {{ law = "uniform", lower = 0, upper = 1 }}')
    law = {keyword(known): known for known in _LAWS}.get(keyword(table["law"]))
    if law is None:
        raise InputError(f"variables.{name}: unknown law '{table['law']}'. {suggestion(table['law'], _LAWS)}")
    parameters = {key: value for key, value in table.items() if key != "law"}
    return law, _LAWS[law].checked(parameters, "variables", name).model_dump(exclude_none=True)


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
    length: Annotated[list[Positive], BeforeValidator(_as_list), Field(min_length=1)]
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
    boundary: Annotated[list[BoundaryTable], BeforeValidator(_as_list)] = []


class PatchTable(DomainTable):
    name: Name
    field: dict[str, FieldTable] = {}
    displacement: Any = None
    hole: Any = None
    fictitious: Any = None


class QuantityTable(Table):
    name: Name
    point: Point | None = None
    integral: Any = None
    average: Any = None
    maximum: Any = None
    flux: Names | None = None
    region: Name | None = None
    limit: Annotated[list[Number], BeforeValidator(_as_list)] = []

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


class CaseTable(Table):
    title: str = ""
    degree: Degree = 1
    variables: dict[str, Any] = {}
    domain: dict[str, Any]
    patch: list[dict[str, Any]] = []
    quantity: list[dict[str, Any]] = []
    solver: dict[str, Any] = {}
