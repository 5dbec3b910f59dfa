"""Quadrature rules whose points are inside the cell and whose weights are positive.

With a point on a cell's edge, a coefficient that jumps there leaks into the next cell. With a negative
weight, a positive coefficient can give a negative energy. Basix's default has both on tetrahedra.
"""

from functools import cache
from typing import Any

import basix
import ufl

from glpatch.mesh.elements import FACET_SHAPES

_RULES = ("default", "xiao_gimbutas", "gauss_jacobi")
"""In order of preference. The last has the most points, and is always sound."""
_CLEARANCE = 1e-6
"""The least distance from a point to the reference cell's boundary, far above any rounding."""


@cache
def rule(shape: str, degree: int) -> str:
    """Name the first sound rule that is exact to `degree`."""
    for name in _RULES[:-1]:
        points, weights = basix.make_quadrature(basix.CellType[shape], degree, basix.QuadratureType[name])
        farthest = points.sum(axis=1).max() if shape in ("triangle", "tetrahedron") else points.max()
        if weights.min() > 0 and min(points.min(), 1 - farthest) > _CLEARANCE:
            return name
    return _RULES[-1]


def sound(form: Any) -> Any:
    """Give a sound rule to each integral over cells or facets whose measure names none."""
    return ufl.Form([_sound_integral(integral) for integral in form.integrals()])


def _sound_integral(integral: Any) -> Any:
    metadata = integral.metadata()
    shape = integral.ufl_domain().ufl_cell().cellname
    if "facet" in integral.integral_type():
        shape = FACET_SHAPES[shape]
    elif integral.integral_type() != "cell":
        return integral
    if "quadrature_rule" in metadata:
        return integral
    degree = metadata.get("quadrature_degree")
    if degree is None:
        if shape != "tetrahedron":  # the default is sound at whichever degree the compiler picks
            return integral
        integrand = ufl.algorithms.expand_derivatives(integral.integrand())
        degree = ufl.algorithms.estimate_total_polynomial_degree(integrand)
        # On curved cells the compiler would add the degree of the Jacobian's determinant.
        degree += 3 * (integral.ufl_domain().ufl_coordinate_element().degree - 1)
    chosen = {"quadrature_degree": degree, "quadrature_rule": rule(shape, degree)}
    return integral.reconstruct(metadata=metadata | chosen)
