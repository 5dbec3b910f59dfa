"""Choosing the integrals that are read from the field, and not fitted as polynomials.

An average of von_mises is like the absolute value of a load. No polynomial follows it where the load
changes sign, although one follows the field exactly. An Arrhenius rate needs far more terms than the
temperature does.
"""

from dataclasses import fields, replace

import numpy as np

from glpatch.case.expressions import COMPARISONS, NORMAL, UNKNOWN, Node, number
from glpatch.case.physics.reported import is_reported
from glpatch.case.region import QuantityShare
from glpatch.case.sites import Sites
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.postprocessors import Reader
from glpatch.model.integral import IntegralPostprocessor
from glpatch.model.postprocessor import Extreme

_KINKS = ("sqrt", "abs", "sign", "min", "max", *COMPARISONS.values())
_STEEP = ("exp", "sinh", "cosh")
_MOST_UNKNOWNS = 5000
"""An integral over more is fitted, since reading it at thousands of samples would outlast the run."""


def read_integral(
    layout: CaseLayout, reader: Reader, shares: dict[int, QuantityShare], case: int
) -> Extreme | None:
    """Return how to read a quantity's `shares` in the numbered load `case`, or None if it is to be fitted."""
    if len(shares) != 1:
        return None
    ((patch, share),) = shares.items()
    if patch < 0 or share.integrand is None or not _defeats_a_fit(share.integrand):
        return None
    if is_reported(share.integrand):  # the field does not give it
        return None
    region = layout.patches[patch]
    equation = region.equation
    if share.facets is None:
        sites = Sites.in_cells(region.space, region.groups, region.cells, equation.quadrature)
    else:
        sites = Sites.on_facets(region.space, region.groups, share.facets, equation.quadrature)
    size = len(np.unique(region.space.dofmap[sites.cells])) * region.space.components
    if equation.hole or size > _MOST_UNKNOWNS or not share.integrand.names.isdisjoint(NORMAL):
        return None
    terms = (Node("shared", (node * (equation.weight or number(1)),)) for node in share.nodes())
    plain = reader.postprocessor(patch + 1, Node("+", tuple(terms)), sites.cells.repeat(len(sites.weights)))
    if equation.displacement and (share.facets is not None or not plain.has_gradient):
        return None  # only a postprocessor of a gradient follows the change of volume
    reference = np.broadcast_to(sites.reference, (len(sites.cells), *sites.reference.shape[1:]))
    plain = replace(
        plain,
        reference=reference.reshape(len(plain.cells), -1),
        cases=(case,) if layout.case.load_cases else (),
    )
    arguments = {each.name: getattr(plain, each.name) for each in fields(plain)}
    return Extreme((IntegralPostprocessor(**arguments, measures=sites.measures.ravel()),))


def _defeats_a_fit(integrand: Node) -> bool:
    return any(part.op in (*_KINKS, *_STEEP) and part.names & UNKNOWN for part in integrand.walk())
