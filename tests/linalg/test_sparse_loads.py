"""Direct solves, against the product with the matrix."""

import numpy as np
import pytest
from scipy import sparse

from glpatch.linalg.factor import Factor


@pytest.mark.parametrize("drift", [0, 0.3])
def test_sparse_right_hand_sides_are_solved_like_dense_ones(drift):
    line = sparse.diags_array([-1 - drift, 2.0, -1 + drift], offsets=[-1, 0, 1], shape=(60, 60))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    factor, right = Factor.of(matrix), np.zeros((70, 3600))
    right[np.arange(1, 69), np.arange(1, 69) * 50] = 1  # the first and the last stay empty
    for loads in (right, right + 1, right[1:2], right[[0, 69]], right):
        np.testing.assert_allclose((matrix @ factor.solve(loads).T).T, loads, atol=1e-10)
