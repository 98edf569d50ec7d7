"""Refuse a simulator that draws from a generator which was pickled with it.

Such a generator starts from the same state in every process, so the samples repeat each other. The
audit would find that too, but this finds it at the first draw, however rare, and names the cause.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

OWN_GENERATOR = (
    "drew from a random generator of its own, which would replay one stream in every process and "
    "make the interval far too narrow: draw from the rng or seed that the simulator is given (for "
    "a scipy distribution, pass random_state=rng)"
)


class OwnGenerator(Exception):
    """The call advanced a generator that it had not seeded."""


class GeneratorWatch:
    """The first call that moves a generator is made twice, since only that can tell a draw from
    a reseeding.
    """

    def __init__(self, pickled: Sequence[object]) -> None:
        shared = id(random.random.__self__), id(np.random.get_bit_generator())  # type: ignore[attr-defined]
        self.watched = [each for each in pickled if id(each) not in shared]
        self._states = states(self.watched)

    def check(self, value: object, again: Callable[[], object]) -> None:
        """Raise if the call that has just returned `value` drew from a generator."""
        if (after := states(self.watched)) != self._states:
            first = snapshot(value)
            if snapshot(again()) != first or states(self.watched) != after:
                raise OwnGenerator
            # The call reseeds those that changed. The others stay under watch.
            same = [i for i, state in enumerate(after) if state == self._states[i]]
            self.watched = [self.watched[i] for i in same]
            self._states = [after[i] for i in same]


def snapshot(value: object) -> bytes:
    """Bytes that are equal for equal samples, and outlast a buffer that the simulator reuses."""
    if isinstance(value, Mapping):
        return b"".join(map(snapshot, value.values()))
    try:
        return np.asarray(value, dtype=float).tobytes()
    except (TypeError, ValueError, OverflowError):
        return b""


def states(generators: Sequence[object]) -> list[object]:
    return [_state(each) for each in generators]


def _state(generator: Any) -> object:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.SeedSequence):
        return generator.n_children_spawned
    return _comparable(generator.state)


def _comparable(state: object) -> object:
    if isinstance(state, dict):
        return [_comparable(item) for item in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state
