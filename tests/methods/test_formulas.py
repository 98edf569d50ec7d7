"""The formulas' reference values, which were computed independently of this code."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from distmc import TwoStage
from distmc.methods import fixed_size, two_stage_cost
from distmc.methods.anytime.design import Design
from distmc.methods.anytime.proved import variance_bound
from distmc.methods.search import NEVER, crossing, least
from distmc.methods.staged import first_stage
from support.rules import drive, gaussian, goal


@pytest.mark.parametrize(
    ("alpha", "n_sigma", "kurtosis"),
    [(0.01, 1024, 2.590), (0.01, 131072, 204.801), (0.05, 1024, 9.208), (0.05, 131072, 1051.937)],
)
def test_kurtosis_that_a_first_stage_allows(alpha, n_sigma, kurtosis):
    allowed = first_stage.kurtosis_allowed(n_sigma, 1.5, first_stage.stage_level(alpha))
    assert allowed == pytest.approx(kurtosis, abs=5e-4)


@pytest.mark.parametrize(("kurtosis", "n_sigma"), [(10, 29582), (100, 325389), (1000, 3283469)])
def test_least_first_stage_for_a_kurtosis(kurtosis, n_sigma):
    assert first_stage.size_needed(kurtosis, 1.1, 0.01) == n_sigma


@given(st.floats(1.5, 1e4), st.floats(1.01, 5), st.floats(1e-4, 0.5))
def test_any_two_parameters_give_the_third(kurtosis, inflation, level):
    n_sigma = first_stage.complete(kurtosis, None, inflation, level).n_sigma
    assert first_stage.complete(None, n_sigma, inflation, level).kurtosis_max >= kurtosis
    derived = first_stage.complete(kurtosis, n_sigma, None, level).inflation
    assert derived <= inflation * (1 + 1e-12)
    assert first_stage.kurtosis_allowed(n_sigma, derived, level) == pytest.approx(kurtosis)


@pytest.mark.parametrize(
    ("precision", "level", "kurtosis", "sizes"),
    [
        (0.01, 0.025, 9.2, (50239, 400000, 65994)),
        (0.1, 0.025, 50, (503, 4000, 5214)),
        (0.01 / 3, 0.005, 205, (709150, 18000000, 3248078)),
        (0.001, 0.005, 10, (7879439, 200000000, 8467447)),
        (0.5, 0.025, 1000, (21, 160, 1436)),
    ],
)
def test_fixed_sample_sizes(precision, level, kurtosis, sizes):
    assert fixed_size.clt_size(precision, level) == sizes[0]
    assert fixed_size.chebyshev_size(precision, level) == sizes[1]
    assert fixed_size.berry_esseen_size(precision, level, kurtosis) == sizes[2]
    assert fixed_size.sample_size(precision, level, kurtosis) == min(sizes[1:])


@given(st.floats(1e-4, 0.5), st.floats(1e-6, 0.5), st.floats(1, 1e4))
def test_half_width_is_the_inverse_of_sample_size(precision, level, kurtosis):
    n = fixed_size.sample_size(precision, level, kurtosis)
    assert fixed_size.half_width(n, level, kurtosis) <= precision * (1 + 1e-12)
    assert fixed_size.half_width(n - 1, level, kurtosis) >= precision * (1 - 1e-12)
    assert fixed_size.suffices(n + 1, precision, level, kurtosis)
    assert not fixed_size.suffices(n - 2, precision, level, kurtosis)


def test_sizes_beyond_any_budget_do_not_overflow():
    assert fixed_size.sample_size(1e-300, 0.01, 50) == NEVER
    assert fixed_size.sample_size(0.0, 0.01, 50) == NEVER
    assert fixed_size.sample_size(math.inf, 0.01, 50) == 1


@given(st.integers(2, 10**12), st.floats(1, 1e4), st.floats(1e-9, 0.15))
def test_the_variance_factor_solves_its_equation_and_errs_upwards(n, kurtosis, level):
    h, weights, k = variance_bound.RATES, variance_bound.WEIGHTS, kurtosis + 2
    gains = -np.log1p(np.expm1(-h) / k) * (n - 1 - math.log(n))

    def excess(x):
        return special.logsumexp(gains - h * x / k, b=weights) + math.log(level)

    x = optimize.brentq(excess, 0, n, rtol=1e-15) if excess(0) > 0 else 0
    found = n / variance_bound.VarianceBound(kurtosis, level).factor(n)
    assert x - 1e-3 * k <= found <= x * (1 + 1e-12) + 1e-9
    assert math.fsum(weights) <= 1


def test_the_shares_of_alpha_add_up():
    design = Design(50, 0.1, outputs=2)
    shares = design.variance_level, design.early_level, design.start_level, design.mean_level
    assert sum(shares) == pytest.approx(0.05)
    alone = variance_bound.VarianceBound(50, design.variance_level)
    assert design.variance.factor(1000) == alone.factor(1000)


@given(st.integers(1, 2**61), st.integers(1, 100))
def test_least_finds_the_threshold(threshold, start):
    assert least(lambda n: n >= threshold, start) == max(threshold, start)


@given(st.floats(1e-6, 0.999), st.sampled_from([0.1, 1, 3, 25]))
def test_crossing_ends_on_the_valid_side(root, power):
    found = crossing(lambda x: x**power - root**power, 0.0, 1.0)
    assert found**power >= root**power
    assert found == pytest.approx(root, 1e-10)


def test_runs_stay_within_the_cost_bound():
    bound = two_stage_cost.cost_bound(TwoStage(10), 100, alpha=0.05, beta=0.05)
    counts = [drive(TwoStage(10), goal(0.01), gaussian(seed)).stop for seed in range(100)]
    assert max(counts) <= bound <= 1.6 * min(counts)


def test_cost_bound_uses_the_theorems_overestimate():
    level = first_stage.stage_level(0.01)
    assert two_stage_cost.overestimate(1.5, level, beta=level) ** 2 == pytest.approx(2 * 1.5**2 - 1)
    expected = 5000 + fixed_size.sample_size(0.01 / math.sqrt(3.5), level, 5)
    method = TwoStage(5, 5000, 1.5, floor=False)
    assert two_stage_cost.cost_bound(method, 100, 0.01, level) == expected


@pytest.mark.parametrize("floor", [True, False])
@pytest.mark.parametrize("ratio", [0.5, 10, 300, 1e4])
def test_no_first_stage_beats_the_cheapest(ratio, floor):
    n_sigma, inflation, best = two_stage_cost.cheapest(10, ratio, 0.01, 0.01, floor)
    assert two_stage_cost.cost_bound(TwoStage(10, n_sigma, floor=floor), ratio, 0.01, 0.01) == best
    level = first_stage.stage_level(0.01)
    assert first_stage.kurtosis_allowed(n_sigma, inflation, level) == pytest.approx(10)
    for other in (round(1790 * 1.03**i) for i in range(350)):
        rival = two_stage_cost.cost_bound(TwoStage(10, other, floor=floor), ratio, 0.01, 0.01)
        assert best <= rival * 1.0001
