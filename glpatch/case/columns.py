"""One column of numbers from a table of text, as people and spreadsheets save it.

Every line below the header is taken, or is left for a reason that is reported, or is refused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from glpatch.case.decimals import is_number, numbers
from glpatch.case.rows import HEAD, WHOLE_LINE, Header, Row, find_header, folded, is_heading, rows
from glpatch.common.errors import InputError, counted

_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_SPOILT = re.compile(r"^#[a-z]|^[-+]?inf|^\W*\d(?!/|0\^|e-?\d+ ?/)|\d[.,]\d|[\t;|] ?[-+]?\d")
"""A cell that was meant as a measurement, and so is no heading and no unit."""
_SUMMARY = re.compile(
    r"(?:(?P<sure>(?:grand |sub-?)?totals?|sum|mean|average|avg|median|count|s\.?d|st(?:an)?d(?:ard)?\.? ?"
    r"(?:dev(?:iation)?|err(?:or)?)?|variance|c\.?o\.?v|coefficient of variation|summe|mittelwert"
    r"|standardabw(?:eichung)?|moyenne|[eé]cart[- ]type)|min(?:imum)?|max(?:imum)?"
    r"|range|cv|n)(?: value)?[.:]* ?(?:[(\[].*)?",
    re.IGNORECASE,
)
"""The label of a row that sums others up. One that is not `sure` may also name a specimen or a setting."""
_LISTED = 8
"""So many runs of lines are named in a note."""


@dataclass(frozen=True)
class Column:
    """Measurements (count,), the numbers of their lines (count,), and the other lines by reason."""

    values: np.ndarray
    lines: np.ndarray
    left: dict[str, list[int]]

    def account(self) -> str:
        """Say which lines were taken and which were left."""
        taken = f"{counted(len(self.values), 'value')} from {_runs(self.lines.tolist())}"
        left = ", ".join(f"{_runs(lines)} ({reason})" for reason, lines in self.left.items())
        return f"{taken}; left out: {left}" if left else taken


def _runs(lines: list[int]) -> str:
    breaks = np.flatnonzero(np.diff(lines) > 1)
    ends = zip([0, *breaks[:_LISTED] + 1], [*breaks[:_LISTED], -1], strict=True)
    runs = [f"{lines[a]}" if lines[a] == lines[b] else f"{lines[a]}-{lines[b]}" for a, b in ends]
    if len(breaks) >= _LISTED:
        runs[-1] = f"and others up to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {', '.join(runs)}"


def read_column(text: str, column: str | None, decimal: str | None = None) -> Column:
    """Read the numbers under the heading `column`; without one, those of a table with a single column."""
    if not text.strip():
        raise InputError("it is empty")
    lines = re.sub(r'\A"?sep=.*', "", text).split("\n")
    header = find_header(lines, column, is_number) if column else _lone_column(lines)
    left = {"title": [i for i in range(1, header.line) if lines[i - 1].strip()], "header": [header.line]}
    table = list(_numbered_rows(rows(lines, header.separator, header.line), header, left))
    _require_aligned(table, header)
    table = _measurements(table, header, left)
    if not table:
        where = f"under '{column}', in line {header.line}" if column else "in it. Name a `column`"
        raise InputError(f"there are no numbers {where}")
    cells = [(line, row[header.position]) for line, row in table]
    others = [cell for _, row in table[:HEAD] for cell in row]
    values = numbers(cells, decimal, others, header.separator)
    _require_no_total(values, cells[-1][0])
    left = {reason: sorted(found) for reason, found in left.items() if any(found)}
    return Column(values, np.array([line for line, _ in cells]), left)


def _lone_column(lines: list[str]) -> Header:
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith("#"):
            if "," in line and not is_number(line):
                raise InputError(f"line {number} may have several columns. Name one with `column`")
            break
    return Header(0, ("",), 0, WHOLE_LINE)


def _numbered_rows(below: Iterator[Row], header: Header, left: dict[str, list[int]]) -> Iterator[Row]:
    """Yield the rows in which the column has a number or a gap. Enter the rest in `left`, or refuse them."""
    previous = 0  # the line of the last such row
    for line, cells in below:
        cell = cells[header.position] if header.position < len(cells) else ""
        if not any(cells):
            continue
        if cells[0].startswith("#") and not cells[0][1:2].isalnum():
            reason = "comment"
        elif is_number(cell) or (folded(cell) in _MISSING and any(map(is_number, cells))):
            previous = line
            yield line, cells
            continue
        elif previous and cells == header.cells and line == previous + 1:
            reason = "header"
        elif previous and any(is_heading(text, _without_unit(header)) for text in cells if text):
            raise InputError(f"line {line} starts a second table. Keep each table in a file of its own")
        elif header.position >= len(cells) and _SPOILT.search(cells[-1]):
            raise InputError(f"line {line} has a number, but not the separators of line {header.line}")
        elif folded(cell) in _MISSING:
            reason = "no value"
        elif previous or _SPOILT.search(folded(cell)) or (header.line and re.search(r"[ :=]\d+$", cell)):
            advice = "" if header.line else ". If there are several columns, name one with `column`"
            raise InputError(f"line {line}: '{cell[:40]}' is not a number{advice}")
        else:
            reason = "text above the numbers"
        left.setdefault(reason, []).append(line)


def _without_unit(header: Header) -> str:
    return re.split(r"[(\[]", header.cells[header.position])[0].strip("# ")


def _require_aligned(table: list[Row], header: Header) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    width = len(header.cells)
    after = header.position + 1
    top = [cells for _, cells in table[:HEAD]]
    numeric = [i for i in range(width) if 2 * sum(any(map(is_number, c[i : i + 1])) for c in top) >= len(top)]
    with_points = 2 * sum("." in "".join(cells[after - 1 : after]) for cells in top) >= len(top)
    for line, cells in table:
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header in line {header.line}. If its numbers have "
                "decimal commas, separate the columns with semicolons"
            )
        if len(cells) < width and header.position and any(map(is_number, cells)):
            filled = all(
                i < len(cells) and (is_number(cells[i]) or folded(cells[i]) in _MISSING) for i in numeric
            )
            if (not filled or header.separator == " ") and not _SUMMARY.fullmatch(cells[0]):
                raise InputError(
                    f"line {line} has fewer cells than the header in line {header.line}, so its columns are "
                    "in doubt. Keep the separators round an empty cell, or write n/a in it"
                )
        if after < len(cells) and after not in numeric:
            is_split = header.separator == "," and with_points and (cells[after - 1] + cells[after]).isdigit()
            if (is_split or not all(cells[:after])) and is_number(cells[after]):
                raise InputError(
                    f"line {line} seems shifted: it has a number under '{header.cells[after]}', where most "
                    "rows have none. Check for a decimal comma, and write n/a in any cell that is empty"
                )


def _label(cells: tuple[str, ...], position: int) -> str:
    """Return the first cell of a row, other than its value, that is not missing."""
    for i, cell in enumerate(cells):
        if cell and i != position and cell.lower() not in _MISSING:
            return cell
    return ""


def _style(label: str) -> str:
    """Return what the labels of one series share: 'A1' and 'B12' are alike, and 'Slow' only like itself."""
    if not re.search(r"\d", label):
        return label.casefold()
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+([.,]\d+)?", "0", label))


def _measurements(table: list[Row], header: Header, left: dict[str, list[int]]) -> list[Row]:
    """Leave out gaps, and rows such as 'Mean'. Refuse those that may be such a row, or a measurement."""
    labels = [_label(cells, header.position) for _, cells in table]
    is_suspects = [_SUMMARY.fullmatch(label) is not None for label in labels]
    kept: list[int] = []
    styles: set[str] | None = None  # those of the measurements above the first summary
    for is_suspect, members in groupby(range(len(table)), is_suspects.__getitem__):
        run = list(members)
        if is_suspect and _sums_up([labels[i] for i in run], run, kept, table, header):
            left.setdefault("summary", []).extend(table[i][0] for i in run)
            styles = styles or {_style(labels[i]) for i in kept[:HEAD]}
            continue
        if styles and _style(labels[run[0]]) not in styles and _has_value(table[run[0]], header):
            raise _doubtful(table[run[0]][0], labels[run[0]])
        kept += run
    valued = []
    for i in kept:
        if _has_value(table[i], header):
            valued.append(i)
        else:
            left.setdefault("no value", []).append(table[i][0])
    _require_numbered_ends([labels[i] for i in valued], [table[i][0] for i in valued])
    marked = [i for i in valued if table[i][1][0].startswith("#")]
    if 0 < len(marked) < len(valued):
        raise InputError(f"line {table[marked[0]][0]} may be a comment. If it is, put a space after its #")
    return [table[i] for i in valued]


def _require_numbered_ends(labels: list[str], lines: list[int]) -> None:
    """Above or below specimens that are all numbered, refuse a row that is not, whatever its words.

    It may sum them up, or state a nominal or a required value.
    """
    numbered = [i for i, label in enumerate(labels) if re.search(r"\d", label)]
    if len(numbered) < 3 or numbered[-1] - numbered[0] >= len(numbered):
        return
    if numbered[0] and labels[0]:
        raise _doubtful(lines[0], labels[0])
    foot = numbered[-1] + 1
    if foot == len(labels):
        return
    series = labels[numbered[0] : foot]
    is_counter = all(map(str.isdecimal, series)) and bool((np.diff(np.array(series, dtype=float)) > 0).all())
    if labels[foot] or is_counter or not is_number(series[-1]):  # and not just a shorter column of readings
        raise _doubtful(lines[foot], labels[foot])


def _has_value(row: Row, header: Header) -> bool:
    return header.position < len(row[1]) and is_number(row[1][header.position])


def _sums_up(labels: list[str], run: list[int], kept: list[int], table: list[Row], header: Header) -> bool:
    """Say whether neighbouring rows with labels such as 'Max' are a summary, and not measurements."""
    if any((found := _SUMMARY.fullmatch(label)) and found["sure"] for label in labels):
        return True
    if not kept or any(_has_value(row, header) for row in table[run[-1] + 1 : run[-1] + HEAD]):
        return False
    if set(labels) <= {_label(table[i][1], header.position) for i in kept}:
        return False
    # A least or greatest value repeats one of those above it, and a count is their number.
    above = ["".join(table[i][1][header.position :][:1]) for i in kept]
    possible = {*above, str(sum(map(is_number, above)))}
    for label, i in zip(labels, run, strict=True):
        if _has_value(table[i], header) and table[i][1][header.position] not in possible:
            raise _doubtful(table[i][0], label)
    return True


def _doubtful(line: int, label: str) -> InputError:
    what = f"'{label[:40]}'" if label else "a row with no label"
    return InputError(
        f"line {line}: {what} may be a measurement, or a summary of the others. Label it like them, "
        "or start the line with '# ' to leave it out"
    )


def _require_no_total(values: np.ndarray, line: int) -> None:
    """Refuse a last value that is the sum of the others, which no label gave away."""
    others = values[:-1]
    if len(others) > 3 and (others > 0).all() and np.isclose(values[-1], others.sum(), rtol=1e-4, atol=0):
        raise InputError(f"line {line} is the total of those above it. Start it with '# ' to leave it out")
