"""A simple solid on a deck's mesh, which gives a CalculiX patch its tangent without a solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from glpatch.case.expressions import Node
from glpatch.case.sites import Sites
from glpatch.linalg.factor import Factor
from glpatch.mesh.elements import tabulate
from glpatch.mesh.formats.calculix import RoughMaterial
from glpatch.mesh.overlap import Facets
from glpatch.mesh.space import Space

_CELLS_AT_ONCE = 500
"""Bounds the memory of an assembly."""
_THICKNESS_STEPS = 6
"""Of Newton's method, for the strain across a plate that yields."""
_LEAST_SLOPE = 1e-3
"""This share of the elastic stiffness is left to a material that does not harden."""
_LOOSE = 1e-10
"""This share of the diagonal holds a part that only contact or a constraint holds in the deck."""
_TOUCHING, _TIED = 1e-7, 0.02
"""The gaps within which surfaces count as in contact and as tied, as shares of a cell's size."""


@dataclass(frozen=True, eq=False)
class Twin:
    """An isotropic solid at small strains, which may yield by von Mises' condition in one step.

    Attributes:
        materials: Each with the numbers of its cells.
        weight: That of the section: a thickness, or 2 pi r.
    """

    space: Space
    materials: Sequence[tuple[np.ndarray, RoughMaterial]]
    section: str | None
    weight: Node

    def stiffness(self, field: np.ndarray) -> sparse.csr_array:
        """Assemble the tangent stiffness at a displacement (unknowns,)."""
        space = self.space
        matrix = sparse.csr_array((space.size, space.size))
        for cells, material in self.materials:
            for some in np.array_split(cells, 1 + len(cells) // _CELLS_AT_ONCE):
                sites = Sites.in_cells(space, {}, some, 2 * space.degree)
                unknowns = space.unknowns(space.dofmap[some].ravel()).reshape(len(some), -1)
                operator = self._strain_operator(sites)
                moduli = self._moduli(material, (operator @ field[unknowns][:, None, :, None])[..., 0])
                volumes = sites.measures * sites.evaluate(self.weight, {})
                blocks = np.einsum("cp,cpsa,cpsb->cab", volumes, operator, moduli @ operator, optimize=True)
                rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
                matrix += sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
        return matrix

    def _strain_operator(self, sites: Sites) -> np.ndarray:
        """Map a cell's unknowns to the strain in Mandel's notation, as (cells, points, 6, unknowns)."""
        grid = self.space.grid
        table = tabulate(grid.shape, self.space.degree, sites.reference[0], 1)
        jacobians = np.einsum("mpn,cnk->cpkm", table[1:], grid.points[grid.cells[sites.cells]])
        slopes = np.einsum("cpmk,mpn->kcpn", np.linalg.inv(jacobians), table[1:])
        operator = np.zeros((*slopes.shape[1:3], 6, slopes.shape[3], grid.dimension))
        for i in range(grid.dimension):
            operator[:, :, i, :, i] = slopes[i]
            for j in range(i):
                operator[:, :, 2 + i + j, :, i] = slopes[j] / np.sqrt(2)
                operator[:, :, 2 + i + j, :, j] = slopes[i] / np.sqrt(2)
        if self.section == "axisymmetric":
            operator[:, :, 2, :, 0] = table[0] / sites.coordinates[..., :1]
        return operator.reshape(*operator.shape[:3], -1)

    def _moduli(self, material: RoughMaterial, strain: np.ndarray) -> np.ndarray:
        """Return the tangent (..., 6, 6) at a strain (..., 6). In plane stress, the third one is found."""
        if self.section != "plane stress":
            return _returned(material, strain)[1]
        for _ in range(_THICKNESS_STEPS):
            stress, moduli = _returned(material, strain)
            strain[..., 2] -= stress[..., 2] / moduli[..., 2, 2]
        return moduli - moduli[..., 2:3] * moduli[..., 2:3, :] / moduli[..., 2:3, 2:3]


def _returned(material: RoughMaterial, strain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stress and the consistent tangent of the radial return, in Mandel's notation."""
    shear = material.young / (2 * (1 + material.poisson))
    bulk = material.young / (3 * (1 - 2 * material.poisson))
    identity = np.array([1, 1, 1, 0, 0, 0])
    volumetric = np.outer(identity, identity)
    deviatoric = np.eye(6) - volumetric / 3
    deviator = strain @ deviatoric
    length = np.linalg.norm(deviator, axis=-1)[..., None, None] + np.finfo(float).tiny
    secant = slope = np.ones(length.shape)
    if len(material.curve):
        strengths, plastic = material.curve.T
        trial = np.sqrt(6) * shear * length
        knots = strengths + 3 * shear * plastic
        secant = np.minimum(np.interp(trial, knots, strengths), trial) / trial
        slopes = np.r_[1, np.diff(strengths) / np.diff(knots), 0]
        slope = np.maximum(slopes[np.searchsorted(knots, trial)], _LEAST_SLOPE)
    moduli = bulk * volumetric + 2 * shear * secant * deviatoric
    normal = deviator[..., None] / length
    softening = 2 * shear * (secant - slope) * normal * normal.swapaxes(-1, -2)
    return (moduli @ strain[..., None])[..., 0], moduli - softening


def joints(space: Space, field: np.ndarray, matrix: sparse.csr_array, tied: bool) -> sparse.csr_array:
    """Return stiff springs between the surfaces that touch when the body is displaced by `field`.

    They act along the normal, or in all directions if the surfaces are `tied`.
    """
    grid = space.grid
    dimension = space.grid.dimension
    nodes = space.facet_nodes(grid.boundary)
    owners = grid.boundary // grid.facets_per_cell
    normals = Facets(grid, grid.boundary).facet_normals
    outward = space.coordinates[nodes].mean(axis=1) - grid.centroids[owners]
    normals = normals * np.sign(np.sum(normals * outward, axis=1, keepdims=True))
    moved = space.coordinates + field.reshape(-1, dimension)
    gaps = (_TIED if tied else _TOUCHING) * grid.volumes[owners, None] ** (1 / dimension) * normals
    # Each node is probed from a little inside its facet, or it would find the cells beside its own.
    starts = moved[nodes] + 1e-3 * (moved[nodes].mean(axis=1, keepdims=True) - moved[nodes])
    probes = (starts + gaps[:, None]).reshape(-1, dimension)
    nodes, normals = nodes.ravel(), normals.repeat(len(nodes[0]), axis=0)
    displaced = replace(grid, points=moved, cells=space.dofmap)
    springs = sparse.csr_array(matrix.shape)
    for which, cells, reference, depths in displaced.holders(probes):
        hit = (depths >= 0) & (space.dofmap[cells] != nodes[which, None]).all(axis=1)
        which = which[hit]
        apart = sparse.eye_array(space.nodes, format="csr")[nodes[which]] - space.shapes(
            cells[hit], reference[hit]
        )
        roots = np.sqrt(matrix.diagonal()[nodes[which] * dimension])[:, None]
        for directions in np.eye(dimension)[:, None] if tied else [normals[which]]:
            parts = [
                sparse.kron(apart * (roots * directions[:, [axis]]), np.eye(dimension)[[axis]], format="csr")
                for axis in range(dimension)
            ]
            stretch = sum(parts[1:], parts[0])
            springs += stretch.T @ stretch
    return springs


class DirichletProblem:
    """A stiffness `matrix` with the unknowns `dirichlet` at given values, and the `fixed` ones at zero.

    Attributes:
        free: The other unknowns.
        factor: Of their block.
    """

    def __init__(self, matrix: sparse.csr_array, dirichlet: np.ndarray, fixed: np.ndarray) -> None:
        self.matrix = sparse.csr_array(matrix + sparse.diags_array(_LOOSE * matrix.diagonal()))
        self._dirichlet = dirichlet
        self.free = np.setdiff1d(np.flatnonzero(matrix.diagonal()), np.r_[dirichlet, fixed])
        self.factor = Factor.of(self.matrix[self.free][:, self.free])
        self._coupling = self.matrix[self.free][:, dirichlet]

    def displaced(self, values: np.ndarray) -> np.ndarray:
        """Map values (rows, dirichlet) to the fields (rows, unknowns) that are in balance."""
        fields = np.zeros((len(values), self.matrix.shape[0]))
        fields[:, self._dirichlet] = values
        fields[:, self.free] = -self.factor.solve(np.ascontiguousarray((self._coupling @ values.T).T))
        return fields
