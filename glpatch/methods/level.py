"""A first guess for a problem whose level only a nonlinear term sets, as radiation does.

The linear problem then has no solution, or one far too hot for Newton's method to start from.
"""

import numpy as np

from glpatch.common.errors import InputError, SolveError
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import Request

_LEVELS = 10.0 ** np.arange(-9, 13)
"""The sizes of u that are tried, which cover any usual units."""
_BISECTIONS = 5
"""These find the level to 7%."""


def balancing_level(model: Model, scheduler: Scheduler) -> float | None:
    """Return the uniform u at which the sources and the sinks cancel, if there is one to find."""
    if model.space.components > 1 or model.fixed.any() or not all(p.assembled for p in model.patches):
        return None
    field = np.zeros(model.space.size)
    field[model.free] = 1
    slope, load = field @ (model.matrix @ field), field @ model.load

    def outflow(level: float) -> float:
        requests = (
            Request(i, model.basis.median[None, patch.variables], np.full((1, len(patch.dofs)), level))
            for i, patch in enumerate(model.patches)
        )
        solved = zip(scheduler.run(map(ask, requests)), model.patches, strict=True)
        return slope * level - load + sum(outputs[0, patch.flux].sum() for outputs, patch in solved)

    try:
        sign = -np.sign(outflow(0.0))
        high = next((size for size in _LEVELS if sign * outflow(sign * size) > 0), None)
        if high is None:
            return None
        low = high / 10
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if sign * outflow(sign * middle) > 0 else (middle, high)
    except (SolveError, InputError):
        return None
    return float(sign * high)
