"""The tables of a case file, and the checks that need no mesh."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from glpatch.case.kinds import Degree, Name, Names, as_list, keyword
from glpatch.case.mesh_table import MAX_REFINE, DeckTable, MeshTable
from glpatch.common.text import printable
from glpatch.common.validation import Count, Number, Positive, Table

MAX_VARIABLES = 5000
MAX_PATCHES = 5000
MAX_LOAD_CASES = 100


class BoundaryTable(Table):
    """Each physics adds its own keys to this table, and to those of the domain and a patch."""

    on: Names
    value: Any = None


class FieldTable(Table):
    covariance: Annotated[Literal["exponential", "gaussian", "matern"], BeforeValidator(keyword)]
    length: Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)]
    smoothness: Annotated[Number, Field(gt=0, le=20)] = 1.5
    mean: Number = 0
    std: Positive = 1
    law: Annotated[Literal["normal", "uniform"], BeforeValidator(keyword)] = "normal"
    modes: Annotated[Count, Field(ge=1, le=500)] | None = None
    share: Annotated[Number, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _one_truncation(self) -> Self:
        if (self.modes is None) == (self.share is None):
            raise ValueError("give either modes or share")
        return self


class TemperatureTable(Table):
    """`case` is one of that result's load cases."""

    result: Name
    case: Name | None = None


class DomainTable(Table):
    mesh: MeshTable
    degree: Degree | None = None
    define: dict[str, Any] = {}
    boundary: list[Any] = []
    thickness: Any = None


class LoadCaseTable(Table):
    """Each physics adds the keys of its loads."""

    name: Name
    factor: Any = 1
    step: Annotated[Count, Field(ge=1)] | None = None
    boundary: list[Any] = []

    @property
    def subject(self) -> str:
        return f"load case '{self.name}'"


class PatchTable(DomainTable):
    name: Name
    field: dict[str, FieldTable] = {}
    displacement: Any = None
    hole: Any = None
    fictitious: Any = None
    solver: DeckTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _mesh_of_a_deck(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "solver" not in data:
            return data
        deck = DeckTable.checked(data["solver"], "solver")
        for key in (key for key in data if key not in ("name", "solver", "define", "fictitious")):
            raise ValueError(f"'{key}' does not go with solver: the deck has the mesh, materials and loads")
        return data | {"mesh": {"file": deck.calculix}}


Section = Literal["plane stress", "plane strain", "axisymmetric"]


def _section(value: Any) -> Any:
    return next((name for name in get_args(Section) if keyword(name) == keyword(value)), value)


def _one_line(title: str) -> str:
    return printable(" ".join(title.split()))


class RefinedTable(Table):
    """A run writes this table into its copy of the case."""

    levels: Annotated[Count, Field(ge=1, le=MAX_REFINE)]


class CaseTable(Table):
    unsupported = dict.fromkeys(
        ["time", "transient", "dynamic", "initial"], "glpatch solves steady and static problems only"
    )

    title: Annotated[str, AfterValidator(_one_line)] = ""
    physics: Annotated[str, BeforeValidator(keyword)] = "diffusion"
    section: Annotated[Section, BeforeValidator(_section)] | None = None
    degree: Degree = 1
    variables: dict[str, Any] = {}
    correlation: Annotated[list[Any], BeforeValidator(as_list)] = []
    domain: dict[str, Any]
    patch: list[dict[str, Any]] = []
    load_case: list[dict[str, Any]] = []
    quantity: list[dict[str, Any]] = []
    solver: dict[str, Any] = {}
    refined: RefinedTable | None = None
    placed: dict[str, Any] | None = None
