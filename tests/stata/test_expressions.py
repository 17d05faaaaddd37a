import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.stata import StataError
from bridges.stata._dataset import Dataset
from bridges.stata._evaluate import evaluate, select

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "x": [-2.0, 0.0, 3.0, NAN],
        "small": np.array([20, 20, 100, 1], dtype="int8"),
        "name": ["a b", "", "c,d", None],
        "day": pd.to_datetime(["1960-01-02", "2000-02-29", "1959-12-31", None]),
        "t": [1, 2, 4, 5],
    }
)
DATA = Dataset(FRAME, None, "t")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1", [0, 0, 1, 1]),
        ("x < .", [1, 1, 1, 0]),
        ("x == .", [0, 0, 0, 1]),
        ("x ~= 0", [1, 0, 1, 1]),
        ("x > 1 & !missing(x)", [0, 0, 1, 0]),
        ("~x", [0, 1, 0, 0]),
        ("x | 0 & 0", [1, 0, 1, 1]),
        ("1 / x", [-0.5, NAN, 1 / 3, NAN]),
        ("ln(x)", [NAN, NAN, np.log(3), NAN]),
        ("x^0", [1, 1, 1, NAN]),
        ("-x^2", [-4, 0, -9, NAN]),
        ("2^3^2 + 2^-1 - 6/3*2 - 1e1", 50.5),
        ("sm * sm", [400, 400, 10_000, 1]),
        ("inrange(x, 0, .)", [0, 1, 1, 0]),
        ("inrange(x, ., 0)", [1, 1, 0, 0]),
        ("inlist(x, 3, -2)", [1, 0, 1, 0]),
        ('inlist(name, "c,d", `"a b"\')', [1, 0, 1, 0]),
        ("mi(name)", [0, 1, 0, 1]),
        ('substr(name, -1, 1) == "d" | strpos(upper(name), "B")', [1, 0, 1, 0]),
        ("cond(x, 1, 2)", [1, 2, 1, 1]),
        ("cond(x, 1, 2, 3)", [1, 2, 1, 3]),
        ("max(x, 1)", [1, 1, 3, 1]),
        ("mod(x, 5)", [3, 0, 3, NAN]),
        ("round(-4.5) + round(7, 5) + int(-1.7)", 0),
        ("float(0.1) == 0.1", 0),
        ("day", [1, 14669, -1, NAN]),
        ("day == td(29feb2000) & day == mdy(2, 29, 2000)", [0, 1, 0, 0]),
        ("year(day) + month(day)", [1961, 2002, 1971, NAN]),
        ("mdy(2, 30, 2000)", NAN),
        ("dow(0) + tm(1961m2) + tq(1961q2)", 5 + 13 + 5),
        ("_n / _N", [0.25, 0.5, 0.75, 1]),
        ("x[_n - 1]", [NAN, -2, 0, 3]),
        ("L.x", [NAN, -2, NAN, 3]),
        ("D.x", [NAN, 2, NAN, NAN]),
        ("F2.x", [NAN, 3, NAN, NAN]),
        ("3.x", [0, 0, 1, NAN]),
    ],
)
def test_values_follow_statas_rules(text, expected):
    np.testing.assert_allclose(evaluate(text, DATA), np.broadcast_to(expected, 4))


@pytest.mark.parametrize(
    ("rows", "expected"), [("2/3", [1, 2]), ("f/1", [0]), ("-2/L", [2, 3]), ("4", [3])]
)
def test_in_counts_from_one(rows, expected):
    assert np.flatnonzero(select("", rows, DATA)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "=="),
        ("x == .a", "missing()"),
        ('x == "a"', "text"),
        ("name + 1", "text"),
        ("runiform()", "runiform"),
        ("__import__('os')", "Cannot read"),
        ("eval(x)", "eval"),
        ("x.real", "Cannot read"),
        ("x > r(mean)", "stored"),
        ("e(sample)", "not known"),
        ("ln(x, 2)", "number of arguments"),
        ("td(31feb2000)", "not a date"),
        ("smal1", 'Did you mean "small"'),
        ("(" * 51 + "x" + ")" * 51, "nested"),
        ("!" * 5000 + "x", "nested"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(StataError, match=message.replace("(", r"\(").replace(")", r"\)")):
        evaluate(text, DATA)


def test_a_long_flat_condition_is_not_nesting():
    assert evaluate(" | ".join(f"x == {k}" for k in range(1, 3000)), DATA).tolist() == [0, 0, 1, 0]
    assert evaluate("abs(" * 49 + "x" + ")" * 49, DATA)[0] == 2


def _combine(parts):
    (left, a), symbol, (right, b) = parts
    value = {"+": a + b, "-": a - b, "*": a * b, "<": float(a < b), "&": float(bool(a and b))}
    return f"({left}) {symbol} ({right})", value[symbol]


@given(
    st.recursive(
        st.integers(-9, 9).map(lambda k: (str(k), float(k))),
        lambda inner: st.tuples(inner, st.sampled_from("+-*<&"), inner).map(_combine),
        max_leaves=12,
    )
)
def test_arithmetic_agrees_with_python(case):
    assert evaluate(case[0], DATA)[0] == case[1]
