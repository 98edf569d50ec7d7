"""A lower limit for the mean of X ≥ 0 that holds at every sample size at once.

If EX ≤ m, the wealth Π(1 + b(Xᵢ/m − 1)) is a supermartingale for each bet b in [0, 1), and so is a
mixture over bets. By Ville's inequality it ever reaches 1/level with probability at most `level`.

The wealth is bounded below from the raw moments m₁ and m₂ alone. They enter without units, as
`spread` = m₂/m₁² − 1, the squared coefficient of variation, and `gap` = 1 − m/m₁.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from distmc.methods.search import NEVER, crossing, least

LARGEST_BET = 0.95
_TUNED_FACTORS = (1, 1 / 2, 2, 1 / 4, 4, 1 / 8, 1 / 16, 1 / 64)
_TUNED_WEIGHTS = (0.5, 0.17, 0.17, 0.05, 0.05, 0.03, 0.02, 0.01)


def growths(bets: Sequence[float], spread: float, gap: float) -> list[float]:
    """For each bet, the least log wealth per sample: that of samples on 0 and t = m₂/m₁ only."""
    at_t, at_zero = 1 / (1 + spread), spread / (1 + spread)  # p = m₁/t and 1 − p
    gain = (spread + gap) / (1 - gap)  # t/m − 1
    return [at_zero * math.log1p(-bet) + at_t * math.log1p(bet * gain) for bet in bets]


def best_growth(spread: float, gap: float) -> float:
    """The greatest growth of any allowed bet. Growth is concave in b, with its peak as here."""
    if gap >= 1:
        return math.inf
    return growths([min(gap / (spread + gap), LARGEST_BET)], spread, gap)[0] if gap else 0.0


class Bets:
    """A mixture of bets, which must be chosen before the samples that it is placed on."""

    def __init__(self, bets: Sequence[float], weights: Sequence[float], level: float) -> None:
        self.bets = bets
        self.weights = weights
        self.threshold = -math.log(level)

    @classmethod
    def tuned(cls, central: float, level: float) -> Bets:
        """Bets around b₀ = `central`."""
        bets = [min(central * factor, LARGEST_BET) for factor in _TUNED_FACTORS]
        return cls(bets, _TUNED_WEIGHTS, level)

    @classmethod
    def untuned(cls, level: float) -> Bets:
        return cls([LARGEST_BET * 2.0**-j for j in range(40)], [1 / 40] * 40, level)

    def rejects(self, n: int, spread: float, gap: float) -> bool:
        """Whether the mean is shown to exceed m = m₁(1 − gap), or to be at least an m ≤ 0."""
        if gap >= 1:
            return True
        # No mixture beats the best bet, which settles most looks with two logarithms.
        if n * best_growth(spread, gap) < self.threshold:
            return False
        return self.log_wealth(n, spread, gap) >= self.threshold

    def least_gap(self, n: int, spread: float) -> float:
        """The lower limit is m₁(1 − this). The wealth grows with the gap, so it is a crossing."""
        widest = 1 - 2.0**-40

        def excess(gap: float) -> float:
            return self.log_wealth(n, spread, gap) - self.threshold

        guess = math.sqrt(2 * self.threshold * spread / n) + self.threshold / n
        low, high = 0.0, min(2 * guess, widest)
        while excess(high) < 0:
            if high == widest:
                return 1.0
            low, high = high, min(4 * high, widest)
        return crossing(excess, low, high)

    def needed(self, spread: float, gap: float) -> int:
        """The n at which m will be rejected, if the moments stay as they are."""
        if gap >= 1:
            return 1
        rates = growths(self.bets, spread, gap)
        # Losing bets only add a little, and without them the wealth is monotone in n.
        winning = [(w, rate) for w, rate in zip(self.weights, rates, strict=True) if rate > 0]
        if not winning:
            return NEVER
        weights, gains = zip(*winning, strict=True)
        start = math.ceil(min(self.threshold / max(gains), NEVER))
        return least(lambda n: _log_mixture(n, weights, gains) >= self.threshold, start)

    def log_wealth(self, n: int, spread: float, gap: float) -> float:
        """A lower bound on the log of the mixture's wealth."""
        return _log_mixture(n, self.weights, growths(self.bets, spread, gap))


def _log_mixture(n: int, weights: Sequence[float], rates: Sequence[float]) -> float:
    top = max(rates)
    terms = [w * math.exp(n * (rate - top)) for w, rate in zip(weights, rates, strict=True)]
    return n * top + math.log(math.fsum(terms))
