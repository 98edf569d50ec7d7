"""The bets of `Sequential`. The constants were fitted by simulation, for the median and the tail.

In units of σ, a bet λ against a candidate ε below the mean gains about λε − λ²/2 a sample, and
loses κF²λ⁴/8 to the penalty. So without the penalty, the best fixed bet is ε/σ.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.proved.ledger import Flat, Hedge, Ledger
from distmc.methods.anytime.proved.variance_bound import VarianceBound
from distmc.methods.anytime.proved.wealth import OPENING_CASH
from distmc.methods.anytime.strategy.browne import Temper, Timing
from distmc.methods.anytime.strategy.gambler import Gambler

_TEMPER = Temper(grace=0.01, margin=0.07, least=0.045, most=2.4, most_late=1.65, most_final=3.5)

_SLIPPAGE = 0.54, 2.25
"""Hedging in blocks needs a + b·N^-¼ more log wealth than the z²/2 of continuous hedging."""
_UNEVEN = 2.25
"""Hedged bets vary, so their penalty is this many times that of a fixed bet."""
_TRUSTED = 0.65
"""The opening lasts for this share of the samples that the variance bound needs."""
_OPENING_BET = 1.08
"""Over the best fixed bet, to make up for the opening's cash."""
_USUAL_LOSS, _DELAY = 0.2, 0.35
"""Each unit of log wealth that the opening loses, beyond the usual, adds this share to a run."""
_CAUTION = 0.7
"""The variance is raised by so many standard errors, as too large a bet is the dearer mistake."""
_PENALTY_DAMPING, _SKEW_DAMPING = 0.6, 2.3


class KurtosisGambler(Gambler):
    """Every output is bet on alike, in units of its own deviation, so as to end together."""

    def __init__(
        self, kurtosis: float, variance: VarianceBound, level: float, outputs: int
    ) -> None:
        super().__init__(level, outputs)
        self._kurtosis = kurtosis
        self.earliest = variance.first_finite
        self.trusted = math.ceil(_TRUSTED * self.earliest)
        # For each N, the least ε/σ at which the best λ gains the log wealth that is needed.
        sizes = self.earliest * (1 + np.geomspace(0.005, 1e18, 160))
        factors = np.minimum(variance.factors(sizes), 1e30)
        penalty = min(kurtosis, 1e100) * factors**2 / 8
        if self.hedges:
            slippage = _SLIPPAGE[0] + _SLIPPAGE[1] * sizes**-0.25
            rate = (NormalDist().inv_cdf(level) ** 2 / 2 + slippage) / sizes
            penalty *= _UNEVEN
        else:
            rate = self.threshold / sizes
        best = np.sqrt(2 * rate / (0.5 + np.sqrt(0.25 + 12 * penalty * rate)))
        self._log_sizes, self._factors = np.log(sizes), factors
        self._log_ratios = -np.log(rate / best + best / 2 + penalty * best**3)  # Of σ to ε.

    def deadlines(self, seen: Block, widths: Floats) -> Floats:
        log_ratios = np.log(np.fmax(_deviation(seen) / widths, 0.0))
        return np.exp(np.interp(log_ratios, self._log_ratios, self._log_sizes))

    def widths(self, seen: Block, deadline: float) -> Floats:
        return self.precision(deadline) * _deviation(seen)

    def precision(self, deadline: float) -> float:
        """The ε/σ that can be reached by the deadline."""
        return math.exp(-np.interp(math.log(deadline), self._log_sizes, self._log_ratios))

    def typical(self, deadline: float) -> float:
        return 1.03 * deadline

    def delay(self, ledger: Ledger, seen: Block, deadline: float, place: int) -> float:
        """An opening that took the variance for far less than it was has lost its stake."""
        std, penalty = seen.std.item(place), 0.0
        for flat, block in itertools.takewhile(lambda each: each[0].opening, ledger.flat):
            penalty += block.n / 8 * min(flat.bets.item(place) * std, 100.0) ** 4
        penalty *= self._fourth(seen, deadline)
        lost = -math.log(OPENING_CASH + (1 - OPENING_CASH) * math.exp(-penalty))
        return 1 + _DELAY * (lost - _USUAL_LOSS) if lost > _USUAL_LOSS else 1.0

    def flat(self, seen: Block, deadline: float) -> Flat:
        opening = seen.n < self.trusted
        stake = (_OPENING_BET if opening else 1.0) * self.precision(deadline)
        return Flat(_scaling(seen, self._fourth(seen, deadline))(stake), opening)

    def hedge(self, seen: Block, timing: Timing) -> Hedge:
        fourth = self._fourth(seen, timing.deadline)
        foretold, scaled = fourth**0.25 * seen.std, _scaling(seen, fourth)
        stakes = _TEMPER.stakes(timing, self.precision(timing.deadline), 1.0, self.threshold)
        return lambda wealth: scaled(stakes(wealth.log(foretold)))

    def _fourth(self, seen: Block, deadline: float) -> float:
        """κF² at the end of the run, by which the penalty will be reckoned."""
        factor = float(np.interp(math.log(max(deadline, seen.n)), self._log_sizes, self._factors))
        return self._kurtosis * factor * factor


def _scaling(seen: Block, fourth: float) -> Callable[[Floats | float], Floats]:
    """From a stake in units of 1/σ to λ. Nothing is bet on an output that has not varied.

    Large stakes are cut back for the penalty, and on a side that outliers tend to go against.
    """
    penalty = _PENALTY_DAMPING * (fourth + 6)
    skew = np.fmax(-_SKEW_DAMPING * seen.skewness, 0.0)
    inverse = 1 / _deviation(seen)
    inverse[~(inverse < math.inf)] = 0.0
    return lambda stakes: stakes / np.cbrt(1 + stakes * (penalty * stakes + skew)) * inverse


def _deviation(seen: Block) -> Floats:
    deviation: Floats = seen.std * np.sqrt(
        1 + np.sqrt(abs(seen.kurtosis - 1) * (_CAUTION**2 / seen.n))
    )
    return deviation
