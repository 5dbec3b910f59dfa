"""A problem as the builder takes it, whether it was written as a case file or in UFL.

A region holds arrays, and a function that writes its forms. It holds no DOLFINx mesh, since a rank can
keep only a few hundred of those. A sample's `values` are those of the region's own variables, in the
order of its `medians`.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glpatch.case.expressions import Node
from glpatch.case.region import CaseRegion
from glpatch.chaos.basis import Basis
from glpatch.fem.subdomains import require_finite
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space
from glpatch.mesh.unassembled import Cells
from glpatch.model.patch import PatchModel
from glpatch.model.pointwise import unknown_leaves
from glpatch.model.postprocessor import Postprocessor
from glpatch.model.quantity import QuantityPart


class DerivedValues(NamedTuple):
    """Further values that follow from a sample's, such as the amplitudes of a random field.

    Attributes:
        function: Maps values (samples, variables) to them.
        first: The position of the first, which is the number of variables.
        variables: The positions of those that they depend on.
    """

    function: Callable[[np.ndarray], np.ndarray]
    first: int
    variables: Sequence[int]


@dataclass(frozen=True, kw_only=True)
class Forms:
    """A region's UFL on a DOLFINx mesh of this rank. It holds one sample at a time.

    Attributes:
        u: The unknown function.
        residual: A form in `u` with a test function, which is zero at the solution. The domain's is affine.
        integrals: By the number of a quantity, a functional of `u` that adds to it. The domain's are affine.
        divisors: Likewise, a functional by which a patch's integral is divided, for an average.
        assign: Takes a sample's values into the forms. Returns u at the region's `dirichlet` unknowns.
        constants: For each DOLFINx constant that takes a variable, by its C++ object, that variable's
            position in the values.
        derived: What the constants at positions beyond the values take.
        functions: The DOLFINx functions that `assign` changes. None if it may change anything.
        motion: Returns a patch's displacement (nodes, dimension) at the assigned sample, if its mesh moves.
        admit: Raises if the assigned sample is not physical.
        validate: Raises if the current `u` of a patch is not physical.
    """

    u: Any
    residual: Any
    integrals: Mapping[int, Any]
    divisors: Mapping[int, Any] = field(default_factory=dict)
    assign: Callable[[np.ndarray], np.ndarray]
    constants: Mapping[Any, int]
    derived: DerivedValues | None = None
    functions: Collection[Any] | None
    motion: Callable[[], np.ndarray] | None = None
    admit: Callable[[], None] = lambda: None
    validate: Callable[[], None] = lambda: None

    def changing(self, form: Any) -> list[Any] | None:
        """List the constants and functions of a form that differ between samples. None if anything may."""
        if self.functions is None or self.motion is not None:
            return None
        constants = [constant for constant in form.constants() if constant._cpp_object in self.constants]
        counts = {function.count() for function in self.functions}
        return constants + [function for function in form.coefficients() if function.count() in counts]


@dataclass(frozen=True)
class Factors:
    """Functions of a region's variables. A variable is named by its position among the values."""

    nodes: Sequence[Node]
    derived: DerivedValues | None = None

    @property
    def variables(self) -> set[int]:
        """The positions of those that they depend on."""
        positions = {int(name) for node in self.nodes for name in node.names}
        if self.derived and max(positions, default=-1) >= self.derived.first:
            return {position for position in positions if position < self.derived.first} | {
                *self.derived.variables
            }
        return positions

    def subset(self, terms: Sequence[int]) -> "Factors":
        return Factors([self.nodes[term] for term in terms], self.derived)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Map values (samples, variables) to factors (samples, terms)."""
        if self.derived:
            values = np.hstack([values, self.derived.function(values)])
        named = {str(position): column for position, column in enumerate(values.T)}
        factors = np.empty((len(values), len(self.nodes)))
        for term, node in enumerate(self.nodes):
            factors[:, term] = node.evaluate(named)
        return require_finite(factors)


class NodalLoads(NamedTuple):
    """Loads that are given on the unknowns, beside the forms: `factors` times `vectors` (terms, unknowns)."""

    factors: Factors
    vectors: sparse.csr_array


class Weights(NamedTuple):
    """What a region adds to a quantity beside its integral. Each may be None.

    Attributes:
        on_field: Weights of the unknowns, as for a value at a point.
        on_residual: Weights of the assembled residual, which is the reaction at a Dirichlet boundary.
        on_loads: Weights of the factors of its `NodalLoads`.
    """

    on_field: np.ndarray | None = None
    on_residual: np.ndarray | None = None
    on_loads: np.ndarray | None = None


def component_read(postprocessor: Postprocessor) -> int | None:
    """Return the component of u that a postprocessor takes, or None if it takes anything else."""
    node = postprocessor.node
    component, derivative = unknown_leaves(postprocessor.space).get(node.value, (None, None))
    return component if node.op == "name" and derivative is None else None


def point_weights(postprocessor: Postprocessor) -> np.ndarray | None:
    """Return a postprocessor as weights (unknowns,), if it takes a component of u at a point."""
    component = component_read(postprocessor)
    if component is None or postprocessor.reference is None:
        return None
    return postprocessor.space.interpolation(postprocessor.cells, postprocessor.reference)[
        [component]
    ].toarray()[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class RegionSpecification:
    """What the domain and a patch have in common.

    Attributes:
        space: In DOLFINx's numbering. The domain's has the cells beneath the patches too.
        medians: The region's variables by name, in order.
        dirichlet: The unknowns with a Dirichlet condition. If one comes twice, its last value holds.
        quantities: By number, each quantity to which it adds, in the order of a patch's outputs.
        fields: By name, what a result shows besides u, such as a stress.
        vocabulary: Its entry in `Derived.vocabulary`, if it has one.
        loads: Those that its forms leave out.
        stated: Returns its equation as expressions, for the nominal checks, or None if it cannot.
    """

    space: Space
    medians: Mapping[str, float]
    dirichlet: np.ndarray
    quantities: Mapping[int, Weights]
    fields: Mapping[str, Postprocessor] = field(default_factory=dict)
    vocabulary: Postprocessor | None = None
    loads: NodalLoads | None = None
    stated: Callable[[], CaseRegion | None] = lambda: None

    @property
    def nominal(self) -> np.ndarray:
        """The values at the medians."""
        return np.array(list(self.medians.values()))


@dataclass(frozen=True, kw_only=True, eq=False)
class DomainSpecification(RegionSpecification):
    """The linear global model.

    Attributes:
        forms: Written on this rank.
        write: Writes them again, on any rank.
        owners: The number of the patch over each cell, or -1.
        dirichlet_values: Maps values (samples, variables) to u at `dirichlet`, as (samples, those).
        dirichlet_variables: The names of those that it depends on.
        admit: Raises if any of some values (samples, variables) is not physical.
        cells: Given the numbers of some cells, returns what lets another rank assemble them.
    """

    forms: Forms
    write: Callable[[], Forms]
    owners: np.ndarray
    dirichlet_values: Callable[[np.ndarray], np.ndarray]
    dirichlet_variables: Collection[str]
    admit: Callable[[np.ndarray], None]
    cells: Callable[[np.ndarray], Cells]


class ExternalSolver(NamedTuple):
    """A patch's solver that has no forms. `build` makes it from the coupling, on the rank that needs it."""

    build: Callable[[Coupling], PatchModel]
    has_field: bool
    has_tangent: bool
    rounding: float = 0.0
    is_costly: bool = False


type Fingerprint = tuple[Hashable, Sequence[np.ndarray]]
"""A key, and arrays to compare up to rounding. Patches that agree in both pose the same problem."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PatchSpecification(RegionSpecification):
    """A patch that is laid on the domain.

    Attributes:
        coupling: Its mortar projection, from `sharing.Couplings`.
        box: The corners (2, dimension) that it asked for, if it was cut from the domain by a box.
        solver: A function that writes its forms on the rank that calls it, or else an external solver.
        fingerprint: Describes its equations, leaving out its position and its variables' names. It is
            called only if another patch has the same mesh, and returns None if it cannot tell.
        void: Marks the cells that are a hole at the medians, if any are.
        alarms: By the words for an event, what is positive when it happens.
        fictitious: Writes, on the domain's mesh and at the medians, the published method's fictitious
            material beneath it. By default that is the domain's own.
    """

    name: str
    footprint: Footprint
    coupling: Coupling
    box: np.ndarray | None = None
    solver: Callable[[], Forms] | ExternalSolver
    fingerprint: Callable[[], Fingerprint | None] = lambda: None
    void: np.ndarray | None = None
    alarms: Mapping[str, Postprocessor] = field(default_factory=dict)
    fictitious: Callable[[], Forms] | None = None


class LoadCaseSpecification(NamedTuple):
    """The arguments of `with_load_cases`. `basis` lacks the hidden inputs."""

    names: Sequence[str]
    basis: Basis
    acting: Sequence[Sequence[Collection[int]]]


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A whole problem.

    Attributes:
        basis: Has all the variables.
        quantities: Their names, limits and extremes. The builder fills in their weights and constants.
        notes: What the user should know about how it was laid out.
        warnings: What may well be a mistake in it.
        load_cases: Set if `basis` ends with a hidden input for each load case.
    """

    basis: Basis
    domain: DomainSpecification
    patches: Sequence[PatchSpecification]
    quantities: Sequence[QuantityPart]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    load_cases: LoadCaseSpecification | None = None
