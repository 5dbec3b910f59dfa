"""Where the measurements of `data` laws come from: their files, or a result that has kept them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import Protocol

import numpy as np

from glpatch.case.columns import Column, read_column
from glpatch.common.errors import InputError, concerning
from glpatch.common.files import read_limited
from glpatch.common.text import decode

MAX_DATA_BYTES = 50_000_000
_FEWEST_PAIRS = 5
"""As many as a law needs."""
_FALSE_ALARM = 0.01
"""The chance that a table of independent columns is said to be correlated."""
_WEAK = 0.1
"""A smaller rank correlation changes a sum's deviation by under 5%, however sure it is."""


class Measurements(Protocol):
    def values(self, name: str, file: str, column: str | None, decimal: str | None) -> Sequence[float]:
        """Return the measurements of the variable `name`, given the keys of its law."""

    def spearman(self, first: str, second: str) -> float:
        """Return the rank correlation of the paired rows of two variables that have been read."""

    def notes(self, declared: Collection[tuple[str, str]]) -> list[str]:
        """Say what was read, and which correlations it shows beyond the `declared` pairs of sorted names."""


class DataFiles:
    """Reads tables of text. `find` gives the path of a file that the case names."""

    def __init__(self, find: Callable[[str], Path]) -> None:
        self._find = find
        self._columns: dict[str, Column] = {}
        self._paths: dict[str, Path] = {}

    def values(self, name: str, file: str, column: str | None, decimal: str | None) -> Sequence[float]:
        path = self._find(file)
        with concerning(f"'{file}'"):
            data = read_limited(path, MAX_DATA_BYTES, "file of measurements")
            if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError("it is a workbook or an archive. Save the sheet as CSV")
            self._columns[name] = read_column(decode(data), column, decimal)
        self._paths[name] = path.resolve()
        return self._columns[name].values.tolist()

    def spearman(self, first: str, second: str) -> float:
        if self._paths[first] != self._paths[second]:
            raise InputError(f"'{first}' and '{second}' come from two files, so their rows are not paired")
        count, matrix = self._ranked([first, second])
        if count < _FEWEST_PAIRS:
            raise InputError(
                f"only {count} rows have both '{first}' and '{second}'; {_FEWEST_PAIRS} are needed"
            )
        if not abs(matrix[0, 1]) < 1 - 1e-12:
            raise InputError(
                f"in their {count} rows, '{first}' fixes the rank of '{second}', or one of them is constant. "
                "Give spearman as a number, or make one an expression of the other"
            )
        return float(matrix[0, 1])

    def notes(self, declared: Collection[tuple[str, str]]) -> list[str]:
        notes = [f"{name}, in '{self._paths[name].name}': {c.account()}" for name, c in self._columns.items()]
        for path in dict.fromkeys(self._paths.values()):
            names = sorted(name for name, own in self._paths.items() if own == path)
            if len(names) > 1:
                notes += self._undeclared(names, declared)
        return notes

    def _ranked(self, names: Sequence[str]) -> tuple[int, np.ndarray]:
        """Return how many rows have all these variables, and their rank correlations (names, names)."""
        from scipy.stats import rankdata  # slow to import

        columns = [self._columns[name] for name in names]
        shared = reduce(np.intersect1d, [column.lines for column in columns])
        if len(shared) < _FEWEST_PAIRS:
            return len(shared), np.eye(len(names))
        ranks = [rankdata(column.values[np.isin(column.lines, shared)]) for column in columns]
        with np.errstate(invalid="ignore", divide="ignore"):
            return len(shared), np.corrcoef(ranks)

    def _undeclared(self, names: list[str], declared: Collection[tuple[str, str]]) -> list[str]:
        """Name the strongest correlation among one table's columns that chance does not explain."""
        from scipy.stats import t as student

        count, matrix = self._ranked(names)
        pairs = [
            (i, j) for i, j in combinations(range(len(names)), 2) if (names[i], names[j]) not in declared
        ]
        if not pairs or count < _FEWEST_PAIRS:
            return []
        critical = student.isf(_FALSE_ALARM / 2 / len(pairs), count - 2)
        least = max(critical / np.sqrt(count - 2 + critical**2), _WEAK)
        strong = [pair for pair in pairs if abs(matrix[pair]) > least]
        if not strong:
            return []
        i, j = max(strong, key=lambda pair: abs(matrix[pair]))
        more = f", as do {len(strong) - 1:,} more pairs" if len(strong) > 1 else ""
        return [
            f"'{names[i]}' and '{names[j]}' are taken as independent, but their rows have a rank "
            f"correlation of {matrix[i, j]:.2f}{more}. Add a [[correlation]] between them "
            'with spearman = "data", or with 0'
        ]


class StoredData:
    """Holds a result's `measurements` by variable, and its rank `correlations` as (name, name, value)."""

    def __init__(
        self, measurements: Mapping[str, Sequence[float]], correlations: Iterable[tuple[str, str, float]] = ()
    ) -> None:
        self._measurements = measurements
        self._correlations = {frozenset([first, second]): value for first, second, value in correlations}

    def values(self, name: str, file: str, column: str | None, decimal: str | None) -> Sequence[float]:
        if name not in self._measurements:
            raise InputError(f"the measurements of '{file}' are not at hand")
        return self._measurements[name]

    def spearman(self, first: str, second: str) -> float:
        return self._correlations.get(frozenset([first, second]), 0.0)

    def notes(self, declared: Collection[tuple[str, str]]) -> list[str]:
        return []
