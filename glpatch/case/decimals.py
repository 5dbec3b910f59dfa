"""Numbers in the cells of a table, with either decimal mark and any separator of thousands."""

import re
from collections.abc import Sequence

import numpy as np

from glpatch.common.errors import InputError

_PLAIN = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?")
_OTHER = {".": ",", ",": "."}
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*[{mark}]?\d*(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}}(?:[{mark}]\d*)?)"
    )
    for mark, other in _OTHER.items()
}
# Unicode's normal forms are not used here, since they would make a digit of a footnote's mark.
_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0cDdE", "---.,eee", "\u200b\u200c\u200d\u2060\ufeff")


def _bare(cell: str) -> str:
    """Drop what spreadsheets put round a number, and the spaces or apostrophes between its thousands."""
    if cell.replace(".", "", 1).isdecimal() or _PLAIN.fullmatch(cell):
        return cell
    plain = cell.translate(_SIGNS).strip().lstrip("='").strip('"')
    if re.match(r"[-+]?\d{1,3}[\s'\u2019]|.*[.,]\d{3}\s", plain):
        return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", plain)
    return plain


def is_number(cell: str) -> bool:
    return cell.replace(".", "", 1).isdecimal() or bool(_EITHER.fullmatch(_bare(cell)))


def numbers(
    cells: Sequence[tuple[int, str]], mark: str | None, others: Sequence[str], separator: str
) -> np.ndarray:
    """Convert a column's cells, each with the number of its line.

    Without a decimal `mark`, it is the one under which all the cells are numbers. If both are, as for
    '1,234', the table's `others` cells and its `separator` must settle it.
    """
    bare = [_bare(cell) for _, cell in cells]
    misfits = {each: _first_misfit(bare, each) for each in mark or ".,"}
    fitting = [each for each, misfit in misfits.items() if misfit is None]
    if not fitting:
        lines = {each: cells[misfit or 0] for each, misfit in misfits.items()}
        if len(set(lines.values())) == 2:
            raise InputError(
                f"line {lines[','][0]} has a decimal point, and line {lines['.'][0]} a decimal comma"
            )
        line, cell = lines[mark or "."]
        raise InputError(f"line {line}: '{cell[:40]}' is not a number with the decimal mark '{mark or '.'}'")
    mark = fitting[0] if len(fitting) == 1 else _mark_of_table(cells, others, separator)
    values = np.array([float(cell.replace(_OTHER[mark], "").replace(",", ".")) for cell in bare])
    if not np.isfinite(values).all():
        line, cell = cells[int(np.isfinite(values).argmin())]
        raise InputError(f"line {line}: '{cell[:40]}' is too large")
    return values


def _first_misfit(bare: Sequence[str], mark: str) -> int | None:
    return next((i for i, cell in enumerate(bare) if not _WITH_MARK[mark].fullmatch(cell)), None)


def _mark_of_table(cells: Sequence[tuple[int, str]], others: Sequence[str], separator: str) -> str:
    fits = [[m for m in ".," if _WITH_MARK[m].fullmatch(_bare(cell))] for cell in others if is_number(cell)]
    # Spreadsheets separate with semicolons where the comma is taken.
    proven = {marks[0] for marks in fits if len(marks) == 1} or ({","} if separator == ";" else set())
    for line, cell in cells:
        if ("," in cell and proven != {","}) or ("." in cell and "," in proven):
            raise InputError(
                f"line {line}: '{cell}' could have a decimal mark or a separator of thousands. "
                'Say which mark is decimal, with decimal = "," or decimal = "."'
            )
    return "," if proven == {","} else "."
