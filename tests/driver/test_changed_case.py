"""--resume after the case has changed, against the closed form of a layered bar."""

import re

import numpy as np
import pytest

from glpatch.results.storage import load_journal
from support import edited

BAR = """
title = "Bar"
[variables]
a = { law = "uniform", lower = 1, upper = 3 }
b = { law = "uniform", lower = 1, upper = 1.2 }
[domain]
mesh = { box = [[0, 0], [5, 1]], cells = [10, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]
[[patch]]
name = "first"
mesh = { box = [[1, 0], [2, 1]], refine = 1 }
diffusion = "a"
[[patch]]
name = "second"
mesh = { box = [[3, 0], [4, 1]], refine = 1 }
diffusion = "b"
[[quantity]]
name = "q"
point = [1.5, 0.5]
limit = 1.3
[solver]
tolerance = 1e-6
"""


def inverse(lower, upper):
    """The mean of 1 / k for a uniform k."""
    return np.log(upper / lower) / (upper - lower)


def own_solves(bench):
    return len(load_journal(bench.output)[1])


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_a_new_title_and_new_quantities_take_no_solve(bench, method):
    bench.run(BAR, "--method", method)
    before = own_solves(bench)
    changed = edited(BAR, '"Bar"', '"Rod"', "point = [1.5, 0.5]\nlimit = 1.3", "point = [3.5, 0.5]")
    changed += '[[quantity]]\nname = "slope"\naverage = "ux"\nregion = "first"\n'
    result = bench.run(changed, "--method", method, "--resume")
    assert f"{before} of the solves are reused" in bench.printed and own_solves(bench) == before
    assert result.quantities["q"].mean == pytest.approx(2 + inverse(1, 3) + inverse(1, 1.2) / 2, rel=1e-6)
    assert result.quantities["slope"].mean == pytest.approx(inverse(1, 3), rel=1e-5)


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
@pytest.mark.parametrize(("lower", "upper"), [(1.2, 2.9), (2, 5)])
def test_a_new_law_gives_its_own_answer(bench, method, lower, upper):
    bench.run(BAR, "--method", method)
    before = own_solves(bench)
    changed = edited(BAR, "lower = 1, upper = 3", f"lower = {lower}, upper = {upper}")
    result = bench.run(changed, "--method", method, "--resume")
    assert 0 < int(re.search(r"(\d+) of the solves are reused", bench.printed)[1]) < before
    assert result.mean([[5, 0.5]])[0] == pytest.approx(3 + inverse(lower, upper) + inverse(1, 1.2), rel=1e-6)
    assert result.quantities["q"].mean == pytest.approx(1 + inverse(lower, upper) / 2, rel=1e-6)
    again = bench.run(changed, "--method", method, "--resume")
    assert again.mean([[5, 0.5]]) == result.mean([[5, 0.5]])


def test_inherited_solves_spare_new_ones(bench):
    changed = edited(BAR, "lower = 1, upper = 3", "lower = 1.2, upper = 2.9")
    fresh = bench.run(changed).local_solves
    bench.run(BAR)
    assert bench.run(changed, "--resume").local_solves < fresh


def test_variables_in_another_order_keep_their_solves(bench):
    bench.run(BAR)
    first, second = BAR.splitlines()[3:5]
    result = bench.run(edited(BAR, f"{first}\n{second}", f"{second}\n{first}"), "--resume")
    assert result.evaluate([[1.1, 2]], [[5, 0.5]])[0, 0] == pytest.approx(3 + 1 / 1.1 + 1 / 2, rel=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        ('diffusion = "a"', 'diffusion = "2 * a"'),
        ("cells = [10, 1]", "cells = [10, 2]"),
        ('{ law = "uniform", lower = 1, upper = 1.2 }', "1.1"),
    ],
)
def test_a_new_mesh_or_equation_is_refused(bench, change):
    bench.run(BAR)
    assert "different case" in bench.fails(edited(BAR, *change), "--resume")
