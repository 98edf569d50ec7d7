"""Each inequality in docs/proofs.md, on distributions of two and three points.

The rules are conservative, so a coverage test would pass with a wrong constant. These would not:
most inequalities are also shown to be tight.
"""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats

from distmc.methods import fixed_size
from distmc.methods.anytime.proved import early_bound
from distmc.methods.anytime.proved.bounded_game import BoundedGame
from distmc.methods.anytime.proved.kurtosis_game import KurtosisGame
from distmc.methods.anytime.proved.variance_bound import VarianceBound, decay, moment_ratio
from distmc.methods.base import Target
from distmc.methods.staged import first_stage, schedules
from distmc.methods.staged.stages import Estimate
from support.laws import SLACK, blocks, coin, laws, multisets, outcomes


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

    @given(laws(), st.floats(0, 3), st.floats(1, 3))
    def test_decay_bounds_the_laplace_transform(self, law, h, room):
        x = law.points / law.mean
        ratio = law.expect(x**2) * room
        assert law.expect(np.exp(-h * x / ratio)) <= math.exp(-decay(h, ratio)) * SLACK

    @given(st.floats(1.01, 1e4), st.floats(0, 1))
    def test_decay_is_attained_on_zero_and_k(self, ratio, h):
        attained = coin(1 / ratio).expect(np.exp([0, -h]))
        assert attained == pytest.approx(math.exp(-decay(h, ratio)), 1e-12)

    @given(st.floats(3, 1e4), st.floats(1e-9, 3), st.floats(1e-3, 1))
    def test_decay_is_concave(self, ratio, h, weight):
        assert decay(weight * h, ratio) * SLACK >= weight * decay(h, ratio)

    @given(st.lists(st.floats(-1, 1), min_size=2, max_size=50))
    def test_squared_deviations_add_up_one_sample_at_a_time(self, ys):
        n = len(ys)
        steps = [i / (i + 1) * (ys[i] - np.mean(ys[:i])) ** 2 for i in range(1, n)]
        assert sum(steps) == pytest.approx(n * np.var(ys), abs=1e-9)
        assert sum(i / (i + 1) for i in range(n)) >= n - 1 - math.log(n)

    @given(laws(), st.floats(-5, 5), st.integers(2, 1000), st.integers(-2, 12))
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


class TestEarlyBound:
    @given(st.floats(-50, 50))
    def test_delyons_inequality(self, x):
        assert math.exp(x - x * x / 6) <= (1 + x + x * x / 3) * (1 + 1e-15)

    @given(laws(), st.floats(-5, 5))
    def test_each_step_is_that_of_a_supermartingale(self, law, rate):
        z = law.standard
        assert law.expect(np.exp(rate * z - rate**2 * (z**2 / 3 + 2 / 3) / 2)) <= SLACK

    @given(st.floats(0.01, 100), st.floats(0.1, 10), st.floats(1e-6, 0.5))
    def test_the_mixture_reaches_one_over_the_level_at_the_boundary(self, w, rho, level):
        s = math.sqrt((w + rho) * early_bound.log_term(w, math.log(rho), level))

        def integrand(rate):
            return math.exp(rate * s - rate**2 * (w + rho) / 2) * math.sqrt(rho / (2 * math.pi))

        peak, reach = s / (w + rho), 10 / math.sqrt(w + rho)
        mixture = integrate.quad(integrand, peak - reach, peak + reach)[0]
        assert mixture == pytest.approx(1 / level, 1e-6)

    @given(laws(), st.floats(0.5, 5))
    def test_doobs_inequality_bounds_every_running_mean(self, law, t):
        paths = np.array(list(itertools.product(range(len(law.points)), repeat=6)))
        means = np.cumsum(law.standard[paths], axis=1) / np.arange(1, 7)
        chances = law.chances[paths].prod(axis=1)
        assert chances[abs(means).max(axis=1) >= t].sum() <= SLACK / t**2

    @given(laws(), st.integers(1, 30), st.floats(0.1, 1e3), st.floats(1, 4))
    def test_the_half_width_covers_whenever_the_three_events_hold(self, law, n, rho, room):
        _, means, squares = outcomes(law, n)
        w = (squares + n * means**2) / 3 + 2 * n / 3
        holds = ((n * means) ** 2 <= (w + rho) * early_bound.log_term(w, math.log(rho), 0.3)) & (
            means**2 <= 100
        )
        with np.errstate(divide="ignore"):
            widths = early_bound.half_width(
                n, np.maximum(squares, 0) / n, room, math.log(rho), 0.3, 0.01
            )
        assert (abs(means) <= widths * SLACK)[holds].all()

    def test_the_half_width_is_where_the_boundary_is_met(self):
        (width,) = early_bound.half_width(4500, np.ones(1), 1.5, math.log(100), 1e-3, 5e-5)
        w = 4500 * (1 + width**2 + 3) / 3
        boundary = (w + 100) * early_bound.log_term(w, math.log(100), 1e-3)
        assert (4500 * width) ** 2 == pytest.approx(boundary, 1e-6)


def q(u):
    return u - u**2 / 2 + u**3 / 3 - u**4 / 4


class TestKurtosisGame:
    @given(st.floats(-50, 50), st.floats(0, 50))
    def test_the_quartic_is_below_the_polynomial_there_and_at_any_higher_point(self, u, higher):
        assert math.exp(q(u)) <= (1 + (u + higher) + (u + higher) ** 4 / 8) * (1 + 1e-15)

    def test_the_inequality_is_nearly_attained_at_minus_one(self):
        u = np.linspace(-3, 3, 600_001)
        gap = np.log(1 + u + u**4 / 8) - q(u)
        assert gap.min() > -1e-15
        assert gap[u < -0.8].min() == pytest.approx(25 / 12 - math.log(8))

    @given(laws(), st.integers(1, 12), st.floats(0, 20), st.floats(-1, 2))
    def test_four_moments_give_the_sum_of_the_quartic(self, law, n, bet, candidate):
        counts, _ = multisets(law, n)
        u = bet * (law.points - candidate)
        found = KurtosisGame().growth(blocks(law.points, counts), bet, candidate).ravel()
        allowance = counts @ (u**2 + u**4) * 2.0**-28
        assert found == pytest.approx(counts @ q(u) - allowance, rel=1e-11, abs=1e-11)

    @given(laws(), st.integers(1, 12), st.floats(0, 3), st.just(0) | st.floats(0, 5))
    def test_a_block_is_fair_at_best_against_a_true_claim(self, law, n, bet, room):
        counts, chances = multisets(law, n)
        block, game = blocks(law.standard, counts), KurtosisGame()
        logs = game.growth(block, bet, room).ravel() - law.kurtosis * game.risk(block, bet, 1.0)
        assert chances @ np.exp(logs) <= SLACK

    def test_nearly_all_of_the_penalty_is_needed(self):
        law = coin(0.999)
        counts, chances = multisets(law, 1)
        block, game, bet = blocks(law.standard, counts), KurtosisGame(), -1 / law.standard[0]
        gain = math.log(chances @ np.exp(game.growth(block, bet, 0.0).ravel()))
        assert gain > 0.99 * law.kurtosis * game.risk(block, bet, 1.0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
class TestBoundedGame:
    GAME = BoundedGame(np.zeros(1))

    @given(laws(), st.integers(1, 12), st.floats(0, 0.99), st.floats(0.01, 2))
    def test_two_moments_bound_the_log_wealth(self, law, n, bet, candidate):
        counts, _ = multisets(law, n)
        actual = counts @ np.log1p(bet * (law.points / candidate - 1))
        bound = self.GAME.growth(blocks(law.points, counts), bet, candidate).ravel()
        assert (bound <= actual + 1e-10).all()
        if len(law.points) == 2 and 0 in law.points:
            assert bound == pytest.approx(actual, abs=1e-10)

    @given(laws(), st.integers(1, 12), st.floats(0, 0.99), st.just(1) | st.floats(1, 2))
    def test_a_block_is_fair_at_best_against_a_true_claim(self, law, n, bet, room):
        counts, chances = multisets(law, n)
        logs = self.GAME.growth(blocks(law.points, counts), bet, law.mean * room).ravel()
        assert chances @ np.exp(logs) <= SLACK

    @given(laws(), st.integers(1, 10**9))
    def test_the_early_limit_is_where_the_best_bet_reaches_its_goal(self, law, n):
        sample = blocks(law.points, np.ones((1, len(law.points))))._replace(n=n)
        limit = self.GAME.early_limits(sample, 0.01)
        best = self.GAME.growth(sample, 0.95 * 0.5 ** np.arange(20), limit).max()
        assert best == pytest.approx(math.log(20 / 0.01), 1e-5)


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
