"""Quasi-Monte Carlo samples, kept in the layout of an expansion's coefficients.

Row 0 is the mean, and the other rows are each sample's deviation from it, scaled so that their
squares sum to the variance. Sample i belongs to the independent replicate i % REPLICATES.
"""

import numpy as np

REPLICATES = 16
STUDENT = 2.131
"""The 97.5% quantile of Student's law with 15 degrees of freedom."""


def as_rows(samples: np.ndarray) -> np.ndarray:
    """Map samples (samples, outputs) to their mean and then their scaled deviations, as rows."""
    mean = samples.mean(axis=0)
    return np.vstack([mean, (samples - mean) / np.sqrt(len(samples))])


def as_samples(rows: np.ndarray) -> np.ndarray:
    """Undo `as_rows`."""
    return rows[0] + rows[1:] * np.sqrt(len(rows) - 1)


def _interval(per_sample: np.ndarray) -> np.ndarray:
    means = per_sample.reshape(len(per_sample) // REPLICATES, REPLICATES, per_sample.shape[1]).mean(axis=0)
    return STUDENT * means.std(axis=0, ddof=1) / np.sqrt(REPLICATES)


def mean_interval(rows: np.ndarray) -> np.ndarray:
    """Return the half-width of the 95% confidence interval of each column's mean."""
    return _interval(rows[1:]) * np.sqrt(len(rows) - 1)


def variance_interval(rows: np.ndarray) -> np.ndarray:
    """Return the same for each column's variance."""
    return _interval(rows[1:] ** 2) * (len(rows) - 1)
