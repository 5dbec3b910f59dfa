"""A region that is written in UFL, stated in expressions as a case's region is, for the nominal checks."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np

from glpatch.case.boundaries import Placed
from glpatch.case.equation import Condition, Equation
from glpatch.case.expressions import Node, named, number, shared, total
from glpatch.case.region import CaseRegion, QuantityShare, RandomField
from glpatch.common.errors import InputError
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.fem.specification import Weights
from glpatch.fem.subdomains import integrated_entities
from glpatch.fem.translation import Translator
from glpatch.mesh.space import Space

_NONE = np.empty(0, dtype=int)
_UNKNOWN_INTEGRAND = Node("number", value=nan)
"""Stands for that of a quantity which cannot be stated, and so gets no estimate of its error."""


def stated_region(
    written: WrittenRegion,
    space: Space,
    cells: np.ndarray,
    interface: np.ndarray,
    medians: Mapping[str, float],
    quantities: Mapping[str, tuple[int, Weights]],
) -> CaseRegion | None:
    """State a region at the `medians` of its variables. None if its residual holds what expressions cannot.

    Args:
        cells: The numbers of those in which it acts.
        interface: A patch's nodes on its interface.
        quantities: By name, the number and the weights of each that it adds to.
    """
    written.parameters.set(np.array(list(medians.values())))
    stater = _Stater(written, space)
    try:
        terms, loads = stater.residual()
        moves = [] if written.displacement is None else stater.translator.displacement(written.displacement)
    except InputError:
        return None
    shares = {}
    for name, (column, weights) in quantities.items():
        integral = written.integrals.get(name)
        shares[column] = (
            QuantityShare(on_field=weights.on_field) if integral is None else stater.share(integral)
        )
    supports, dirichlet_fields = _supports(written, space)
    nodal = {
        name: np.asarray(field.mean) for name, field in stater.translator.fields.items()
    } | dirichlet_fields
    sink = [row[0] for row in terms]
    equation = Equation(
        flux=[row[1:] for row in terms],
        sink=sink,
        supplies={"volume terms": [-node for node in sink]},
        requirements=[],
        conditions=[],
        inherited=[],
        totals=[],
        displacement=moves,
        hole=None,
        weight=None,
        quadrature=stater.degree,
        sprung=False,
    )
    return CaseRegion(
        grid=space.grid,
        space=space,
        equation=equation,
        conditions=[*loads, *supports],
        cells=cells,
        interface=interface,
        fields={name: RandomField([], values, np.empty((0, space.nodes))) for name, values in nodal.items()},
        shares=shares,
        groups=stater.translator.groups,
        nominal=dict(medians),
    )


class _Stater:
    """Translates the forms of one region.

    Attributes:
        degree: Of the residual's quadrature, where that is given.
    """

    def __init__(self, written: WrittenRegion, space: Space) -> None:
        self._written = written
        self._space = space
        self.translator = Translator(written.u, written.parameters.constants)
        given = [each.metadata().get("quadrature_degree") for each in written.residual.integrals()]
        self.degree = max(filter(None, given), default=2 * space.degree + 2 * (space.components == 1))

    def residual(self) -> tuple[list[list[Node]], list[Placed]]:
        """Return the factors in the cells of each test function and of its derivatives, and the loads."""
        components = range(self._space.components)
        slots = range(1 + self._space.grid.dimension)
        terms = [[number(0) for _ in slots] for _ in components]
        loads = []
        for integral in self._written.residual.integrals():
            factors = self.translator.factors(integral.integrand())
            if integral.integral_type() == "cell":
                within = self._indicator(integral)
                terms = [[terms[i][a] + within * shared(factors[i][a]) for a in slots] for i in components]
            elif all(node.is_zero for row in factors for node in row[1:]):
                number_given = integral.subdomain_id()
                name = "ds" if isinstance(number_given, str) else f"ds({number_given})"
                inflow = {i: -shared(row[0]) for i, row in enumerate(factors)}
                channel = "load" if len(factors) > 1 else None
                loads.append(
                    Placed(Condition([name], inflow=inflow, channel=channel), self._facets(integral), _NONE)
                )
            else:
                raise InputError("a term on the boundary holds the test function's gradient")
        return terms, loads

    def share(self, functional: Any) -> QuantityShare:
        """State a quantity that is an integral over cells, or over one set of facets."""
        integrals = functional.integrals()
        try:
            nodes = [shared(self.translator.integrand(each.integrand())) for each in integrals]
            if all(each.integral_type() == "cell" for each in integrals):
                return QuantityShare(
                    total(self._indicator(e) * n for e, n in zip(integrals, nodes, strict=True))
                )
            facets = [self._facets(each) for each in integrals]
        except InputError:
            return QuantityShare(_UNKNOWN_INTEGRAND)
        is_one_set = all(np.array_equal(facets[0], other) for other in facets)
        return (
            QuantityShare(total(nodes), facets=facets[0]) if is_one_set else QuantityShare(_UNKNOWN_INTEGRAND)
        )

    def _entities(self, integral: Any) -> np.ndarray:
        return integrated_entities(self._written.u.function_space.mesh.topology, integral)

    def _indicator(self, integral: Any) -> Node:
        """Return what is 1 in the cells of an integral, and 0 elsewhere."""
        marked = np.zeros(len(self._space.dofmap), dtype=bool)
        marked[self._entities(integral)[:, 0]] = True
        if marked.all():
            return number(1)
        name = f"cells {len(self.translator.groups)} of {id(self)}"
        self.translator.groups[name] = marked
        return Node("group", value=name)

    def _facets(self, integral: Any) -> np.ndarray:
        if integral.integral_type() != "exterior_facet":
            raise InputError("an integral is over neither cells nor the boundary")
        return self._entities(integral) @ [self._space.grid.facets_per_cell, 1]


def _supports(written: WrittenRegion, space: Space) -> tuple[list[Placed], dict[str, np.ndarray]]:
    """Return the Dirichlet conditions, and the nodal values of the fields that they name."""
    values = np.zeros(space.size)
    values[written.dirichlet.unknowns] = written.dirichlet.values()
    fields = {f"given u[{i}]": row for i, row in enumerate(values.reshape(space.nodes, -1).T)}
    supports = []
    for position, given in enumerate(written.dirichlet.conditions):
        nodes, components = np.divmod(given.unknowns, space.components)
        for component in np.unique(components).tolist():
            condition = Condition([f"bcs[{position}]"], values={component: named(list(fields)[component])})
            dirichlet_nodes = nodes[components == component]
            boundary = space.grid.boundary
            facets = boundary[np.isin(space.facet_nodes(boundary), dirichlet_nodes).all(axis=1)]
            supports.append(
                Placed(condition, facets, np.setdiff1d(dirichlet_nodes, space.facet_nodes(facets)))
            )
    return supports, fields
