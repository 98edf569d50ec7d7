"""The quantile rule, against exact probabilities and a direct reading of its proof."""

import math

import numpy as np
import pytest
from scipy import stats

from distmc.methods.base import Goal, Target
from distmc.methods.quantiles import ranks, strategy
from distmc.methods.quantiles.rule import Quantiles
from distmc.methods.quantiles.wealth import CASH, Wealth
from distmc.samples.sums import Sums


def driven(draw, qs, goal, seed, side="both"):
    rule, rng, n = Quantiles(qs, side).start(goal), np.random.default_rng(seed), 0
    while (stop := rule.ask()) is not None:
        rule.keep(draw(rng, stop - n).astype(float)[:, None])
        rule.tell(Sums())
        n = stop
    return [found for (found,) in rule.estimates()], n


@pytest.mark.parametrize(
    ("n", "p", "level"), [(59, 0.95, 0.05), (1000, 0.5, 0.025), (7, 0.1, 1e-6)]
)
def test_the_count_at_a_fixed_size_is_the_least_that_is_rare_enough(n, p, level):
    count = ranks.count_at(n, p, level)
    assert stats.binom.sf(count - 1, n, p) <= level < stats.binom.sf(count - 2, n, p)


@pytest.mark.parametrize("p", [0.02, 0.5, 0.97])
def test_the_exact_chance_of_ever_reaching_the_count_for_all_sizes_is_within_its_level(p):
    below = np.ones(1)  # The chance of each count, with the boundary not reached so far.
    for n in range(1, 600):
        below = np.convolve(below, [1 - p, p])[: ranks.count_always(n, p, 0.05)]
    assert 0.003 < 1 - below.sum() <= 0.05


@pytest.mark.parametrize(("p", "planned"), [(0.5, 200), (0.05, 300), (0.9, 30)])
def test_the_exact_chance_that_the_true_quantile_is_rejected_is_within_its_level(p, planned):
    """Every outcome of three blocks, for the number whose samples exceed it with probability p."""
    level, size = 0.1, 100
    counts = np.arange(size + 1)
    logs, chances, rejected = Wealth.at_first(level).logs, np.ones(1), 0.0
    for block in range(3):
        named = strategy.named(logs, p, size * (block + 1), planned + size, 1.28)[:, None]
        gain = counts * np.log(named / p) + (size - counts) * np.log((1 - named) / (1 - p))
        logs = (logs[:, None] + np.log(CASH + (1 - CASH) * np.exp(gain))).ravel()
        chances = np.outer(chances, stats.binom.pmf(counts, size, p)).ravel()
        rejected += chances[logs >= 0].sum()
        logs, chances = logs[logs < 0], chances[logs < 0]
    assert level / 10 < rejected <= level


@pytest.mark.parametrize("ties", [False, True])
def test_the_wealth_of_all_numbers_at_once_is_that_of_each_followed_alone(ties):
    rng, p = np.random.default_rng(1), 0.3
    blocks = np.sort(rng.normal(size=(12, 25)).round(1 if ties else 12), axis=1)
    numbers = np.unique([blocks.ravel(), blocks.ravel() - 1e-13])
    wealth = Wealth.at_first(0.05)
    logs = np.full(len(numbers), wealth.logs[0])
    for k, block in enumerate(blocks):
        wealth = wealth.after(block, p, strategy.named(wealth.logs, p, 25 * k, 250, 1.6))
        named = strategy.named(logs, p, 25 * k, 250, 1.6)[:, None]
        factors = np.where(block > numbers[:, None], named / p, (1 - named) / (1 - p))
        logs += np.log(CASH + (1 - CASH) * factors.prod(axis=1))
        logs[logs >= 1e-6] = math.inf
        standing = numbers[np.isfinite(logs)]
        assert wealth.limit == (standing[0] if standing[0] > numbers[0] else -math.inf)
    assert 0 < wealth.limit < stats.norm.ppf(1 - p)


@pytest.mark.parametrize(
    ("law", "draw"),
    [
        (stats.cauchy(), lambda rng, n: rng.standard_cauchy(n)),
        (stats.poisson(30), lambda rng, n: rng.poisson(30, n)),
    ],
    ids=["Cauchy", "counts"],
)
def test_joint_limits_miss_no_more_often_than_alpha(law, draw):
    qs, goal, misses = (0.3, 0.6), Goal((Target(0, 0.6),), alpha=0.3), 0
    for seed in range(60):
        found, _ = driven(draw, qs, goal, seed)
        pairs = zip(law.ppf(qs), found, strict=True)
        misses += any(not each.interval[0] <= x <= each.interval[1] for x, each in pairs)
    assert misses <= 18


@pytest.mark.parametrize("q", [0.5, 0.95])
def test_it_takes_under_twice_the_runs_of_a_rule_that_knows_the_density(q):
    tolerance = 1.96 * math.sqrt(q * (1 - q) / 2000) / stats.norm.pdf(stats.norm.ppf(q))
    goal = Goal((Target(0, float(tolerance)),))
    sizes = [driven(lambda rng, n: rng.normal(size=n), (q,), goal, seed)[1] for seed in range(15)]
    assert 2000 < np.median(sizes) < 4000


@pytest.mark.parametrize("scale", [1e308, 1e-320])
def test_values_at_the_ends_of_the_floats_are_no_trouble(scale):
    goal = Goal((Target(0, 0.2 * scale),))
    (found,), _ = driven(lambda rng, n: scale * rng.uniform(-1.7, 1.7, n), (0.5,), goal, 1)
    assert found.met
    assert found.interval[0] <= 0 <= found.interval[1]
