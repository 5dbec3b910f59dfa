"""Patches share one solver if, and only if, they are the same problem."""

import numpy as np
import pytest

from glpatch.case.reading import parse_case
from glpatch.fem.from_case.model import build_model
from support import POINTS, SMALL, XI, edited

TWINS = edited(
    SMALL, "[12, 12]", "[8, 8]", 'c = { law = "uniform", lower = 0, upper = 1 }\n', "", "[domain]", "[domain]"
)
TWINS = edited(TWINS, "r = {", 'c = { law = "uniform", lower = 0, upper = 1 }\nr = {', "[1.1, 1.1]", "[1, 2]")
TWINS = edited(TWINS, "[2, 4]], cells = [8, 16]", "[2, 6]], cells = [8, 24]")


def solvers(text):
    return len({id(patch.build) for patch in build_model(parse_case(text, load_grid=None))[0].patches})


def test_copies_share_a_solver_and_give_the_answer_of_two(bench):
    apart = edited(TWINS, '"1 + c * chi"', '"1 + chi * c"')
    assert (solvers(TWINS), solvers(apart)) == (1, 2)
    first, second = (bench.run(text, "--tolerance", 1e-5).evaluate(XI, POINTS) for text in (TWINS, apart))
    np.testing.assert_allclose(first, second, rtol=1e-4)


@pytest.mark.parametrize(
    "edits",
    [
        ["abs(y - 3) < 0.25", "abs(y - 3.1) < 0.25"],
        ["1 + c * chi", "1.000001 + c * chi"],
        ["source = 2", 'source = "y"'],
        ["source = 2", 'source = "r * y"'],
        ['c = { law = "uniform", lower = 0', 'c = { law = "uniform", lower = 0.5'],
        ["[[0.5, 2.5], [1.5, 3.5]]", "[[0.5, 2.5], [1.5, 3.75]]"],
        [
            "[[0.5, 2.5], [1.5, 3.5]]",
            "[[0, 2.5], [1, 3.5]]",
            "abs(x - 1) < 0.25 and abs(y - 3)",
            "abs(x - 0.5) < 0.25 and abs(y - 3)",
        ],
        ["point = [1, 2]", "point = [1.1, 1.1]"],
    ],
    ids=["inclusion", "number", "source", "random source", "median", "size", "boundary", "quantity"],
)
def test_any_difference_keeps_them_apart(edits):
    assert solvers(edited(TWINS, *edits)) == 2
