"""What a law that was cut short of an unsolvable end leaves unknown about a tail."""

import numpy as np
from scipy.special import ndtr

from glpatch.chaos.subset import SMALLEST
from glpatch.chaos.tables import scores_of
from glpatch.results.answer import Answer


def beyond_cuts(answer: Answer, side: int) -> tuple[float, str]:
    """Return the probability beyond the cuts that side * quantity grows towards, and their main variable.

    It grows towards a cut if that variable alone raises it there by a standard deviation.
    """
    response = answer.response
    basis = answer.response.basis
    scores = scores_of(basis.quantiles, basis.edges.T)
    scores[:, basis.correlated] = basis.edges.T[:, basis.correlated]
    masses = (ndtr(-np.abs(scores)) * np.isinf([basis.lower, basis.upper]))[:, response.variables]
    ends, columns = np.nonzero(masses > SMALLEST)
    if not len(ends):
        return 0.0, ""
    points = np.zeros((len(ends) + 1, len(response.variables)))
    points[np.arange(len(ends)), columns] = scores[ends, response.variables[columns]]
    *at_cuts, at_medians = side * response.at_scores(points)
    unknown = masses[ends, columns] * (np.array(at_cuts) > at_medians + answer.std)
    return float(unknown.sum()), basis.names[response.variables[columns[unknown.argmax()]]]
