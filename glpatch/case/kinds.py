"""The kinds of value that several tables of a case file share."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from glpatch.common.validation import Count, Number


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def keyword(value: Any) -> Any:
    """Let a keyword be written in any letter case, with or without separators."""
    return "".join(filter(str.isalnum, value.lower())).replace("é", "e") if isinstance(value, str) else value


Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
Degree = Annotated[Count, Field(ge=1, le=2)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
