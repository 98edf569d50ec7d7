"""Each kind of parameter, as `Command` and `Function` both draw it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distmc
from distmc.engine.packing.fingerprint import fingerprint
from distmc.simulators.expressions import Expression
from distmc.simulators.joint import Correlated
from distmc.simulators.parameters import Parameters


def drawn(parameters, count=1500):
    checked = Parameters(parameters)
    return pd.DataFrame([checked.values(1, index) for index in range(count)])


def test_a_command_keeps_the_values_and_the_fingerprint_of_the_first_release():
    parameters = {"x": stats.norm(10, 2), "n": stats.poisson(4)}
    command = distmc.Command(["/nowhere/p", "{x}", "{n}"], parameters=parameters).prepared(None)
    assert command.inputs(7, 3).parameters == {"x": 11.165686252405312, "n": 6}
    assert fingerprint(command.identity()).digest.startswith("9b97f889deef3665")


def test_newer_scipy_objects_are_drawn_and_keep_their_fingerprint_when_summarized():
    parameters = Parameters({"x": 2 * stats.Normal(mu=5, sigma=1), "u": stats.Uniform(a=1, b=3)})
    before = fingerprint(parameters.identity())
    assert [(*law.support(), law.mean(), law.std()) for law in parameters.marginals.values()] == [
        (-math.inf, math.inf, 10, 2),
        (1, 3, 2, pytest.approx(3**-0.5)),
    ]
    assert parameters.marginals["u"].stats("k") == pytest.approx((-1.2,))
    assert parameters.values(1, 2) == parameters.values(1, 2) != parameters.values(1, 3)
    assert fingerprint(parameters.identity()) == before
    other = Parameters({"x": 2 * stats.Normal(mu=5 + 1e-12, sigma=1), "u": stats.Uniform(a=1, b=3)})
    assert fingerprint(other.identity()) != before


def test_correlated_parameters_have_their_marginals_and_rank_correlation():
    pair = Correlated([stats.lognorm(1), stats.Uniform(a=0, b=1)], -0.7)
    values = drawn({("a", "b"): pair})
    assert stats.spearmanr(values.a, values.b).statistic == pytest.approx(-0.7, abs=0.04)
    assert stats.kstest(values.a, stats.lognorm(1).cdf).pvalue > 0.001
    twins = drawn({("a", "n"): Correlated([stats.norm(), stats.poisson(3)], 1)}, 20)
    assert twins.sort_values("a").n.is_monotonic_increasing
    assert twins.n.dtype == int


def test_joint_distributions_are_drawn_whole():
    covariance = [[4, -1.5], [-1.5, 1]]
    values = drawn(
        {
            ("a", "b"): stats.multivariate_normal([1, 2], covariance),
            ("p", "q"): stats.dirichlet([1, 2]),
        }
    )
    assert values[["a", "b"]].cov().to_numpy() == pytest.approx(np.array(covariance), rel=0.12)
    assert np.allclose(values.p + values.q, 1)


@pytest.mark.parametrize(
    "table",
    [
        [(1, "oak"), (2, "ash")],
        [{"wood": "oak", "n": 1, "note": None}, {"wood": "ash", "n": 2}],
        {"wood": ["oak", "ash"], "n": np.array([1, 2])},
        pd.DataFrame({"wood": ["oak", "ash"], "n": [1, 2]}, index=[7, 3]),
    ],
)
def test_rows_are_drawn_whole_from_any_form_of_table(table):
    values = drawn({("n", "wood"): table}, 30)
    assert set(zip(values.n, values.wood, strict=True)) == {(1, "oak"), (2, "ash")}
    assert values.equals(drawn({("n", "wood"): [(1, "oak"), (2, "ash")]}, 30))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * lambda^2 + 1", 19),
        ("-lambda ** 2", -9),
        ("max(lambda, 1e1) / 4", 2.5),
        ("round(pi * µ)", 2),
        ("7 // 2 % lambda", 0),
    ],
)
def test_an_expression_is_arithmetic_and_keeps_whole_numbers_whole(text, value):
    got = Parameters({"y": Expression(text), "lambda": 3, "µ": 0.5}).values(0, 0)["y"]
    assert (got, type(got)) == (value, type(value))


@pytest.mark.parametrize(
    "text",
    [
        *["__import__('os')", "x.real", "x[0]", "'a' * 3", "x if x else 1", "1,5", "2x", "x # y"],
        *["", "sqrt(1, 2)", "1j", "(" * 400 + "1" + ")" * 400, "-" * 900 + "1", "x < 1"],
    ],
    ids=lambda text: text[:20],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match="the expression"):
        Expression(text)


@pytest.mark.parametrize("text", ["sqrt(x)", "9^9^9^9 + x", "max(0, 1 / (x + 1))"])
def test_a_sample_whose_expression_has_no_value_fails_and_shows_why(text):
    echo = distmc.Command(["echo", "{y}"], parameters={"x": -1, "y": Expression(text)})
    with pytest.raises(distmc.SimulatorError, match=r"has no value for y = .*, with x = -1"):
        distmc.replay(echo, seed=1, index=0, workers=0)


def test_an_override_changes_what_is_derived_from_it_and_no_other_draw():
    given = {("a", "b"): [(1, 10), (2, 20)], "x": stats.norm(), "sum": Expression("a + b")}
    overridden = Parameters(given, {"a": 5})
    before, after = Parameters(given).values(1, 4), overridden.values(1, 4)
    assert after == before | {"a": 5, "sum": 5 + before["b"]}
    assert overridden.groups == [("x",), ("b",)]
    assert list(overridden.marginals) == ["b", "x"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"x": "norm(0, 1)"}, "must be a frozen scipy distribution"),
        ({"x": [1, 2]}, r'make the key \("x",\)'),
        ({"x": 1, ("x", "y"): [(1, 2)]}, "given twice"),
        ({("a", "b"): stats.norm()}, "are 2, but their distribution draws 1"),
        ({("a", "b"): [(1, 2), (3,)]}, "row 2 has 1 values"),
        ({("a", "b"): [(1, 2), (3, math.nan)]}, "nan as b in row 2"),
        ({("a", "b"): [(1, 2), (3, "n/a")]}, "both numbers and text as b"),
        ({("a", "b"): {"a": [1], "B": [2]}}, "no column 'b'; it has 'a', 'B'"),
        ({("a", "b"): []}, "no rows"),
        ({("a", "b"): "data.csv"}, "or a table of rows"),
        ({"a": Expression("b"), "b": Expression("a")}, "in a circle"),
        ({"load": 1, "y": Expression("laod")}, "did you mean 'load'"),
        ({"wood": "oak", "y": Expression("wood * 2")}, "not a number"),
    ],
)
def test_bad_parameters_are_refused_with_the_cause(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Parameters(parameters)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (0.5, "one number for two parameters"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "contradict"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "symmetric"),
        ([[1, 70, 0], [70, 1, 0], [0, 0, 1]], "between -1 and 1"),
    ],
)
def test_impossible_correlations_are_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        Correlated([stats.norm()] * 3, correlation)
