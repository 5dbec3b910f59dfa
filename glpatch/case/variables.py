"""The [variables] and [[correlation]] tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from glpatch.case.columns import read_column
from glpatch.case.kinds import keyword
from glpatch.case.solvable import Region, Solvable
from glpatch.chaos.copula import of_spearman
from glpatch.chaos.laws import NAMED, Law, Variables
from glpatch.chaos.measured import fitted
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.files import read_limited
from glpatch.common.text import decode
from glpatch.common.validation import Number, Positive, Table

_MAX_DATA_BYTES = 50_000_000
_FORMS = 'A variable needs a law, as in { law = "uniform", lower = 0, upper = 1 }, or a number'


class _Law(Table):
    @model_validator(mode="after")
    def _ordered(self) -> Self:
        lower, upper = getattr(self, "lower", None), getattr(self, "upper", None)
        if lower is not None and upper is not None:
            if not lower < upper:
                raise ValueError(f"lower ({lower:g}) must be less than upper ({upper:g})")
            if not lower <= getattr(self, "mode", lower) <= upper:
                raise ValueError("mode must lie between lower and upper")
        return self


class _Uniform(_Law):
    lower: Number
    upper: Number


class _Normal(_Law):
    mean: Number
    std: Positive


class _LogNormal(_Normal):
    mean: Positive


class _Beta(_Law):
    alpha: Positive
    beta: Positive
    lower: Number = 0
    upper: Number = 1


class _LogUniform(_Uniform):
    lower: Positive


class _Triangular(_Uniform):
    mode: Number


class _ShapeScale(_Law):
    shape: Positive
    scale: Positive = 1
    lower: Number = 0


class _TruncatedNormal(_Normal):
    lower: Number | None = None
    upper: Number | None = None


class DataTable(_Law):
    file: str
    column: str | None = None
    decimal: Literal[".", ","] | None = None
    lower: Number | None = None
    upper: Number | None = None


class _Fixed(Table):
    value: Number


class _Correlation(Table):
    between: Annotated[list[str], Field(min_length=2)]
    spearman: Annotated[Number, Field(gt=-1, lt=1)]


_LAWS: dict[str, type[_Law]] = {
    "uniform": _Uniform,
    "normal": _Normal,
    "lognormal": _LogNormal,
    "beta": _Beta,
    "loguniform": _LogUniform,
    "triangular": _Triangular,
    "gamma": _ShapeScale,
    "weibull": _ShapeScale,
    "gumbel": _Normal,
    "truncated_normal": _TruncatedNormal,
    "data": DataTable,
}


type LoadData = Callable[[str, DataTable], Sequence[float]]
"""Returns the measurements behind a variable, given its name and its table."""


@dataclass(frozen=True)
class CaseVariables:
    """What a case says of its variables.

    Attributes:
        laws: The name of each random variable's law, and its parameters. Those of a `data` law hold
            the measurements themselves, and not where they came from.
        fixed: The values of the other variables.
        spearman: Rank correlations, by pairs of names.
    """

    laws: dict[str, tuple[str, dict[str, Any]]]
    fixed: dict[str, float]
    spearman: dict[tuple[str, str], float]

    def defining(self, defines: Mapping[str, Any]) -> dict[str, Any]:
        """Add the fixed values to a table's definitions."""
        for name in self.fixed.keys() & defines.keys():
            raise InputError(f"define.{name}: that name is already in use")
        return {**self.fixed, **defines}

    def marginals(self) -> dict[str, Law]:
        laws = {}
        for name, (law, parameters) in self.laws.items():
            with concerning(f"variables.{name}"):
                built = fitted(**parameters) if law == "data" else NAMED[law](**parameters)
            words = [
                f"{len(value):,} values" if isinstance(value, list) else f"{key} {value:g}"
                for key, value in parameters.items()
            ]
            laws[name] = replace(built, description=f"{law}({', '.join(words)})")
        return laws

    def joint(self, laws: Mapping[str, Law], regions: Iterable[Region]) -> Variables:
        """Tie together `laws`, which are the `marginals` and then the modes of any random fields."""
        laws = {name: replace(law, description=law.description or "field mode") for name, law in laws.items()}
        correlations = {pair: of_spearman(value) for pair, value in self.spearman.items()}
        solvable = Solvable(regions, {name: law.median for name, law in laws.items()})
        return Variables(laws, correlations, solvable, self.fixed)

    def report(self, variables: Variables) -> list[list[str]]:
        """Return the rows of a table of the laws, with the moments of any data beside the fitted ones."""
        rows = [["variable", "law", "mean", "std", "5%", "95%", ""]]
        for name, law in zip(variables.basis.names, variables.laws, strict=True):
            ends = law.value(law.germ.at(ndtri([0.05, 0.95])))
            rows.append([name, self.laws.get(name, ["field mode"])[0], *_shown(*law.moments(), *ends), ""])
            if data := law.measurements:
                numbers = _shown(np.mean(data), np.std(data, ddof=1), *np.quantile(data, [0.05, 0.95]))
                rows.append(["", f"its {len(data):,} values", *numbers, ""])
            partners = [(set(pair) - {name}, value) for pair, value in self.spearman.items() if name in pair]
            rows[-1 - bool(data)][-1] = ", ".join(f"{value:g} with {other}" for (other,), value in partners)
        rows += [[name, "fixed", *_shown(value, 0), "", "", ""] for name, value in self.fixed.items()]
        rows[0][-1] = "rank correlation"
        return rows if self.spearman else [row[:-1] for row in rows]


def _shown(*numbers: Any) -> list[str]:
    return [f"{number:.6g}" for number in numbers]


def read_variables(
    tables: Mapping[str, Any], correlations: Sequence[Any], load_data: LoadData
) -> CaseVariables:
    laws, fixed = {}, {}
    for name, table in tables.items():
        if isinstance(table, dict):
            laws[name] = _checked_law(name, table, load_data)
            continue
        try:
            fixed[name] = _Fixed.checked({"value": table}).value
        except InputError as error:
            raise InputError(f"variables.{name}:{str(error).partition(':')[2]}. {_FORMS}") from None
    spearman: dict[tuple[str, str], float] = {}
    for position, entry in enumerate(correlations, 1):
        with concerning(f"correlation[{position}]"):
            table = _Correlation.checked(entry)
            for name in (name for name in table.between if name not in laws):
                if name in fixed:
                    raise InputError(f"'{name}' is held fixed, so it cannot be correlated")
                raise InputError(f"'{name}' is not a variable. {suggestion(name, laws)}")
            for first, second in combinations(sorted(table.between), 2):
                if first == second:
                    raise InputError(f"'{first}' is named twice")
                if spearman.setdefault((first, second), table.spearman) != table.spearman:
                    raise InputError(f"'{first}' and '{second}' already have another correlation")
    return CaseVariables(laws, fixed, spearman)


def _checked_law(name: str, table: dict[str, Any], load_data: LoadData) -> tuple[str, dict[str, Any]]:
    """Return a variable's law and its parameters."""
    if not isinstance(table.get("law"), str):
        raise InputError(f"variables.{name}: it has no `law`. {_FORMS}")
    law = {keyword(known): known for known in _LAWS}.get(keyword(table["law"]))
    if law is None:
        raise InputError(f"variables.{name}: unknown law '{table['law']}'. {suggestion(table['law'], _LAWS)}")
    given = _LAWS[law].checked(
        {key: value for key, value in table.items() if key != "law"}, "variables", name
    )
    if not isinstance(given, DataTable):
        return law, given.model_dump(exclude_none=True)
    with concerning(f"variables.{name}"):
        bounds = given.model_dump(include={"lower", "upper"}, exclude_none=True)
        return law, {"measurements": sorted(load_data(name, given)), **bounds}


def read_data(path: Path, table: DataTable) -> list[float]:
    with concerning(f"'{table.file}'"):
        data = read_limited(path, _MAX_DATA_BYTES, "file of measurements")
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("it is a workbook or an archive. Save the sheet as CSV")
        return read_column(decode(data), table.column, table.decimal)


def stored_data(measurements: Mapping[str, Sequence[float]]) -> LoadData:
    """Take the measurements from a result, which keeps them by variable."""

    def load(name: str, table: DataTable) -> Sequence[float]:
        if name not in measurements:
            raise InputError(f"the measurements of '{table.file}' are not at hand")
        return measurements[name]

    return load
