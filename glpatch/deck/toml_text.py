"""Writing TOML as a person would, with inline tables. The libraries that write it keep no comments there."""

import json
import re
from collections.abc import Mapping
from typing import Any

_WIDTH = 100


def table(heading: str, entries: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> list[str]:
    """Return the lines of a table, and a blank one. Entries that are None are left out."""
    lines = [heading] if heading else []
    for key, value in entries.items():
        if value is None:
            continue
        line = f"{_key(key)} = {inline(value)}"
        if len(line) > _WIDTH and isinstance(value, list):
            line = "\n".join([f"{_key(key)} = [", *(f"    {inline(entry)}," for entry in value), "]"])
        lines.append(f"{line}  {comment(comments[key])}" if comments and key in comments else line)
    return [*lines, ""]


def comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {inline(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{value + 0:.12g}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline(key)
