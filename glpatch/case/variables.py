"""The [variables] and [[correlation]] tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, compress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator
from scipy.special import ndtri

from glpatch.case.expressions import Node
from glpatch.case.kinds import Name, keyword
from glpatch.case.measurements import Measurements
from glpatch.case.solvable import Region, Solvable
from glpatch.case.switches import with_breaks
from glpatch.chaos.copula import of_spearman
from glpatch.chaos.laws import NAMED, Law, Variables
from glpatch.chaos.measured import fitted
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.validation import Number, Positive, Table

_PARTNERS = 3
"""So many of a variable's correlations are listed in its row."""
_MOST_VALUES = 1000
_LISTED = 6
"""So many of a discrete law's values are given in its description."""
_FORMS = 'A variable needs a law, as in { law = "uniform", lower = 0, upper = 1 }, or a number'


class _Law(Table):
    unit: Name | None = None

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


class _Discrete(_Law):
    values: Annotated[list[Number], Field(min_length=1, max_length=_MOST_VALUES)]
    weights: list[Annotated[Number, Field(ge=0)]] | None = None

    @model_validator(mode="after")
    def _weighed(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError(f"it has {len(self.values)} values, and {len(self.weights)} weights")
        if self.weights is not None and not any(self.weights):
            raise ValueError("some weight must be positive")
        return self


class DataTable(_Law):
    file: str
    column: str | None = None
    decimal: Literal[".", ","] | None = None
    lower: Number | None = None
    upper: Number | None = None


class _Fixed(Table):
    value: Number


class _Correlation(Table):
    unsupported = dict.fromkeys(
        ["pearson", "kendall", "covariance"],
        "Give the rank correlation as spearman. For normal laws with Pearson's r it is 6 asin(r / 2) / pi",
    )

    between: Annotated[list[str], Field(min_length=2)]
    spearman: Annotated[Number, Field(gt=-1, lt=1)] | Literal["data"]

    @field_validator("spearman", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f'must be less than 1 and more than -1, or "data", not {value!r}') from None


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
    "discrete": _Discrete,
    "data": DataTable,
}


@dataclass(frozen=True)
class CaseVariables:
    """What a case says of its variables.

    Attributes:
        laws: The name of each random variable's law, and its parameters. Those of a `data` law hold
            the measurements themselves, and not where they came from.
        fixed: The values of the other variables.
        spearman: Rank correlations, by pairs of names.
        units: The labels of the variables that have one.
        notes: What was read from files of measurements.
        warnings: What may well be a slip in the table.
    """

    laws: dict[str, tuple[str, dict[str, Any]]]
    fixed: dict[str, float]
    spearman: dict[tuple[str, str], float]
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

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
            words = [_in_words(key, value) for key, value in parameters.items()]
            unit = f" in {self.units[name]}" if name in self.units else ""
            laws[name] = replace(built, description=f"{law}({', '.join(words)}){unit}")
        return laws

    def joint(
        self, laws: Mapping[str, Law], regions: Iterable[Region], comparisons: Iterable[Node] = ()
    ) -> Variables:
        """Tie together `laws`, which are the `marginals` and then the modes of any random fields.

        Those of the `comparisons` that hold only variables become switches.
        """
        laws, oblique = with_breaks(laws, comparisons, {name for pair in self.spearman for name in pair})
        laws = {name: replace(law, description=law.description or "field mode") for name, law in laws.items()}
        correlations = {pair: of_spearman(value) for pair, value in self.spearman.items()}
        solvable = Solvable(regions, {name: law.median for name, law in laws.items()})
        variables = Variables(laws, correlations, solvable, self.fixed)
        variables.notes += self.notes
        for names in dict.fromkeys(", ".join(sorted(comparison.names)) for comparison in oblique):
            variables.notes.append(
                f"a comparison of {names} is no threshold of one independent variable, so the law is "
                "not split there: the expansion may not converge, and limits get the reliability method"
            )
        variables.oblique = [partial(_margin, comparison, list(laws)) for comparison in oblique]
        return variables

    def report(self, variables: Variables, most: int) -> list[list[str]]:
        """Return the rows of a table of the first `most` laws and as many fixed values, under its headings.

        The moments of any data stand below the fitted ones.
        """
        names = variables.basis.names[:most]
        partners: dict[str, list[tuple[float, str]]] = {name: [] for name in names}
        for pair, value in self.spearman.items():
            for name, other in (pair, pair[::-1]):
                if name in partners:
                    partners[name].append((value, other))
        rows = [["variable", "law", "mean", "std", "5%", "95%", "unit", "rank correlation"]]
        for name, law in zip(names, variables.laws, strict=False):
            ends = law.value(law.germ.at(ndtri([0.05, 0.95])))
            kind = self.laws.get(name, ["field mode"])[0]
            labels = [self.units.get(name, ""), _strongest(partners[name])]
            rows.append([name, kind, *_shown(*law.moments(), *ends), *labels])
            if data := law.measurements:
                numbers = _shown(np.mean(data), np.std(data, ddof=1), *np.quantile(data, [0.05, 0.95]))
                rows.append(["", f"its {len(data):,} values", *numbers, "", ""])
        for name, value in list(self.fixed.items())[:most]:
            rows.append([name, "fixed", *_shown(value, 0), "", "", "", ""])
        if more := max(len(variables) - most, 0) + max(len(self.fixed) - most, 0):
            rows.append([f"and {more:,} more", *[""] * 7])
        is_shown = [True] * 6 + [bool(self.units), bool(self.spearman)]
        return [list(compress(row, is_shown)) for row in rows]


def _in_words(key: str, value: Any) -> str:
    if not isinstance(value, list):
        return f"{key} {value:g}"
    if key == "measurements" or len(value) > _LISTED:
        return f"{len(value):,} {'weights' if key == 'weights' else 'values'}"
    return f"{key} {' '.join(f'{number:g}' for number in value)}"


def _margin(comparison: Node, names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """Return the difference of a comparison's sides, at values (samples, variables)."""
    named = {name: values[:, names.index(name)] for name in comparison.names}
    return np.nan_to_num((comparison.args[0] - comparison.args[1]).evaluate(named))


def _strongest(partners: list[tuple[float, str]]) -> str:
    listed = sorted(partners, key=lambda partner: -abs(partner[0]))[:_PARTNERS]
    more = f" and {len(partners) - _PARTNERS:,} more" if len(partners) > _PARTNERS else ""
    return ", ".join(f"{value:.3g} with {other}" for value, other in listed) + more


def _shown(*numbers: Any) -> list[str]:
    return [f"{number:.6g}" for number in numbers]


def read_variables(
    tables: Mapping[str, Any], correlations: Sequence[Any], measurements: Measurements
) -> CaseVariables:
    """Check the entries of [variables] and the [[correlation]] tables, and fetch any measurements."""
    variables = CaseVariables({}, {}, {})
    for name, table in tables.items():
        if isinstance(table, dict):
            _add_law(variables, name, table, measurements)
            continue
        try:
            variables.fixed[name] = _Fixed.checked({"value": table}).value
        except InputError as error:
            raise InputError(f"variables.{name}:{str(error).partition(':')[2]}. {_FORMS}") from None
    for position, entry in enumerate(correlations, 1):
        with concerning(f"correlation[{position}]"):
            _add_correlation(variables, _Correlation.checked(entry), measurements)
    variables.notes.extend(measurements.notes(variables.spearman))
    return variables


def _add_law(variables: CaseVariables, name: str, table: dict[str, Any], measurements: Measurements) -> None:
    if not isinstance(table.get("law"), str):
        raise InputError(f"variables.{name}: it has no `law`. {_FORMS}")
    law = {keyword(known): known for known in _LAWS}.get(keyword(table["law"]))
    if law is None:
        raise InputError(f"variables.{name}: unknown law '{table['law']}'. {suggestion(table['law'], _LAWS)}")
    keys = {key: value for key, value in table.items() if key != "law"}
    given = _LAWS[law].checked(keys, "variables", name)
    parameters = given.model_dump(exclude={"unit", "file", "column", "decimal"}, exclude_none=True)
    if isinstance(given, DataTable):
        with concerning(f"variables.{name}"):
            values = measurements.values(name, given.file, given.column, given.decimal)
        parameters = {"measurements": sorted(values), **parameters}
    variables.laws[name] = (law, parameters)
    if given.unit:
        variables.units[name] = given.unit


def _add_correlation(variables: CaseVariables, table: _Correlation, measurements: Measurements) -> None:
    for name in table.between:
        if name in variables.fixed:
            raise InputError(f"'{name}' is held fixed, so it cannot be correlated")
        if name not in variables.laws:
            raise InputError(f"'{name}' is not a variable. {suggestion(name, variables.laws)}")
        if variables.laws[name][0] == "discrete":
            raise InputError(f"'{name}' is discrete, and a correlation of such a variable is not supported")
        if table.spearman == "data" and variables.laws[name][0] != "data":
            raise InputError(f'spearman = "data" needs measurements, and the law of \'{name}\' is not "data"')
    for first, second in combinations(sorted(table.between), 2):
        if first == second:
            raise InputError(f"'{first}' is named twice")
        value = measurements.spearman(first, second) if table.spearman == "data" else table.spearman
        if variables.spearman.setdefault((first, second), value) != value:
            raise InputError(f"'{first}' and '{second}' already have another correlation")
