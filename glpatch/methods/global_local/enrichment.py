"""Growing a random domain's modes from the residuals at fresh points, and the first scale for doing so."""

from collections.abc import Callable

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.sampling import SobolSequence
from glpatch.methods.global_local.pilot import Points
from glpatch.methods.global_local.reduced_domain import ReducedDomain
from glpatch.methods.setting import Setting

_SHARE = 0.15
"""The share of a goal for the domain's residual."""
_POINTS = 16
"""The points of one step, which adds at most as many modes for the loads, and for the matrix."""
_MOST_STEPS = 400
"""Rounding may leave a residual that no mode removes."""
_SCALE_POINTS = 4
LEAST_FIRST_SIZE = 0.1
"""At first u counts in each region as this share of the largest size, since it may be 0 at the medians."""


def enrich(
    setting: Setting,
    domain: ReducedDomain,
    solve: Callable[[np.ndarray], np.ndarray],
    sequence: SobolSequence,
    hard: Points,
    goal: float,
) -> None:
    """Add modes until a batch of fresh points needs none.

    Args:
        setting: The run.
        domain: Whose bases grow.
        solve: Maps germs to amplitudes (samples, modes), after solving for any new modes. Rows may be NaN.
        sequence: Gives fresh points.
        hard: Points that have been found difficult, which every batch includes.
        goal: The relative error of u that the reduced model is to have.
    """
    for _ in range(_MOST_STEPS):
        setting.scheduler.attend()
        points = Points(*sequence.draw(_POINTS)) + hard[-_POINTS:]
        amplitudes = solve(points.germs)
        solved = np.isfinite(amplitudes).all(axis=1)
        if not solved.any() or not domain.enrich(points[solved], amplitudes[solved], _SHARE * goal):
            return


def first_sizes(setting: Setting, points: Points) -> np.ndarray:
    """Return the size of u in each region, roughly, before any patch has been sampled."""
    coupled = setting.coupled
    model = setting.model
    whole = np.zeros(coupled.layout.size) if coupled.nominal is None else coupled.nominal
    sizes = np.array([np.linalg.norm(block) for block in coupled.layout.weighted(whole[None])])
    if coupled.domain:
        samples = coupled.domain.at(model.basis.values(points.germs[:_SCALE_POINTS]))
        fields = setting.global_model.solve(samples.of_loads())
        squares = np.average(fields**2, axis=0, weights=points.weights[:_SCALE_POINTS])
        traces = [squares[patch.dofs].sum() / max(len(patch.dofs), 1) for patch in model.patches]
        sizes = np.maximum(sizes, np.sqrt([squares @ model.space.weights, *traces]))
    return floored(np.maximum(sizes, LEAST_FIRST_SIZE * sizes.max()))
