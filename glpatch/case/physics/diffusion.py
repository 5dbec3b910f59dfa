"""-div(diffusion grad u) + advection . grad u + reaction = source."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from glpatch.case.equation import Balance, Condition, Total, Transport
from glpatch.case.expressions import Node, apply, shared, total
from glpatch.case.kinds import as_list
from glpatch.case.physics.contract import AXISYMMETRIC, Given, Physics, require
from glpatch.case.schema import BoundaryTable, DomainTable, LoadCaseTable, PatchTable
from glpatch.common.errors import InputError


class _DiffusionBoundary(BoundaryTable):
    flux: Any = None
    transfer: Any = None
    ambient: Any = None
    power: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set - {"on"} not in [{"value"}, {"flux"}, {"power"}, {"transfer", "ambient"}]:
            raise ValueError("give value, or flux, or power, or both transfer and ambient")
        return self


class _DiffusionDomain(DomainTable):
    diffusion: Any = None
    advection: Any = None
    reaction: Any = None
    source: Any = None
    power: Any = None
    boundary: Annotated[list[_DiffusionBoundary], BeforeValidator(as_list)] = []


class _DiffusionPatch(_DiffusionDomain, PatchTable):
    pass


class _DiffusionLoadCase(LoadCaseTable):
    source: Any = None
    power: Any = None
    boundary: Annotated[list[_DiffusionBoundary], BeforeValidator(as_list)] = []


class Diffusion(Physics):
    domain_table = _DiffusionDomain
    patch_table = _DiffusionPatch
    load_case_table = _DiffusionLoadCase
    plate = None
    sections = (None, AXISYMMETRIC)
    stiffness = "diffusion"
    resultant = "flux"
    components = 1

    def balance(self, given: Given) -> Balance:
        (gradient,) = given.parser.gradient
        diffusion = [list(map(shared, row)) for row in given.matrix("diffusion")]
        positive = require(_positive_definite(diffusion), "the diffusion is not positive")
        if len(diffusion) == 1:
            flux = [diffusion[0][0] * slope for slope in gradient]
        else:
            flux = [_dot(row, gradient) for row in diffusion]
        velocity = list(map(shared, given.vector("advection")))
        advection = _dot(velocity, gradient)
        reaction = shared(given.scalar("reaction", order=1, default=0))
        source = shared(given.scalar("source", order=1, default=0))
        return Balance(
            flux=[flux],
            sink=[advection + reaction - source],
            supplies={"source": [source], "reaction": [-reaction], "advection": [-advection]},
            requirements=[positive],
            transport=None if advection.is_zero else Transport(velocity, diffusion),
        )

    def condition(self, given: Given, table: _DiffusionBoundary) -> Condition:
        if "value" in given:
            return Condition(table.on, values={0: given.scalar("value")})
        if "flux" in given:
            return Condition(table.on, inflow={0: given.scalar("flux", order=1)})
        if "power" in given:
            return Condition(table.on, total=Total(amounts=given.amounts("power"), on=table.on))
        transfer = given.scalar("transfer")
        if transfer.op == "number" and transfer.value < 0:
            raise InputError("transfer cannot be negative")
        excess = given.scalar("ambient", order=1) - given.parser.u[0]
        return Condition(table.on, inflow={0: transfer * excess}, wetting=True)


def _dot(first: list[Node], second: list[Node]) -> Node:
    return total(a * b for a, b in zip(first, second, strict=True))


def _positive_definite(matrix: list[list[Node]]) -> Node:
    """Test the pivots of the symmetric part, which unlike its minors cannot underflow."""
    axes = range(len(matrix))
    rest = [
        [shared((matrix[i][j] + matrix[j][i]) / 2) if i != j else matrix[i][i] for j in axes] for i in axes
    ]
    tests = [apply(">", rest[0][0], 0)]
    while len(rest) > 1 and not tests[-1].is_zero:
        (pivot, *edge), *others = rest
        rest = [
            [shared(entry - first / pivot * above) for entry, above in zip(row, edge, strict=True)]
            for first, *row in others
        ]
        tests.append(apply(">", rest[0][0], 0))
    return tests[0] if len(tests) == 1 else apply("and", *tests)
