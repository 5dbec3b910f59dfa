"""A run that its budget cuts short gives its best fit, not its first."""

import pytest

import glpatch
from glpatch.cli import main

KINKED = """
[variables]
a = { law = "normal", mean = 0, std = 1 }
b = { law = "normal", mean = 0, std = 1 }
[domain]
mesh = { box = [[0, 0], [1, 0.5]], cells = [2, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }]
[[patch]]
name = "end"
mesh = { box = [[0.5, 0], [1, 0.5]] }
boundary = [{ on = "xmax", flux = "293 + min(8 - a^2 - b, 6 - a / 5 - b)" }]
[[quantity]]
name = "g"
point = [1, 0.25]
"""


def test_the_deviation_of_a_kinked_load(bench):
    bench.case.write_text(KINKED)
    assert main(["run", str(bench.case), "-o", str(bench.output), "--max-solves", "600"]) in (0, 3)
    assert glpatch.load(bench.output).quantities["g"].std == pytest.approx(1.355, rel=0.03)
