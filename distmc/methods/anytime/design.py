"""How `Sequential` splits alpha, which no sample may influence, and the sizes that follow."""

from __future__ import annotations

import math
from functools import lru_cache

from distmc.methods import fixed_size
from distmc.methods.anytime.proved.variance_bound import VarianceBound
from distmc.methods.anytime.strategy.kurtosis import KurtosisGambler
from distmc.methods.search import NEVER

FINISH_PILOT_SHARE = 48
"""The finish has this many times the samples of its pilot."""

_VARIANCE_SHARE, _EARLY_SHARE, _START_SHARE = 0.08, 0.02, 0.001


class Design:
    """The levels are those of one output. A `precision` is ε/σ."""

    def __init__(self, kurtosis: float, alpha: float, outputs: int) -> None:
        alpha /= outputs  # Bonferroni's inequality.
        self.kurtosis = kurtosis
        self.variance_level = _VARIANCE_SHARE * alpha  # α_σ
        self.early_level = _EARLY_SHARE * alpha
        self.start_level = _START_SHARE * alpha  # α₀
        self.mean_level = (1 - _VARIANCE_SHARE - _EARLY_SHARE - _START_SHARE) * alpha  # α_μ
        self.variance = VarianceBound(kurtosis, self.variance_level)
        self.gambler = KurtosisGambler(kurtosis, self.variance, self.mean_level / 2, outputs)

    def finish_size(self, precision: float, n_pilot: int | None = None, seen: float = 3) -> int:
        """The samples that the finish needs after its pilot, whose kurtosis was `seen`.

        It has only one try. The pilot's variance bound is certain to do. The last one is tighter,
        and will do unless the variance rises by over 5 standard errors.
        """
        size = fixed_size.sample_size(precision, self.mean_level, self.kurtosis)
        n_pilot = n_pilot or size // FINISH_PILOT_SHARE + 1
        rise = 1 + 5 * math.sqrt((seen + 2) / n_pilot)
        factor = min(self.variance.factor(n_pilot), self.variance.factor(n_pilot + size) * rise)
        return fixed_size.sample_size(precision / math.sqrt(factor), self.mean_level, self.kurtosis)

    def with_finish(self, deadline: float) -> float | None:
        """The length of a run with the finish, if that is better than betting for the deadline."""
        deadline = min(deadline, NEVER)
        precision = self.gambler.precision(deadline)
        betting = 1.04 * self.gambler.typical(deadline)  # Its mean is above its median.
        if not fixed_size.suffices(int(betting), precision, self.mean_level, self.kurtosis):
            return None
        length = self.finish_size(precision) * (1 + 1 / FINISH_PILOT_SHARE)
        return length if length < betting else None


@lru_cache(maxsize=64)
def design(kurtosis: float, alpha: float, outputs: int) -> Design:
    return Design(kurtosis, alpha, outputs)
