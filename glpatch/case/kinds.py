"""The kinds of value that several tables of a case file share."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from glpatch.common.errors import InputError
from glpatch.common.validation import Count, Number

_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def keyword(value: Any) -> Any:
    """Let a keyword be written in any letter case, with or without separators."""
    return "".join(filter(str.isalnum, value.lower())).replace("é", "e") if isinstance(value, str) else value


def visible(name: str) -> str:
    """Refuse the characters that a terminal obeys, or that an XML file cannot hold."""
    if found := _INVISIBLE.search(name):
        raise InputError(f"the name {name!r} has the control character {found[0]!r}")
    return name


Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text), AfterValidator(visible)]
Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
Degree = Annotated[Count, Field(ge=1, le=2)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
