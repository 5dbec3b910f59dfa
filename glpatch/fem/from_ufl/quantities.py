"""The quantities of a problem in UFL. Each may have parts in the domain and in several patches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from glpatch.case.kinds import Point
from glpatch.case.quantity_table import NEEDS_A_LIMIT, Allowed, Limits
from glpatch.common.errors import InputError, concerning, place
from glpatch.common.validation import Positive, Table
from glpatch.fem.from_ufl.inputs import in_unknown, require_form
from glpatch.fem.specification import component_read
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.model.quantity import QuantityPart

_KINDS = ("integral", "point", "maximum", "minimum")
_SETTINGS = ("limit", "lower_limit", "tolerance", "unit", "allowed")


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist() if isinstance(value, tuple | np.ndarray | np.generic) else value


class Definition(Table):
    """What one region says of a quantity. It may give settings alone."""

    integral: Any = None
    point: Annotated[Point, BeforeValidator(_plain)] | None = None
    of: Any = None
    maximum: Any = None
    minimum: Any = None
    limit: Annotated[Limits, BeforeValidator(_plain)] = []
    lower_limit: Annotated[Limits, BeforeValidator(_plain)] = []
    allowed: Allowed | None = None
    tolerance: Positive | None = None
    unit: Annotated[str, Field(max_length=40)] = ""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) > 1:
            raise ValueError("give only one of integral, point, maximum and minimum")
        if self.of is not None and self.kind != "point":
            raise ValueError("'of' goes with point")
        return self

    @property
    def kind(self) -> str | None:
        return next((kind for kind in _KINDS if getattr(self, kind) is not None), None)

    @property
    def key(self) -> str:
        """The key that holds its UFL, if it has any."""
        return "of" if self.kind in ("point", None) else self.kind

    @property
    def ufl(self) -> Any:
        return getattr(self, self.key)

    def without_ufl(self) -> "Definition":
        """Keep the kind, but no mesh alive."""
        return self if self.ufl is None else self.with_ufl(...)

    def with_ufl(self, thing: Any) -> "Definition":
        return self.model_copy(update={self.key: thing})


def definitions(given: Mapping[str, Any], u: Any, in_domain: bool) -> dict[str, Definition]:
    """Check a region's `quantities`, and write them in its unknown `u`.

    In the domain an integral is given as a linear form, and the trial function stands for u.
    """
    space = u.function_space
    found = {}
    for name, entry in given.items():
        if not isinstance(entry, Mapping):
            require_form(f"quantity '{name}'", entry, space, int(in_domain))
            entry = {"integral": entry}
        with concerning(f"quantity '{name}'"):
            definition = Definition.checked(dict(entry))
            if definition.kind == "integral":
                require_form("integral", definition.integral, space, int(in_domain))
            if definition.point and len(definition.point) != space.mesh.geometry.dim:
                raise InputError(f"its point must have {space.mesh.geometry.dim} coordinates")
            if definition.point and definition.of is None:
                definition = definition.with_ufl(u)
                if definition.of.ufl_shape:
                    raise InputError("the unknown is a vector, so give 'of', such as u[0]")
        found[name] = definition.with_ufl(in_unknown(definition.ufl, u)) if in_domain else definition
    return found


@dataclass(frozen=True)
class Claim:
    """A region's part in a quantity.

    Attributes:
        definition: Its UFL is not used.
        postprocessor: Of the whole region, for any kind but an integral.
    """

    owner: str
    definition: Definition
    postprocessor: Postprocessor | None = None

    @property
    def point(self) -> np.ndarray:
        return np.array([self.definition.point])


def _located(postprocessor: Postprocessor, point: np.ndarray) -> Postprocessor | None:
    """Narrow a postprocessor to a point (1, dimension), if that is in its cells."""
    if not len(postprocessor.cells):
        return None
    cells, reference = postprocessor.space.grid.subset(postprocessor.cells).locate(point)
    return (
        replace(postprocessor, cells=postprocessor.cells[cells], reference=reference)
        if cells[0] >= 0
        else None
    )


def point_postprocessor(claim: Claim, patches: Mapping[str, Postprocessor]) -> Postprocessor:
    """Find a point. The domain may ask for u itself at a point that lies in any of the patches."""
    postprocessor = claim.postprocessor
    where = place(claim.point[0])
    assert postprocessor is not None
    if found := _located(postprocessor, claim.point):
        return found
    for owner, patch in patches.items() if postprocessor.region == 0 else ():
        if found := _located(replace(patch, node=postprocessor.node), claim.point):
            if component_read(postprocessor) is None:
                raise InputError(f"its point {where} is in {owner}, so give it to that patch")
            return found
    raise InputError(f"its point {where} is not in {claim.owner}")


def combined(name: str, claims: Sequence[Claim], postprocessors: Sequence[Postprocessor]) -> QuantityPart:
    """Join what the regions say of one quantity."""
    kinds = [claim.definition.kind for claim in claims if claim.definition.kind]
    if not kinds:
        raise InputError("it has settings, but no integral, point, maximum or minimum")
    if len(set(kinds)) > 1 or kinds.count("point") > 1:
        raise InputError(
            "parts of one name must all be integrals, which add up, or all maxima, or all minima"
        )
    if postprocessors and not (
        postprocessors := [postprocessor for postprocessor in postprocessors if len(postprocessor.cells)]
    ):
        raise InputError("the patches cover the whole domain, so give it to them")
    settings: dict[str, Any] = {}
    for claim in claims:
        for key in claim.definition.model_fields_set.intersection(_SETTINGS):
            if settings.setdefault(key, getattr(claim.definition, key)) != getattr(claim.definition, key):
                raise InputError(f"{claim.owner} gives it another {key} than before")
    joined = Definition(**settings)
    if joined.allowed and not (joined.limit or joined.lower_limit):
        raise InputError(NEEDS_A_LIMIT)
    return QuantityPart(
        name=name,
        weights=np.empty(0),
        limits=tuple(joined.limit),
        lower_limits=tuple(joined.lower_limit),
        tolerance=joined.tolerance,
        unit=joined.unit,
        allowed=joined.allowed,
        extreme=Extreme(tuple(postprocessors), -1 if kinds[0] == "minimum" else 1)
        if postprocessors
        else None,
    )
