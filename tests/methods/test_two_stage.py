import math

import numpy as np
import pytest

from distmc import CLT, TwoStage
from distmc.methods import fixed_size
from distmc.methods.base import Goal, Target
from distmc.methods.staged import first_stage
from distmc.samples.outputs import Layout
from support.rules import bernoulli, drive, gaussian, goal, ideal, sampled

LEVEL = first_stage.stage_level(0.05)
SMALL = TwoStage(n_sigma=1024)


def unit_variance_pilot(n_sigma, mean=0.0):
    """Samples whose first `n_sigma` have an unbiased variance of exactly 1."""
    return ideal(mean, math.sqrt(1 - 1 / n_sigma))


@pytest.mark.parametrize(
    ("alpha", "ratio", "total"),
    [
        (0.05, 5, 12_224),
        (0.05, 20, 32_982),
        (0.05, 100, 273_515),
        (0.05, 1000, 11_879_951),
        (0.01, 5, 63_028),
        (0.01, 20, 92_034),
        (0.01, 100, 706_705),
        (0.01, 1000, 21_082_495),
    ],
)
def test_reference_totals(alpha, ratio, total):
    aim = goal(1 / ratio, alpha=alpha)
    n_sigma = TwoStage().start(aim).ask()
    run = drive(TwoStage(), aim, unit_variance_pilot(n_sigma))
    assert (run.stop, run.report.n_pilot, run.report.n_forecast) == (total, n_sigma, total)
    assert run.report.converged
    assert run.report.proved
    assert run.half_width() <= 1 / ratio


def test_the_half_width_is_just_within_the_tolerance():
    assert 0.009999 < drive(TwoStage(), goal(0.01), gaussian(0)).half_width() <= 0.01


@pytest.mark.parametrize(
    ("method", "n_sigma", "kurtosis"),
    [
        (TwoStage(), 6112, 50),
        (TwoStage(kurtosis_max=10), 1123, 10),
        (TwoStage(inflation=2), 3354, 50),
        (TwoStage(n_sigma=1024), 1024, 9.208),
        (TwoStage(kurtosis_max=20, n_sigma=1024), 1024, 20),
        (TwoStage(5, 1024, 1.5), 1024, 5),
    ],
)
def test_missing_parameters_are_filled_in(method, n_sigma, kurtosis):
    report = drive(method, goal(0.1), ideal()).report
    assert (report.n_pilot, report.kurtosis_max) == (n_sigma, pytest.approx(kurtosis, abs=1e-3))


@pytest.mark.parametrize(
    ("method", "aim", "message"),
    [
        (TwoStage(28, 1024), goal(0.1), "above the 27.6 that n_sigma=1024 allows with any"),
        (TwoStage(10, 1024, 1.5), goal(0.1), "above the 9.208 .* raise n_sigma to 1123"),
        (TwoStage(), goal(0.1, max_samples=6112), "first stage of 6,112; raise max_samples"),
        (TwoStage(), goal(timed=True), "TwoStage needs abs_tol, rel_tol or max_samples"),
        (CLT(), goal(0.1, max_samples=1000), "first stage of 1,024; raise max_samples"),
    ],
)
def test_an_impossible_goal_is_refused(method, aim, message):
    with pytest.raises(ValueError, match=message):
        method.start(aim)


def test_a_bound_that_excludes_a_gaussian_warns_before_any_sample():
    (warning,) = SMALL.start(goal(0.1, alpha=0.01)).warnings
    assert "kurtosis ≤ 2.59, which excludes even a Gaussian" in warning


def test_a_tiny_first_stage_runs_but_is_doubted():
    run = drive(TwoStage(n_sigma=2), goal(0.5), sampled(lambda rng, n: rng.random(n)))
    assert "observed kurtosis" in run.report.doubts[-1]


@pytest.mark.parametrize(("floor", "second"), [(True, 1024), (False, 1)])
def test_the_floor_decides_stage_two_when_the_tolerance_is_far_above_sigma(floor, second):
    run = drive(TwoStage(n_sigma=1024, floor=floor), goal(100.0), gaussian(1), watch=True)
    assert run.stop == run.horizons[0][1] == 1024 + second
    assert run.report.converged


def test_a_budget_widens_the_interval_and_warns_after_stage_one():
    run = drive(TwoStage(), goal(0.001, max_samples=50_000), unit_variance_pilot(6112))
    width = 1.5 * fixed_size.half_width(50_000 - 6112, LEVEL, 50)
    assert (run.stop, run.report.proved, run.report.converged) == (50_000, True, False)
    assert run.half_width() == pytest.approx(width)
    assert run.report.n_forecast == 11_879_951
    assert "need about 11,879,951 samples, but the budget is 50,000" in run.rule.warnings[0]


@pytest.mark.parametrize(("clock", "n_pilot"), [(0, 0), (500, 0), (1024, 0), (5000, 1024)])
def test_a_stage_cut_by_the_clock_proves_nothing(clock, n_pilot):
    report = drive(SMALL, goal(0.01), gaussian(0), clock).report
    assert (report.proved, report.intervals, report.n_pilot) == (False, {}, n_pilot)
    assert report.averaged.n == clock - n_pilot


def test_a_variance_above_the_bound_in_stage_two_is_doubted():
    sources = iter([ideal(std=1.0), ideal(std=1.6)])
    (doubt,) = drive(SMALL, goal(0.1), lambda n: next(sources)(n)).report.doubts
    assert "in stage two exceeds the bound from stage one" in doubt


@pytest.mark.parametrize("method", [SMALL, CLT()])
def test_a_constant_first_stage_stays_doubted(method):
    sources = iter([bernoulli(0, 0.0), bernoulli(0, 0.5)])
    report = drive(method, goal(0.1), lambda n: next(sources)(n)).report
    assert "the first 1,024 samples of the output were identical" in report.doubts[0]


def test_outputs_share_alpha_and_the_neediest_sets_the_size():
    aim = Goal((Target(0, 1.0), Target(2, 0.05)), layout=Layout.array(3))
    run = drive(TwoStage(10), aim, sampled(lambda rng, n: rng.normal(size=(n, 3))))
    assert run.report.n_pilot == first_stage.size_needed(10, 1.5, first_stage.stage_level(0.025))
    assert set(run.report.intervals) == {0, 2}
    assert run.half_width(2) == pytest.approx(0.05, 1e-3)


def test_relative_error_shrinks_the_last_mean():
    run = drive(SMALL, goal(rel_tol=0.05), gaussian(3, mean=-1))
    average, (low, high) = run.report.averaged[0].mean, run.interval()
    assert run.report.converged
    assert run.mean() == pytest.approx(average * (1 - ((high - low) / 2 / average) ** 2), 1e-12)
    assert run.report.averaged.n == run.stop - run.report.n_pilot


@pytest.mark.parametrize(
    ("abs_tol", "rel_tol", "mean"),
    [
        (0, 0.05, 2),
        (0, 0.1, -1),
        (0, 0.5, 0.01),
        (0.01, 0.05, -3),
        (0.02, 0.1, 0),
        (1e-4, 0.9, 0.1),
    ],
)
def test_the_iterative_algorithms_meet_their_tolerance(abs_tol, rel_tol, mean):
    runs = [drive(SMALL, goal(abs_tol, rel_tol), gaussian(seed, mean)) for seed in range(100)]
    assert all(run.report.converged and run.report.proved for run in runs)
    tolerance = max(abs_tol, rel_tol * abs(mean))
    assert sum(abs(run.mean() - mean) > tolerance or not run.covers(mean) for run in runs) <= 5


@pytest.mark.parametrize("method", [SMALL, CLT()])
@pytest.mark.parametrize("abs_tol", [0, 1e-9])
def test_a_zero_mean_ends_cleanly_at_the_budget(method, abs_tol):
    run = drive(method, goal(abs_tol, 0.1, max_samples=10**7), gaussian(0))
    assert (run.stop, run.report.converged) == (10**7, False)
    assert run.covers(0)
    assert run.half_width() < 0.01
    assert any("add an abs_tol" in warning for warning in run.rule.warnings) == (abs_tol == 0)


def test_a_last_stage_that_the_budget_leaves_tiny_is_pooled_with_the_one_before():
    whole = drive(SMALL, goal(rel_tol=0.01), ideal(1.0), clock=2048)
    cut = drive(SMALL, goal(rel_tol=0.01, max_samples=2050), ideal(1.0))
    assert (cut.report.n_pilot, cut.report.averaged.n, cut.report.proved) == (1024, 1026, True)
    assert whole.half_width() < cut.half_width() < 1.1 * whole.half_width()


def test_each_output_may_have_its_own_kind_of_tolerance():
    targets = Target(0, 0.1), Target(1, rel_tol=0.5), Target(2, 0.01, 0.05)
    means = np.array([0.0, -0.5, 3.0])
    source = sampled(lambda rng, n: rng.normal(means, size=(n, 3)))
    run = drive(TwoStage(4), Goal(targets, layout=Layout.array(3)), source)
    assert run.report.converged
    assert all(run.covers(mean, output) for output, mean in enumerate(means))
    assert all(run.half_width(i) <= limit for i, limit in enumerate([0.1, 0.25, 0.15]))


def test_clt_takes_the_textbook_size_and_proves_nothing():
    run = drive(CLT(), goal(0.01), unit_variance_pilot(1024))
    assert run.stop == 1024 + math.ceil((1.959963985 * 1.2 / 0.01) ** 2)
    assert (run.report.converged, run.report.proved, run.report.assumption) == (True, False, None)
    assert run.half_width() == pytest.approx(0.01, 1e-4)


def test_clt_extends_one_average_until_a_relative_tolerance_is_met():
    for seed in range(20):
        run = drive(CLT(), goal(rel_tol=0.02), gaussian(seed, -0.3))
        assert (run.report.converged, run.report.n_pilot) == (True, 1024)
        assert 0.017 < run.half_width() / abs(run.mean()) <= 0.02


def test_clt_gives_its_interval_when_the_clock_ends_the_run():
    run = drive(CLT(), goal(timed=True), unit_variance_pilot(1024), clock=11_024)
    assert run.half_width() == pytest.approx(1.96 * 1.2 / 100, 1e-4)
