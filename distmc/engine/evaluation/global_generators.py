"""The generators that a whole process shares: borrow them, and see who reseeds them."""

from __future__ import annotations

import contextlib
import random
import threading
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import get_bit_generator  # type: ignore[attr-defined]

from distmc.engine.messages import Mark
from distmc.samples import numba_generators

_UNDRAWN = 624  # A Mersenne Twister's position just after it is seeded.
_WORDS_PER_SECOND = 4e6  # Looking this far ahead takes about 2% of the call's own time.

_lock = threading.RLock()


@contextlib.contextmanager
def borrowed() -> Iterator[None]:
    """Put the generators back afterwards. Runs on several threads take turns."""
    with _lock:
        python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)
        numba_states = [
            (lib, at, lib.rnd_get_state(at)) for lib, at in numba_generators.loaded().values()
        ]
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
            for numba, pointer, state in numba_states:
                numba.rnd_set_state(pointer, state)


def marks(index: int, seconds: float) -> list[Mark]:
    """A mark for each generator that the call, which took `seconds`, has drawn from.

    Calls that seed a generator alike leave it in one stream of numbers, though at different places
    if they draw different amounts. The mark is the least number that comes up soon, with its
    successor, so that places near each other share it and unrelated streams never do.
    """
    ahead = int(min(max(4096, seconds * _WORDS_PER_SECOND), 1 << 21))
    found = []
    for name, (position, key) in _states().items():
        if position != _UNDRAWN:
            copy = np.random.MT19937(0)
            words = {"key": np.asarray(key, np.uint32), "pos": position}
            copy.state = {"bit_generator": "MT19937", "state": words}  # type: ignore[typeddict-item,unused-ignore]
            numbers = copy.random_raw(ahead)
            least = int(numbers[:-1].argmin())
            found.append(Mark(name, int(numbers[least]) << 32 | int(numbers[least + 1]), index))
    return found


def _states() -> dict[str, tuple[int, Sequence[int]]]:
    words = random.getstate()[1]
    states: dict[str, tuple[int, Sequence[int]]] = {"Python's `random`": (words[-1], words[:-1])}
    if "key" in (state := get_bit_generator().state["state"]):
        states["`numpy.random`"] = state.get("pos", _UNDRAWN), state["key"]
    return states | {
        name: lib.rnd_get_state(at) for name, (lib, at) in numba_generators.loaded().items()
    }
