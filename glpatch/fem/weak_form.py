"""The weak form of a case's equation on one mesh, for the domain and the patches alike."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from glpatch.case.boundaries import Placed
from glpatch.case.equation import Equation
from glpatch.case.expressions import Node
from glpatch.fem.quadrature import rule
from glpatch.fem.symbols import Symbols
from glpatch.mesh.space import Space

_GHOST = 1e-6
"""The share of the material that is left in a level set's hole, to keep the problem solvable."""


class WeakForm:
    """Builds UFL forms from expressions. Call `symbols.update` after building and before assembling.

    Attributes:
        fixed: The nodes with a Dirichlet condition.
    """

    def __init__(
        self,
        function_space: Any,
        space: Space,
        equation: Equation,
        conditions: Sequence[Placed],
        groups: Mapping[str, np.ndarray],
        fields: Collection[str] = (),
    ) -> None:
        self._space, self._equation, self._conditions = space, equation, conditions
        self.symbols = Symbols(function_space, space, groups, fields, moving=bool(equation.displacement))
        self.u, self._test = self.symbols.u, ufl.TestFunction(function_space)
        self._metadata = {"quadrature_degree": 2 * space.degree + 2}
        cell_rule = {"quadrature_rule": rule(space.grid.shape, 2 * space.degree + 2)}
        self.dx = ufl.Measure("dx", function_space.mesh, metadata=self._metadata | cell_rule)
        self._dirichlet = [
            (c.value, np.unique(space.facet_nodes(facets))) for c, facets in conditions if c.value
        ]
        self.fixed = np.concatenate([nodes for _, nodes in self._dirichlet] or [np.empty(0, int)])
        self.material: Any = 1
        if equation.hole:
            level = self.symbols(Node("nodal", (equation.hole,)))
            # A sharp edge would cross quadrature points, and the solution would jump with the parameters.
            width = ufl.CellDiameter(function_space.mesh) / (2 * space.degree)
            slope = ufl.sqrt(ufl.dot(ufl.grad(level), ufl.grad(level)))
            self.material = 0.5 + 0.5 * ufl.erf(level / ufl.max_value(width * slope, 1e-300))

    def fixed_values(self) -> np.ndarray:
        return np.concatenate(
            [self.symbols.at_nodes(value, nodes) for value, nodes in self._dirichlet] or [np.empty(0)]
        )

    def diffusion(self, matrix: list[list[Node]] | None = None) -> Any:
        entries = [[self.symbols(node) for node in row] for row in matrix or self._equation.diffusion]
        return entries[0][0] if len(entries) == 1 else ufl.as_matrix(entries)

    def residual(self, diffusion: list[list[Node]] | None = None) -> Any:
        equation, u, v = self._equation, self.u, self._test
        terms = [self.symbols(node) * u.dx(axis) for axis, node in enumerate(equation.advection)]
        terms += [
            sign * self.symbols(n)
            for sign, n in [(1, equation.reaction), (-1, equation.source)]
            if not n.is_zero
        ]
        stiffness = self.material + _GHOST if equation.hole else 1
        form = (
            stiffness * ufl.dot(self.diffusion(diffusion) * ufl.grad(u), ufl.grad(v))
            + self.material * sum(terms) * v
        ) * self.dx
        inflow = self.inflow(v)
        return form if inflow is None else form - inflow

    def inflow(self, weight: Any = 1, within: np.ndarray | None = None) -> Any:
        """Integrate the flux and transfer conditions, over all their facets or those `within`."""
        parts = [
            (c.flux, f if within is None else np.intersect1d(f, within))
            for c, f in self._conditions
            if c.flux
        ]
        parts = [(flux, facets) for flux, facets in parts if len(facets)]
        per_cell = self._space.grid.facets_per_cell
        entities = [
            (i, np.stack(np.divmod(f, per_cell), axis=1).ravel().astype(np.int32))
            for i, (_, f) in enumerate(parts)
        ]
        ds = ufl.Measure("ds", self.symbols.mesh, subdomain_data=entities, metadata=self._metadata)
        return (
            sum(self.material * self.symbols(flux) * weight * ds(i) for i, (flux, _) in enumerate(parts))
            or None
        )

    def integral(self, integrand: Node) -> Any:
        return self.material * self.symbols(integrand) * self.dx

    def negative_volume(self, diffusion: list[list[Node]] | None = None) -> Any:
        """Measure where the diffusion is not positive definite."""
        minors = [matrix := self.diffusion(diffusion)]
        if matrix.ufl_shape:
            half = ufl.sym(matrix)
            minors = [half[0, 0], half[0, 0] * half[1, 1] - half[0, 1] * half[1, 0], ufl.det(half)]
        positive = ufl.gt(minors[0], 0)
        for minor in minors[1:]:
            positive = ufl.And(positive, ufl.gt(minor, 0))
        return ufl.conditional(positive, 0.0, 1.0) * self.dx
