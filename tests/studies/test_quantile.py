"""`quantile`, through the engine. tests/methods/test_quantiles.py has the mathematics."""

import json
import math
import sys
from collections import namedtuple

import numpy as np
import pytest
from scipy import stats

import distmc
from distmc import DistmcWarning
from distmc.methods.quantiles import advice
from support.runs import index_of, samples

QUICK = {"seed": 7, "workers": 0, "audit": False}


def cauchy(rng):
    return rng.standard_cauchy()


def quantile(simulator, q, **keywords):
    return distmc.quantile(simulator, q, **QUICK | keywords)


@pytest.mark.parametrize(("size", "place"), [(59, 1), (92, 1), (93, 2), (123, 2), (124, 3)])
def test_wilks_sizes_give_the_greatest_samples_as_limits(size, place):
    ordered = sorted(samples(cauchy, 7, 0, size))
    upper = quantile(cauchy, 0.95, side="upper", max_samples=size)
    assert upper.interval == (-math.inf, ordered[-place])
    assert (upper.guaranteed, upper.n_samples, upper.status) == (True, size, "max_samples")
    lower = quantile(cauchy, 0.05, side="lower", max_samples=size)
    assert lower.interval == (ordered[place - 1], math.inf)


def test_a_tolerance_is_met_for_several_quantiles_of_several_outputs():
    def model(rng, n):
        return {"wild": rng.standard_cauchy(n), "count": rng.poisson(3, n), "id": np.arange(n)}

    tolerance = {"*": 0.1, "id": math.inf}
    found = quantile(distmc.vectorized(model), [0.75, 0.3], abs_tol=tolerance)
    assert (found.status, found.guaranteed, found.q) == ("converged", True, (0.75, 0.3))
    for q, value, low, high in zip(found.q, found.value, *found.interval, strict=True):
        assert low["wild"] <= stats.cauchy.ppf(q) <= high["wild"]
        assert max(value["wild"] - low["wild"], high["wild"] - value["wild"]) <= 0.1
        assert low["count"] == value["count"] == high["count"] == stats.poisson(3).ppf(q)
        assert (low["id"], high["id"]) == (-math.inf, math.inf)
    frame = found.to_frame()
    assert frame.loc[0.3, "wild"]["value"] == found.value[1]["wild"]
    assert frame["guaranteed"].tolist() == [True, True, False] * 2
    document = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (document["value"], document["interval"][0][0]["id"]) == (found.value, None)


def test_one_side_to_a_relative_tolerance_takes_fewer_runs():
    simulator = distmc.vectorized(lambda rng, n: rng.lognormal(size=n))
    both, upper = (quantile(simulator, 0.9, rel_tol=0.03, side=s) for s in ("both", "upper"))
    assert upper.n_samples < both.n_samples
    assert upper.interval[0] == -math.inf
    assert upper.value <= upper.interval[1] <= upper.value / 0.97
    assert stats.lognorm(1).ppf(0.9) <= upper.interval[1]
    assert "at most" in str(upper)


def test_a_list_of_q_stacks_numbers_and_arrays_as_numpy_does():
    found = quantile(lambda rng: rng.random(3), np.array([0.25, 0.5]), max_samples=101)
    drawn = samples(lambda rng: rng.random(3), 7, 0, 101)
    assert (found.value == np.quantile(drawn, [0.25, 0.5], axis=0, method="inverted_cdf")).all()


def test_a_fair_coins_median_is_never_settled_and_the_run_says_why():
    coin = distmc.vectorized(lambda rng, n: rng.random(n) < 0.5)
    for budget in (1000, 20_000):
        with pytest.warns(DistmcWarning) as caught:
            found = quantile(coin, 0.5, abs_tol=0.1, max_samples=budget)
        assert sum("may be 0 or 1" in str(each.message) for each in caught) == 1
        assert (found.status, found.interval, found.guaranteed) == ("max_samples", (0, 1), True)


def test_the_clock_ends_a_run_with_limits_that_hold_at_every_size():
    found = quantile(cauchy, 0.5, max_time=0.2, max_samples=10**7)
    exact = quantile(cauchy, 0.5, max_samples=max(found.n_samples, 6))
    assert found.status == "max_time"
    assert found.interval[0] < exact.interval[0] <= exact.interval[1] < found.interval[1]


def test_skipped_failures_leave_the_quantile_of_the_runs_that_succeed():
    def model(rng):
        return math.nan if index_of(rng) < 20 or index_of(rng) % 2 else rng.random()

    with pytest.warns(DistmcWarning, match="this is the quantile of the runs that succeed"):
        found = quantile(model, 0.95, side="upper", max_samples=138, on_failure="skip")
    assert (found.n_failed, found.interval[1]) == (79, np.nanmax(samples(model, 7, 0, 138)))
    with pytest.warns(DistmcWarning):
        assert not quantile(
            model, 0.95, side="upper", max_samples=136, on_failure="skip"
        ).guaranteed


def test_identical_samples_are_a_warning_and_no_doubt():
    with pytest.warns(DistmcWarning, match="samples were identical"):
        found = quantile(lambda rng: 3, 0.5, abs_tol=0.1)
    assert (found.interval, found.guaranteed) == ((3, 3), True)
    assert not quantile(lambda rng: 3, 0.5, abs_tol=0.1, allow_constant=True).warnings


def test_a_run_ends_at_the_most_values_that_are_kept(monkeypatch):
    monkeypatch.setattr(advice, "MAX_VALUES", 2000)
    with pytest.warns(DistmcWarning) as caught:
        found = quantile(distmc.vectorized(lambda rng, n: rng.random((n, 2))), 0.5, abs_tol=1e-3)
    assert (found.status, found.n_samples, found.guaranteed) == ("max_samples", 1000, True)
    forecast, ending = (str(each.message) for each in caught)
    assert "quantile can keep only 1,000" in forecast
    assert "ended the run after 1,000 samples" in ending


@pytest.mark.parametrize(
    ("q", "keywords", "message"),
    [
        (95, {}, "strictly between 0 and 1, not 95; for 95% give 0.95"),
        (1, {}, "cannot bound the least or greatest"),
        ([0.5, -0.1], {}, "strictly between 0 and 1, not -0.1"),
        (math.nan, {}, "q must be finite"),
        ("0.5", {}, "q must be a number"),
        ([], {}, "a list of 1 to 1,000"),
        ([0.5, 0.5], {}, "q has 0.5 twice"),
        (0.5, {"side": "top"}, "side must be 'both', 'lower' or 'upper'"),
        (0.5, {"method": "clt"}, "method is for a mean"),
        (0.5, {"controls": "parameters"}, "controls is for a mean"),
        (0.5, {"max_samples": None}, "give a tolerance"),
        (0.5, {"max_samples": 20_000_001}, "at most 20,000,000 of them"),
        (0.95, {"side": "upper", "max_samples": 58}, "least that would do is max_samples=59$"),
        (0.95, {"max_samples": 71}, "least that would do is max_samples=72$"),
        ([0.5, 0.99], {"abs_tol": 1}, "least that would do is max_samples=437$"),
        (1 - 1e-9, {"abs_tol": 1, "max_samples": None}, "more than quantile can keep"),
    ],
    ids=range(16),
)
def test_bad_arguments_are_refused_before_any_sample(q, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quantile(lambda rng: sys.exit("a sample was drawn"), q, **{"max_samples": 100} | keywords)


def test_a_named_tuple_keeps_its_names_for_each_q():
    pair = namedtuple("pair", "low high")
    found = quantile(lambda rng: pair(u := rng.random(), u + 1), [0.25, 0.75], max_samples=400)
    assert [each.high for each in found.value] == pytest.approx([1.25, 1.75], abs=0.1)
    assert found.interval[0][1]["low"] == pytest.approx(0.7, abs=0.1)
