import math
import re

import numpy as np
import pytest

from distmc import Sequential
from distmc.methods import fixed_size
from distmc.methods.anytime.design import Design
from distmc.methods.base import Goal, Target
from distmc.methods.forecast import samples_needed
from distmc.samples.outputs import Layout
from distmc.samples.stream import Cells
from distmc.samples.sums import Sums
from support.rules import bernoulli, drive, gaussian, goal, ideal, sampled

DESIGN = Design(50, 0.05, 1)
FEWEST = DESIGN.variance.first_finite


def switching(first, at, second):
    """Draw from `first` up to the look at or after index `at`, and then from `second`."""
    drawn = [0]

    def source(n):
        drawn[0] += n
        return (first if drawn[0] - n < at else second)(n)

    return source


@pytest.mark.parametrize(
    ("ratio", "most"), [(2, 440), (5, 620), (10, 1120), (20, 2850), (100, 57_000), (1000, 5e6)]
)
def test_the_median_cost_and_its_forecast(ratio, most):
    runs = [drive(Sequential(), goal(1 / ratio), gaussian(seed)) for seed in range(15)]
    assert all(run.report.converged and run.report.proved for run in runs)
    assert all(run.half_width() <= 1 / ratio for run in runs)
    assert all((run.rule.warnings, run.report.doubts) == ([], ()) for run in runs)
    median = np.median([run.stop for run in runs])
    assert median <= 1.03 * most  # The benchmark has enough seeds to do without the margin.
    assert samples_needed(Sequential(), goal(1 / ratio), [0], [1]) == pytest.approx(median, 0.05)


def test_the_estimate_is_the_mean_of_all_samples():
    run = drive(Sequential(), goal(0.05), gaussian(0))
    assert (run.report.n_pilot, run.report.averaged) == (0, run.total)


@pytest.mark.parametrize(
    "first",
    [
        np.ones(300),
        1 + 1e-9 * np.arange(100),
        np.resize([0.9, 1.1], 64),
        np.resize([-1e-200, 1e-200], 40),
        np.array([60.0]),
        np.resize([-2.0, -3.0], 16),
    ],
    ids=["constant", "nearly constant", "narrow", "minute", "outlier", "off centre"],
)
@pytest.mark.parametrize("aim", [goal(0.05), goal(rel_tol=0.05)], ids=["absolute", "relative"])
def test_no_first_samples_stall_a_run(first, aim):
    for seed in range(3):
        values = iter(np.append(first, np.random.default_rng(seed).normal(1, 1, 20_000)))
        source = sampled(lambda _, n, values=values: np.fromiter(values, float, n))
        run = drive(Sequential(), aim, source, clock=14_000)
        assert run.report.converged


def test_nothing_is_proved_before_the_variance_is_bounded():
    before, after = (drive(Sequential(), goal(0.05), gaussian(0), FEWEST - k) for k in (1, 0))
    assert (before.report.proved, before.report.intervals) == (False, {})
    assert (before.report.n_pilot, before.report.averaged) == (0, before.total)
    assert after.report.proved


def test_the_early_bound_serves_a_run_that_the_clock_ends_in_its_pilot():
    run = drive(Sequential(), goal(1e-6, timed=True), ideal(), clock=100_000)
    assert (run.report.proved, run.report.converged, run.report.n_pilot) == (True, False, 0)
    assert 4.5 < run.half_width() * math.sqrt(100_000) < 5


def test_a_run_with_only_a_clock_spends_the_means_share_on_its_one_bound():
    run = drive(Sequential(), goal(timed=True), ideal(), clock=100_000, watch=True)
    assert 3.3 < run.half_width() * math.sqrt(100_000) < 3.7
    assert run.horizons[0][1] == run.horizons[-1][0] == 10**9
    assert run.report.n_forecast is None


@pytest.mark.parametrize("aim", [{"abs_tol": 0.05}, {"max_samples": 3000}])
def test_a_clock_that_does_not_strike_changes_nothing(aim):
    plain, timed = (drive(Sequential(), goal(**aim, timed=t), gaussian(2)) for t in (False, True))
    assert plain.report == timed.report


def test_the_finish_belongs_to_exactly_its_samples():
    run = drive(Sequential(), goal(0.001), ideal())
    n = run.stop - run.report.n_pilot
    sigma = math.sqrt(DESIGN.variance.factor(run.stop))
    assert run.half_width() == pytest.approx(
        sigma * fixed_size.half_width(n, DESIGN.mean_level, 50)
    )
    cut = drive(Sequential(), goal(0.001), ideal(), clock=run.stop - 1)
    assert (cut.report.n_pilot, cut.report.proved) == (0, True)
    assert cut.half_width() > 0.002


def test_the_end_of_the_finish_does_not_depend_on_its_own_samples():
    usual = drive(Sequential(), goal(0.001), ideal())
    other = drive(
        Sequential(), goal(0.001), switching(ideal(), usual.report.n_pilot, ideal(0, 0.8))
    )
    assert (other.stop, other.report.n_pilot) == (usual.stop, usual.report.n_pilot)


def test_a_finish_that_proves_too_wide_gives_way_to_the_early_bound():
    aim = goal(rel_tol=0.001, cells=Cells(10**5))
    run = drive(Sequential(), aim, switching(ideal(1.0), 200_000, ideal(0.9)))
    assert (run.report.converged, run.report.n_pilot) == (True, 0)
    assert run.half_width() <= 0.001 * run.interval()[0]


def test_a_finish_does_not_lean_on_a_pilot_that_later_samples_belie():
    aim = goal(0.001, max_samples=10**7, cells=Cells(10**5))
    run = drive(Sequential(), aim, switching(ideal(), 200_000, ideal(0.0, 3.0)))
    assert (run.stop, run.report.converged) == (10**7, False)


@pytest.mark.parametrize(
    ("budget", "width"), [(1000, 3.5), (3000, 2.7), (10**5, 2.5), (10**8, 2.1)]
)
def test_a_budget_alone_buys_a_narrow_interval(budget, width):
    runs = [drive(Sequential(), goal(max_samples=budget), gaussian(seed)) for seed in range(15)]
    for run in runs:
        assert (run.stop, run.report.proved, run.report.converged) == (budget, True, False)
        assert run.rule.warnings == []
    assert np.median([run.half_width() for run in runs]) * math.sqrt(budget) < width


def test_an_unreachable_tolerance_warns_early_and_forecasts_a_larger_run():
    aim = goal(0.01, max_samples=5000)
    (warning,) = drive(Sequential(), aim, ideal(), clock=104).rule.warnings
    assert "but the budget is 5,000; raise max_samples" in warning
    run = drive(Sequential(), aim, ideal())
    assert (run.stop, run.report.proved, len(run.rule.warnings)) == (5000, True, 1)
    assert run.report.n_forecast == pytest.approx(56_000, 0.04)


@pytest.mark.parametrize("budget", [60, 200, FEWEST - 1])
def test_a_budget_too_small_names_the_largest_kurtosis_bound_that_fits(budget):
    aim = goal(max_samples=budget)
    (warning,) = Sequential().start(aim).warnings
    assert f"needs at least {FEWEST}" in warning
    fitting = int(re.search(r"kurtosis_max=(\d+)", warning)[1])
    assert drive(Sequential(fitting), aim, ideal()).report.proved
    assert not drive(Sequential(fitting + 1), aim, ideal()).report.proved


@pytest.mark.parametrize("budget", [1, 2, 25])
def test_a_budget_that_fits_no_kurtosis_bound_still_gives_a_mean(budget):
    run = drive(Sequential(), goal(0.1, max_samples=budget), ideal(3.0))
    assert (run.stop, run.mean(), run.report.proved) == (budget, 3.0, False)
    assert "no kurtosis_max that admits a Gaussian" in run.rule.warnings[0]


def test_one_batch_that_fills_the_budget_still_gives_an_interval():
    run = drive(Sequential(), goal(max_samples=10**5, cells=Cells(10**5)), ideal())
    assert run.half_width() * math.sqrt(10**5) < 3.1


def test_a_mean_near_zero_warns_only_if_rel_tol_stands_alone():
    alone, both = (drive(Sequential(), goal(tol, 0.1), ideal(), clock=2000) for tol in (0, 0.01))
    assert sum("may never be met; add an abs_tol" in w for w in alone.rule.warnings) == 1
    assert both.rule.warnings == []


def test_an_output_that_varies_only_after_the_variance_bound_stays_doubted():
    source = switching(bernoulli(0, 0.0), FEWEST, bernoulli(0, 0.5))
    run = drive(Sequential(), goal(max_samples=5000), source)
    assert re.match(r"the first 3\d\d samples of the output were identical", run.report.doubts[0])
    assert 0 < run.half_width() < 0.1


def test_an_output_that_varies_late_but_in_time_is_not_doubted():
    source = switching(bernoulli(0, 0.0), 200, bernoulli(0, 0.5))
    report = drive(Sequential(), goal(0.1), source).report
    assert (report.converged, report.doubts) == (True, ())


def test_a_high_observed_kurtosis_names_a_bound_that_clears_it():
    (doubt,) = drive(Sequential(), goal(0.001), bernoulli(1, 0.01)).report.doubts
    larger = int(re.search(r"try kurtosis_max=(\d+)", doubt)[1])
    assert drive(Sequential(larger), goal(0.001), bernoulli(1, 0.01)).report.doubts == ()


def test_outputs_share_alpha_and_one_that_is_only_reported_takes_none():
    def source(n):
        return Sums([*ideal()(n).outputs * 5, *ideal(std=1e6)(n).outputs])

    aim = Goal(tuple(Target(output, 0.05) for output in range(5)), layout=Layout.array(6))
    run = drive(Sequential(), aim, source)
    assert run.stop == drive(Sequential(), goal(0.05, alpha=0.01), ideal()).stop
    assert set(run.report.intervals) == set(range(5))


def test_messages_stay_short_with_many_outputs():
    source = sampled(lambda _, n: np.zeros((n, 300)))
    (doubt,) = drive(Sequential(3), goal(0.1, outputs=300), source).report.doubts
    assert "output 0 (and 299 others)" in doubt
    assert len(doubt) < 300


@pytest.mark.parametrize("aim", [{"abs_tol": 0.1}, {"max_samples": 3000}])
def test_many_outputs_need_few_looks(aim):
    source = sampled(lambda rng, n: rng.standard_normal((n, 100)) * np.linspace(0.5, 1, 100))
    run = drive(Sequential(), goal(**aim, outputs=100), source, watch=True)
    assert len(run.horizons) <= 16
    assert run.stop <= 3300
    assert all(run.covers(0, output) and run.half_width(output) <= 0.1 for output in range(100))


def test_an_easy_output_gets_as_narrow_an_interval_as_the_run_allows():
    source = sampled(lambda rng, n: rng.standard_normal((n, 2)) * [1, 0.1])
    run = drive(Sequential(), goal(0.05, outputs=2), source)
    assert run.half_width(1) < 0.15 * run.half_width(0)


@pytest.mark.parametrize("allowed", [False, True])
def test_an_output_that_only_rounding_varies_counts_as_constant(allowed):
    source = sampled(lambda rng, n: (0.3 + (y := rng.random(n))) - y)
    report = drive(Sequential(), goal(0.01, allow_constant=allowed), source).report
    assert ["identical but for rounding" in doubt for doubt in report.doubts] == [True][allowed:]


def test_samples_that_drift_do_not_get_an_absurdly_narrow_guarantee():
    drift = np.interp(np.arange(8000), [0, 1000, 2000, 3000, 4000, 8000], [0, 0, 1, 0, -1, 0.25])
    values = iter(drift + np.random.default_rng(0).standard_normal(8000))
    source = sampled(lambda _, n: np.fromiter(values, float, n))
    run = drive(Sequential(), goal(max_samples=8000), source)
    assert run.half_width() < 0.005
    assert "contradict others" in run.report.doubts[0]


def test_a_run_of_few_batches_allows_for_bets_that_seldom_change():
    aim = goal(1 / 31, cells=Cells(500))
    stops = [drive(Sequential(), aim, gaussian(seed)).stop for seed in range(20)]
    assert samples_needed(Sequential(), aim, [0], [1]) == pytest.approx(np.median(stops), 0.07)
    assert np.quantile(stops, 0.8) <= 10_500
