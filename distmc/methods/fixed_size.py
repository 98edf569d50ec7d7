"""The error of a mean whose sample size n is fixed before its samples are drawn.

`precision` is ε/σ, `level` the chance of a larger error, and `kurtosis` the bound κ. Each bound
on that chance falls as n or ε/σ grows, so an upper bound on σ may stand in for σ, and any n above
a sufficient one is sufficient too.
"""

from __future__ import annotations

import math
from statistics import NormalDist

from distmc.methods.search import NEVER, crossing, least


def normal_quantile(level: float) -> float:
    """The z with Φ(−z) = level/2."""
    return -NormalDist().inv_cdf(level / 2)


def berry_esseen_gap(x: float, n: int, kurtosis: float) -> float:
    """Δ, which bounds |P(√n·(ȳ − μ)/σ ≤ x) − Φ(x)|."""
    third_moment = math.pow(kurtosis, 0.75)  # M ≥ E|Y − μ|³/σ³, by Jensen's inequality.
    uniform = 0.3328 * (third_moment + 0.429)
    non_uniform = 18.1139 * third_moment / (1 + abs(x * x * x))
    return min(uniform, non_uniform) / math.sqrt(n)


def berry_esseen_miss(x: float, n: int, kurtosis: float) -> float:
    """2(Φ(−x) + Δ), which bounds P(|ȳ − μ| > x·σ/√n)."""
    return math.erfc(x / math.sqrt(2)) + 2 * berry_esseen_gap(x, n, kurtosis)


def clt_size(precision: float, level: float) -> int:
    """N_CLT, which would do if the mean were exactly Gaussian."""
    return _size(normal_quantile(level) ** 2, precision)


def chebyshev_size(precision: float, level: float) -> int:
    """N_Cheb = ⌈σ²/(level·ε²)⌉."""
    return _size(1 / level, precision)


def berry_esseen_size(precision: float, level: float, kurtosis: float) -> int:
    """N_BE, the least n with Φ(−x) + Δ ≤ level/2 at x = √n·ε/σ."""
    return least(
        lambda n: berry_esseen_miss(math.sqrt(n) * precision, n, kurtosis) <= level,
        clt_size(precision, level),
    )


def sample_size(precision: float, level: float, kurtosis: float) -> int:
    """min(N_Cheb, N_BE), or `NEVER`."""
    return min(chebyshev_size(precision, level), berry_esseen_size(precision, level, kurtosis))


def suffices(n: int, precision: float, level: float, kurtosis: float) -> bool:
    """Whether n ≥ `sample_size`, without the search."""
    x = math.sqrt(n) * precision
    return level * x * x >= 1 or berry_esseen_miss(x, n, kurtosis) <= level


def half_width(n: int, level: float, kurtosis: float) -> float:
    """The ε/σ that n samples prove: min(1/√level, x*)/√n, where x* has Φ(−x) + Δ = level/2."""
    x = crossing(lambda x: level - berry_esseen_miss(x, n, kurtosis), 0.0, 1 / math.sqrt(level))
    return x / math.sqrt(n)


def _size(factor: float, precision: float) -> int:
    size = factor / precision / precision if precision else math.inf
    return max(1, math.ceil(min(size, NEVER)))
