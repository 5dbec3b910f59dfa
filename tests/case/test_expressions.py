import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glpatch import InputError
from glpatch.case.expressions import Parser

PARSER = Parser(2, ["k"], {"twice": "2 * k"})
TEXTS = st.recursive(
    st.sampled_from(["x", "y", "k", "twice", "2", "0.5"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["{} + {}", "{} - {}", "({}) * ({})", "-({})**2 - {}", "min({}, {})", "sin({}) / exp(cos({}))"]
            + ["({} < {})", "({} >= 0 and not {} > 1)", "({} if x > y else {})", "hypot({}, {})"]
        ),
        inner,
        inner,
    ),
    max_leaves=10,
)


@given(TEXTS, *[st.floats(-2, 2)] * 3)
def test_expressions_mean_what_python_means(text, x, y, k):
    names = {"x": x, "y": y, "k": k}
    expected = float(eval(text, vars(math) | names | {"twice": 2 * k}))
    assert PARSER.parse(text).evaluate(names) == pytest.approx(expected, abs=1e-9)


def test_a_caret_binds_as_a_power():
    assert PARSER.parse("1 + 2 * x^2").evaluate({"x": 3}) == 19


@pytest.mark.parametrize(
    "text", ["open({!r}, 'w')", "__import__('os').mkdir({!r})", "[open({!r}, 'w') for x in 'a']"]
)
def test_an_expression_cannot_run_code(text, tmp_path):
    with pytest.raises(InputError):
        PARSER.parse(text.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


@given(st.text("xyku0123456789.,e+-*/^()<>= []'", max_size=14))
def test_any_text_parses_or_is_refused(text):
    try:
        assert PARSER.parse(text).size >= 1
    except InputError as error:
        assert text in str(error)
