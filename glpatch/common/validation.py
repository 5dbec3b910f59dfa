"""Strict tables on pydantic, with messages that name the key and suggest the near match."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from glpatch.common.errors import InputError, suggestion
from glpatch.common.spelling import respelled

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
    """A table that refuses keys it does not know.

    Attributes:
        unsupported: Advice, by keys that users may expect of this table and that it lacks.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)
    unsupported: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key in cls.model_fields:
                continue
            if key in cls.unsupported:
                raise ValueError(f"'{key}' is not supported. {cls.unsupported[key]}")
            verdict = "" if respelled(key, cls.model_fields) else ", which is not supported here"
            raise ValueError(f"unknown key '{key}'{verdict}. {suggestion(key, cls.model_fields)}")
        return data

    @classmethod
    def checked(cls, data: Any, *where: str) -> Self:
        """Validate `data`, which sits at the keys `where`, or raise an `InputError`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            path = (*where, *first["loc"])
            keys = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path)[1:]
            message = _message(first, keys)
            raise InputError(f"{keys}: {message}" if keys else message) from None


def _message(error: Mapping[str, Any], keys: str) -> str:
    """Word one of pydantic's errors, about the value at `keys`, for someone who writes TOML."""
    given = error["input"]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    match error["type"]:
        case "missing":
            return "is required"
        case "list_type" if isinstance(given, dict):
            return f"must be a list of tables. Write [[{keys}]], with two brackets, or {{ ... }} inside [ ]"
        case "model_type" | "dict_type" if isinstance(given, list) and given and isinstance(given[0], dict):
            return f"must be one table. Write [{keys}], with single brackets"
        case "model_type" | "dict_type":
            return "must be a table"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            return f"{message}, not {given!r}. {suggestion(str(given), choices)}"
    if error["type"] != "value_error" and isinstance(given, str | int | float):
        return f"{message}, not {given!r}"
    return message
