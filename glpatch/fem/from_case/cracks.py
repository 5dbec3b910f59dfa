"""Finding a crack's tip in a case's meshes, and choosing the rings of its domain integrals."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property

import numpy as np

from glpatch.case.expressions import AXES, Node, named, number
from glpatch.case.quantity_table import QuantityTable
from glpatch.case.region import CaseRegion
from glpatch.case.sites import Sites, at_nodes
from glpatch.common.errors import InputError, place, suggestion
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.mesh.elements import facet_nodes, lagrange
from glpatch.model.crack import Crack, CrackPostprocessor, CrackTerms
from glpatch.model.jumps import is_placed
from glpatch.model.postprocessor import Postprocessor

_STRAIGHT = np.sin(np.radians(2.5))
"""Facets within this angle of the crack's line are on it, so a crack may be drawn as a thin wedge."""
_NEAR = 0.1
"""Coordinates name a vertex if they are within this share of the size of its cells."""
_VERTICES = 120
"""The most that a ring encloses. That puts it some six cells from the tip, beyond the singularity's reach."""
_RINGS = ((0.65, 1.0), (0.3, 0.65))
"""The radii of the ring that is read and of the one that checks it, as shares of the room for them."""
_INSIDE, _JUMP = 1e-4, 1e-2
"""A coefficient jumps at a facet if it differs by the second share, the first share of a cell either side."""
_ERROR_OF_K = {1: 2.0, 2: 0.25}
"""By the degree, the relative error of K over (cells' size at the tip / distance to the next boundary).
These are for a deep edge crack, which bends its ligament. A centre crack has a fifth of them."""
_ACCURACY = 0.01
"""A mesh that is expected to miss this gets a warning."""


def crack_postprocessor(
    layout: CaseLayout, table: QuantityTable, read: Callable[[int, Node, np.ndarray], Postprocessor]
) -> CrackPostprocessor:
    """Make the postprocessor of J or K. `read` makes a plain one from a region's number, a node and cells."""
    if layout.space.components == 1:
        raise InputError(f'{table.kind} needs physics = "elasticity"')
    if layout.space.grid.dimension == 3:
        raise InputError(
            f"{table.kind}: a crack front in 3D is not supported, only a crack's tip in 2D. "
            "Model a section through the front, in plane strain or axisymmetric"
        )
    number_of_region, vertex = _locate(layout, getattr(table, table.kind))
    region = [layout.domain, *layout.patches][number_of_region]
    if region.grid.deck:
        raise InputError(f"{table.kind} is not supported in a patch that CalculiX solves")
    tip = _TipNeighbourhood(layout, region, vertex)
    tip.require_symmetry(table)
    mode = 0 if table.kind == "j_integral" else table.mode
    if mode:
        tip.require_one_elastic_material()
    room = tip.room()
    grid = region.space.grid
    cells = region.cells[(tip.distances[grid.vertices[region.cells]] < room).any(axis=1)]
    facets = np.intersect1d(tip.on_faces, grid.facets_of(cells))
    loads = [(placed.condition.inflow, np.intersect1d(placed.facets, facets)) for placed in region.conditions]
    loads = [(inflow, loaded) for inflow, loaded in loads if inflow and len(loaded)]
    terms = _terms(region, [inflow.get(axis, number(0)) for inflow, _ in loads for axis in range(2)])
    node = Node("terms", tuple(Node("shared", (node,)) for nodes in terms for node in nodes))
    plain = read(number_of_region, node, np.searchsorted(region.cells, cells))

    def renumbered(facets: np.ndarray) -> list[int]:
        """The postprocessor's space lacks the cells beneath the patches."""
        cells, local = np.divmod(facets, grid.facets_per_cell)
        return (np.searchsorted(region.cells, cells) * grid.facets_per_cell + local).tolist()

    crack = Crack(
        mode=mode,
        tip=vertex,
        faces=renumbered(tip.faces),
        rings=(room * np.array(_RINGS)).tolist(),
        loaded=[renumbered(loaded) for _, loaded in loads],
        uniform=_is_uniform(region, terms, cells),
    )
    where = f"the crack's tip at {place(tip.point)}"
    note = f"{where} is read on a ring from {crack.rings[0][0]:.3g} to {room:.3g} away"
    for remarks, new in [(region.remarks.notes, [note]), (region.remarks.warnings, tip.coarseness())]:
        remarks += [remark for remark in new if remark not in remarks]  # a tip may have several quantities
    arguments = {each.name: getattr(plain, each.name) for each in fields(plain)}
    arguments["hole"] = None  # the rings keep clear of it
    return CrackPostprocessor(**arguments, crack=crack)


def _terms(region: CaseRegion, tractions: list[Node]) -> CrackTerms:
    equation = region.equation
    assert equation.energy is not None
    return CrackTerms(
        position=[named(f"moved[{axis}]") for axis in range(2)],
        weight=[equation.weight or number(1)],
        moduli=equation.plane_moduli or [number(0)] * 2,
        u=[named(f"u[{i}]") for i in range(2)],
        gradient=[named(f"grad(u)[{i}][{j}]") for i in range(2) for j in range(2)],
        stress=[node for row in equation.flux for node in row],
        energy=[equation.energy],
        sink=equation.sink,
        tractions=tractions,
    )


def _is_uniform(region: CaseRegion, terms: CrackTerms, cells: np.ndarray) -> bool:
    """Say whether some cells are all of one material and one section, with no load in them."""
    nodes = [*terms.weight, *terms.stress, *terms.energy]
    groups = {name for node in nodes for name in node.groups}
    return (
        all(node.is_zero for node in terms.sink)
        and not any(is_placed(node, region.fields) for node in nodes)
        and all(len(np.unique(region.groups[name][cells])) == 1 for name in groups)
    )


def _locate(layout: CaseLayout, where: str | list[float]) -> tuple[int, int]:
    """Return the number of the region that has the tip, which is 0 outside the patches, and its vertex."""
    regions = [layout.domain, *layout.patches]
    point = _named_point(regions, where) if isinstance(where, str) else np.array(where)
    if len(point) != 2:
        raise InputError("the tip needs 2 coordinates")
    found = []
    for number_of_region, region in enumerate(regions):
        grid = region.space.grid
        if len(region.cells):
            gaps = np.linalg.norm(grid.points[grid.vertices[region.cells]] - point, axis=2)
            cell, corner = np.unravel_index(gaps.argmin(), gaps.shape)
            if gaps[cell, corner] <= _NEAR * np.sqrt(grid.volumes[region.cells[cell]]):
                found.append((number_of_region, int(grid.vertices[region.cells[cell], corner])))
    if not found:
        raise InputError(f"the mesh has no vertex at {place(point)}, and a crack's tip must be one")
    if len(found) > 1:
        raise InputError(f"the tip at {place(point)} is on a patch's interface. Make the patch larger")
    return found[0]


def _named_point(regions: list[CaseRegion], name: str) -> np.ndarray:
    grids = [region.space.grid for region in regions]
    # A patch that is cut from the domain lists all of the domain's groups, with -1 for what it lacks.
    groups = [(grid, grid.point_groups[name]) for grid in grids if name in grid.point_groups]
    if not groups:
        known = [name for grid in grids for name in grid.point_groups]
        raise InputError(f"the mesh has no group of points '{name}'. {suggestion(name, known)}")
    points = np.vstack([grid.points[rows[rows >= 0]] for grid, rows in groups])
    if not len(points) or np.ptp(points, axis=0).max() > 1e-6 * np.ptp(grids[0].points, axis=0).max():
        raise InputError(
            f"the group '{name}' must be one point of the meshes. Give each tip a group, or its coordinates"
        )
    return points[-1]


class _TipNeighbourhood:
    """The neighbourhood of a vertex that is said to be a crack's tip.

    Attributes:
        distances: From it to each point of the grid.
        faces: The facets of the crack that end there.
        direction: In which it would grow.
    """

    def __init__(self, layout: CaseLayout, region: CaseRegion, vertex: int) -> None:
        self._layout = layout
        self._region = region
        self._vertex = vertex
        self._grid = grid = region.space.grid
        self.point = grid.points[vertex]
        self.distances = np.linalg.norm(grid.points - self.point, axis=1)
        facets = grid.facets_of(region.cells)
        twins = grid.twins[facets]
        inner = (twins >= 0) & np.isin(twins // grid.facets_per_cell, region.cells)
        self._rim = facets[~inner]
        self._inner = facets[inner]
        self._dirichlet = [self._dirichlet_along(axis) for axis in range(2)]
        self.faces = self._faces()
        self.direction = _unit(-self._outward(self.faces).sum(axis=0))

    def _dirichlet_along(self, axis: int) -> np.ndarray:
        placed = [each.facets for each in self._region.conditions if axis in each.condition.values]
        return np.concatenate([np.empty(0, dtype=int), *placed])

    def _is_supported(self, facets: np.ndarray) -> np.ndarray:
        sliding = [each.facets for each in self._region.conditions if each.condition.sliding is not None]
        return np.isin(facets, np.concatenate([*self._dirichlet, *sliding]))

    def _outward(self, facets: np.ndarray) -> np.ndarray:
        """Return the direction from the tip along each facet that ends there."""
        return _unit((self._grid.points[self._grid.facet_vertices(facets)] - self.point).sum(axis=1))

    def _faces(self) -> np.ndarray:
        facets = self._rim[(self._grid.facet_vertices(self._rim) == self._vertex).any(axis=1)]
        problem = "the cells there are joined all round it, so the crack's faces need nodes of their own"
        if len(facets):
            problem = "the boundary there has a corner, and not two faces that lie on each other"
        if len(facets) == 2:
            one, other = self._outward(facets)
            free = facets[~self._is_supported(facets)]
            if abs(_cross(one, other)) <= 2 * _STRAIGHT:
                if len(free) == (2 if one @ other > 0 else 1):
                    self._ligament = np.setdiff1d(facets, free)
                    return free
                problem = (
                    "a crack's faces must be free of supports. In half a body, the plane of symmetry "
                    "is held ahead of the tip and free behind it"
                )
        raise InputError(f"no crack ends at {place(self.point)}: {problem}")

    def require_symmetry(self, table: QuantityTable) -> None:
        """Require `symmetric` to agree with the mesh, and the support to be that of a plane of symmetry."""
        is_half = len(self.faces) == 1
        if is_half != table.symmetric:
            raise InputError(
                f"the mesh has only one face of the crack at {place(self.point)}. If it is half of a "
                "symmetric body, add symmetric = true"
                if is_half
                else f"symmetric: the mesh has both faces of the crack at {place(self.point)}"
            )
        if is_half and table.mode == 2:
            raise InputError("mode: a symmetric body has no mode 2. Model the whole body")
        for axis, dirichlet in enumerate(self._dirichlet):
            if np.isin(self._ligament, dirichlet).any() and abs(self.direction[axis]) > _STRAIGHT:
                raise InputError(
                    f"symmetric: ahead of the tip the component {AXES[axis]} is held, but a plane of "
                    "symmetry holds only the one across it"
                )

    def require_one_elastic_material(self) -> None:
        equation = self._region.equation
        if "plastic_strain" in equation.fields:
            raise InputError(
                "stress_intensity needs an elastic material at the tip. With a yield_stress ask for "
                "j_integral; the equivalent K is sqrt(J E) in plane stress, or else sqrt(J E / (1 - nu^2))"
            )
        if not equation.plane_moduli:
            raise InputError("stress_intensity needs an isotropic material. Ask for j_integral")
        touching = self._inner[(self._grid.facet_vertices(self._inner) == self._vertex).any(axis=1)]
        if self._jumps(touching, list(equation.plane_moduli)).any():
            raise InputError(
                f"two materials meet at the tip {place(self.point)}, where K has no meaning. "
                "For a crack along their interface, ask for j_integral"
            )

    def _on_line(self, facets: np.ndarray, sense: int) -> np.ndarray:
        """Mark the facets on the crack's line: behind the tip if `sense` is -1, and ahead of it if 1."""
        vertices = self._grid.facet_vertices(facets)
        offsets = self._grid.points[vertices] - self.point
        close = np.abs(_cross(self.direction, offsets)) <= _STRAIGHT * self.distances[vertices]
        return (close & (sense * offsets @ self.direction >= 0)).all(axis=1) & self._is_parallel(facets)

    def _is_parallel(self, facets: np.ndarray) -> np.ndarray:
        ends = self._grid.points[self._grid.facet_vertices(facets)]
        return np.abs(_cross(self.direction, _unit(ends[:, 1] - ends[:, 0]))) <= _STRAIGHT

    @cached_property
    def on_faces(self) -> np.ndarray:
        """All facets of the straight part of the crack."""
        return self._rim[self._on_line(self._rim, -1) & ~self._is_supported(self._rim)]

    @cached_property
    def _obstacles(self) -> np.ndarray:
        """The boundary's vertices that a virtual extension must not move, but for the interface's."""
        grid = self._grid
        rim = self._rim
        ligament = rim[self._on_line(rim, 1) & self._is_supported(rim)] if len(self.faces) == 1 else rim[:0]
        others = np.setdiff1d(rim, np.r_[self.on_faces, ligament, self._interface])
        # Where both faces end in one vertex, the crack has its other tip.
        ends = grid.facet_vertices(self.on_faces)
        far = ends[np.arange(len(ends)), self.distances[ends].argmax(axis=1)]
        return np.r_[grid.facet_vertices(others).ravel(), np.flatnonzero(np.bincount(far) > 1)]

    @cached_property
    def _interface(self) -> np.ndarray:
        if self._region is self._layout.domain:
            return self._rim[self._grid.twins[self._rim] >= 0]
        return self._layout.footprints[self._layout.patches.index(self._region)].interface.fine

    def _jumps(self, facets: np.ndarray, nodes: list[Node]) -> np.ndarray:
        """Mark the interior facets across which any of some expressions that are free of u jumps."""
        region = self._region
        grid = self._grid
        corners = lagrange(grid.shape, 1).points
        cells, local = np.divmod(np.r_[facets, grid.twins[facets]], grid.facets_per_cell)
        middles = corners[facet_nodes(grid.shape, 1)[local]].mean(axis=1)
        reference = middles + _INSIDE * (corners.mean(axis=0) - middles)
        sites = Sites(region.space, region.groups, cells, reference[:, None], np.eye(2)[None], np.ones(1))
        marked = np.zeros(len(facets), dtype=bool)
        # Two random coefficients may agree at their medians.
        unlike = region.medians * (1 + 10 * _JUMP * np.sin(1 + np.arange(len(region.medians))))
        for values in (region.medians, unlike):
            for node in nodes:
                sides = sites.evaluate(node, region.named(values)).reshape(2, -1)
                marked |= np.abs(sides[0] - sides[1]) > _JUMP * np.abs(sides).max(initial=0)
        return marked

    def room(self) -> float:
        """Return the radius within which the tip meets no boundary, support, hole or change of material."""
        region = self._region
        grid = self._grid
        vertices = np.unique(grid.vertices[region.cells])
        enclosed = min(_VERTICES * len(self.faces) // 2, len(vertices) - 1)
        radius = np.sort(self.distances[vertices])[enclosed]
        near = self._inner[self.distances[grid.facet_vertices(self._inner)].min(axis=1) < radius]
        near = near[~self._is_parallel(near)]
        jumps = near[self._jumps(near, _coefficients(region))]
        nodes = [placed.nodes for placed in region.conditions]
        inside = [np.intersect1d(placed.facets, self._inner) for placed in region.conditions]
        nodes += [region.space.facet_nodes(facets).ravel() for facets in inside]
        nodes += [load.vector.indices // 2 for load in region.loads]
        if region.equation.hole:
            level = at_nodes(region.equation.hole, region.space, region.named(region.medians))
            nodes.append(region.space.dofmap[(level[region.space.dofmap] < 0).any(axis=1)].ravel())
        gaps = np.linalg.norm(region.space.coordinates - self.point, axis=1)
        # A support that only stops a rigid motion is often put on the tip itself.
        gaps[gaps <= 1e-9 * radius] = np.inf
        limits = {
            "a boundary": self.distances[self._obstacles],
            "a patch's interface": self.distances[grid.facet_vertices(self._interface)],
            "a change of material": self.distances[grid.facet_vertices(jumps)],
            "a hole, a support or a total load": gaps[np.concatenate([jumps[:0], *nodes])],
        }
        for what, distances in limits.items():
            if distances.min(initial=np.inf) <= self._reach / _RINGS[0][0]:
                raise InputError(
                    f"{what} is {distances.min():.3g} from the tip at {place(self.point)}, which leaves no "
                    f"room for a ring: the cells at the tip reach {self._reach:.3g}. Use smaller cells there"
                )
        return float(min(radius, *(distances.min(initial=np.inf) for distances in limits.values())))

    @cached_property
    def _reach(self) -> float:
        """The distance to the farthest vertex of the cells at the tip."""
        return self.distances[self._grid.vertices[self._grid.cells_at(np.array([self._vertex]))]].max()

    def coarseness(self) -> list[str]:
        """Warn of cells at the tip that are too large. Both rings share that error, so they cannot see it."""
        grid = self._grid
        coarse = self._layout.space.grid
        cells = grid.subset(grid.cells_at(np.array([self._vertex])))
        if cells.curved:  # quarter-point cells, which hold the singularity
            return []
        outer = coarse.boundary[self._layout.outside[coarse.boundary // coarse.facets_per_cell]]
        offsets = coarse.points[coarse.facet_vertices(outer).ravel()] - self.point
        gaps = np.linalg.norm(offsets, axis=1)
        off_line = np.abs(_cross(self.direction, offsets)) > _STRAIGHT * gaps
        length = np.r_[self.distances[self._obstacles], gaps[off_line]].min(initial=np.inf)
        size = np.sqrt(cells.volumes.mean() * (2 if grid.shape == "triangle" else 1))
        error = _ERROR_OF_K[self._region.space.degree] * size / length
        if error <= _ACCURACY:
            return []
        return [
            f"the cells at the crack's tip {place(self.point)} have a size of {size:.2g}, which can leave K "
            f"up to {error:.0%} too low, and J twice that. Use a size under {size * _ACCURACY / error:.2g}"
            + ", or degree = 2"
            * (self._region.space.degree == 1)
        ]


def _coefficients(region: CaseRegion) -> list[Node]:
    """List the largest parts of the strain energy and of the weight that depend on the place but not on u."""
    equation = region.equation
    assert equation.energy is not None
    parts = [arg for node in equation.energy.walk() if node.order_in_u() for arg in node.args]
    parts = [part for part in dict.fromkeys([*parts, equation.weight or number(1)]) if not part.order_in_u()]
    return [part for part in parts if part.groups or is_placed(part, region.fields)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
