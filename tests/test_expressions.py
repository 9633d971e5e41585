"""The parser of objective and constraint expressions, against Python's own arithmetic."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from islandopt import UsageError
from islandopt.problem.parsing import parse, parse_comparisons

VALUES = {"a": 1.5, "b": -2.25, "größe": 7.0}
LEAVES = st.sampled_from([*VALUES, "2.0", "0.5", "3.", "1e1", ".25"])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds(str.format, st.sampled_from(["({})", "-{}", "abs({})", "sin({})", "sqrt({})"]), inner)
    ),
    max_leaves=12,
)


@given(EXPRESSIONS)
def test_it_computes_what_python_does(text):
    found = parse(text)(VALUES)
    try:
        expected = eval(text, {"sin": math.sin, "sqrt": math.sqrt, "abs": math.fabs}, VALUES)
    except (ArithmeticError, ValueError, TypeError):
        expected = math.nan
    if isinstance(expected, float) and math.isfinite(expected):
        assert found == pytest.approx(expected, rel=1e-12)
    else:
        assert isinstance(found, float)


@given(st.text() | st.text("ab01.e+-*/^()<>=, []_'"))
def test_any_text_is_parsed_or_refused(text):
    for parser in parse, parse_comparisons:
        try:
            assert parser(text)
        except UsageError as error:
            assert str(error)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "a.real", "lambda: 1", "(" * 900 + "1" + ")" * 900, "-" * 1500 + "1", "1+" * 5000 + "1", ""],
    ids=lambda text: text[:16],
)
def test_code_and_monsters_are_refused(text):
    with pytest.raises(UsageError):
        parse(text)


def test_a_tower_of_powers_is_a_failed_point():
    assert not math.isfinite(parse("9 ** 9 ** 9 ** 9")({}))


@pytest.mark.parametrize(
    ("text", "excess"), [("a <= 250", [-248.5]), ("a >= 2 * größe", [12.5]), ("0 <= a <= 1", [-1.5, 0.5])]
)
def test_a_comparison_is_met_at_zero_and_below(text, excess):
    assert [comparison.excess(VALUES) for comparison in parse_comparisons(text)] == excess
