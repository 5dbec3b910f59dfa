"""A fit that converges slowly is not given up when its check only just fails."""

import numpy as np
import pytest

MEASURED = """
1.6741 1.7856 1.0269 0.7365 0.6461 1.0126 0.6644 0.5629 1.0830 1.0548 1.2443 0.6938 1.0020 0.9744
0.5475 1.2401 1.1369 2.6003 1.0846 0.9438 1.6374 1.0828 1.4385 0.8640 1.0912 1.5064 1.3211 1.0527
0.6486 1.1949 1.0312 1.3340 1.0903 1.5454 0.9796 1.0841 1.3057 0.6474 0.8516 0.8187
"""
BAR = """
[variables]
k = { law = "data", file = "FILE" }
s = { law = "gumbel", mean = 1, std = 0.5 }
[[correlation]]
between = ["k", "s"]
spearman = -0.7
[domain]
mesh = { box = [[0, 0], [3, 1]], cells = [6, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 1 }, { on = "xmax", value = 0 }]
[[patch]]
name = "p"
mesh = { box = [[1, 0], [2, 1]], refine = 1 }
diffusion = "k"
source = "s"
"""


@pytest.mark.filterwarnings("ignore:some values of")  # a few of so many samples lie far out
def test_a_correlated_measured_law_reaches_the_tolerance(bench, tmp_path):
    (file := tmp_path / "k.csv").write_text("\n".join(["k", *MEASURED.split()]))
    result = bench.run(BAR.replace("FILE", str(file)), "--tolerance", "1e-3")
    xi = result.sample(4000)
    k, s = xi.T
    exact = 1 - (1 - s * (1 + 0.5 / k)) / (2 + 1 / k)
    assert result.converged
    assert np.linalg.norm(result.evaluate(xi, [[1, 0.5]])[:, 0] - exact) < 1e-3 * np.linalg.norm(exact)
