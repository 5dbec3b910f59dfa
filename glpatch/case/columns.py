"""One column of numbers from a table of text, as people and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from math import isfinite

from glpatch.common.errors import InputError, suggestion

type _Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_SEPARATORS = "\t;|, "
_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|std\.?( ?dev)?\.?|stdev"
    r"|standard deviation|summe|mittelwert|moyenne):?"
)
"""The label of a row that sums the measurements up, and is not one of them."""
_NUMBER = re.compile(r"([-+]?)([\d.,]*\d[.,]?)(?:[ed]([-+]?\d+))?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_SPOILT = re.compile(r"^#|^[-+]?inf|^[-+<>~.$]*\d(?!/|0\^|e-?\d+ ?/)|[ :=][-+]?[\d.,]*\d$")
"""A cell that is meant as a measurement, and so is not a unit."""
_ROW_OF_NUMBERS = re.compile(r"^[-+<>~.$]*\d|[\t;|] ?[-+]?\d")
_OTHER = {".": ",", ",": "."}
_HEADER_ROWS = 100
"""The header is sought among this many rows."""


def read_column(text: str, column: str | None, decimal: str | None = None) -> list[float]:
    """Return the numbers under the heading `column`; without one, those of a table with a single column.

    Rows above the heading, blank and missing cells, a row of units, comments and totals are passed over.
    """
    if not text.strip():
        raise InputError("it is empty")
    text = re.sub(r'\A"?sep=.*', "", text)
    if column is None:
        rows, position, width, separator = _rows(text, "\0"), 0, 1, "\0"
        if rows and "," in rows[0][1][0] and not _NUMBER.fullmatch(_bare(rows[0][1][0])):
            raise InputError(
                "its first line has a comma, so it may have several columns. Name one with `column`"
            )
    else:
        rows, position, width, separator = _below(text, column)
    cells: list[tuple[int, str]] = []
    for line, row in rows:
        cell = row[position] if position < len(row) else ""
        labels = row[:position] + row[position + 1 :]
        if row[0].startswith("#") and not row[0][1:2].isalnum() or _folded(cell) in _MISSING:
            continue
        if any(_SUMMARY.fullmatch(_folded(label)) for label in labels[:2]):
            continue
        if any(row[width:]):
            raise InputError(
                f"line {line} has more cells than the header. If its numbers have decimal commas, "
                "separate the columns with semicolons"
            )
        if _NUMBER.fullmatch(_bare(cell)):
            cells.append((line, cell))
        elif (cells or (_SPOILT if column else _ROW_OF_NUMBERS).search(_bare(cell))) and not _matches(
            cell, column or ""
        ):
            advice = "" if column else ". If there are several columns, name one with `column`"
            raise InputError(f"line {line}: '{cell[:40]}' is not a number{advice}")
    if not cells:
        raise InputError(f"there are no numbers under '{column}'" if column else "name a `column` of numbers")
    mark = decimal or _decimal_mark(cells, (cell for _, row in rows for cell in row), separator)
    return [_number(line, cell, mark) for line, cell in cells]


def _rows(text: str, separator: str) -> list[_Row]:
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [(line, row) for line, row in rows if any(row)]


def _below(text: str, column: str) -> tuple[list[_Row], int, int, str]:
    """Return the rows below the header, the column's position, the number of columns and the separator."""
    tables = {separator: _rows(text, separator) for separator in _SEPARATORS + "\0"}
    for exactly in (True, False):
        # A line that is the heading as a whole is a table of one column, in which a comma is a decimal mark.
        for separator in _SEPARATORS[:-1] + "\0 ":
            found = list(_headers(tables[separator], column, exactly, several=separator != "\0"))
            # A title may repeat the heading, but has no number under it.
            for index, positions in found:
                line, header = tables[separator][index]
                below = tables[separator][index + 1 :]
                if separator == " ":  # then only the count of the cells tells which is which
                    marked = header[0] == "#"
                    header, positions = header[marked:], [position - marked for position in positions]
                    if any(len(row) != len(header) for _, row in below if not row[0].startswith("#")):
                        continue
                under = [row[positions[0]] for _, row in below[:_HEADER_ROWS] if len(row) > positions[0]]
                if not any(_NUMBER.fullmatch(_bare(cell)) for cell in under):
                    continue
                if len(positions) > 1:
                    raise InputError(f"line {line} has {len(positions)} columns named '{column}'")
                return below, positions[0], len(header), separator
    widest = max(
        ([row for _, row in tables[s][:5]] for s in _SEPARATORS[:-1]), key=lambda r: sum(map(len, r))
    )
    names = [cell for row in widest for cell in row if cell and not _NUMBER.fullmatch(_bare(cell))]
    if any(_matches(name, column) for name in names):
        raise InputError(
            f"there are no numbers under '{column}'. A cell must hold a number alone, with no unit"
        )
    raise InputError(f"there is no column '{column}'. {suggestion(column, names)}")


def _headers(rows: list[_Row], column: str, exactly: bool, several: bool) -> Iterator[tuple[int, list[int]]]:
    for index, (_, row) in enumerate(rows[:_HEADER_ROWS]):
        positions = [
            i for i, cell in enumerate(row) if (cell == column if exactly else _matches(cell, column))
        ]
        if positions and (len(row) > 1 or not several):
            yield index, positions


def _matches(cell: str, column: str) -> bool:
    """Say whether a heading is this column's, whatever its case, and with or without a unit in brackets."""
    heading = _folded(cell.lstrip("# "))
    return _folded(column) in (heading, re.sub(r" ?(\([^()]*\)|\[[^\[\]]*\])$", "", heading))


def _folded(cell: str) -> str:
    visible = re.sub("[\u200b-\u200d\u2060\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return " ".join(visible.casefold().split())


def _bare(cell: str) -> str:
    """Drop what spreadsheets put round a number, and the spaces or apostrophes between its thousands."""
    plain = re.sub("[\u2212\u2013]", "-", _folded(cell)).lstrip("='").strip('"')
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", plain)


def _marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove."""
    proven = set()
    for found in filter(None, (_NUMBER.fullmatch(_bare(cell)) for cell in cells)):
        digits = found[2]
        if marks := re.findall("[.,]", digits):
            if len(marks) > 1 and _GROUPED[marks[-1]].fullmatch(digits):
                proven.add(_OTHER[marks[-1]])
            elif marks.count(marks[-1]) == 1 and (found[3] or not _GROUPED[marks[-1]].fullmatch(digits)):
                proven.add(marks[-1])
    return proven


def _decimal_mark(cells: list[tuple[int, str]], table: Iterable[str], separator: str) -> str:
    """Tell the mark from the column or, where its numbers could be read either way, from the whole table."""
    own = _marks(cell for _, cell in cells)
    if len(own) > 1:
        lines = [next(line for line, cell in cells if _marks([cell]) == {mark}) for mark in ".,"]
        raise InputError(f"line {lines[0]} has a decimal point, and line {lines[1]} a decimal comma")
    if own:
        return own.pop()
    # Spreadsheets separate with semicolons where the comma is taken.
    elsewhere = _marks(table) or ({","} if separator == ";" else set())
    for line, cell in cells:
        if "," in cell and elsewhere != {","} or "." in cell and "," in elsewhere:
            raise InputError(
                f"line {line}: '{cell}' could have a decimal mark or a separator of thousands. "
                'Say which mark is decimal, with decimal = "," or decimal = "."'
            )
    return "," if elsewhere == {","} else "."


def _number(line: int, cell: str, mark: str) -> float:
    found = _NUMBER.fullmatch(_bare(cell))
    assert found
    whole, _, fraction = found[2].partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    if not (whole + fraction).isdecimal():
        raise InputError(f"line {line}: '{cell[:40]}' is not a number with the decimal mark '{mark}'")
    if not isfinite(value := float(f"{found[1]}{whole}.{fraction}e{found[3] or 0}")):
        raise InputError(f"line {line}: '{cell[:40]}' is too large")
    return value
