import math
import statistics

import numpy as np
import pytest

from distmc import Bounded
from distmc.methods.base import Goal, Target
from distmc.samples.outputs import Layout
from support.rules import bernoulli, drive, goal, sampled

UNIT = Bounded(0, 1)


@pytest.mark.parametrize(
    ("source", "aim", "total"),
    [
        (lambda seed: bernoulli(seed, 0.5), goal(0.01), 13_313),
        (lambda seed: bernoulli(seed, 0.01), goal(rel_tol=0.1), 59_790),
        (lambda seed: bernoulli(seed, 1e-4), goal(rel_tol=0.2), 1_810_000),
        (lambda seed: sampled(lambda rng, n: rng.beta(2, 18, n), seed), goal(0.002), 8_504),
    ],
)
def test_reference_totals(source, aim, total):
    runs = [drive(UNIT, aim, source(seed)) for seed in range(11)]
    assert statistics.median(run.stop for run in runs) == pytest.approx(total, 0.1)
    assert all(run.report.converged and run.report.proved for run in runs)


@pytest.mark.parametrize("p", [0, 1])
def test_no_event_seen_still_gives_a_limit_and_no_doubt(p):
    run = drive(UNIT, goal(0.001), bernoulli(0, p))
    assert (run.mean(), run.report.doubts) == (p, ())
    assert run.stop <= 4300
    assert p in run.interval()
    assert 0.00098 < run.half_width() <= 0.001
    assert run.report.assumption == "samples lie in [0, 1]"


def test_an_unlucky_start_does_not_stall_the_run():
    runs = [drive(UNIT, goal(0.01), bernoulli(seed, 0.02)) for seed in range(30)]
    assert max(run.stop for run in runs) < 5000


def test_a_negative_mean_mirrors_a_positive_one():
    def run(sign):
        source = sampled(lambda rng, n: sign * rng.beta(2, 5, n))
        return drive(Bounded(*sorted([0, sign])), goal(rel_tol=0.05), source)

    positive, negative = run(1), run(-1)
    assert negative.stop == positive.stop
    assert negative.interval() == pytest.approx([-end for end in reversed(positive.interval())])
    assert all(abs(positive.mean() - end) <= 0.05 * end for end in positive.interval())


@pytest.mark.parametrize("budget", [1, 2, 9, 100])
def test_any_budget_gives_an_interval_within_the_limits(budget):
    run = drive(Bounded(2, 5), goal(max_samples=budget), sampled(lambda rng, n: 2 + rng.random(n)))
    low, high = run.interval()
    assert run.report.proved
    assert 2 <= low <= run.mean() <= high <= 5


def test_a_budget_tunes_the_bets_whatever_the_unreachable_tolerance():
    aims = goal(max_samples=5000), goal(1e-6, max_samples=5000)
    alone, unreachable = (drive(UNIT, aim, sampled(lambda r, n: r.random(n) < 0.5)) for aim in aims)
    assert alone.interval() == unreachable.interval()
    assert alone.half_width() < 2.7 * 0.5 / math.sqrt(5000)
    assert "but the budget is 5,000" in unreachable.rule.warnings[0]


def test_a_run_with_only_a_clock_spends_all_of_alpha_on_the_early_bound():
    run = drive(UNIT, goal(timed=True), bernoulli(0, 0.0), clock=10_000)
    assert run.half_width() == pytest.approx(math.log(20 / 0.025) / 0.95 / 10_000, 1e-3)


def test_rel_tol_warns_when_no_event_comes_but_not_for_a_merely_rare_one():
    never = drive(UNIT, goal(rel_tol=0.1, max_samples=5000), bernoulli(0, 0.0))
    assert any("add an abs_tol" in warning for warning in never.rule.warnings)
    assert (never.report.proved, never.report.n_forecast) == (True, None)
    assert drive(UNIT, goal(rel_tol=0.3), bernoulli(0, 0.001)).rule.warnings == []


def test_rel_tol_warns_when_values_of_both_signs_cancel():
    source = sampled(lambda _, n: np.resize([-1, 1], n))
    run = drive(Bounded(-1, 1), goal(rel_tol=0.1), source, clock=2000)
    assert any("add an abs_tol" in warning for warning in run.rule.warnings)


def test_each_output_has_its_own_limits_and_a_reported_one_needs_none():
    method = Bounded({"a": 0, "b": -10, "c": -math.inf}, {"a": 1, "b": 10})
    aim = Goal((Target(0, 0.05), Target(1, 0.5)), layout=Layout("dict", ("a", "b", "c")))
    source = sampled(lambda rng, n: rng.uniform([0, -10, -1e9], [1, 10, 1e9], (n, 3)))
    run = drive(method, aim, source)
    assert run.report.converged
    assert run.covers(0.5, 0)
    assert run.covers(0.0, 1)
    with pytest.raises(ValueError, match="finite range for output 'c'"):
        method.start(Goal((Target(2, 0.1),), layout=aim.layout))


@pytest.mark.parametrize(
    ("low", "high", "error", "message"),
    [
        (1, 1, ValueError, "low must be less than high, not 1 and 1"),
        ([0, 2], 1, ValueError, "less than high for output 1, not 2 and 1"),
        ({"a": 3}, {"a": 1}, ValueError, "less than high for output 'a'"),
        ([0, 0], [1, 1, 1], ValueError, "length 2, but high is an array of length 3"),
        (math.nan, 1, ValueError, "low must not be NaN"),
        (0, "1", TypeError, "high must be a number"),
    ],
)
def test_bad_limits_are_refused(low, high, error, message):
    with pytest.raises(error, match=message):
        Bounded(low, high)
