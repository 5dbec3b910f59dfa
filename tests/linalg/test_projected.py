"""The entries of a projected matrix, against dense products."""

import numpy as np
import pytest
from scipy import sparse

from glpatch.linalg import projected
from glpatch.linalg.factor import symmetric_pattern


@pytest.mark.parametrize("most_terms", [0, 10**6])
@pytest.mark.parametrize("seed", range(5))
def test_tabulated_or_not_they_are_those_of_the_product(monkeypatch, most_terms, seed):
    monkeypatch.setattr(projected, "_MOST_TERMS", most_terms)
    lift = sparse.random_array((30, 12), density=0.1, format="csr", rng=seed)
    lift.data[0] = 0
    inner = sparse.random_array((30, 30), density=0.1, format="csr", rng=seed + 5)
    outer = symmetric_pattern(lift.T @ inner @ lift)
    entries = projected.ProjectedEntries(lift, inner, outer)(inner.data)
    found = sparse.csr_array((entries, outer.indices, outer.indptr), outer.shape)
    np.testing.assert_allclose(
        found.toarray(), lift.toarray().T @ inner.toarray() @ lift.toarray(), atol=1e-14
    )
