"""The bet of `Bounded` (Lemma 5), and its early bound.

Let X = Y − low ≥ 0. If EX ≤ m, then 1 + b(X/m − 1) has an expectation of at most 1 for each bet b
in [0, 1). Of all samples with the raw moments m₁ and m₂, the mean of its logarithm is least for
those that lie on t = m₂/m₁, with the share p = m₁/t, and otherwise on 0:

    G(b, m) = (1 − p)·ln(1 − b) + p·ln(1 + b(t/m − 1)).
"""

from __future__ import annotations

import math

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats

LADDER = 0.95 * 0.5 ** np.arange(20.0)
"""The early bound's bets."""

_TINY = math.ulp(0.0)
_LARGEST_RATIO = 1e100  # Of t to m. To count a larger one as this only lowers G.


class BoundedGame:
    """A bet is b in [0, 1). `floor` is the least value that a sample can have."""

    largest_bet = 0.99

    def __init__(self, floor: Floats) -> None:
        self.floor = floor

    def growth(self, block: Block, bets: Floats, candidates: Floats) -> Floats:
        """n·G(b, m)."""
        t, p, rest = self._two_points(block)
        ratio = np.minimum(t / np.maximum(candidates - self.floor, _TINY), _LARGEST_RATIO)
        growth: Floats = block.n * (rest * np.log1p(-bets) + p * np.log1p(bets * (ratio - 1)))
        return growth

    def risk(self, block: Block, bets: Floats, unit: Floats) -> Floats:
        return 0 * bets

    def early_limits(self, seen: Block, level: float) -> Floats:
        """The greatest m at which n·G(b, m) reaches ln(1/level), with `level` split among bets."""
        t, p, rest = self._two_points(seen)
        needed = (math.log(len(LADDER) / level) / seen.n - rest * np.log1p(-LADDER)) / p
        m = t / (1 + np.expm1(needed) / LADDER)  # G(b, m) falls as m grows.
        limits: Floats = self.floor + np.fmax(m, 0.0).max(axis=-1, keepdims=True)
        return limits

    def _two_points(self, samples: Block) -> tuple[Floats, Floats, Floats]:
        """t, p and 1 − p. Samples that are all 0 have t = 0, and so G = ln(1 − b)."""
        first = np.maximum(samples.mean - self.floor, 0.0)  # m₁
        spread = np.where(first > 0, samples.std / first, 0.0) ** 2  # m₂/m₁² − 1
        p = 1 / (1 + spread)
        return first * (1 + spread), p, spread * p
