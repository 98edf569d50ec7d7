"""Parameters as people type them."""

import re
from pathlib import Path

import pytest
from scipy import stats

from distmc.cli import parameters
from distmc.simulators.parameters import Parameters
from support import ROOT

MANUAL = (ROOT / "docs" / "distributions.md").read_text()


def read(correlations=None, **entries):
    found = parameters.read_parameters(entries)
    pairs = parameters.read_correlations(correlations or {})
    return Parameters(parameters.assemble(found, pairs, lambda _: Path(), set()))


def law(typed):
    return read(x=typed).marginals["x"]


def warnings(typed):
    return parameters.warnings_about(parameters.read_parameters({"x": typed}))


@pytest.mark.parametrize(
    ("typed", "mean", "sd"),
    re.findall(r"^\| `(.*?)` \|[^|`]*(?:`\w+`[^|`]*)*\| ([\d.]+) \| ([\d.]+) \|$", MANUAL, re.M),
)
def test_the_manuals_distributions_have_the_moments_that_it_gives(typed, mean, sd):
    for spelling in (typed, typed.upper()):
        found = law(spelling)
        assert (f"{found.mean():.3g}", f"{found.std():.3g}") == (mean, sd)
        assert not warnings(spelling)


@pytest.mark.parametrize(
    ("typed", "mean", "meant", "its_mean"),
    re.findall(r"^\| `(.*?)` \| ([\d.]+) \| `(.*?)` \| ([\d.]+) \|$", MANUAL, re.M),
)
def test_a_mistakable_call_keeps_scipys_meaning_and_is_given_both_spellings(
    typed, mean, meant, its_mean
):
    assert (f"{law(typed).mean():.3g}", f"{law(meant).mean():.3g}") == (mean, its_mean)
    [warning] = warnings(typed)
    assert meant in warning
    kept = warning.rpartition("write ")[2]
    assert law(kept).stats() == law(typed).stats()
    assert not warnings(kept)
    with pytest.raises(ValueError, match=f"ambiguous.*{re.escape(meant)}"):
        law(typed.title())


def test_limits_of_truncnorm_that_look_absolute_get_a_warning_even_by_name():
    [warning] = warnings("truncnorm(a=0, b=20, loc=10, scale=2)")
    assert "from 10 to 50" in warning
    assert not warnings(warning.rpartition("write ")[2])


@pytest.mark.parametrize(
    "typed",
    [
        "norm(10, 2)",
        "uniform(0, 5)",
        "uniform(46, scale=8)",
        "beta(2, 5)",
        "poisson(3)",
        "lognorm(0.5, 0, 10)",
        "truncnorm(-2, 2, loc=1, scale=0.1)",
        "truncated_normal(mean=10, sd=2, min=10)",
    ],
)
def test_a_call_that_means_what_it_seems_to_gets_no_warning(typed):
    assert not warnings(typed)


@pytest.mark.parametrize(
    ("typed", "same"),
    [
        ("Gaussian(mu=10, sigma=2)", stats.norm(10, 2)),
        ("N(10, 2)", stats.norm(10, 2)),
        ("normal(loc=−1, scale=2)", stats.norm(-1, 2)),
        ("Uniform(low=1, high=3)", stats.uniform(1, 2)),
        ("Truncated Normal(mean=0, std=1, min=0, max=inf)", stats.halfnorm()),
        ("log-normal(meanlog=0, sdlog=0.5)", stats.lognorm(0.5)),
        ("exp(lambda=4)", stats.expon(scale=0.25)),
        ("triangular(0, 5, 10)", stats.triang(0.5, 0, 10)),
        ("weibull(beta=2, eta=100)", stats.weibull_min(2, scale=100)),
        ({"distribution": "PERT", "min": 0, "mode": 5, "max": 10}, stats.beta(3, 3, 0, 10)),
    ],
)
def test_the_usual_other_names_are_read(typed, same):
    assert law(typed).ppf([0.1, 0.6]) == pytest.approx(same.ppf([0.1, 0.6]))


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("gausian(0, 1)", "did you mean 'normal'"),
        ("raleigh(scale=1)", "did you mean 'rayleigh'"),
        ("norm(0, -1)", r"scipy's norm\(loc, scale\)"),
        ("normal(0, -1)", "needs a positive sd"),
        ("uniform(min=5, max=1)", "needs min below max"),
        ("exponential(2)", r"exponential\(mean=…\) or exponential\(rate=…\)"),
        ("exp(2)", r"exponential\(mean=…\)"),
        ("lognormal(1, 2)", r"lognormal\(mu=…, sigma=…\)"),
        ("lognormal(mean=1, sigma=2)", "do not fit"),
        ("normal(mean=10, sd=5%)", "cv is the sd as a share"),
        ("normal(mean=10,5, sd=2)", "decimal points"),
        ("normal(10,5; 2)", "decimal points"),
        ("normal(mean=other, sd=2)", "plain numbers"),
        ("norm(exit())", "plain numbers"),
        ("normal", "needs arguments"),
        ("10-20", r"uniform\(min=…, max=…\) for a range"),
        ("10 +- 2", r"normal\(mean=…, sd=…\)"),
        ("10 ± 2", "must be a distribution such as"),
        ("0,5", "decimal point"),
        ("fine.msh", '{ value = "some text" }'),
        ([1, 2], "choice"),
        ("choice(30; 50)", "commas between them"),
        ("choice(0.5 1.5)", "commas between them"),
        ("choice(a, b, p=[0.1, 0.9])", "repeat one to make it likelier"),
        ("choice(1,000, 2,500)", "not 1,000"),
        ("choice(0,5, 1,25)", "commas part the values"),
        ("5% + r", "for 5%, write 0.05"),
        ("r²", "which is not a parameter"),
        ("SQRT(r)", "calls SQRT, which is not one of"),
        ("choice()", "commas between them"),
        ("chioce(1, 2)", "did you mean 'choice'"),
        ({"distribution": "choice", "values": [1, 2]}, "written as a call"),
        ("round(2.567, 1)", "gives round 2 arguments"),
        ({"file": "d.csv", "columns": []}, "names from the file's header"),
        ("2 * radus", "uses 'radus', which is not a parameter"),
    ],
)
def test_what_could_be_misread_is_refused_with_the_way_to_write_it(typed, message):
    with pytest.raises(ValueError, match=message):
        read(x=typed)


def test_constants_words_and_arithmetic():
    given = read(n="200", w="steel", t={"value": "a-b"}, r=2, a="pi * max(r, 1)^2", same="r")
    assert given.values(0, 0) == pytest.approx(
        {"n": 200, "w": "steel", "t": "a-b", "r": 2, "a": 12.566370614, "same": 2}
    )
    words = read(x="choice(oak, 'red pine')")
    assert {words.values(0, i)["x"] for i in range(30)} == {"oak", "red pine"}


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ("choice([30, 2.5])", [30, 2.5]),
        ("choice(30, 50,)", [30, 50]),
        ("""choice('a, b', "c=1", red pine)""", ["a, b", "c=1", "red pine"]),
    ],
)
def test_a_choice_as_programmers_write_it(typed, options):
    assert parameters.read_parameters({"x": typed})["x"].options == options


def test_near_forms_of_a_parameter():
    assert law("normal(mean=30,\u00a0sd=2)").std() == 2
    assert read(x="asinh(sinh(2)) + acosh(1) + atanh(0)").values(0, 0)["x"] == pytest.approx(2)
    assert read(x="273.5 + 20").values(0, 0) == {"x": 293.5}
    Path("d.csv").write_text("Spot price\n7\n")
    assert read(x={"file": "d.csv", "columns": "Spot price"}).values(0, 0) == {"x": 7}


def test_correlations_link_the_pairs_that_they_name():
    normal = "normal(0, 1)"
    given = read({"a, b": 0.6, "c, b": -0.5}, a=normal, b="exponential(mean=1)", c=normal, d=normal)
    assert given.groups == [("d",), ("a", "b", "c")]
    rows = [[values[name] for name in "abc"] for values in (given.values(1, i) for i in range(600))]
    ranks = stats.spearmanr(rows).statistic
    assert [ranks[0, 1], ranks[1, 2], ranks[0, 2]] == pytest.approx([0.6, -0.5, 0], abs=0.1)


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ({"aa": 0.5}, "must name two parameters"),
        ({"aa, bb": 60}, "between -1 and 1"),
        ({"aa, bb": 0.1, "bb, aa": 0.2}, "twice"),
        ({"aa, bbb": 0.5}, "did you mean 'bb'"),
        ({"aa, n": 0.5}, "'n', which is not a parameter with a distribution"),
        ({"aa, bb": 0.9, "bb, cc": 0.9}, "of aa, bb, cc, the correlations.*contradict"),
    ],
)
def test_a_mistaken_correlation_is_named(correlations, message):
    with pytest.raises(ValueError, match=message):
        read(correlations, aa="norm()", bb="norm()", cc="norm()", n=1)
