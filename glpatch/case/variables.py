"""The [variables] table."""

from typing import Any, Self

from pydantic import model_validator

from glpatch.case.kinds import keyword
from glpatch.common.errors import InputError, suggestion
from glpatch.common.validation import Number, Positive, Table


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
