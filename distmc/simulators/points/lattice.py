"""An extensible rank-1 lattice in radical-inverse order, with a random shift and the tent map."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from distmc.samples.sequences import INDEX_BITS
from distmc.simulators.points.words import Span, Words, random_words, table_rows

MAX_DIMENSION = 1024


@lru_cache(maxsize=1)
def unshifted(dimension: int) -> Span:
    """Point i is φ(i)·z modulo 1, where φ mirrors the bits of i about the binary point."""
    vector = np.array(list(table_rows("lattice_vector.txt", dimension)), np.uint64).ravel()
    return Span(np.array([vector << (63 - bit) for bit in range(INDEX_BITS)]), np.add)


class ShiftedLattice:
    """Each point is uniform, since the shift is and the tent map keeps it so."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self._span = unshifted(dimension)
        self._shift = random_words(rng, dimension)

    def block(self, start: int, size: int) -> Words:
        block = self._span.block(start, size, self._shift)
        # x → 1 − |2x − 1| makes the integrand periodic, which a lattice needs to converge fast.
        upper_half = (block.view(np.int64) >> 63).view(np.uint64)
        block <<= 1
        block ^= upper_half
        return block
