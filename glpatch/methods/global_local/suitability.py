"""When a regression on true solves promises more than a reduced model does."""

import numpy as np

from glpatch.methods.global_local.patch_samples import PatchSamples
from glpatch.methods.measure import root_mean_square
from glpatch.methods.setting import Setting

FEW_VARIABLES = 6
"""With no more, a regression in all of them needs few samples."""
_WIDE, _TRIAL_SAMPLES, _TRIAL_ERROR = 0.3, 64, 1e-3
"""A nonlinear patch follows a power of a load that spans decades, and that is no polynomial. This is taken
to be so if its trace deviates by this share of its size, and so many samples leave more than this error."""
_MOST_SAMPLES, _CHEAP_SAMPLES = 500, 150
"""A patch that needs more has such high degrees that its polynomial is wild where its samples are sparse, and
a regression in all the variables needs no more. The second number holds where true solves are cheap."""


def has_cheap_true_solves(setting: Setting) -> bool:
    """Say whether the variables are few, and a true solve costs little more than a patch's solve."""
    return setting.coupled.monolithic and len(setting.variables) <= FEW_VARIABLES


def is_unsuited(
    setting: Setting, samples: PatchSamples, error: float, incoming: np.ndarray, weights: np.ndarray
) -> bool:
    """Say whether to give up a patch's fit, which misses its goal.

    Args:
        error: The fit's.
        incoming: The pilot's incoming traces (points, trace), which have these `weights`.
    """
    if len(setting.variables) > FEW_VARIABLES:
        return False
    if len(samples) >= (_CHEAP_SAMPLES if has_cheap_true_solves(setting) else _MOST_SAMPLES):
        return True
    if samples.linear or len(samples) < _TRIAL_SAMPLES or error <= _TRIAL_ERROR:
        return False
    deviation = root_mean_square(incoming - np.average(incoming, axis=0, weights=weights), weights)
    return deviation > _WIDE * root_mean_square(incoming, weights)
