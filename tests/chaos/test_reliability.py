"""The reliability method on limit states with known probabilities. scripts/bench has the long trials."""

import numpy as np
import pytest
from scipy.special import ndtr

from bench.reliability import PROBLEMS, trial
from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.rare import PRECISION
from glpatch.chaos.reliability import ScoreSpace, reliability
from glpatch.chaos.strata import sample_strata, strata_of


@pytest.mark.parametrize(
    "name", ["TNO four branches", "TNO 28, a product", "TNO 107, a plane", "collapse, in 5 variables"]
)
def test_a_probability_costs_a_few_hundred_solves(name):
    found = trial(PROBLEMS[name], PROBLEMS[name].probability(), seed=0)
    assert abs(found.ratio - 1) < 0.1 and found.width < 0.1 and found.solves < 1000


def _estimated(solve, budget):
    space, rng = ScoreSpace(2), np.random.default_rng(0)
    state = LimitState(3.0, space.features, 2)
    design = space.first_design(rng)
    state.learn(design, solve(design))
    return reliability(solve, state, space, rng, budget)


def test_with_no_budget_the_answer_is_not_called_settled():
    found = _estimated(lambda z: np.abs(z).max(axis=1), 0)
    assert not found.settled and found.interval[0] < 4 * ndtr(-3) < found.interval[1]


def test_a_response_that_never_moves_is_called_flat():
    assert _estimated(lambda z: np.zeros(len(z)), 100).flat


def test_a_response_that_is_flat_up_to_its_limit():
    found = _estimated(lambda z: 3 + np.maximum(z[:, 0] + z[:, 1] - 6, 0), 500)
    assert found.probability == pytest.approx(ndtr(-6 / 2**0.5), rel=0.1) and found.settled


def test_strata_are_weighed_exactly():
    """The event needs a switch of 3e-7, and a load of two deviations as well."""
    strata = strata_of({0: [-5.0]})
    rare = sample_strata(lambda z: z[:, 1] - 9 * (z[:, 0] > -5), 2, 2, 0, 1 << 20, PRECISION, strata)
    assert rare.probability(2)[0] == pytest.approx(ndtr(-5) * ndtr(-2), rel=0.05)
