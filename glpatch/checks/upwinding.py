"""The term that the streamline upwind Petrov-Galerkin method adds, as expressions.

Its time scale and the divergence of the flux are kept at their values for the nominal solution.
"""

from collections.abc import Sequence

import numpy as np

from glpatch.case.equation import Transport
from glpatch.case.expressions import UNKNOWN, Node, named, number, shared
from glpatch.case.peclet import cell_peclet
from glpatch.checks.points import QuadraturePoints

_TIME, _DIVERGENCE = named("upwinding time"), named("divergence of the flux")
_SERIES = 1e-3
"""Below this Péclet number, coth(Pe) - 1 / Pe is taken from its series."""


def upwinded(
    terms: Sequence[Sequence[Node]], covering: Sequence[QuadraturePoints], field: np.ndarray
) -> Sequence[Sequence[Node]]:
    """Add it to the `terms` of a region that is stabilised. The points `covering` it learn the rest."""
    region = covering[0].body.region if covering else None
    if region is None or not region.upwinded or region.equation.transport is None:
        return terms
    ((sink, *flux),) = terms
    for points in covering:
        jet = points.jet(region.space, field)
        time = _time_scale(points, region.equation.transport, jet)
        points.define({_TIME: time, _DIVERGENCE: _divergence(points, flux, jet)})
    strong = shared(_TIME * (sink - _DIVERGENCE))
    return [
        [
            sink,
            *(
                part + speed * strong
                for part, speed in zip(flux, region.equation.transport.velocity, strict=True)
            ),
        ]
    ]


def _time_scale(points: QuadraturePoints, transport: Transport, jet: np.ndarray) -> np.ndarray:
    velocity = points.evaluate(transport.velocity, jet)
    diffusion = [points.evaluate(row, jet) for row in transport.diffusion]
    peclet, rate = cell_peclet(points.body.space, velocity, diffusion, points.inverse)
    if transport.names & UNKNOWN:
        return (1 - 1 / np.maximum(peclet, 1)) / (2 * rate)
    bounded = np.maximum(peclet, _SERIES)
    return np.where(peclet < _SERIES, peclet / 3, 1 / np.tanh(bounded) - 1 / bounded) / (2 * rate)


def _divergence(points: QuadraturePoints, flux: Sequence[Node], jet: np.ndarray) -> np.ndarray:
    """Differentiate the polynomial that fits the weighted flux at each cell's points."""
    table = points.table(points.body.space.degree + 1)
    slopes = table[1:] @ np.linalg.pinv(table[0])
    weight, *parts = points.evaluate([points.body.region.equation.weight or number(1), *flux], jet)
    weighted = np.array([np.broadcast_to(weight * part, points.measure.shape) for part in parts])
    return (points.inverse * (slopes[:, None] @ weighted)).sum(axis=(0, 1)) / weight
