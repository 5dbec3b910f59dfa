"""Warnings come when they are needed and not otherwise, and following their advice ends them."""

import re
import warnings

import numpy as np
import pytest

from bench import limits
from glpatch.results.storage import read_study
from support import SMALL, edited

CONSERVED = """
[[quantity]]
name = "outflow"
flux = "all"
"""
BAR = limits.BARS["normal load, lognormal conductivity"]


def test_a_constant_quantity_has_no_warning_and_no_main_input(bench):
    result = bench.run(
        edited(SMALL, "r * chi * u**3", "0 * r") + CONSERVED, "--tolerance", 1e-4, "--no-checks"
    )
    outflow = result.quantities["outflow"]
    assert outflow.mean == pytest.approx(-2 * 8, rel=1e-6) and not outflow.sobol(total=True).any()
    assert "warning" not in bench.printed


def test_the_advice_for_a_region(bench):
    case = edited(SMALL, "value = 0", "value = 293", "u**3", "(u - 293)**3", "limit = 0.74", "")
    bench.run(case, "--tolerance", 1e-2)
    bench.run(case, *re.search(r"Use (--tolerance \S+)", bench.printed)[1].split(), "--resume", "--no-checks")
    assert "warning" not in bench.printed


@pytest.mark.parametrize("tolerance", [0.1, 0.3])
def test_the_advice_for_a_wide_interval(bench, tolerance):
    limit = BAR.limit(5e-4)
    doubt = bench.run(BAR.case(None), "--tolerance", tolerance).quantities["hot"].tail(limit).doubt
    advice = re.search("give the quantity (.*) and resume", doubt)[1]
    tail = (
        bench.run(BAR.case(None) + advice, "--tolerance", tolerance, "--resume").quantities["hot"].tail(limit)
    )
    assert not tail.doubt and tail.probability == pytest.approx(5e-4, rel=0.1)


@pytest.mark.parametrize("quantity", ["point = [2, 0.5]", 'maximum = "u"'])
def test_the_advice_for_a_value_far_in_a_tail(bench, quantity):
    case, far = BAR._replace(quantity=quantity).case(None), [[10, 0.16]]
    hot = bench.run(case, "--tolerance", 1e-2).quantities["hot"]
    with pytest.warns(UserWarning, match="values of k lie so far in a tail"):
        assert hot.evaluate(far) != pytest.approx(72.5, rel=0.02)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(hot.evaluate([[11, 0.8], [9, 1.25]]), [24.75, 16.2], rtol=0.02)
        hot = bench.run(case, "--tolerance", 1e-6, "--resume").quantities["hot"]
        assert hot.evaluate(far) == pytest.approx(72.5, rel=0.02)


def test_the_advice_after_a_run_that_ran_out_of_solves(bench):
    case = BAR.case(BAR.limit(1e-7))
    bench.run(BAR.case(None), "--tolerance", 1e-3)
    solves = read_study(bench.output).record.solves
    bench.run(case, "--tolerance", 1e-3, "--max-solves", solves + 1)
    assert "time or solves ran out" in bench.printed and "give the quantity limit" not in bench.printed
    bench.run(case, "--tolerance", 1e-3, "--max-solves", 10, "--resume", status=3)
    assert "max_solves = 10, which the saved solves alone use up" in bench.printed
    bench.run(case, "--tolerance", 1e-3, "--resume")
    assert "never checked" not in bench.printed
