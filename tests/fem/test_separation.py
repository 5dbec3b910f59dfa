"""The affine split of a form, against the same expression evaluated whole."""

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st

from glpatch.case.expressions import Parser
from glpatch.case.reading import parse_case
from glpatch.common.errors import InputError
from glpatch.fem.from_case.model import build_model
from glpatch.fem.from_case.symbols import Symbols
from glpatch.fem.meshes import make_function_space, space_of
from glpatch.fem.rewriting import lowered
from glpatch.fem.separation import Inseparable, Separator
from glpatch.fem.specification import Forms
from glpatch.fem.translation import Translator
from glpatch.mesh.grid import Grid

CELL = make_function_space(Grid("triangle", np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])), 1)
TEXTS = st.recursive(
    st.sampled_from(["x", "k", "c", "2", "(x > 0)", "where(x > 1, k, c)", "exp(k)"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["{} + {}", "{} - {}", "({}) * ({})", "({}) / (3 + sin({}))", "where(x < 0.5, {}, {})"]
            + ["where(k > c, {}, {})", "max({}, {})"]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@given(TEXTS, *[st.floats(-2, 2)] * 2)
def test_separation_keeps_the_value(text, k, c):
    node = Parser(2, ["k", "c"], {}).parse(text)
    symbols = Symbols(CELL, space_of(CELL), {}, (), moving=False)
    form = lowered(symbols(node) * ufl.dx(CELL.mesh))
    constants = {constant._cpp_object: "kc".index(name) for name, constant in symbols.constants.items()}
    forms = Forms(u=symbols.u, residual=form, integrals={}, assign=None, constants=constants, functions=())
    separator = Separator(forms)
    try:
        split = separator.split(form)
    except Inseparable:
        assert "x" in node.names and ("max" in text or "sin" in text)
        return
    combined = split.combined(separator.factors()(np.array([[k, c]]))[0])
    x = np.linspace(-2, 2, 9)
    found = 0
    if combined is not None:  # the variables' own constants hold 0, so any that is left would show
        found = (
            Translator(symbols.u, {}).quantity(combined.integrals()[0].integrand()).evaluate({"moved[0]": x})
        )
    assert np.allclose(found, node.evaluate({"x": x, "k": k, "c": c}), atol=1e-9)


BAR = """
physics = "elasticity"
section = "plane stress"
variables.E = { law = "uniform", lower = 1, upper = 3 }
variables.pull = { law = "uniform", lower = 1, upper = 2 }
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [2, 1] }
young = "nodal(E * (1 + x)) - 0.5"
poisson = 0.3
boundary = [{ on = "xmin", value = [0, 0] }, { on = "xmax", value = ["sin(pull * y)", 0] }]
"""


def test_a_case_gives_one_term_for_each_factor_and_takes_many_samples_at_once():
    model, _ = build_model(parse_case(BAR, None))
    split = model.domain.build().affine
    values = np.array([[1.2, 1.1], [2.9, 1.8]])
    np.testing.assert_allclose(split.factors(values), [[1, 1.2], [1, 2.9]])
    fixed = build_model(parse_case(BAR.replace("nodal(E *", "nodal(2.9 *"), None))[0]
    np.testing.assert_allclose(split(values[1]).matrix.toarray(), fixed.matrix.toarray(), atol=1e-12)
    nodes, components = np.divmod(split.dirichlet, 2)
    x, y = model.space.coordinates[nodes].T
    exact = np.sin(values[:, [1]] * y) * (x > 1) * (components == 0)
    np.testing.assert_allclose(split.dirichlet_values(values), exact, atol=1e-14)
    split.admit(values)
    with pytest.raises(InputError, match="positive"):
        split.admit(np.array([[2, 1], [0.4, 1]]))
