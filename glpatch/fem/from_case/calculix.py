"""A case's patch that CalculiX solves from a deck."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from glpatch.case.expressions import NORMAL, Node, number
from glpatch.case.physics.reported import is_reported, reported_tensor
from glpatch.case.region import CaseRegion, QuantityShare
from glpatch.case.sites import Sites, Values
from glpatch.common.errors import InputError
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.twin import DirichletProblem, Twin, joints
from glpatch.fem.meshes import make_mesh
from glpatch.fem.specification import ExternalSolver
from glpatch.linalg.schur import Partition, schur_complement
from glpatch.mesh.formats.abaqus_keywords import Keyword
from glpatch.mesh.formats.calculix import CalculixDeck, RoughMaterial
from glpatch.mesh.mortar import Coupling
from glpatch.model.calculix import PRINTED, Calculix, calculix_program
from glpatch.model.foreign import ForeignPatch
from glpatch.model.patch import Linearised
from glpatch.model.pointwise import NodalField
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.model.tangent import Chooser, Tangent

_SPRING = 1e6
"""The springs that hold the interface are so much stiffer than its nodes. They give way by under a
millionth of u. With stiffer ones, rounding would keep CalculiX from converging."""


def reported_share(extreme: Extreme) -> QuantityShare | None:
    """Return the share of a quantity that needs CalculiX's stresses, or None if the field gives it."""
    if not any(is_reported(postprocessor.node) for postprocessor in extreme.postprocessors):
        return None
    if len(extreme.postprocessors) > 1:
        raise InputError(
            "the stresses of a patch that CalculiX solves are read apart from the others. Give that patch "
            'alone as the region, and "outside" or other patches in a second quantity'
        )
    return QuantityShare(integrand=extreme.postprocessors[0].node, reported=extreme)


def deck_solver(layout: CaseLayout, number: int) -> ExternalSolver:
    """Check that CalculiX can solve the numbered patch, and say how its solver is built."""
    case = layout.case
    region = layout.patches[number]
    table = case.patches[number].table.solver
    assert table is not None
    calculix_program()
    if region.slides:
        raise InputError('a deck cannot inherit a support with component = "normal"')
    if any(node.order_in_u() for placed in region.conditions for node in placed.condition.nodes()):
        raise InputError("a deck cannot inherit a load that depends on u")
    deck = CalculixDeck(region.grid.deck, case.variables.fixed | region.nominal)
    per_thickness = region.space.grid.dimension == 2 and region.equation.weight is None
    _thickness(deck.at(case.variables.fixed | region.nominal), per_thickness)
    ids, extension = deck.extension()
    order = np.empty(region.space.nodes, dtype=int)
    order[region.space.dofmap] = np.array(make_mesh(region.grid).geometry.input_global_indices)[
        region.space.grid.cells
    ]
    ids = ids[order]
    _give_way_to_own_loads(region, ids, deck)
    _require_compatible(region, ids, deck)
    extension = sparse.kron(extension[order][:, order], np.eye(region.space.components), format="csr")
    extension.eliminate_zeros()
    specified = _DeckPatch(
        region=region,
        deck=deck,
        fixed_values=case.variables.fixed,
        ids=ids,
        extension=sparse.csr_array(extension),
        per_thickness=per_thickness,
        twin=_twin(layout, number, ids, deck),
        timeout=table.timeout,
    )
    return ExternalSolver(specified.build, has_field=True, has_tangent=True, rounding=PRINTED, is_costly=True)


def _give_way_to_own_loads(region: CaseRegion, ids: np.ndarray, deck: CalculixDeck) -> None:
    """Take the domain's loads off the facets that the deck loads itself, and note what it inherits."""
    loaded = np.isin(ids, deck.loaded_nodes())
    vertices = region.space.grid.facet_vertices(np.zeros(1, dtype=int)).shape[1]
    conditions = []
    for placed in region.conditions:
        if placed.condition.inflow:
            marked = loaded[region.space.facet_nodes(placed.facets)]
            # Consistent forces on a quadratic triangle leave out its vertices.
            is_own = marked[:, :vertices].all(axis=1) | (marked[:, vertices:].sum(axis=1) >= vertices)
            placed = placed._replace(facets=placed.facets[~is_own])
        if len(placed.facets) or len(placed.nodes):
            conditions.append(placed)
            region.remarks.notes.append(f"its deck is given {placed.condition.caption}")
    region.conditions = conditions


def _require_compatible(region: CaseRegion, ids: np.ndarray, deck: CalculixDeck) -> None:
    """Refuse a deck whose own keywords would change what is added to it."""
    touched = [region.interface, region.supports.unknowns // region.space.components]
    loaded = [region.space.facet_nodes(p.facets).ravel() for p in region.conditions if p.condition.inflow]
    loaded += [load.vector.indices // region.space.components for load in region.loads]
    for keyword in deck.having("TRANSFORM"):
        if np.isin(ids[np.concatenate(touched + loaded)], deck.nodes(keyword.required("NSET"))).any():
            raise InputError("its deck has a *TRANSFORM on the interface, or where it inherits a condition")
    if loaded and deck.having("CLOAD") and sum(keyword.name == "STEP" for keyword in deck.keywords) > 1:
        raise InputError("a deck with several steps and a *CLOAD cannot inherit loads from the domain")
    if deck.having("BOUNDARY") and any(share.on_residual is not None for share in region.shares.values()):
        raise InputError(
            "a force cannot be measured in a deck with a *BOUNDARY of its own. Leave its supports to "
            "[domain], from which it inherits them"
        )
    if any(share.corners is not None and len(share.corners) for share in region.shares.values()):
        raise InputError("a force in a deck cannot be split between two supports that meet. Name them both")


def _twin(layout: CaseLayout, number: int, ids: np.ndarray, deck: CalculixDeck) -> Twin:
    """Give the twin the deck's materials. One whose law is not known gets the domain's stiffness."""
    domain = layout.domain
    region = layout.patches[number]
    assert domain.equation.modulus is not None
    beneath = Sites.in_cells(domain.space, domain.groups, layout.footprints[number].cells, 0)
    default = RoughMaterial(
        beneath.evaluate(domain.equation.modulus, domain.named(domain.medians)).mean(), 0.3
    )
    materials = [default]
    owners = np.zeros(len(region.cells), dtype=int)
    for nodes, material in deck.materials(default):
        owners[(np.isin(ids, nodes) | (ids == 0))[region.space.dofmap].all(axis=1)] = len(materials)
        materials.append(material)
    parts = [(np.flatnonzero(owners == i), materials[i]) for i in np.unique(owners)]
    return Twin(region.space, parts, layout.case.physics.section, region.nominal_weight)


def _thickness(keywords: list[Keyword], per_thickness: bool) -> float:
    """Return the thickness that the deck's forces are divided by, where the case's are per unit of it."""
    if not per_thickness:
        return 1.0
    lines = [next(keyword.lines(), None) for keyword in keywords if keyword.is_a("SOLID SECTION")]
    thicknesses = {line.numbers(1, default=1)[0] if line else 1.0 for line in lines} or {1.0}
    if len(thicknesses) > 1:
        raise InputError("its deck has sections of several thicknesses, so [domain] needs a thickness too")
    return thicknesses.pop()


@dataclass(frozen=True, eq=False, kw_only=True)
class _DeckPatch:
    """What any rank needs to solve the patch.

    Attributes:
        fixed_values: Of the variables that have no law.
        ids: The deck's number for each node of the region's space, or 0 for one that it lacks.
        extension: Interpolates all unknowns from those that the deck has.
        per_thickness: Whether the case's forces are per unit of the deck's thickness.
    """

    region: CaseRegion
    deck: CalculixDeck
    fixed_values: Mapping[str, float]
    ids: np.ndarray
    extension: sparse.csr_array
    per_thickness: bool
    twin: Twin
    timeout: float

    def build(self, coupling: Coupling) -> "CalculixPatch":
        return CalculixPatch(self, coupling)


class CalculixPatch(ForeignPatch):
    """Solves by CalculiX, and takes its tangent from a twin of the deck."""

    def __init__(self, specified: _DeckPatch, coupling: Coupling) -> None:
        region = specified.region
        space = specified.region.space
        quantities = list(map(str, region.shares))
        super().__init__(
            self._answer, coupling, space.components, list(region.nominal), space.size, quantities
        )
        self._specified = specified
        self._region = region
        self._space = space
        self._elastic = specified.twin.stiffness(np.zeros(space.size))
        self._in_deck = (specified.ids > 0).repeat(space.components)
        self._dirichlet = np.r_[coupling.fine, np.setdiff1d(region.supports.unknowns, coupling.fine)]
        self._sprung = self._dirichlet[self._in_deck[self._dirichlet]]
        self._centres = self._dirichlet[~self._in_deck[self._dirichlet]]
        nodes, axes = np.divmod(self._sprung, space.components)
        thickness = _thickness(specified.deck.keywords, specified.per_thickness)
        self._calculix = Calculix(
            deck=specified.deck,
            nodes=specified.ids[specified.ids > 0],
            dirichlet=np.c_[specified.ids[nodes], axes],
            spring=_SPRING * thickness * self._elastic.diagonal()[self._sprung].max(initial=0),
            axisymmetric=specified.twin.section == "axisymmetric",
            reports=bool(len(self._centres))
            or any(is_reported(node) for share in region.shares.values() for node in share.nodes()),
            timeout=specified.timeout,
        )
        own = np.zeros((space.nodes, space.components), dtype=bool)
        for ids, axis in specified.deck.supports():
            own[np.isin(specified.ids, ids), axis : axis + 1] = True
        self._own_supports = np.flatnonzero(own)

    def tangent(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        field: np.ndarray,
        choose: Chooser,
        linearised: Callable[[], Linearised],
    ) -> Tangent:
        body, complement = self._condensed(field)
        directions = choose(complement)
        dirichlet = np.zeros((directions.shape[1], len(self._dirichlet)))
        dirichlet[:, : len(self._coupling.fine)] = (self._coupling.projection @ directions).T
        responses = np.pad(body.displaced(dirichlet), [(0, 0), (0, len(self._region.shares))])
        for position, share in enumerate(self._region.shares.values(), self._space.size):
            if share.on_field is not None:
                responses[:, position] = responses[:, : self._space.size] @ share.on_field
        return Tangent(complement, directions, responses)

    def jacobian(self) -> np.ndarray:
        return self._condensed(self._outputs[len(self._trace) :][: self._space.size])[1].ravel()

    def _condensed(self, field: np.ndarray) -> tuple[DirichletProblem, np.ndarray]:
        """Return the twin, with its contacts as they are in `field`, and its Schur complement."""
        matrix = self._specified.twin.stiffness(field)
        deck = self._specified.deck
        if deck.having("TIE", "CONTACT PAIR"):
            matrix = matrix + joints(self._space, field, self._elastic, tied=not deck.having("CONTACT PAIR"))
        body = DirichletProblem(matrix, self._dirichlet, self._own_supports)
        partition = Partition.of(body.matrix, self._coupling.fine, body.free, body.factor)
        return body, schur_complement(partition, self._coupling.projection)

    def _answer(self, parameters: dict[str, float], _: np.ndarray, trace: np.ndarray) -> dict[str, object]:
        region = self._region
        specified = self._specified
        components = self._space.components
        named = region.named(np.array(list(parameters.values())))
        region.guards.require(named)
        keywords = specified.deck.at({**specified.fixed_values, **region.idle, **parameters})
        thickness = _thickness(keywords, specified.per_thickness)
        given = np.zeros(self._space.size)
        given[region.supports.unknowns] = region.supports.values(named)
        given[self._coupling.fine] = trace.ravel()
        loads = self._loads(named)
        forces = thickness * (specified.extension.T @ loads)[self._in_deck].reshape(-1, components)
        solution = self._calculix.solve(keywords, given[self._sprung], forces)
        field, residual = np.zeros((2, self._space.size))
        field[self._in_deck] = solution.displacements[:, :components].ravel()
        field = specified.extension @ field
        residual[self._sprung] = solution.reactions / thickness
        to_nodes = specified.extension[::components, ::components][:, specified.ids > 0]
        reported = {name: to_nodes @ column for name, column in solution.reported.items()}
        if len(self._centres):  # the other nodes give up what the centres take
            at_centres = self._at_centres(reported, given - field, loads)
            residual += at_centres - specified.extension.T @ at_centres
        field[self._dirichlet] = given[self._dirichlet]
        quantities = {
            str(column): self._share(share, field, residual, reported, named)
            for column, share in region.shares.items()
        }
        return {"flux": residual[self._coupling.fine], "field": field, "quantities": quantities}

    def _at_centres(
        self, reported: Mapping[str, np.ndarray], gaps: np.ndarray, loads: np.ndarray
    ) -> np.ndarray:
        """Return the reactions (unknowns,) at the Dirichlet centres of faces, which 20-node bricks lack.

        They come from the stress on those faces, and from the `gaps` between the values that are given
        and those that the other nodes imply. Without them a uniform stress would not cross the interface.
        """
        space = self._space
        facets = space.grid.boundary
        facets = facets[np.isin(space.facet_nodes(facets), self._centres // 3).any(axis=1)]
        sites, measures = self._sites(facets, {})
        stress = [[sites.evaluate(node, reported) for node in row] for row in reported_tensor("stress")]
        tractions = np.einsum("ijcp,cpj,cp->cpi", stress, sites.normals, measures)
        reactions = np.zeros(space.size)
        reactions[self._centres] = (sites.on_nodes(tractions).toarray()[0] - loads)[self._centres]
        reactions[self._centres] += self._elastic.diagonal()[self._centres] * gaps[self._centres]
        return reactions

    def _loads(self, named: Values, within: np.ndarray | None = None) -> np.ndarray:
        """Return the nodal forces of the inherited loads, or of the conditions on the facets `within`."""
        region = self._region
        space = self._space
        forces = np.zeros(space.size)
        for condition, facets, _ in region.conditions:
            facets = facets if within is None else np.intersect1d(facets, within)
            if condition.inflow and len(facets):
                sites, measures = self._sites(facets, named)
                at_points = np.zeros((*measures.shape, space.components))
                for axis, node in condition.inflow.items():
                    at_points[..., axis] = _traction(node, sites, named) * measures
                forces += sites.on_nodes(at_points).toarray()[0]
        totals = [load.factor.evaluate(named) * load.vector.toarray()[0] for load in region.loads]
        return forces + (sum(totals) if within is None else 0)

    def _sites(self, facets: np.ndarray | None, named: Values) -> tuple[Sites, np.ndarray]:
        """Return the quadrature on some facets or else in all cells, and its measures with the section's."""
        region = self._region
        degree = self._region.equation.quadrature
        if facets is None:
            sites = Sites.in_cells(self._space, region.groups, region.cells, degree)
        else:
            sites = Sites.on_facets(self._space, region.groups, facets, degree)
        return sites, sites.measures * sites.evaluate(region.equation.weight or number(1), named)

    def _share(
        self,
        share: QuantityShare,
        field: np.ndarray,
        residual: np.ndarray,
        reported: Mapping[str, np.ndarray],
        named: Values,
    ) -> float:
        def read(postprocessor: Postprocessor) -> np.ndarray:
            fields = {
                name: NodalField([], column, np.empty((0, len(column)))) for name, column in reported.items()
            }
            values = {name: np.array([value]) for name, value in named.items()}
            blocks = replace(postprocessor, fields=fields).read(field[None], values)
            return np.concatenate([block[:, 0] for _, _, block in blocks])

        if share.reported:
            return share.reported.sign * np.max(share.reported.sign * read(share.reported.postprocessors[0]))
        value = 0.0
        if share.integrand:
            sites, measures = self._sites(share.facets, named)
            groups = self._region.groups
            value += measures.ravel() @ read(
                Postprocessor(0, self._space, share.integrand, *_places(sites), groups)
            )
        if share.component is not None:
            value += self._loads(named, share.facets)[share.component :: self._space.components].sum()
        factors = [load.factor.evaluate(named) for load in self._region.loads]
        pairs = [(share.on_field, field), (share.on_residual, residual), (share.on_loads, factors)]
        return value + sum(weights @ vector for weights, vector in pairs if weights is not None)


def _places(sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and the reference coordinates of each point."""
    shape = len(sites.cells), *sites.reference.shape[1:]
    return sites.cells.repeat(shape[1]), np.broadcast_to(sites.reference, shape).reshape(-1, shape[2])


def _traction(node: Node, sites: Sites, named: Values) -> np.ndarray:
    """Evaluate a traction, which is free of the normal or else linear in it, as (facets, points)."""
    if node.names.isdisjoint(NORMAL):
        return sites.evaluate(node, named)
    along = [node.replaced({name: number(name == axis) for name in NORMAL}) for axis in NORMAL]
    normals = np.moveaxis(sites.normals, 2, 0)
    return np.sum([sites.evaluate(part, named) * n for part, n in zip(along, normals, strict=False)], axis=0)
