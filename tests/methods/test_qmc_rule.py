import math

import numpy as np
import pytest

from distmc import Integrand, Lattice, Sobol
from distmc.methods.base import Goal, Target
from distmc.samples.outputs import Layout
from distmc.samples.stream import Cell
from distmc.samples.sums import Sums


def values_of(f, dimension=3, n=2**16):
    simulator = Integrand(f, dimension).prepared("sobol")
    return np.reshape(simulator.draw(7, Cell(0, 0, n)).values, (n, -1))


SMOOTH = values_of(lambda x: np.exp(x.sum(axis=1)))


def goal(abs_tol=0.0, rel_tol=0.0, **options):
    return Goal((Target(0, abs_tol, rel_tol),), **options)


def run(goal, values, method=None, until=math.inf):
    """The rule and its report, after it has been told all that it asks for up to `until`."""
    rule, told, total = (method or Sobol()).start(goal), 0, Sums()
    while (stop := rule.ask()) is not None and stop <= until:
        assert told < stop <= rule.horizon() <= goal.budget
        told, total = stop, total + Sums.fast(values[told:stop])
        rule.tell(total)
    if rule.ask() is not None:
        told, total = until, Sums.fast(values[:until]) if until else Sums()
    return rule, rule.report(told, total)


def qse(values):
    return values.reshape(8, -1).mean(axis=1).std(ddof=1) / math.sqrt(8)


@pytest.mark.parametrize("method", [Sobol(), Lattice(n_min=8, inflation=4)])
@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-4])
def test_it_stops_at_the_first_power_of_two_whose_error_estimate_is_small_enough(method, tolerance):
    _, report = run(goal(tolerance), SMOOTH, method)
    sizes = (method.n_min << k for k in range(20))
    n = next(n for n in sizes if method.inflation * qse(SMOOTH[:n]) <= tolerance)
    mean, error = SMOOTH[:n].mean(), qse(SMOOTH[:n])
    assert (report.averaged.n, report.n_forecast, report.converged) == (n, n, True)
    assert report.std_errors[0] == pytest.approx(error)
    width = method.inflation * error
    assert report.intervals[0] == pytest.approx((mean - width, mean + width), abs=1e-12)
    assert (report.proved, report.assumption, report.doubts) == (False, None, ())


@pytest.mark.parametrize("scale", [-1.0, 2.0**1000, -(2.0**-1000)])
def test_a_relative_tolerance_does_not_depend_on_scale_or_sign(scale):
    _, plain = run(goal(rel_tol=1e-5), SMOOTH)
    _, scaled = run(goal(rel_tol=1e-5), SMOOTH * scale)
    assert (scaled.converged, scaled.averaged.n) == (True, plain.averaged.n)
    assert scaled.std_errors[0] == plain.std_errors[0] * abs(scale)


def test_a_large_offset_does_not_hide_the_error():
    steps = np.round(SMOOTH)
    reports = [run(goal(max_samples=4096), steps + offset)[1] for offset in (0, 2.0**52)]
    assert reports[0].std_errors[0] == reports[1].std_errors[0] > 0


def test_every_target_must_be_met_and_other_outputs_are_only_reported():
    values = SMOOTH * [1, 100, 1e6]
    both = Goal((Target(0, 1e-2), Target(1, 1e-2)), layout=Layout.array(3))
    _, report = run(both, values)
    assert report.averaged.n == run(goal(1e-4), SMOOTH)[1].averaged.n > 1024
    assert (set(report.intervals), set(report.std_errors)) == ({0, 1}, {0, 1, 2})


@pytest.mark.parametrize("tolerance", [0, 1e-12])
@pytest.mark.parametrize(("budget", "used"), [(5000, 4096), (1000, 512), (9, 8), (7, 4), (1, 1)])
def test_points_beyond_the_budget_s_last_power_of_two_are_not_drawn(tolerance, budget, used):
    rule, report = run(goal(tolerance, max_samples=budget), SMOOTH)
    assert (report.averaged.n, rule.horizon(), report.converged) == (used, used, False)
    assert bool(report.intervals) == (used >= 8)
    assert [f"only {used:,} of" in warning for warning in rule.warnings] == [True] * (used < budget)


def test_a_budget_below_n_min_does_not_converge():
    assert not run(goal(100, max_samples=512), SMOOTH)[1].converged


@pytest.mark.parametrize(("stop", "used"), [(3000, 2048), (2048, 2048), (900, 512)])
def test_an_early_end_reports_the_last_whole_power_of_two(stop, used):
    _, report = run(goal(1e-12), SMOOTH, until=stop)
    assert report.averaged[0].mean == pytest.approx(SMOOTH[:used].mean(), rel=1e-14)
    assert report.std_errors[0] == pytest.approx(qse(SMOOTH[:used]))
    assert report.n_forecast > 2**20


@pytest.mark.parametrize("stop", [0, 20])
def test_an_end_before_the_first_level_has_no_interval(stop):
    _, report = run(goal(1e-3), SMOOTH, until=stop)
    assert (report.averaged.n, report.intervals, report.n_forecast) == (stop, {}, None)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 3e-5])
def test_the_horizon_does_not_pass_the_end_of_a_smooth_run(tolerance):
    n = run(goal(tolerance), SMOOTH)[1].averaged.n
    for until in (0, 64, 512, n // 2, n - 1):
        assert run(goal(tolerance), SMOOTH, until=until)[0].horizon() <= n


def test_a_zero_mean_under_a_relative_tolerance_ends_at_the_budget():
    values = np.repeat(SMOOTH[:2048], 2, axis=0)
    values[2048:] = -values[:2048]
    _, report = run(goal(rel_tol=1e-9, max_samples=4096), values)
    assert (report.averaged[0].mean, report.converged, report.n_forecast) == (0, False, None)


@pytest.mark.parametrize(
    ("f", "seen"),
    [(lambda x: x[:, 0] < 1e-9, "one value"), (lambda x: x[:, 0] < 0.25 + 1e-9, "one mean")],
)
def test_an_error_estimate_of_zero_is_doubted(f, seen):
    _, report = run(goal(1e-12), values_of(f, n=1024))
    assert report.converged
    assert seen in report.doubts[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sobol(n_min=1000), "n_min must be a power of two"),
        (lambda: Sobol(n_min=4), "n_min must be at least 8"),
        (lambda: Lattice(n_min=2**33), "n_min must be at most 4,294,967,296"),
        (lambda: Lattice(inflation=0.5), "inflation must be at least 1"),
        (lambda: Sobol(inflation=math.nan), "inflation must be"),
        (lambda: Sobol().start(goal(max_samples=2**32 + 1)), "max_samples must be at most"),
        (lambda: Sobol(n_min=2**30).start(goal(1)), "raise max_samples"),
    ],
)
def test_bad_parameters_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", [Sobol(), Lattice()])
def test_a_polynomial_is_integrated_to_the_tolerance_whatever_the_seed(method):
    simulator = Integrand(lambda x: x.sum(axis=1) ** 2, 3).prepared(method.sequence)
    for seed in range(60):
        values = simulator.draw(seed, Cell(0, 0, 2**14)).values
        _, report = run(goal(5e-5, max_samples=2**14), values, method)
        assert abs(report.averaged[0].mean - 2.5) <= 5e-5


def test_a_constant_output_is_doubted_unless_it_is_allowed():
    for allowed in (False, True):
        _, report = run(goal(0.1, allow_constant=allowed), np.ones((2**10, 1)), Sobol())
        assert bool(report.doubts) != allowed
