"""The fixed-size finish of `Sequential`, which beats any bet in the longest runs."""

from __future__ import annotations

import math

import numpy as np

from distmc.methods import fixed_size
from distmc.methods.anytime.blocks import Floats, by_output
from distmc.methods.anytime.design import Design
from distmc.methods.anytime.moment import Finding, Moment


class Finish:
    """One interval (Lemma 1), for the samples from the pilot up to a look that the pilot chose."""

    def __init__(self, design: Design, pilot: Moment, size: float) -> None:
        self._design = design
        self._pilot = pilot
        self.end = pilot.seen.n + size
        """It ends at the first look with this many successful samples, or with the budget."""

    def finding(self, now: Moment) -> Finding | None:
        """The interval. This may be called at just one look, which counts alone have chosen."""
        design, pilot, frame = self._design, self._pilot, now.parts.frame
        if now.seen.n == pilot.seen.n:
            return None
        fresh = frame.block(now.total, pilot.total)
        planned, latest = self._sigma(pilot), self._sigma(now)
        # σ ≤ σ̂ₙ for every n at once, so either will do. Later samples may belie the pilot's.
        sigma = np.where(now.seen.std > planned, latest, np.minimum(planned, latest))
        width = sigma * fixed_size.half_width(fresh.n, design.mean_level, design.kurtosis)
        limits = frame.absolute(fresh.mean - width)
        if not np.isfinite(limits).all():
            return None
        return Finding(frame.means(now.total - pilot.total), limits, pilot.stop, pilot.total)

    def _sigma(self, moment: Moment) -> Floats:
        factor = self._design.variance.factor(moment.seen.n)
        return math.sqrt(factor) * moment.seen.std if factor < math.inf else by_output([math.inf])
