"""What the point sets share. A coordinate is held as a 64-bit word w, which stands for w/2⁶⁴."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import resources
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from distmc.samples.outputs import Floats

Words = NDArray[np.uint64]

_BITS_OF_ONE = np.float64(1).view(np.uint64)
EDGE = 2.0**-53
"""No coordinate is nearer than this to 0 or 1."""


class Points(Protocol):
    """One randomization of a sequence."""

    def block(self, start: int, size: int) -> Words:
        """A new array of `size` points from index `start`: a power of two, and a multiple of it."""


def random_words(rng: np.random.Generator, *shape: int) -> Words:
    """Uniform words. numpy keeps the raw stream the same across versions, unlike its methods."""
    return rng.bit_generator.random_raw(shape)


def to_unit(words: Words) -> Floats:
    """Overwrite each word with the midpoint of its interval of width 2⁻⁵², never 0 or 1."""
    words >>= 12
    words |= _BITS_OF_ONE
    unit = words.view(np.float64)
    unit -= 1 - EDGE  # Exact, as the result has at most 53 digits.
    return unit


def table_rows(name: str, count: int) -> Iterator[list[int]]:
    """The first rows of a table of integers in this package."""
    with (resources.files(__package__) / name).open(encoding="ascii") as lines:
        for line in islice((line for line in lines if not line.startswith("#")), count):
            yield list(map(int, line.split()))


class Span:
    """The sequence whose i-th point is the sum of `basis[b]` over the set bits b of i.

    With XOR as the sum this is a digital sequence, and with addition modulo 1 a lattice. An
    aligned block is the first block plus one point, so every index is equally near.
    """

    def __init__(self, basis: Words, add: np.ufunc) -> None:
        self._basis = basis
        self._add = add
        self._first = np.zeros_like(basis[:1])

    def block(self, start: int, size: int, shift: Words | None = None) -> Words:
        """As `Points.block`, with `shift` added to every point."""
        if size & (size - 1) or start % size or (start + size - 1) >> len(self._basis):
            raise ValueError(f"the sequence has no aligned block of {size} points at {start}")
        first = self._first  # Read once: runs in several threads may share a span.
        while len(first) < size:
            step = self._basis[len(first).bit_length() - 1]
            self._first = first = np.concatenate([first, self._add(first, step)])
        bits = [bit for bit in range(start.bit_length()) if start >> bit & 1]
        offset = self._add.reduce(self._basis[bits], axis=0)
        if shift is not None:
            offset = self._add(offset, shift)
        block: Words = self._add(first[:size], offset)
        return block
