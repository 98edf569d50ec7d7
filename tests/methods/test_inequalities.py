"""Each inequality in docs/guarantees.md, on distributions of two and three points.

The rules are conservative, so a coverage test would pass with a wrong constant. These would not:
most inequalities are also shown to be tight.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats

from distmc.methods import fixed_size
from distmc.methods.anytime import betting, mean_bound
from distmc.methods.anytime.variance_bound import VarianceBound, decay, moment_ratio
from distmc.methods.base import Target
from distmc.methods.staged import first_stage, schedules
from distmc.methods.staged.stages import Estimate

SLACK = 1 + 1e-9


class Law(NamedTuple):
    points: np.ndarray
    chances: np.ndarray

    def expect(self, values):
        return float(self.chances @ values)

    @property
    def mean(self):
        return self.expect(self.points)

    @property
    def standard(self):
        centred = self.points - self.mean
        return centred / math.sqrt(self.expect(centred**2))

    @property
    def kurtosis(self):
        return self.expect(self.standard**4)


@st.composite
def laws(draw):
    """Two or three points in [0, 1], some of them rare."""
    points = draw(st.lists(st.integers(0, 100), min_size=2, max_size=3, unique=True))
    weights = np.array([10 ** draw(st.floats(-3, 0)) for _ in points])
    return Law(np.array(points) / 100, weights / weights.sum())


def coin(p):
    return Law(np.array([0.0, 1.0]), np.array([1 - p, p]))


def outcomes(law, n):
    """Every multiset of n standardized samples: its chance, its mean and its SS."""
    heads = itertools.product(range(n + 1), repeat=len(law.points) - 1)
    counts = np.array([(*head, n - sum(head)) for head in heads if sum(head) <= n])
    means = counts @ law.standard / n
    chances = stats.multinomial.pmf(counts, n, law.chances)
    return chances, means, counts @ law.standard**2 - n * means**2


class TestFixedSize:
    @given(laws())
    def test_kurtosis_bounds_the_third_moments(self, law):
        assert law.expect(abs(law.standard) ** 3) <= law.kurtosis**0.75 * SLACK
        assert law.expect(law.standard**3) ** 2 <= law.kurtosis * SLACK - 1

    @given(laws(), st.integers(1, 40))
    def test_berry_esseen_bounds_the_gap_on_both_sides_of_every_jump(self, law, n):
        chances, means, _ = outcomes(law, n)
        order = np.argsort(means)
        x, after = means[order] * math.sqrt(n), np.cumsum(chances[order])
        normal = stats.norm.cdf(x)
        gaps = np.maximum(abs(after - normal), abs(after - chances[order] - normal))
        kurtosis = law.kurtosis
        assert all(gaps <= [fixed_size.berry_esseen_gap(at, n, kurtosis) + 1e-12 for at in x])

    def test_the_drafts_smaller_term_fails_for_a_coin(self):
        gap = stats.norm.cdf(1) - 0.5
        assert 0.56 / (1 + 1) ** 3 < gap <= fixed_size.berry_esseen_gap(1, 1, 1)

    @given(st.floats(0, 50), st.floats(1, 2), st.integers(1, 10**9), st.floats(1, 1e4))
    def test_a_smaller_sigma_a_larger_n_or_a_smaller_kurtosis_only_helps(self, x, more, n, kappa):
        miss = fixed_size.berry_esseen_miss
        rounding = 1 + 1e-14
        assert miss(x * more, n, kappa) <= miss(x, n, kappa) * rounding
        assert miss(x, n, kappa) <= miss(x, n, kappa * more) * rounding
        assert miss(x * math.sqrt(2), 2 * n, kappa) <= miss(x, n, kappa) * rounding

    @given(st.floats(1e-4, 0.5), st.integers(1, 10**7), st.floats(1e-3, 0.5))
    def test_the_half_width_holds_for_a_coin(self, p, n, level):
        width = fixed_size.half_width(n, level, coin(p).kurtosis) * math.sqrt(p * (1 - p))
        below = stats.binom.cdf(math.ceil(n * (p - width)) - 1, n, p)
        assert below + stats.binom.sf(math.floor(n * (p + width)), n, p) <= level

    @given(laws(), st.integers(2, 40))
    def test_the_sample_variance_has_the_stated_variance(self, law, n):
        chances, _, squares = outcomes(law, n)
        expected = (law.kurtosis - (n - 3) / (n - 1)) / n
        assert chances @ (squares / (n - 1) - 1) ** 2 == pytest.approx(expected, 1e-6)

    @given(st.floats(1e-3, 0.4), st.floats(1.05, 3), st.floats(0.01, 0.5))
    def test_the_inflated_deviation_bounds_sigma(self, p, inflation, level):
        n = first_stage.size_needed(coin(p).kurtosis, inflation, level)
        assume(n < 10**5)
        k = np.arange(n + 1)
        short = inflation**2 * k * (n - k) / (n * (n - 1)) < p * (1 - p)
        assert stats.binom.pmf(k[short], n, p).sum() <= level


class TestVarianceBound:
    @given(laws(), st.floats(-30, 30))
    def test_the_moment_ratio_holds_about_any_centre(self, law, centre):
        squares = (law.standard - centre) ** 2
        assert law.expect(squares**2) <= moment_ratio(law.kurtosis) * law.expect(squares) ** 2

    def test_a_rare_event_nearly_attains_the_moment_ratio(self):
        law = coin(1e-3)
        squares = (law.points - 0.0) ** 2
        ratio = law.expect(squares**2) / law.expect(squares) ** 2
        assert ratio == pytest.approx(moment_ratio(law.kurtosis), abs=0.01)

    @given(laws(), st.floats(0, 1), st.floats(1, 3))
    def test_decay_bounds_the_laplace_transform(self, law, h, room):
        x = law.points / law.mean
        ratio = law.expect(x**2) * room
        assert law.expect(np.exp(-h * x / ratio)) <= math.exp(-decay(h, ratio)) * SLACK

    @given(st.floats(1.01, 1e4), st.floats(0, 1))
    def test_decay_is_attained_on_zero_and_k(self, ratio, h):
        attained = coin(1 / ratio).expect(np.exp([0, -h]))
        assert attained == pytest.approx(math.exp(-decay(h, ratio)), 1e-12)

    @given(st.floats(3, 1e4), st.floats(1e-9, 1), st.floats(1e-3, 1))
    def test_decay_is_concave(self, ratio, h, weight):
        assert decay(weight * h, ratio) * SLACK >= weight * decay(h, ratio)

    @given(st.lists(st.floats(-1, 1), min_size=2, max_size=50))
    def test_squared_deviations_add_up_one_sample_at_a_time(self, ys):
        n = len(ys)
        steps = [i / (i + 1) * (ys[i] - np.mean(ys[:i])) ** 2 for i in range(1, n)]
        assert sum(steps) == pytest.approx(n * np.var(ys), abs=1e-9)
        assert sum(i / (i + 1) for i in range(n)) >= n - 1 - math.log(n)

    @given(laws(), st.floats(-5, 5), st.integers(2, 1000), st.integers(0, 12))
    def test_each_step_is_that_of_a_supermartingale(self, law, running_mean, i, j):
        ratio, h, weight = moment_ratio(law.kurtosis), 2.0**-j, (i - 1) / i
        added = weight * (law.standard - running_mean) ** 2
        assert law.expect(np.exp(decay(h, ratio) * weight - h * added / ratio)) <= SLACK

    @pytest.mark.parametrize("p", [0.5, 0.1, 0.02, 0.005])
    def test_the_exact_chance_of_ever_failing_is_within_the_level(self, p):
        bound, alive, failed = VarianceBound(coin(p).kurtosis, 0.1), np.ones(1), 0.0
        for n in range(1, 3000):
            alive = np.convolve(alive, [1 - p, p])
            if (factor := bound.factor(n)) < math.inf:
                share = np.arange(n + 1) / n
                short = factor * share * (1 - share) < p * (1 - p)
                failed, alive[short] = failed + alive[short].sum(), 0
        assert 0 < failed <= 0.1
        assert p > 0.05 or failed > 0.002  # For a rare event the bound is not far from sharp.


class TestMeanBound:
    @given(st.floats(-50, 50))
    def test_delyons_inequality(self, x):
        assert math.exp(x - x * x / 6) <= (1 + x + x * x / 3) * (1 + 1e-15)

    @given(laws(), st.floats(-5, 5))
    def test_each_step_is_that_of_a_supermartingale(self, law, rate):
        z = law.standard
        assert law.expect(np.exp(rate * z - rate**2 * (z**2 / 3 + 2 / 3) / 2)) <= SLACK

    @given(st.floats(0.01, 100), st.floats(0.1, 10), st.floats(1e-6, 0.5), st.sampled_from([0, 12]))
    def test_the_mixture_reaches_one_over_the_level_at_the_boundary(self, w, rho, level, shift):
        s, centre = mean_bound.boundary(w, rho, level, shift), math.sqrt(shift / rho)

        def half(sign):
            def integrand(rate):
                exponent = rate * s - rate**2 * w / 2 - rho * (rate - sign * centre) ** 2 / 2
                return math.exp(exponent) * math.sqrt(rho / (2 * math.pi)) / 2

            peak, reach = (s + sign * rho * centre) / (w + rho), 10 / math.sqrt(w + rho)
            return integrate.quad(integrand, peak - reach, peak + reach)[0]

        counted = half(1) if shift else half(1) + half(-1)
        assert counted == pytest.approx(1 / level, 1e-6)

    @given(st.floats(0, 1e9), st.floats(1e-3, 1e9), st.floats(1e-6, 0.5), st.sampled_from([0, 12]))
    def test_the_boundary_increases(self, w, rho, level, shift):
        smaller, larger = (mean_bound.boundary(x, rho, level, shift) for x in (w, w * 1.01 + 1))
        assert 0 < smaller < larger

    @given(laws(), st.floats(0.5, 5))
    def test_doobs_inequality_bounds_every_running_mean(self, law, t):
        paths = np.array(list(itertools.product(range(len(law.points)), repeat=6)))
        means = np.cumsum(law.standard[paths], axis=1) / np.arange(1, 7)
        chances = law.chances[paths].prod(axis=1)
        assert chances[abs(means).max(axis=1) >= t].sum() <= SLACK / t**2

    @given(laws(), st.integers(1, 30), st.floats(0.1, 1e3), st.floats(1, 4), st.booleans())
    def test_the_half_width_covers_whenever_the_three_events_hold(self, law, n, rho, room, tuned):
        shift = 12 * tuned
        for mean, squares in list(zip(*outcomes(law, n)[1:], strict=True))[::3]:
            w = (squares + n * mean**2) / 3 + 2 * n / 3
            if abs(n * mean) <= mean_bound.boundary(w, rho, 0.3, shift) and abs(mean) <= 10:
                variance = max(squares, 0) / n
                width = mean_bound.half_width(n, variance, room, rho, 0.3, 0.01, shift)
                assert abs(mean) <= width * SLACK


class TestBetting:
    @given(laws(), st.floats(0, 0.95), st.floats(1, 2))
    def test_no_bet_gains_on_average_against_a_true_claim(self, law, bet, room):
        assert law.expect(1 + bet * (law.points / (law.mean * room) - 1)) <= SLACK

    @given(laws(), st.floats(0, 0.95), st.floats(0, 0.99))
    def test_two_moments_bound_the_log_wealth(self, sample, bet, gap):
        spread = sample.expect(sample.points**2) / sample.mean**2 - 1
        actual = sample.expect(np.log1p(bet * (sample.points / (sample.mean * (1 - gap)) - 1)))
        bound = betting.growths([bet], spread, gap)[0]
        assert bound <= actual + 1e-12
        if len(sample.points) == 2 and 0 in sample.points:
            assert bound == pytest.approx(actual, abs=1e-12)

    @given(st.floats(0, 1e6), st.floats(0, 0.98), st.floats(0, 0.95))
    def test_growth_rises_with_the_gap_and_never_beats_the_best(self, spread, gap, bet):
        growth = betting.growths([bet], spread, gap)[0]
        assert growth <= betting.growths([bet], spread, gap + 0.01)[0]
        assert growth <= betting.best_growth(spread, gap) + 1e-15

    @given(st.integers(1, 10**9), st.floats(0, 1e3), st.floats(1e-4, 2), st.booleans())
    def test_the_limit_is_where_rejection_begins(self, n, spread, central, tuned):
        bets = betting.Bets.tuned(central, 0.01) if tuned else betting.Bets.untuned(0.01)
        gap = bets.least_gap(n, spread)
        assert bets.rejects(n, spread, gap)
        assert not bets.rejects(n, spread, gap * (1 - 1e-6))

    @pytest.mark.parametrize("p", [0.5, 0.05])
    def test_the_exact_chance_of_ever_rejecting_the_truth_is_just_within_the_level(self, p):
        bets, alive, failed = betting.Bets.tuned(0.2, 0.05), np.ones(1), 0.0
        for n in range(1, 1500):
            alive = np.append(alive * (1 - p), 0) + np.append(0, alive * p)
            while (k := len(alive) - 1) > n * p and bets.rejects(n, n / k - 1, 1 - p * n / k):
                failed, alive = failed + alive[k], alive[:k]
        assert 0.025 < failed <= 0.05


class TestIterativeAlgorithms:
    @given(st.floats(1e-6, 0.9))
    def test_the_levels_of_the_stages_multiply_to_the_whole(self, level):
        wide = [Estimate(10, 0.0, 1.0, (-1.0, 1.0))]
        narrow = [Estimate(10, 1.0, 1e-9, (1 - 1e-9, 1 + 1e-9))]
        relative = schedules.relative([Target(0, rel_tol=0.1)], level, 10)
        steps = [next(relative), *(relative.send(wide) for _ in range(50))]
        assert math.prod(1 - step.level for step in steps) == pytest.approx(1 - level, 1e-12)
        general = schedules.general([Target(0, 1e-3, 0.1)], level, 10, 1)
        steps = [next(general), *(general.send(wide) for _ in range(50)), general.send(narrow)]
        assert math.prod(1 - step.level for step in steps) == pytest.approx(1 - level, 1e-12)

    @given(st.floats(1e-3, 0.99), st.sampled_from([-3.0, 0.2]))
    def test_the_shrunken_mean_has_the_same_relative_error_at_both_ends(self, ratio, mean):
        width = ratio * abs(mean)
        ends = mean - width, mean + width
        estimate = schedules.shrunken(Estimate(10, mean, width, ends))
        assert [abs(estimate / end - 1) for end in ends] == pytest.approx([ratio, ratio])

    @given(st.floats(1e-6, 10), st.floats(1e-6, 0.99), st.floats(0, 1e3))
    def test_the_general_criterion_implies_one_of_the_tolerances(self, abs_tol, rel_tol, size):
        theta = rel_tol / (abs_tol + rel_tol)
        epsilon = abs_tol * rel_tol / (theta * abs_tol + (1 - theta) * rel_tol)
        allowed = schedules.criterion(Target(0, abs_tol, rel_tol), size)
        assert allowed == pytest.approx(epsilon * (1 - theta + theta * size))
        assert allowed <= max(abs_tol, rel_tol * size)
