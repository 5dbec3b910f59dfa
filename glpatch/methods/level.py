"""A uniform first guess, for a problem whose linear model gives none that its patches can start from.

Radiation may be all that sets the level of u, and a law may be undefined at 0 or below the ambient.
"""

from collections.abc import Callable

import numpy as np

from glpatch.common.errors import InputError
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import Request

_LEVELS = 10.0 ** np.arange(-9, 12.1, 0.5)
"""The sizes of u that are tried, which cover any usual units."""
_BISECTIONS = 4
"""These find the level to 7%."""


def balancing_level(model: Model, scheduler: Scheduler) -> float | None:
    """Return the uniform u at which the sources and the sinks cancel, if there is one to find.

    If they would cancel only where a law is undefined, it is the nearest level at which all are defined.
    """
    if model.space.components > 1 or not all(patch.assembled for patch in model.patches):
        return None
    free = np.zeros(model.space.size)
    free[model.free] = 1
    slope = free @ (model.matrix @ free)
    load = free @ (model.load - model.matrix @ model.fixed_values)

    def outflow(level: float) -> float:
        """Return the net outflow, or NaN if a patch has no solution at this level."""
        field = np.where(model.fixed, model.fixed_values, level)
        requests = (
            Request(i, model.basis.median[None, patch.variables], field[None, patch.dofs], optional=True)
            for i, patch in enumerate(model.patches)
        )
        try:
            solved = zip(scheduler.run(map(ask, requests)), model.patches, strict=True)
        except InputError:  # a law is unphysical there
            return np.nan
        fluxes = (outputs[0, patch.flux] @ ~model.fixed[patch.dofs] for outputs, patch in solved)
        return slope * level - load + sum(fluxes)

    at_zero = outflow(0.0)
    sign = -1 if at_zero > 0 else 1
    size = _root(lambda size: sign * outflow(sign * size), not np.isnan(at_zero))
    return None if size is None else sign * size


def _root(excess: Callable[[float], float], defined_at_zero: bool) -> float | None:
    """Find where a function of a positive size turns positive. It is NaN outside one interval."""
    defined_below = defined_at_zero
    for high in _LEVELS:
        value = excess(high)
        if value > 0 or (np.isnan(value) and defined_below):
            break
        defined_below = not np.isnan(value)
    else:
        return None
    defined_above = not np.isnan(value)
    low = high * _LEVELS[0] / _LEVELS[1]
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        value = excess(middle)
        if value > 0 or (np.isnan(value) and defined_below):
            high = middle
            defined_above = not np.isnan(value)
        else:
            low = middle
    return float(high if defined_above else low)
