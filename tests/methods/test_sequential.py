import math
import re

import numpy as np
import pytest

from distmc import Sequential
from distmc.methods import fixed_size
from distmc.methods.anytime import mean_bound
from distmc.methods.anytime.sequential_bounds import Design
from distmc.methods.base import Goal, Target
from distmc.samples.outputs import Layout
from distmc.samples.stream import Cells
from distmc.samples.sums import Sums
from support.rules import bernoulli, drive, gaussian, goal, ideal, sampled

DESIGN = Design(50, 0.05)


def switching(first, at, second):
    """Draw from `first` up to the look at or after index `at`, and then from `second`."""
    drawn = [0]

    def source(n):
        drawn[0] += n
        return (first if drawn[0] - n < at else second)(n)

    return source


@pytest.mark.parametrize(
    ("alpha", "ratio", "total"),
    [
        (0.05, 5, 752),
        (0.05, 20, 4_660),
        (0.05, 100, 92_274),
        (0.05, 1000, 4_967_968),
        (0.01, 5, 984),
        (0.01, 20, 6_541),
        (0.01, 100, 127_774),
        (0.01, 1000, 9_162_272),
    ],
)
def test_reference_totals(alpha, ratio, total):
    run = drive(Sequential(), goal(1 / ratio, alpha=alpha), ideal())
    assert (run.stop, run.report.converged, run.report.proved) == (total, True, True)
    assert run.half_width() <= 1 / ratio
    assert (run.rule.warnings, run.report.doubts) == ([], ())
    forecast = Design(50, alpha).total_size(Target(0, 1 / ratio), 0.0, 1.0)
    assert forecast == pytest.approx(total, 0.02)


def test_the_tuned_interval_is_the_formula_on_the_samples_after_the_pilot():
    ys = np.random.default_rng(5).exponential(size=10_000)
    rest = iter(ys)
    run = drive(Sequential(), goal(0.05), sampled(lambda _, n: np.fromiter(rest, float, n)))
    pilot, fresh = ys[: run.report.n_pilot], ys[run.report.n_pilot : run.stop]
    size = DESIGN.tuned_size(len(pilot), 0.05 / pilot.std(ddof=1))
    planned = size * pilot.var(ddof=1) * (1 + 2 * DESIGN.variance.factor(len(pilot) + size)) / 3
    rho = 12 * planned / (2 * math.log(2 / 0.0414))
    bound = DESIGN.variance.factor(run.stop) * ys[: run.stop].var()
    width = mean_bound.half_width(len(fresh), fresh.var(), bound, rho, 0.0414, 5e-5, 12)
    assert 32 * len(pilot) >= size
    assert run.interval() == pytest.approx((fresh.mean() - width, fresh.mean() + width), 1e-10)


def test_nothing_is_proved_before_the_variance_is_bounded():
    before, after = (drive(Sequential(), goal(0.05), gaussian(0), clock) for clock in (463, 464))
    assert (before.report.proved, before.report.intervals) == (False, {})
    assert (before.report.n_pilot, before.report.averaged) == (0, before.total)
    assert after.report.proved


def test_the_early_bound_serves_a_run_that_the_clock_ends_in_its_pilot():
    run = drive(Sequential(), goal(1e-6, timed=True), ideal(), clock=100_000)
    assert (run.report.proved, run.report.converged, run.report.n_pilot) == (True, False, 104)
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
    assert run.half_width() == pytest.approx(sigma * fixed_size.half_width(n, 0.0414, 50))
    cut = drive(Sequential(), goal(0.001), ideal(), clock=run.stop - 1)
    assert (cut.report.n_pilot, cut.report.proved) == (104, True)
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
    assert (run.report.converged, run.report.n_pilot) == (True, 10**5)
    assert run.half_width() <= 0.001 * run.interval()[0]


def test_a_finish_does_not_lean_on_a_pilot_that_later_samples_belie():
    aim = goal(0.001, max_samples=10**7, cells=Cells(10**5))
    run = drive(Sequential(), aim, switching(ideal(), 200_000, ideal(0.0, 3.0)))
    assert (run.stop, run.report.converged) == (10**7, False)


@pytest.mark.parametrize(("budget", "width"), [(2000, 4.0), (10**5, 3.1), (10**8, 2.1)])
def test_a_budget_alone_buys_a_narrow_interval(budget, width):
    run = drive(Sequential(), goal(max_samples=budget), ideal())
    assert (run.stop, run.report.proved, run.report.converged) == (budget, True, False)
    assert run.half_width() * math.sqrt(budget) < width
    assert run.rule.warnings == []


def test_an_unreachable_tolerance_warns_early_and_forecasts_a_larger_run():
    aim = goal(0.01, max_samples=5000)
    (warning,) = drive(Sequential(), aim, ideal(), clock=104).rule.warnings
    assert "but the budget is 5,000; raise max_samples" in warning
    run = drive(Sequential(), aim, ideal())
    assert (run.stop, run.report.proved, len(run.rule.warnings)) == (5000, True, 1)
    assert run.report.n_forecast == pytest.approx(92_274, 0.02)


@pytest.mark.parametrize("budget", [60, 200, 463])
def test_a_budget_too_small_names_the_largest_kurtosis_bound_that_fits(budget):
    aim = goal(max_samples=budget)
    (warning,) = Sequential().start(aim).warnings
    assert "needs at least 464" in warning
    fitting = int(re.search(r"kurtosis_max=(\d+)", warning)[1])
    assert drive(Sequential(fitting), aim, ideal()).report.proved
    assert not drive(Sequential(fitting + 1), aim, ideal()).report.proved


@pytest.mark.parametrize("budget", [1, 2, 33])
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
    source = switching(bernoulli(0, 0.0), 464, bernoulli(0, 0.5))
    run = drive(Sequential(), goal(max_samples=5000), source)
    assert "the first 464 samples of the output were identical" in run.report.doubts[0]
    assert 0 < run.half_width() < 0.1


def test_an_output_that_varies_late_but_in_time_is_not_doubted():
    source = switching(bernoulli(0, 0.0), 300, bernoulli(0, 0.5))
    report = drive(Sequential(), goal(0.1), source).report
    assert report.doubts == ()
    assert report.n_pilot > 300


def test_a_high_observed_kurtosis_names_a_bound_that_clears_it():
    (doubt,) = drive(Sequential(), goal(0.001), bernoulli(1, 0.01)).report.doubts
    larger = int(re.search(r"try kurtosis_max=(\d+)", doubt)[1])
    assert drive(Sequential(larger), goal(0.001), bernoulli(1, 0.01)).report.doubts == ()


def test_outputs_share_alpha_and_one_that_is_only_reported_takes_none():
    def source(n):
        return Sums([*ideal()(n).outputs * 5, *ideal(std=1e6)(n).outputs])

    aim = Goal(tuple(Target(output, 0.05) for output in range(5)), layout=Layout.array(6))
    run = drive(Sequential(), aim, source)
    assert run.stop == 6541  # As for one output at alpha = 0.01.
    assert set(run.report.intervals) == set(range(5))


def test_messages_stay_short_with_many_outputs():
    source = sampled(lambda _, n: np.zeros((n, 300)))
    (doubt,) = drive(Sequential(3), goal(0.1, outputs=300), source).report.doubts
    assert "output 0 (and 299 others)" in doubt
    assert len(doubt) < 300
