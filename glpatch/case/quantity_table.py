"""A [[quantity]] table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, TypeAdapter, model_validator

from glpatch.case.kinds import Name, Names, Point, as_list
from glpatch.common.validation import Number, Positive, Table

CRACKS = ("j_integral", "stress_intensity")
KINDS = ("point", "integral", "average", "maximum", "minimum", "flux", "force", *CRACKS, "formula")
EXTREMES = ("maximum", "minimum")
_GOES_WITH = {"of": ("point",), "on": ("integral", "average"), "component": ("force",)}
_GOES_WITH |= {"mode": ("stress_intensity",), "symmetric": CRACKS, "averaged": ("point", *EXTREMES)}
_AXES = {"x": 0, "y": 1, "z": 2}


def _axis(value: Any) -> int:
    axis = _AXES.get(value.lower()) if isinstance(value, str) else value
    if type(axis) is not int or axis not in _AXES.values():
        raise ValueError(f'must be "x", "y" or "z", not {value!r}')
    return axis


def _region(value: Any) -> str | list[str]:
    names = [str(name) if type(name) is int else name for name in as_list(value)]
    if not names or not all(name and isinstance(name, str) for name in names):
        raise ValueError("must be a name, or a list of names")
    return names if isinstance(value, list) else names[0]


def _tip(value: Any) -> Any:
    return TypeAdapter(Point if isinstance(value, list) else Name).validate_python(value)


def _mode(value: Any) -> int:
    if type(value) is not int or value not in (1, 2):
        raise ValueError(f"must be 1 for opening or 2 for sliding, not {value!r}")
    return value


Tip = Annotated[Any, PlainValidator(_tip)]
Limits = Annotated[list[Number], BeforeValidator(as_list)]
Allowed = Annotated[Number, Field(gt=0, lt=1)]
NEEDS_A_LIMIT = "'allowed' is the probability of a limit, so give a limit or a lower_limit too"


class QuantityTable(Table):
    """`component` is the number of an axis. `region` is a list only for a maximum or a minimum."""

    name: Name
    point: Point | None = None
    of: Any = None
    integral: Any = None
    average: Any = None
    on: Names | None = None
    maximum: Any = None
    minimum: Any = None
    flux: Names | None = None
    force: Names | None = None
    formula: Any = None
    averaged: StrictBool = False
    case: Name | None = None
    component: Annotated[int, BeforeValidator(_axis)] | None = None
    j_integral: Tip | None = None
    stress_intensity: Tip | None = None
    mode: Annotated[int, PlainValidator(_mode)] = 1
    symmetric: StrictBool = False
    region: Annotated[Any, PlainValidator(_region)] = None
    limit: Limits = []
    lower_limit: Limits = []
    allowed: Allowed | None = None
    tolerance: Positive | None = None
    unit: Annotated[str, Field(max_length=40)] = ""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_fields_set.intersection(KINDS)) != 1:
            raise ValueError(f"give exactly one of {', '.join(KINDS[:-1])} and {KINDS[-1]}")
        for key, kinds in _GOES_WITH.items():
            if key in self.model_fields_set and self.kind not in kinds:
                raise ValueError(f"'{key}' goes with {' or '.join(kinds)}, not with {self.kind}")
        if self.allowed and not (self.limit or self.lower_limit):
            raise ValueError(NEEDS_A_LIMIT)
        if self.kind == "formula" and self.case:
            raise ValueError("a formula takes no case; the quantities in it have their own")
        if self.kind in ("point", "formula", *CRACKS) and self.regions:
            raise ValueError(f"a {self.kind} takes no region")
        if isinstance(self.region, list) and self.kind not in EXTREMES:
            raise ValueError("only a maximum or a minimum takes a list as its region")
        if self.force and self.component is None:
            raise ValueError('a force needs its component: "x", "y" or "z"')
        return self

    @property
    def kind(self) -> str:
        return self.model_fields_set.intersection(KINDS).pop()

    @property
    def regions(self) -> list[str]:
        return [] if self.region is None else as_list(self.region)
