"""The bounds of `Sequential`, and the sample sizes that they are forecast to need.

Variances as floats would overflow near 1e±300, so each formula is worked in units of the standard
deviation of all samples, in which σ̂² is just F(n).
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping

from distmc.methods import fixed_size
from distmc.methods.anytime import mean_bound
from distmc.methods.anytime.rule import PILOT_SHARE, Bound
from distmc.methods.anytime.variance_bound import VarianceBound
from distmc.methods.base import Target
from distmc.methods.intervals import UNBOUNDED, Interval, aim, around, precision
from distmc.methods.search import NEVER, least
from distmc.samples.sums import Moments, Sums


class Design:
    """The split of one output's alpha, which no sample may influence, and the sizes it implies.

    `precision` is ε/s for the tuned bound, and `sure` is the same for the fixed-size finish.
    """

    def __init__(self, kurtosis: float, alpha: float) -> None:
        self.kurtosis = kurtosis
        self.variance = VarianceBound(kurtosis, 0.15 * alpha)  # α_σ
        self.early_level = alpha / 50
        self.start_level = alpha / 1000  # α₀, spent once by each of two mean bounds
        self.mean_level = 0.828 * alpha  # α_μ
        self.least_pilot = max(32, math.ceil(min(2 * kurtosis, NEVER)))

    def tuned_width(self, n_pilot: int, n: int) -> float:
        """U(W*)/(n·s₀), for a bound that is tuned to n samples."""
        return mean_bound.tuned_half_width(n, self.variance.factor(n_pilot + n), self.mean_level)

    def tuned_size(self, n_pilot: int, precision: float) -> int:
        """N."""
        return least(lambda n: self._tuned_suffices(n_pilot, n, precision))

    def finish_width(self, n_pilot: int, n: int) -> float:
        """The half-width over s₀ that a finish of n samples is expected to prove."""
        width = fixed_size.half_width(n, self.mean_level, self.kurtosis)
        return math.sqrt(self.variance.factor(n_pilot + n)) * width

    def finish_size(self, n_pilot: int, sure: float) -> int:
        """N_BE, from the pilot's σ̂."""
        return fixed_size.sample_size(self._bounded(n_pilot, sure), self.mean_level, self.kurtosis)

    def pilot_suffices(self, n_pilot: int, precision: float, sure: float) -> bool:
        """Whether 32·n₀ ≥ min(N, N_BE)."""
        n = PILOT_SHARE * n_pilot
        return self._tuned_suffices(n_pilot, n, precision) or fixed_size.suffices(
            n, self._bounded(n_pilot, sure), self.mean_level, self.kurtosis
        )

    def total_size(self, target: Target, mean: float, std: float) -> int:
        """The samples of a whole run, if every sample mean and deviation is as given."""

        def both(n_pilot: int) -> tuple[float, float]:
            return precisions(target, n_pilot, mean, std)

        n_pilot = least(lambda n: self.pilot_suffices(n, *both(n)), self.least_pilot)
        tuned, sure = both(n_pilot)
        size = min(self.tuned_size(n_pilot, tuned), self.finish_size(n_pilot, sure))
        return min(n_pilot + size, NEVER)

    def _tuned_suffices(self, n_pilot: int, n: int, precision: float) -> bool:
        width = self.tuned_width(n_pilot, n)
        return width <= precision and width < math.inf

    def _bounded(self, n_pilot: int, sure: float) -> float:
        """ε/σ̂."""
        factor = self.variance.factor(n_pilot)
        return sure / math.sqrt(factor) if factor < math.inf else 0.0


def precisions(target: Target, n: int, mean: float, std: float) -> tuple[float, float]:
    """ε/s for the tuned bound and for the finish, which has one try and so assumes less of |μ|."""
    tuned = precision(aim(target, mean), mean, std)
    if not target.rel_tol:
        return tuned, tuned
    return tuned, precision(aim(target, max(0.0, abs(mean) - std / math.sqrt(n) * 3)), mean, std)


class _Symmetric(Bound):
    @abstractmethod
    def width(self, output: int, fresh: Moments, total: Sums) -> float:
        """D, about the mean of the `fresh` samples."""

    def interval(self, output: int, total: Sums) -> Interval:
        fresh = self.fresh(output, total)
        width = self.width(output, fresh, total)
        return around(fresh, width, width) if width < math.inf else UNBOUNDED

    def may_meet(self, target: Target, total: Sums) -> bool:
        fresh = self.fresh(target.output, total)
        return self.width(target.output, fresh, total) <= aim(target, fresh.mean)


class Mixture(_Symmetric):
    """The early or the tuned bound. `rho` holds (s, r) for each output, where ρ = r·s²."""

    def __init__(
        self,
        design: Design,
        n_pilot: int,
        pilot: Sums,
        rho: Mapping[int, tuple[float, float]],
        level: float,
        shift: float,
    ) -> None:
        super().__init__(n_pilot, pilot)
        self._design = design
        self._rho = rho
        self._level = level
        self._shift = shift

    def width(self, output: int, fresh: Moments, total: Sums) -> float:
        return self._width(output, total.n, fresh.std(0), total[output].std(0))

    def needed(self, target: Target, total: Sums) -> int:
        output = target.output
        typical = self.typical(output, total)
        stds = typical.std(0), total[output].std(0)
        goal = precision(aim(target, typical.mean), typical.mean, 1.0)
        return least(lambda n: self._width(output, n, *stds) <= goal, total.n + 1)

    def _width(self, output: int, n_all: int, fresh_std: float, unit: float) -> float:
        factor = self._design.variance.factor(n_all)
        if factor == math.inf:
            return math.inf  # Even for constant samples.
        if not unit:
            return 0.0
        scale, multiple = self._rho[output]
        return unit * mean_bound.half_width(
            n=n_all - self.pilot.n,
            variance=(fresh_std / unit) ** 2,
            variance_bound=factor,
            rho=multiple * (scale / unit) * (scale / unit),
            level=self._level,
            start_level=self._design.start_level,
            shift=self._shift,
        )


class Finish(_Symmetric):
    """The fixed-size finish: one interval, for the samples up to a look that the pilot chose."""

    def __init__(self, design: Design, n_pilot: int, pilot: Sums, size: int) -> None:
        super().__init__(n_pilot, pilot)
        self._design = design
        self.end = pilot.n + size
        """It ends at the first look with this many successful samples, or with the budget."""
        self.closed_at: int | None = None
        self._unit_width = math.inf

    def close(self, total: Sums) -> None:
        self.closed_at = total.n
        if n := total.n - self.pilot.n:
            design = self._design
            self._unit_width = fixed_size.half_width(n, design.mean_level, design.kurtosis)

    def width(self, output: int, fresh: Moments, total: Sums) -> float:
        if total.n != self.closed_at:
            return math.inf
        planned, latest = self._sigma(output, self.pilot), self._sigma(output, total)
        # σ ≤ σ̂ₙ for every n at once, so either will do. Later samples may belie the pilot's.
        belied = total[output].std(0) > planned
        return self._unit_width * (latest if belied else min(planned, latest))

    def _sigma(self, output: int, sums: Sums) -> float:
        factor = self._design.variance.factor(sums.n)
        return math.sqrt(factor) * sums[output].std(0) if factor < math.inf else math.inf

    def needed(self, target: Target, total: Sums) -> int:
        return self.end if self.closed_at is None else NEVER
