"""Laws that are singular at the cold start, in a patch that covers a whole bar."""

import numpy as np
import pytest

from support import edited

BAR = """
[variables]
q = { law = "uniform", lower = 1.5e4, upper = 2e4 }
[domain]
mesh = { box = [[0, 0], [0.1, 0.02]], cells = [20, 1], shape = "quadrilateral" }
diffusion = 20
boundary = [{ on = "xmin", flux = "q" }, { on = "xmax", transfer = 100, ambient = 300 }]
[[patch]]
name = "all"
mesh = { box = [[0, 0], [0.1, 0.02]] }
diffusion = "20 * u / 300"
[[quantity]]
name = "T"
point = [0, 0]
"""
FLUXES = np.array([[1.6e4], [1.9e4]])


@pytest.mark.parametrize("solver", ["", '[solver]\npetsc_options = { snes_type = "newtontr" }'])
def test_a_conductivity_that_vanishes_at_zero_needs_only_a_film(bench, solver):
    found = bench.run(BAR + solver).quantities["T"].evaluate(FLUXES)
    exact = np.sqrt((300 + FLUXES / 100) ** 2 + 3 * FLUXES)
    np.testing.assert_allclose(found, exact.ravel(), rtol=1e-4)


@pytest.mark.parametrize("power", [-0.5, 1.5])
def test_a_power_of_the_gradient_is_solved_from_a_flat_field(bench, power):
    law = f"20 * (norm(grad(u)) / 500)**({power})"
    case = edited(BAR, "20 * u / 300", law, "transfer = 100, ambient = 300", "value = 300")
    exact = 300 + 50 * (FLUXES / 1e4) ** (1 / (1 + power))
    np.testing.assert_allclose(bench.run(case).quantities["T"].evaluate(FLUXES), exact.ravel(), rtol=1e-4)


def test_a_failure_names_the_options_that_may_have_caused_it(bench):
    printed = bench.fails(BAR + "[solver]\npetsc_options = { snes_max_it = 1 }", status=1)
    assert "without the PETSc options snes_max_it" in printed
