"""What `TwoStage` may cost: Theorem 6 of Hickernell, Jiang, Liu and Owen, and its minimum.

`ratio` is σ/ε. With probability 1 − `beta`, a run for an absolute tolerance on any distribution
within the kurtosis bound takes no more samples than the bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from distmc.methods import fixed_size
from distmc.methods.search import NEVER
from distmc.methods.staged import first_stage
from distmc.methods.two_stage import TwoStage


class Optimum(NamedTuple):
    n_sigma: int
    inflation: float
    cost: int


def overestimate(inflation: float, level: float, beta: float) -> float:
    """ν, for which σ̂ ≤ ν·σ with probability 1 − β. `level` is α̃."""
    odds = level * (1 - beta) / ((1 - level) * beta)
    return math.sqrt(inflation * inflation + (inflation * inflation - 1) * math.sqrt(odds))


def cost_bound(method: TwoStage, ratio: float, alpha: float, beta: float) -> int:
    """N_up = n_σ + N_μ(ε, ν·σ), or `NEVER`. With several outputs, pass each one's alpha."""
    level = first_stage.stage_level(alpha)
    kurtosis, n_sigma, inflation = first_stage.complete(
        method.kurtosis_max, method.n_sigma, method.inflation, level
    )
    precision = 1 / (ratio * overestimate(inflation, level, beta)) if ratio else math.inf
    second = fixed_size.sample_size(precision, level, max(kurtosis, 1))
    return min(n_sigma + max(second, n_sigma if method.floor else 1), NEVER)


def cheapest(
    kurtosis_max: float, ratio: float, alpha: float, beta: float, floor: bool = True
) -> Optimum:
    """The n_σ, and with it the C, for which `cost_bound` is least."""
    level = first_stage.stage_level(alpha)

    def at(n_sigma: int) -> Optimum:
        inflation = first_stage.inflation_needed(kurtosis_max, n_sigma, level)
        if not 1 < inflation < math.inf:
            return Optimum(n_sigma, inflation, NEVER)
        method = TwoStage(kurtosis_max, n_sigma, floor=floor)
        return Optimum(n_sigma, inflation, cost_bound(method, ratio, alpha, beta))

    low = first_stage.size_needed(kurtosis_max, math.inf, level)
    best = at(first_stage.size_needed(kurtosis_max, first_stage.DEFAULT_INFLATION, level))
    high = best.cost  # A first stage costs at least its own size.
    # The cost has kinks, where the floor or another inequality takes over, and so may have more
    # than one dip. Scan a geometric grid, and narrow it around the best point.
    points = 48
    while True:
        grid = sorted({round(low * (high / low) ** (i / points)) for i in range(points + 1)})
        costs = [at(n_sigma) for n_sigma in grid]
        i = min(range(len(grid)), key=lambda i: costs[i].cost)
        best = min(best, costs[i], key=lambda optimum: optimum.cost)
        span = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        if span[1] - span[0] <= 2 or span == (low, high):
            return best
        (low, high), points = span, 12
