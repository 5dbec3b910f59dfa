"""Strict tables on pydantic, with messages that name the key and suggest the near match."""

import re
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from glpatch.common.errors import InputError, suggestion

DECIMAL_COMMA = "looks like a decimal comma; write decimals with a point, as in 0.5"


def _numeric(value: Any) -> Any:
    if isinstance(value, bool) or hasattr(value, "ufl_shape"):  # float() of UFL can recurse without end
        raise ValueError("must be a number")
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise ValueError(f"'{value}' {DECIMAL_COMMA}")
    return value


Number = Annotated[float, BeforeValidator(_numeric), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_numeric)]


class Table(BaseModel):
    """A table that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return data

    @classmethod
    def checked(cls, data: Any, *where: str) -> Self:
        """Validate `data`, which sits at the keys `where`, or raise an `InputError`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            message = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
            if first["type"] == "missing":
                message = "is required"
            elif first["type"] in ("model_type", "dict_type"):
                message = "must be a table"
            elif first["type"] == "literal_error":
                choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
                message += f", not {first['input']!r}. " + suggestion(str(first["input"]), choices)
            elif first["type"] != "value_error" and isinstance(first["input"], str | int | float):
                message += f", not {first['input']!r}"
            keys = "".join(
                f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in (*where, *first["loc"])
            )
            raise InputError(f"{keys[1:]}: {message}" if keys else message) from None
