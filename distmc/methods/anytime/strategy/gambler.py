"""What the strategies share: when to look, and when to fix the grid and begin to hedge.

The *deadline* N is the sample count by which the gambler means to have rejected every candidate
that lies a tolerance or more below the mean.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from distmc.methods.anytime.blocks import Block, Floats
from distmc.methods.anytime.proved.ledger import Flat, Grid, Hedge, Ledger
from distmc.methods.anytime.strategy.browne import Timing

MOST_HEDGED = 32
"""With more outputs than this the bets stay flat. A grid for each would cost more time than it
saves, and hedging gains less as each output's share of alpha shrinks."""

_GRID_POINTS = 128  # To a tolerance.
_FLAT_SHARE = 1 / 8  # Of the deadline. By then the tolerance is known well enough to fix the grid.


class Gambler(ABC):
    """Chooses each bet from `seen`, which holds earlier blocks only. It has no state."""

    trusted: int
    """The samples after which their variance is taken as a fair guide."""

    earliest = 1
    """No run can end with fewer samples."""

    def __init__(self, level: float, outputs: int) -> None:
        self.threshold = -math.log(level)
        self.hedges = outputs <= MOST_HEDGED
        self._shortest = min(max(outputs / 50_000, 1 / 128), 1 / 24)  # A block, over n.

    @abstractmethod
    def deadlines(self, seen: Block, widths: Floats) -> Floats:
        """The N at which each limit should come within its width of the mean."""

    @abstractmethod
    def widths(self, seen: Block, deadline: float) -> Floats:
        """The inverse: how near each limit should be at the deadline."""

    @abstractmethod
    def typical(self, deadline: float) -> float:
        """The median length of a run that has this deadline."""

    @abstractmethod
    def flat(self, seen: Block, deadline: float) -> Flat: ...

    @abstractmethod
    def hedge(self, seen: Block, timing: Timing) -> Hedge: ...

    def delay(self, ledger: Ledger, seen: Block, deadline: float, place: int) -> float:
        """The factor by which earlier bets on the output at `place` have put the deadline off."""
        return 1.0

    def bet(self, ledger: Ledger, seen: Block, timing: Timing, tolerances: Floats) -> None:
        deadline = timing.deadline
        if ledger.grid is None and self.hedges and seen.n >= self._hedged_from(deadline):
            widths = np.maximum(self.widths(seen, deadline), tolerances)
            widths = np.where(widths > 0, widths, 1.0)
            spacing = np.maximum(widths / _GRID_POINTS, math.ulp(0.0))
            ledger.fix(Grid(spacing, unit=np.where(seen.std > 0, seen.std, widths)))
        if ledger.grid is None:
            ledger.place(self.flat(seen, deadline))
        else:
            ledger.place(self.hedge(seen, timing))

    def block_length(self, ledger: Ledger, n: int, deadline: float, final: bool) -> float:
        """How many samples the next block should have. It is rounded up to a look."""
        if not self.hedges:
            # Each look costs time for every output. An outlier may have inflated the deadline.
            safe = max(math.sqrt(n * deadline), min(0.95 * deadline, 2 * n), self.earliest)
            return max(min((deadline if final else safe) - n, 3 * n), self._shortest * n)
        if ledger.grid is None and n < (start := self._hedged_from(deadline)):
            return min(n, (self.trusted if n < self.trusted else start) - n)
        # Hedging needs short blocks near the deadline. A long run can afford more of them.
        parts = min(max(0.8 * math.cbrt(deadline), 5), 32)
        return min(max((deadline - n) / parts, self._shortest * n), n / 2)

    def _hedged_from(self, deadline: float) -> float:
        return max(self.trusted, _FLAT_SHARE * deadline)
