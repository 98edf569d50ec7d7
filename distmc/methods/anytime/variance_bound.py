"""An upper bound on σ² that holds at every sample size at once, given kurtosis ≤ κ.

With probability 1 − level, σ² ≤ F(n)·SSₙ/n for all n, where SSₙ is the sum of squared deviations
from the sample mean. docs/guarantees.md has the proof.
"""

from __future__ import annotations

import math

from distmc.methods.search import least

_RATES = 64


def moment_ratio(kurtosis: float) -> float:
    """K, for which E(Y − c)⁴ ≤ K·(E(Y − c)²)² whatever the constant c."""
    return kurtosis + 2


def decay(h: float, ratio: float) -> float:
    """g(h), for which E exp(−hX/K) ≤ exp(−g(h)) if X ≥ 0, EX = 1 and EX² ≤ K = `ratio`."""
    return -math.log1p(math.expm1(-h) / ratio)


class VarianceBound:
    """The factor F(n) for one kurtosis bound and level."""

    def __init__(self, kurtosis: float, level: float) -> None:
        ratio = moment_ratio(kurtosis)
        # Ville's inequality is applied to each hⱼ = 2⁻ʲ at level/2ʲ⁺¹, and these sum to level.
        self._terms = [
            (2.0**-j / ratio, decay(2.0**-j, ratio), (j + 1) * math.log(2) - math.log(level))
            for j in range(_RATES)
        ]

    def factor(self, n: int) -> float:
        """F(n), which falls from infinity towards 1."""
        best = math.inf
        if n < 2:
            return best
        weight = n - 1 - math.log(n)  # At most Σ (i − 1)/i.
        for rate, gain, threshold in self._terms:
            denominator = weight * gain - threshold
            # Every term is a valid bound. They fall and then rise, so the first rise ends it.
            if denominator <= 0 or (term := rate * n / denominator) > best:
                break
            best = term
        return best

    def first_finite(self) -> int:
        """The least n at which anything is proved."""
        return least(lambda n: self.factor(n) < math.inf)
