"""The sample stream: the randomness that each index gets, and how indices group into cells.

Everything here is a function of the seed and the index alone. Stored checkpoints and published
seeds depend on it, so none of it may change.
"""

from __future__ import annotations

import hashlib
import itertools
import random
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from numpy.random import PCG64, Generator, SeedSequence

from distmc.samples import numba_generators, numpy_global

LARGEST_CELL = 65536
_FEISTEL_ROUNDS = 8


def generator(seed: int, child: int) -> Generator:
    """The generator of `SeedSequence(seed).spawn(child + 1)[child]`, built directly."""
    return Generator(PCG64(SeedSequence(seed, spawn_key=(child,))))


def keyed_generator(seed: int, key: str, child: int = 0) -> Generator:
    """A generator that is independent of `generator` and of every other key."""
    entropy = int.from_bytes(_digest(32, "keyed", seed, key, child), "little")
    return Generator(PCG64(entropy))


def seed_globals(seed: int, child: int) -> None:
    """Seed the global generators, independently of each other and of `generator`."""
    digest = hashlib.blake2b(b"globals:%d:%d" % (seed, child), digest_size=32).digest()
    random.seed(int.from_bytes(digest[:16], "little"))
    numpy_global.seed(digest[16:])
    numba_generators.seed(seed, child)


def integer_seed(seed: int, index: int, seed_range: tuple[int, int]) -> int:
    """The image of `index` under a permutation, keyed by `seed`, of the inclusive range.

    A Feistel network permutes the smallest power of two that holds the range, and is applied
    again until the value falls inside it (cycle walking).
    """
    low, high = seed_range
    size = high - low + 1
    if not 0 <= index < size:
        raise ValueError(f"seed_range {seed_range} has no seed for sample {index}")
    bits = (size - 1).bit_length()
    widths = bits - bits // 2, bits // 2
    value = index
    while True:
        left, right = value >> widths[1], value & ((1 << widths[1]) - 1)
        for step in range(_FEISTEL_ROUNDS):
            digest = hashlib.blake2s(b"integer:%d:%d:%d" % (seed, step, right)).digest()
            left, right = right, left ^ (int.from_bytes(digest) >> (256 - widths[step % 2]))
        value = (left << widths[1]) | right
        if value < size:
            return low + value


def _digest(size: int, *parts: object) -> bytes:
    return hashlib.blake2b(":".join(map(str, parts)).encode(), digest_size=size).digest()


class Cell(NamedTuple):
    """The indices `start ≤ i < stop`, which are the `number`-th cell of the stream."""

    number: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


def single_cells(start: int, stop: int) -> Iterator[Cell]:
    """A cell for each index, as a simulator that is called once a sample has them."""
    indices = range(start, stop)
    fields = zip(indices, indices, range(start + 1, stop + 1), strict=True)
    return map(tuple.__new__, itertools.repeat(Cell), fields)  # A third of the time of `Cell`.


@dataclass(frozen=True)
class Cells:
    """A division of the index line into cells.

    By default a cell that starts at b has min(max(8, b // 64), 65536) indices. `batch` gives
    every cell that size instead. `dyadic` rounds the default size down to a power of two, so
    that the eighths of each power of two from 64 on are boundaries.
    """

    batch: int | None = None
    dyadic: bool = False

    def cell(self, index: int) -> Cell:
        """The cell that holds `index`."""
        if self.batch is None:
            return _locate(index, *_growing(1, self.dyadic))
        return _locate(index, (0,), self.batch)

    def next_look(self, index: int) -> int:
        """The first look after `index`: a cell boundary at which a method may examine the data.

        Every boundary is one, except that small batches are grouped to about the default size.
        """
        return _locate(index, *_growing(self.batch or 1, self.dyadic)).stop


@cache
def _growing(unit: int, dyadic: bool) -> tuple[tuple[int, ...], int]:
    """The boundaries while the steps between them grow, and the step from then on."""

    def in_units(size: int) -> int:
        return unit * max(1, size // unit)

    rounded: Callable[[int], int] = (lambda n: 1 << (n.bit_length() - 1)) if dyadic else in_units
    boundaries = [0]
    while (step := rounded(min(max(8, boundaries[-1] // 64), LARGEST_CELL))) < rounded(
        LARGEST_CELL
    ):
        boundaries.append(boundaries[-1] + step)
    return tuple(boundaries), step


def _locate(index: int, boundaries: tuple[int, ...], step: int) -> Cell:
    if index < boundaries[-1]:
        number = bisect_right(boundaries, index) - 1
        return Cell(number, boundaries[number], boundaries[number + 1])
    beyond = (index - boundaries[-1]) // step
    start = boundaries[-1] + beyond * step
    return Cell(len(boundaries) - 1 + beyond, start, start + step)
