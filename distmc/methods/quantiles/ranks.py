"""How many of n samples can lie beyond a quantile: at one fixed n, or at every n at once.

Each sample lies beyond it with a probability of at most p. Both functions give a count k such that
k or more do so with a probability of at most `level`. Otherwise the k-th furthest sample is not
beyond the quantile, and so is a limit for it. A count of n + 1 gives no limit.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

SAFETY = 1 - 1e-9
"""A level is reduced by this factor, which far exceeds the rounding in a probability."""

# The mixture's bets suit n·p(1 − p) from below 1 to beyond the most values that a run keeps.
_TILTS = 4.0 * 0.5 ** np.arange(16)
_WEIGHTS = 1 / (np.arange(16) + 4.0)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())


def tail(k: int, n: int, p: float) -> float:
    """P(Binomial(n, p) ≥ k), for 1 ≤ k."""
    from scipy.special import betainc

    return float(betainc(k, n - k + 1, p)) if k <= n else 0.0


@lru_cache(maxsize=1024)
def count_at(n: int, p: float, level: float) -> int:
    """The least count for an n that the samples' values and the clock did not choose."""
    return 1 + bisect_left(range(1, n + 1), True, key=lambda k: tail(k, n, p) <= SAFETY * level)


def least_size(p: float, level: float) -> int:
    """Wilks's size: the least n for which `count_at` gives a limit, where pⁿ ≤ level."""
    n = max(1, math.floor(math.log(level) / math.log(p)) - 1)
    while tail(n, n, p) > SAFETY * level:
        n += 1 + n // 10**9
    return n


@lru_cache(maxsize=1024)
def count_always(n: int, p: float, level: float) -> int:
    """A count for which the chance of ever being reached, at any n, is at most `level`.

    With K of n samples beyond, exp(θK)/(1 + p(e^θ − 1))ⁿ is a supermartingale for each θ > 0, and
    so is their mixture. By Ville's inequality it reaches 1/level with at most that probability.
    """
    if level <= 0:
        return n + 1
    start = _LOG_WEIGHTS - n * np.log1p(p * np.expm1(_TILTS))
    goal = -math.log(SAFETY * level) + 1e-6
    # The mixture is at least its largest term, and at most that term with a weight of 1.
    most = min(n + 1, math.ceil(((goal - start) / _TILTS).min()))
    least = min(most, max(1, math.floor(((goal - start + _LOG_WEIGHTS) / _TILTS).min())))
    return least + bisect_left(
        range(least, most), True, key=lambda k: np.logaddexp.reduce(start + _TILTS * k) >= goal
    )
