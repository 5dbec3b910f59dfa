"""Giving a fixed variable another value, or a law, in the text of a case file."""

import re
import tomllib
from contextlib import suppress

from glpatch.common.errors import InputError

_ASSIGNED_NUMBER = re.compile(r"""=[ \t]*([-+]?[\w.]+(?:[-+]\d+)?|"[^"\n]*"|'[^'\n]*')""")


def with_variable(text: str, name: str, value: str) -> str:
    """Return a valid case's text with the TOML `value` for a fixed variable, and all else as it was typed."""
    wanted = tomllib.loads(text)
    wanted["variables"][name] = tomllib.loads(f"value = {value}")["value"]
    for match in _ASSIGNED_NUMBER.finditer(text):
        if name in text[text.rfind("\n", 0, match.start()) + 1 : match.start()]:
            changed = text[: match.start(1)] + value + text[match.end(1) :]
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(changed) == wanted:
                    return changed
    raise InputError(f"variables.{name}: write it on a line of its own, as in {name} = 1.5")
