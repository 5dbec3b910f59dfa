"""An extreme that levels off, as a stress does at yield, while the field goes on into a long tail."""

import numpy as np
import pytest
from scipy import stats

CASE = """
variables.load = { law = "lognormal", mean = 1, std = 3 }
quantity = [{ name = "capped", maximum = "min(u, 20)" }]
[domain]
mesh = { box = [[0, 0], [1, 1]], cells = [2, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = "load" }]
"""


def test_its_deviation_leaves_out_the_tail_of_the_field(bench):
    law = stats.lognorm(np.sqrt(np.log(10)), scale=10**-0.5)
    values = np.minimum(law.ppf((np.arange(200_000) + 0.5) / 200_000), 20)
    quantity = bench.run(CASE).quantities["capped"]
    assert quantity.mean == pytest.approx(values.mean(), rel=2e-3)
    assert quantity.std == pytest.approx(values.std(), rel=2e-3)
