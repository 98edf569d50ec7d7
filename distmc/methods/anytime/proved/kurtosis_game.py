"""The bet of `Sequential` (Lemma 4).

With q(u) = u − u²/2 + u³/3 − u⁴/4, and any m ≥ μ and λ ≥ 0,

    exp q(λ(Y − m)) ≤ P(λ(Y − μ)),  where P(u) = 1 + u + u⁴/8,

whose expectation is at most exp(M·λ⁴/8) if E(Y − μ)⁴ ≤ M. As q is a quartic, its sum over a block
follows from the block's first four moments.
"""

from __future__ import annotations

import sys

from distmc.methods.anytime.blocks import Block, Floats

ROUNDING = 2.0**-28
"""A vectorized cell's third and fourth power sums are rounded, which moves Σq(u) by less than this
times Σ(u² + u⁴). So that much is taken off."""

_SECOND, _FOURTH = 1 / 2 + ROUNDING, 1 / 4 + ROUNDING


class KurtosisGame:
    """A bet is λ ≥ 0, in the inverse of the output's unit."""

    largest_bet = sys.float_info.max

    def growth(self, block: Block, bets: Floats, candidates: Floats) -> Floats:
        """Σq(u), expanded in u = a + s·z, where z is a sample's standard score in its block."""
        a, s = bets * (block.mean - candidates), bets * block.std
        constant = a * (1 + a * (a * (1 / 3 - _FOURTH * a) - _SECOND))
        second = a * (1 - 6 * _FOURTH * a) - _SECOND  # The coefficient of (s·z)², and so on.
        third = 1 / 3 - 4 * _FOURTH * a
        higher = s * (third * block.skewness - s * (_FOURTH * block.kurtosis))
        return block.n * (constant + s * s * (second + higher))

    def risk(self, block: Block, bets: Floats, unit: Floats) -> Floats:
        """nλ⁴/8, in the inverse fourth power of `unit`."""
        square = (bets * unit) ** 2
        return block.n / 8 * square * square
