"""What a rule knows at one point of a run, and what it has found there."""

from __future__ import annotations

from typing import NamedTuple

from distmc.methods.anytime.blocks import Block, Floats, Frame
from distmc.methods.anytime.hedged import HedgedBound
from distmc.methods.anytime.proved.ledger import Ledger
from distmc.methods.anytime.strategy.gambler import Gambler
from distmc.samples.sums import Sums


class Early(NamedTuple):
    """The early bound's limits, and the fourth root of M̂, which bounds E(Y − μ)⁴."""

    limits: Floats
    norm: Floats


class Parts(NamedTuple):
    """What depends on the outputs' origins, which the first samples fix."""

    frame: Frame
    gambler: Gambler
    ledger: Ledger
    hedged: HedgedBound


class Moment(NamedTuple):
    """The samples below the index `stop`."""

    stop: int
    total: Sums
    parts: Parts
    seen: Block
    open_block: Block | None
    """Those of them since the last look."""
    means: Floats
    """Near enough to plan by, and not measured from an origin."""
    deadline: float
    """The successful samples that the tolerance should need, budget or no budget."""
    hardest: int
    """The place of the output that needs them."""

    def as_index(self, successes: float) -> float:
        """The index by which so many samples should have succeeded."""
        return successes * self.stop / self.seen.n


class Finding(NamedTuple):
    """Finite limits about the `means` of the samples after a pilot, which is usually empty."""

    means: Floats
    limits: Floats
    n_pilot: int = 0
    pilot: Sums = Sums()
