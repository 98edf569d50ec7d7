"""What every independent-sample method promises the engine, and the registry."""

import dataclasses
import json
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmc import CLT, Bounded, Sequential, TwoStage
from distmc.methods import intervals, registry
from distmc.samples.stream import Cells
from distmc.samples.sums import Moments, Sums
from support.rules import bernoulli, drive, gaussian, goal, sampled

KINDS = ["sequential", "two-stage", "clt", "bounded"]


def method_of(kind, low=0.0, high=1.0):
    small = {"sequential": Sequential(5), "two-stage": TwoStage(5), "clt": CLT(100)}
    return small.get(kind) or Bounded(low, high)


def uniform(seed=0, scale=1.0, offset=0.0):
    return sampled(lambda rng, n: offset + scale * rng.random(n), seed)


@pytest.mark.parametrize("kind", KINDS)
class TestEveryMethod:
    @pytest.mark.parametrize("aim", [(0.02, 0), (0, 0.05), (0.01, 0.05)])
    @pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1023])
    def test_extreme_magnitudes_only_rescale_the_answer(self, kind, scale, aim):
        plain = drive(method_of(kind), goal(*aim), uniform())
        scaled = drive(method_of(kind, 0, scale), goal(aim[0] * scale, aim[1]), uniform(0, scale))
        assert (scaled.stop, scaled.report.converged) == (plain.stop, True)
        assert [end / scale for end in scaled.interval()] == pytest.approx(plain.interval(), 1e-9)

    @pytest.mark.parametrize("ulps", [1, 1.5, 3])
    def test_a_tolerance_of_a_few_floats_is_met_after_rounding(self, kind, ulps):
        spacing = math.ulp(1e9)
        source = sampled(lambda rng, n: 1e9 + spacing * rng.integers(0, 20, n))
        run = drive(method_of(kind, 1e9, 1e9 + 19 * spacing), goal(ulps * spacing), source)
        assert run.report.converged
        assert run.half_width() <= ulps * spacing
        assert run.covers(Fraction(1e9) + Fraction(spacing) * Fraction(19, 2))

    def test_a_tolerance_finer_than_floats_is_never_claimed(self, kind):
        spacing = math.ulp(1e9)
        source = sampled(lambda rng, n: 1e9 + spacing * rng.integers(0, 2, n))
        aim = goal(0.9 * spacing, max_samples=3000)
        run = drive(method_of(kind, 1e9, 1e9 + spacing), aim, source)
        assert (run.stop, run.report.converged) == (3000, False)
        assert "cannot be met, because floats near its mean" in run.rule.warnings[0]

    @pytest.mark.parametrize("aim", [(0.1, 0), (0, 0.1), (0.1, 0.1)])
    @pytest.mark.parametrize("value", [-0.7, 1e300])
    def test_a_constant_converges_to_itself(self, kind, value, aim):
        low, high = sorted([value, value * 2])
        aim = goal(aim[0] * abs(value), aim[1])
        run = drive(method_of(kind, low, high), aim, sampled(lambda _, n: np.full(n, value)))
        assert (run.mean(), run.report.converged) == (value, True)
        assert bool(run.report.doubts) == (run.half_width() == 0) == (kind != "bounded")

    def test_a_report_before_any_sample_knows_nothing(self, kind):
        report = method_of(kind).start(goal(0.1)).report(0, Sums())
        assert (report.intervals, report.proved, report.converged) == ({}, False, False)
        assert (report.n_pilot, report.n_forecast, report.doubts) == (0, None, ())

    def test_reports_and_horizons_change_nothing(self, kind):
        aim, source = goal(0.01, 0.03), uniform()
        rule, stop, total = method_of(kind).start(aim), 0, Sums()
        while (wanted := rule.ask()) is not None:
            rule.horizon()
            rule.report(stop, total)
            stop, total = wanted, total + source(wanted - stop)
            rule.tell(total)
        assert rule.report(stop, total) == drive(method_of(kind), aim, uniform()).report

    @pytest.mark.parametrize("budget", [None, 1500])
    @pytest.mark.parametrize("aim", [(0.015, 0), (0, 0.03), (1e300, 0)])
    def test_the_horizon_stays_between_the_ask_and_the_end(self, kind, aim, budget):
        run = drive(method_of(kind), goal(*aim, max_samples=budget), uniform(), watch=True)
        assert all(asked <= horizon <= 1.05 * run.stop for asked, horizon in run.horizons)
        assert all(horizon <= (budget or math.inf) for _, horizon in run.horizons)

    @pytest.mark.parametrize("alpha", [1e-100, 0.999])
    def test_an_extreme_alpha_is_handled(self, kind, alpha):
        aim = goal(0.3, alpha=alpha, max_samples=10**5)
        if kind == "two-stage" and alpha < 0.5:
            with pytest.raises(ValueError, match="raise max_samples"):
                method_of(kind).start(aim)
        else:
            assert drive(method_of(kind), aim, uniform()).report.converged


@pytest.mark.parametrize("method", [Sequential(), Bounded(0, 1)], ids=lambda method: method.name)
class TestAnytimeMethods:
    def test_the_horizon_is_most_of_the_run_by_half_way(self, method):
        run = drive(method, goal(0.02), bernoulli(0, 0.3), watch=True)
        assert min(h for asked, h in run.horizons if 2 * asked > run.stop) > 0.75 * run.stop

    def test_a_cluster_that_reaches_every_horizon_wastes_few_runs(self, method):
        runs = [drive(method, goal(0.025), bernoulli(seed, 0.3), watch=True) for seed in range(12)]
        unused = sorted(max(h for _, h in run.horizons) / run.stop - 1 for run in runs)
        assert unused[-2] <= 0.03

    def test_the_forecast_is_close_by_half_way(self, method):
        aim, ratios = goal(rel_tol=0.03), []
        for seed in range(7):
            whole = drive(method, aim, bernoulli(seed, 0.3))
            half = drive(method, aim, bernoulli(seed, 0.3), clock=whole.stop // 2)
            ratios.append(half.report.n_forecast / whole.stop)
        assert np.median(ratios) == pytest.approx(1, 0.07)

    def test_an_outlier_in_the_pilot_does_not_send_the_horizon_past_the_end(self, method):
        values = iter(np.concatenate([[1.0], np.random.default_rng(0).random(10**5) / 1000]))
        source = sampled(lambda _, n: np.fromiter(values, float, n))
        run = drive(method, goal(0.001), source, watch=True)
        assert max(horizon for _, horizon in run.horizons) <= 1.1 * run.stop

    def test_skipped_samples_cost_indices_but_not_validity(self, method):
        source = sampled(lambda rng, n: np.where(rng.random(n) < 0.9, np.nan, rng.random(n)))
        whole, run = drive(method, goal(0.03), uniform()), drive(method, goal(0.03), source, 10**6)
        assert run.report.converged
        assert run.covers(0.5)
        assert run.total.n == pytest.approx(whole.stop, 0.15)

    @pytest.mark.parametrize("successes", [0, 1, 2])
    def test_a_run_with_next_to_no_successes_ends_at_the_budget(self, method, successes):
        values = iter([0.25, 0.5][:successes] + [math.nan] * 2000)
        source = sampled(lambda _, n: np.fromiter(values, float, n))
        run = drive(method, goal(rel_tol=0.1, max_samples=2000), source, watch=True)
        assert (run.stop, run.report.converged, run.report.averaged.n) == (2000, False, successes)


def test_a_finish_counts_successes_and_not_indices():
    aim, source = goal(0.001, cells=Cells(10**4)), gaussian(0)
    run = drive(Sequential(), aim, lambda n: source(n // 2))
    assert run.report.converged
    assert run.total.n == pytest.approx(4_640_000, 0.03)


SPIKE = (1 - math.sqrt(1 - 4 / 53)) / 2  # Bernoulli(SPIKE) has a kurtosis of exactly 50.
FEW_LOOKS = {"cells": Cells(64)}


def exponential(seed, outputs=1, sign=1):
    return sampled(lambda rng, n: sign * rng.exponential(size=(n, outputs)), seed)


@pytest.mark.parametrize(
    ("method", "aim", "source", "mean"),
    [
        (Sequential(), goal(0.1, **FEW_LOOKS), gaussian, 0),
        (Sequential(), goal(0.015), lambda s: bernoulli(s, SPIKE), SPIKE),
        (Sequential(9), goal(0, 0.15, **FEW_LOOKS), lambda s: exponential(s, sign=-1), -1),
        (Sequential(9), goal(0.3, outputs=3, **FEW_LOOKS), lambda s: exponential(s, 3), 1),
        (Sequential(), goal(1e-3, max_samples=1000, **FEW_LOOKS), exponential, 1),
        (TwoStage(), goal(0.001), lambda s: bernoulli(s, SPIKE), SPIKE),
        (TwoStage(9), goal(0.2), exponential, 1),
        (Bounded(0, 1), goal(0.05, **FEW_LOOKS), lambda s: bernoulli(s, 0.5), 0.5),
        (Bounded(0, 1), goal(0, 0.5, cells=Cells(4000)), lambda s: bernoulli(s, 1e-3), 1e-3),
    ],
)
def test_seeded_repeats_seldom_miss(method, aim, source, mean):
    runs = [drive(method, aim, source(seed)) for seed in range(60)]
    assert all(run.report.proved for run in runs)
    assert sum(not all(run.covers(mean, t.output) for t in aim.targets) for run in runs) <= 6


def test_the_finish_misses_no_more_often_than_alpha():
    # Its interval is nearly sharp, so it takes more repeats to tell its rate from alpha.
    aim = goal(1e-4, cells=Cells(10**6))
    runs = [drive(Sequential(), aim, bernoulli(seed, SPIKE)) for seed in range(600)]
    assert 6 < sum(not run.covers(SPIKE) for run in runs) <= 35


def test_the_clt_rule_misses_a_rare_event_far_too_often():
    runs = [drive(CLT(), goal(5e-4), bernoulli(seed, 1e-3)) for seed in range(200)]
    assert sum(not run.covers(1e-3) for run in runs) > 50


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.floats(0, allow_infinity=False),
)
def test_intervals_are_rounded_outwards_by_the_least_amount(values, width):
    low, high = intervals.around(Moments.exact(values), width, width)
    mean = sum(map(Fraction, values)) / len(values)
    assert low <= mean - Fraction(width) < math.nextafter(low, math.inf)
    assert math.nextafter(high, -math.inf) < mean + Fraction(width) <= high


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Sequential(0.5), ValueError, "kurtosis_max must be greater than 1"),
        (lambda: Sequential(math.inf), ValueError, "kurtosis_max must be .* finite"),
        (lambda: Sequential("50"), TypeError, "kurtosis_max must be a number"),
        (lambda: TwoStage(kurtosis_max=math.nan), ValueError, "kurtosis_max must be"),
        (lambda: TwoStage(inflation=1), ValueError, "inflation must be greater than 1"),
        (lambda: TwoStage(n_sigma=1), ValueError, "n_sigma must be at least 2"),
        (lambda: TwoStage(floor="no"), TypeError, "floor must be True or False"),
        (lambda: CLT(n_sigma=10.5), ValueError, "n_sigma must be a whole number"),
        (lambda: CLT(inflation=0.5), ValueError, "inflation must be greater than 1"),
        (lambda: registry.resolve("two_stage"), ValueError, "unknown method .* two-stage"),
        (lambda: registry.resolve("bounded"), ValueError, r"as in Bounded\(low, high\)"),
        (lambda: registry.resolve(TwoStage), TypeError, r"write TwoStage\(...\)"),
        (lambda: registry.resolve(3), TypeError, "a method object or its name, not 3"),
        (lambda: registry.from_dict({"name": "clt", "n": 1}), ValueError, "no parameter 'n'"),
    ],
)
def test_bad_parameters_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_methods_resolve_by_name_and_default_to_sequential():
    assert registry.resolve(None) == registry.resolve("sequential") == Sequential(50)
    assert registry.resolve(TwoStage(10)) == TwoStage(10)
    assert set(registry.METHODS) == {*KINDS, "sobol", "lattice"}


@pytest.mark.parametrize(
    "method",
    [Sequential(9), TwoStage(n_sigma=99), Bounded([0, -math.inf], [1, math.inf]), CLT(inflation=2)],
)
def test_a_method_survives_strict_json(method):
    text = json.dumps({"name": method.name, **dataclasses.asdict(method)})
    assert registry.from_dict(json.loads(text, parse_constant=lambda _: None)) == method


def test_the_methods_do_not_import_scipy():
    code = "import sys, distmc.methods.registry; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
