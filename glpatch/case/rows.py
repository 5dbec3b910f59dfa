"""Cutting a table of text into rows and cells, and finding its header."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from glpatch.common.errors import InputError, suggestion

WHOLE_LINE = "\0"
"""The separator of a table with one column."""
_SEPARATORS = ("\t", ";", "|", ",", WHOLE_LINE, " ")
"""In the order in which they are tried: a comma may be a decimal mark, and a space part of a heading."""
HEAD = 100
"""The header, and a first number under it, are each sought in this many lines."""

type Row = tuple[int, tuple[str, ...]]
"""A line's number, from 1, and its cells. A million lists would keep the garbage collector busy."""


@dataclass(frozen=True)
class Header:
    """The line of headings, or line 0 if there is none. `position` is that of the wanted column."""

    line: int
    cells: tuple[str, ...]
    position: int
    separator: str


def folded(cell: str) -> str:
    """Return text without its case, its invisible characters and its surplus spaces."""
    visible = re.sub("[\u200b-\u200d\u2060\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return " ".join(visible.casefold().split())


def is_heading(cell: str, column: str) -> bool:
    """Say whether a cell names the column, whatever its case, and with or without a unit in brackets."""
    heading = folded(cell.lstrip("# "))
    return folded(column) in (heading, re.sub(r" ?(\([^()]*\)|\[[^\[\]]*\])$", "", heading))


def rows(lines: list[str], separator: str, after: int = 0) -> Iterator[Row]:
    """Yield the rows below line number `after`. A quoted cell may span lines, unless they look like rows."""
    source = (_without_dittos(line, separator) + "\n" for line in lines[after:])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line = after + 1
    try:
        for cells in reader:
            last = after + reader.line_num
            if last > line:
                _require_closed(lines[line - 1 : last], line, separator)
            yield line, tuple(map(str.strip, cells))
            line = last + 1
    except csv.Error:  # the cell outgrew the reader's limit
        raise InputError(
            f"line {line} has a very long cell, or a quotation mark that is not closed"
        ) from None


def _without_dittos(line: str, separator: str) -> str:
    """Replace quotation marks that stand alone in their cells, since they open no quotation."""
    if separator == " ":
        line = line.strip()
    if '"' in line and all(cell.strip() == '"' for cell in line.split(separator) if '"' in cell):
        return line.replace('"', "\u3003")
    return line


def _require_closed(spanned: list[str], line: int, separator: str) -> None:
    """Refuse a quotation that runs on over what may be further rows: lines with a number inside it."""
    inside = "\n".join(spanned[1:]).rpartition('"')[0]
    cells = re.split(f"[\n{re.escape(separator)}]", inside)
    if "".join(spanned).count('"') % 2 or any(re.fullmatch(r" *[-+]?[\d.,]*\d *", cell) for cell in cells):
        raise InputError(f"line {line} has a quotation mark that is not closed, and hides the rows below it")


def find_header(lines: list[str], column: str, is_number: Callable[[str], bool]) -> Header:
    """Return the last line that names `column` before a number stands under it. Earlier ones are titles."""
    head = lines[: 2 * HEAD]
    tables = {separator: _readable(head, separator) for separator in _SEPARATORS}
    candidates: dict[int, list[Header]] = {}
    for separator, table in tables.items():
        for line, cells in table:
            if line <= HEAD and (header := _as_header(line, cells, column, separator)):
                candidates.setdefault(line, []).append(header)
    starts = sorted(candidates)
    for line, end in zip(starts, [*starts[1:], len(head) + 1], strict=False):
        for header in candidates[line]:
            below = [cells for number, cells in tables[header.separator] if line < number < end]
            under = [cells[header.position] for cells in below if len(cells) > header.position]
            if any(map(is_number, under)):
                return _only(header, column)
    if starts:
        return _only(candidates[starts[-1]][0], column)  # reading on will say what is under it
    widest = max((tables[s][:5] for s in _SEPARATORS[:4]), key=lambda top: sum(len(row[1]) for row in top))
    names = [cell for _, cells in widest for cell in cells if cell and not is_number(cell)]
    raise InputError(f"there is no column '{column}' in its first {HEAD} lines. {suggestion(column, names)}")


def _readable(lines: list[str], separator: str) -> list[Row]:
    """Return the rows, or those of each line alone if a quotation is left open under this separator."""
    try:
        return list(rows(lines, separator))
    except InputError:
        return [
            (i, tuple(cell.strip(' "') for cell in line.split(separator))) for i, line in enumerate(lines, 1)
        ]


def _positions(cells: tuple[str, ...], column: str) -> list[int]:
    exact = [i for i, cell in enumerate(cells) if cell == column]
    return exact or [i for i, cell in enumerate(cells) if is_heading(cell, column)]


def _as_header(line: int, cells: tuple[str, ...], column: str, separator: str) -> Header | None:
    if separator == " " and cells[:1] == ("#",):
        cells = cells[1:]
    positions = _positions(cells, column)
    if positions and (len(cells) > 1 or separator == WHOLE_LINE):
        return Header(line, cells, positions[0], separator)
    return None


def _only(header: Header, column: str) -> Header:
    if (count := len(_positions(header.cells, column))) > 1:
        raise InputError(f"line {header.line} has {count} columns named '{column}'")
    return header
