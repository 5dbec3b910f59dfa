"""The weak form of a case's equation on one mesh, for every physics, and the domain and patches alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from glpatch.case.equation import Transport
from glpatch.case.expressions import UNKNOWN, Node
from glpatch.case.peclet import cell_peclet
from glpatch.case.region import CaseRegion, QuantityShare
from glpatch.fem.from_case.nitsche import sliding_terms
from glpatch.fem.from_case.symbols import Symbols
from glpatch.fem.quadrature import rule
from glpatch.mesh.elements import FACET_SHAPES, reduced_degree

type _FacetTerms = list[tuple[Any, np.ndarray]]
"""UFL integrands, each with the facets over which it is integrated."""

_LOW_PECLET = 1e-3
"""Below this, coth(Pe) - 1 / Pe is taken as Pe / 3, since its two terms cancel."""
GHOST = 1e-6
"""The share of the material that is left in a level set's hole, to keep the problem solvable."""


class WeakForm:
    """Builds UFL forms from expressions. Call `symbols.update` after building and before assembling.

    Args:
        function_space: The region's.
        region: What to build.
        affine: Write each random field as a sum over its modes.

    Attributes:
        amplitudes: The constants that then multiply those modes, one field after another.
    """

    def __init__(self, function_space: Any, region: CaseRegion, affine: bool = False) -> None:
        self._region = region
        equation = region.equation
        space = region.space
        mesh = function_space.mesh
        self.symbols = Symbols(
            function_space, space, region.groups, region.fields, bool(equation.displacement)
        )
        self.u = self.symbols.u
        self.amplitudes: list[Any] = []
        for name, field in region.fields.items() if affine else ():
            self.amplitudes += self.symbols.expand(name, field.mean, field.modes)
        self._sliding = list(sliding_terms(region, self.symbols))
        test = self._test = ufl.TestFunction(function_space)
        self._tests = [test] if space.components == 1 else [test[i] for i in range(space.components)]
        self._dx = ufl.Measure("dx", mesh, metadata=self._rule(space.grid.shape))
        self._weight = self.symbols(equation.weight) if equation.weight else 1
        self._material = self._stiffness = self._weight
        if equation.hole:
            level = self.symbols.interpolant(equation.hole)
            # A sharp edge would cross quadrature points, and the solution would jump with the parameters.
            width = ufl.CellDiameter(mesh) / (2 * space.degree)
            slope = ufl.sqrt(ufl.dot(ufl.grad(level), ufl.grad(level)))
            present = 0.5 + 0.5 * ufl.erf(level / ufl.max_value(width * slope, 1e-300))
            self._material = self._weight * present
            self._stiffness = self._weight * (present + GHOST)

    def residual(self) -> Any:
        equation = self._region.equation
        mean_stress = self._mean_stress()
        symbols = self.symbols.without(mean_stress) if mean_stress else self.symbols

        def term(node: Node) -> Any:
            return 0 if node.is_zero else symbols(node)

        fluxes = sum(
            term(node) * test.dx(axis)
            for row, test in zip(equation.flux, self._tests, strict=True)
            for axis, node in enumerate(row)
        )
        sinks = sum(term(node) * test for node, test in zip(equation.sink, self._tests, strict=True))
        integrand = self._stiffness * fluxes + self._material * sinks
        if self._region.upwinded and equation.transport:
            integrand += self._material * self._upwinding(equation.transport)
        form = integrand * self._dx
        if mean_stress:
            form += self._volumetric(mean_stress)
        inflow = self._on_facets(self._inflow(dict(enumerate(self._tests))))
        return form if inflow is None else form - inflow

    def functional(self, share: QuantityShare) -> Any:
        """Return the integral in a quantity's share, or None if it has none."""
        if share.component is not None:
            return self._on_facets(self._inflow({share.component: 1}, share.facets) + self._at_corners(share))
        return self.integral(share.integrand, share.facets) if share.integrand else None

    def integral(self, integrand: Node, facets: np.ndarray | None = None) -> Any:
        """Integrate over the cells, or else over some facets. Zero gives None."""
        term = self._term(integrand)
        if facets is not None:
            return self._on_facets([(term, facets)])
        is_reduced = self._region.reduced and any(part.is_mean_stress for part in integrand.walk())
        dx = self._reduced_dx() if is_reduced else self._dx
        return None if isinstance(term, int) else self._material * term * dx

    def failing_volume(self, test: Node) -> Any:
        return ufl.conditional(self.symbols.truth(test), 0.0, 1.0) * self._dx

    def _mean_stress(self) -> Node | None:
        """Return the part of the flux that the reduced rule is to integrate, if there is one."""
        parts = self._region.equation.flux[0][0].walk() if self._region.reduced else ()
        return next((part for part in parts if part.is_mean_stress), None)

    def _volumetric(self, mean_stress: Node) -> Any:
        """Integrate the mean stress times the dilatation of the test function, by the reduced rule."""
        dilatation = ufl.div(self._weight * self._test) / self._weight
        return self._stiffness * self.symbols(mean_stress) * dilatation * self._reduced_dx()

    def _reduced_dx(self) -> Any:
        degree = reduced_degree(self._region.space.grid.shape)
        return self._dx(metadata={"quadrature_degree": degree, "quadrature_rule": "default"})

    def _upwinding(self, transport: Transport) -> Any:
        """Return the streamline upwind Petrov-Galerkin term: τ (b . grad v) times the strong residual."""
        equation = self._region.equation
        velocity = [self._term(node) for node in transport.velocity]
        diffusion = [[self._term(node) for node in row] for row in transport.diffusion]
        inverse = ufl.JacobianInverse(self.symbols.mesh)
        peclet, rate = cell_peclet(self._region.space, velocity, diffusion, inverse)
        if transport.names & UNKNOWN:  # the least that stops oscillation, which is none on a fine mesh
            upwind = 1 - 1 / ufl.max_value(peclet, 1)
        else:  # exact at the nodes in 1D, and smooth in the variables
            bounded = ufl.max_value(peclet, _LOW_PECLET)
            upwind = ufl.conditional(peclet < _LOW_PECLET, peclet / 3, 1 / ufl.tanh(bounded) - 1 / bounded)
        flux = ufl.as_vector([self._term(node) for node in equation.flux[0]])
        strong = self._term(equation.sink[0]) - ufl.div(self._weight * flux) / self._weight
        return upwind / (2 * rate) * ufl.dot(ufl.as_vector(velocity), ufl.grad(self._tests[0])) * strong

    def _term(self, node: Node) -> Any:
        return 0 if node.is_zero else self.symbols(node)

    def _rule(self, shape: str) -> dict[str, Any]:
        degree = self._region.equation.quadrature
        return {"quadrature_degree": degree, "quadrature_rule": rule(shape, degree)}

    def _inflow(self, weights: Mapping[int, Any], within: np.ndarray | None = None) -> _FacetTerms:
        """List the conditions' inflow times `weights`, by component, on all facets or those `within`."""
        parts = []
        for condition, facets, _ in self._region.conditions:
            inflow = sum(
                self._term(node) * weights[i] for i, node in condition.inflow.items() if i in weights
            )
            parts.append((inflow, facets if within is None else np.intersect1d(facets, within)))
        is_linear = all(node.order_in_u() <= 1 for row in self._region.equation.flux for node in row)
        for facets, reaction, normal_stress, gap in self._sliding:
            inflow = sum(reaction[i] * weight for i, weight in weights.items())
            if within is None and is_linear:  # this term is zero at the solution, and keeps the symmetry
                inflow += gap * ufl.algorithms.expand_derivatives(
                    ufl.derivative(normal_stress, self.u, self._test)
                )
            parts.append((inflow, facets if within is None else np.intersect1d(facets, within)))
        return parts

    def _at_corners(self, share: QuantityShare) -> _FacetTerms:
        """List the terms that split a corner's reaction between its supports as the flux does.

        The residual gives the integral of the reaction times the nodal weights w. What is wanted is that
        over the share's facets. The difference is taken from the field, so it is exact where that is.
        """
        if share.corners is None or share.on_residual is None or not len(share.corners):
            return []
        if self._region.reduced:  # the mean stress on a facet is then far off, and an even split is better
            return []
        component = share.component or 0
        weights = self.symbols.nodal_function(share.on_residual[component :: len(self._tests)])
        row = self._region.equation.flux[component]
        normal = ufl.FacetNormal(self.symbols.mesh)
        flux = sum(self._term(node) * normal[axis] for axis, node in enumerate(row))
        inside = np.isin(share.corners, () if share.facets is None else share.facets)
        parts = []
        for missing, facets in [(1 - weights, share.corners[inside]), (-weights, share.corners[~inside])]:
            parts += [(missing * flux, facets), *self._inflow({component: -missing}, facets)]
        return parts

    def _on_facets(self, parts: _FacetTerms) -> Any:
        grid = self._region.space.grid
        parts = [(term, facets) for term, facets in parts if len(facets) and not _is_zero(term)]
        entities = [
            (i, np.stack(np.divmod(facets, grid.facets_per_cell), axis=1).ravel().astype(np.int32))
            for i, (_, facets) in enumerate(parts)
        ]
        metadata = self._rule(FACET_SHAPES[grid.shape])
        ds = ufl.Measure("ds", self.symbols.mesh, subdomain_data=entities, metadata=metadata)
        return sum(self._material * term * ds(i) for i, (term, _) in enumerate(parts)) or None


def _is_zero(term: Any) -> bool:
    return isinstance(term, int | ufl.classes.Zero)
