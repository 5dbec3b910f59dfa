"""The Gaussian copula, which ties variables together through their normal scores."""

from collections.abc import Mapping, Sequence
from math import asin, pi, sin

import numpy as np

from glpatch.common.errors import InputError

type Correlations = Mapping[tuple[str, str], float]
"""The linear correlation of two variables' normal scores. A pair that is absent has none."""

_SINGULAR = 1e-8
"""A correlation matrix with a smaller eigenvalue makes one variable a function of the others."""


def of_spearman(rank_correlation: float) -> float:
    """Return the correlation of the scores that gives this rank correlation."""
    return 2 * sin(pi * rank_correlation / 6)


def to_spearman(correlation: float) -> float:
    """Return the rank correlation that goes with this correlation of normal scores."""
    return 6 / pi * asin(correlation / 2)


def factor(names: Sequence[str], correlations: Correlations) -> tuple[list[str], np.ndarray]:
    """Return the correlated ones among `names`, in order, and the Cholesky factor of their matrix."""
    pairs = {pair: value for pair, value in correlations.items() if value}
    tied = {name for pair in pairs for name in pair}
    members = [name for name in names if name in tied]
    row = {name: i for i, name in enumerate(members)}
    matrix = np.eye(len(members))
    for (first, second), value in pairs.items():
        matrix[row[first], row[second]] = matrix[row[second], row[first]] = value
    if not _possible(matrix):
        ranks = 6 / pi * np.arcsin(matrix / 2)
        if _possible(ranks):
            culprits = ", ".join(f"'{members[i]}'" for i in _conflict(matrix))
            raise InputError(
                f"the correlations between {culprits} are just beyond what a Gaussian copula can give, "
                "though their own matrix is positive definite. Weaken them by up to 5%"
            )
        culprits = ", ".join(f"'{members[i]}'" for i in _conflict(ranks))
        raise InputError(
            f"the correlations between {culprits} are impossible together: their matrix is not positive "
            "definite. A pair that is not listed counts as uncorrelated"
        )
    return members, np.linalg.cholesky(matrix)


def _possible(matrix: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(matrix).min(initial=1) > _SINGULAR)


def _conflict(matrix: np.ndarray) -> list[int]:
    """Return rows that are impossible together, and would be possible without any one of them."""
    rows = list(range(len(matrix)))
    for row in range(len(matrix)):
        rest = [other for other in rows if other != row]
        if not _possible(matrix[np.ix_(rest, rest)]):
            rows = rest
    return rows
