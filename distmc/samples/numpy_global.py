"""Seed `numpy.random` as its `seed` does, in half the time. It is done for every sample.

Half of that function's time goes on checking its argument. Python's `random` fills the same
Mersenne Twister from the same key, so a private one is seeded and its words are copied over. That
is done only once both objects' memory has been seen to hold their words where they are expected.
"""

from __future__ import annotations

import ctypes
import random
import sys
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import MT19937, get_bit_generator, set_bit_generator  # type: ignore[attr-defined]

_WORDS = 624
_SIZE = 4 * _WORDS
_UNDRAWN = _WORDS.to_bytes(4, sys.byteorder)  # The position that follows numpy's words.

_twister = random.Random(1)


def seed(key: bytes) -> None:
    """`numpy.random.seed` of the little-endian 32-bit words in `key`."""
    generator = get_bit_generator()
    # An integer has no leading zeros, so it cannot stand for a key that ends in a zero word.
    if not key[-1] or (views := _views(generator)) is None:
        np.random.seed(np.frombuffer(key, "<u4"))
        return
    source, words, position = views
    _twister.seed(int.from_bytes(key, "little"))
    words[:], position[:] = source, _UNDRAWN
    set_bit_generator(generator)  # This drops a Gaussian that was saved for the next call.


@lru_cache(maxsize=1)  # It also keeps alive the generator whose memory is viewed.
def _views(generator: Any) -> tuple[memoryview, memoryview, memoryview] | None:
    if type(generator) is not MT19937 or sys.implementation.name != "cpython":
        return None
    ours = _memory(id(_twister), type(_twister).__basicsize__)
    start = ours.tobytes().find(np.array(_twister.getstate()[1][:_WORDS], np.uint32).tobytes())
    state: Any = generator.state["state"]
    theirs = _memory(generator.ctypes.state_address, _SIZE + len(_UNDRAWN))
    if start < 0 or theirs != np.array([*state["key"], state["pos"]], np.uint32).tobytes():
        return None
    return ours[start : start + _SIZE], theirs[:_SIZE], theirs[_SIZE:]


def _memory(address: int, size: int) -> memoryview:
    return memoryview((ctypes.c_ubyte * size).from_address(address)).cast("B")
