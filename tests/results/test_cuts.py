"""A tail that runs into the cut of a law."""

import pytest
from scipy.special import ndtr

import glpatch

# A unit flux through a layer of conductivity k and one of 1, so the hot face is at (1 / k + 1) / 2.
WALL = """
variables.k = { law = "normal", mean = 5, std = 1 }
[domain]
mesh = { box = [[0, 0], [1, 0.25]], cells = [4, 1] }
diffusion = 1
boundary = [{ on = "xmin", flux = 1 }, { on = "xmax", value = 0 }]
[[patch]]
name = "layer"
mesh = { box = [[0, 0], [0.5, 0.25]] }
diffusion = "k"
[[quantity]]
name = "hot"
point = [0, 0]
"""


@pytest.mark.filterwarnings("ignore")
def test_an_interval_holds_what_lies_beyond_a_cut(bench):
    bench.run(WALL + "limit = [1.4, 3]\nlower_limit = 0.555\n")
    hot = glpatch.load(bench.output).quantities["hot"]
    for limit in (1.4, 3):
        low, high = hot.tail(limit).interval
        assert low <= ndtr(1 / (2 * limit - 1) - 5) <= high
    assert hot.tail(3).doubt
    other_end = hot.tail(0.555, below=True)
    assert other_end.interval[1] < 1.2 * ndtr(5 - 1 / 0.11) and not other_end.doubt
