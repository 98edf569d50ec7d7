"""Notice a simulator that draws from a random generator of its own.

Such a generator starts from the same state in every process, so the samples repeat each other and
the interval comes out far too narrow. There are three nets, for generators of three kinds:

- One that was pickled with the simulator is checked after every call.
- One that is made later, or lives in an installed package, is found among the process's objects
  and checked now and then.
- One that Python cannot see, as in a C library, shows in values that vary although no randomness
  was drawn, or in processes that open with the same values.

State that one call leaves for the next does the same harm, and is caught by repeating a call.
"""

from __future__ import annotations

import gc
import hashlib
import itertools
import math
import random
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from distmc.engine.messages import Opening

_ADVICE = (
    "draw from the rng or seed that the simulator is given (for a scipy distribution, "
    "pass random_state=rng)"
)
OWN_GENERATOR = (
    "drew from a random generator of its own, which would replay one stream in every process and "
    f"make the interval far too narrow: {_ADVICE}"
)
UNSEEDED = (
    "the simulator gave two different values for one sample, so its randomness does not come "
    "from the seed alone, its samples may not be independent, and nothing is guaranteed: keep no "
    f"state between calls, and {_ADVICE}"
)
REPLAYED = (
    "two simulator processes returned the same run of values for different samples, so the "
    f"simulator uses a generator of its own, and nothing is guaranteed: {_ADVICE}"
)

_STATE_CHECKS = (1, 2, 4, 8)
_MOST_REPEATS = 16
_OPENING_BITS = 48
_OPENING_LENGTH = 4096
_OPENINGS_KEPT = 64


class OwnGenerator(Exception):
    """The call advanced a generator that it had not seeded."""


class GeneratorWatch:
    """Makes the calls of one process, and repeats one when only that can tell what it drew from."""

    def __init__(self, pickled: Sequence[object]) -> None:
        shared = _global_generators()
        self._pickled = [each for each in pickled if id(each) not in shared]
        self._pickled_states = _states(self._pickled)
        self._found: list[object] = []
        self._calls = 0

    def call(self, draw: Callable[[], object]) -> object:
        self._calls += 1
        # Looking only at calls 2, 4, 8, ... bounds the cost of generators that are never used.
        looking = self._calls & (self._calls - 1) == 0 and self._calls > 1
        if looking and self._calls in (2, 64):
            self._found = _find_generators(self._pickled)
        before = _states(self._found) if looking else None
        value = draw()
        if self._pickled and (states := _states(self._pickled)) != self._pickled_states:
            self._check_pickled(draw, states, value)
        if looking and (states := _states(self._found)) != before:
            self._check_found(draw, states, value)
        return value

    def _check_pickled(
        self, draw: Callable[[], object], states: list[object], value: object
    ) -> None:
        first = snapshot(value)
        if snapshot(draw()) != first or _states(self._pickled) != states:
            raise OwnGenerator
        # The call reseeds those that changed. The others stay under watch.
        same = [i for i, state in enumerate(states) if state == self._pickled_states[i]]
        self._pickled = [self._pickled[i] for i in same]
        self._pickled_states = [states[i] for i in same]

    def _check_found(self, draw: Callable[[], object], states: list[object], value: object) -> None:
        """Libraries also draw for names and jitter, so here only a changed value convicts."""
        first = snapshot(value)
        if snapshot(draw()) != first:
            raise OwnGenerator
        if _conclusive(first) or _states(self._found) == states:
            self._found = []


class RepeatCheck:
    """Repeats a call when there is a sign that its value may not follow from the seed alone.

    The signs are values that vary although no call drew any of the randomness that it was given,
    and a change in `state()`, a digest of what the simulator holds.
    """

    def __init__(self, state: Callable[[], object], given_rng: bool) -> None:
        self.active = True
        self.doubt: str | None = None
        self.undrawn = given_rng
        """No call has drawn yet, as far as the caller has seen."""
        self._state = state
        self._first_state = state()
        self._first_value: bytes | None = None
        self._calls = self._repeats = 0

    def check(self, value: object, draw: Callable[[], object]) -> None:
        self._calls += 1
        this = snapshot(value)
        self._first_value = self._first_value or this
        suspicious = self._repeats or (self.undrawn and this != self._first_value)
        if suspicious or (self._calls in _STATE_CHECKS and self._state() != self._first_state):
            self._repeats += 1
            if snapshot(draw()) != this:
                self.doubt = UNSEEDED
            self.active = not (self.doubt or _conclusive(this) or self._repeats == _MOST_REPEATS)
        else:
            self.active = self.undrawn or self._calls < max(_STATE_CHECKS)


class OpeningRecorder:
    """Collects a process's first values, until they are too varied to recur by chance.

    No distribution gives a sequence of independent values a probability above 2^(−n·H), where H
    is the entropy of the sequence's own frequencies.
    """

    def __init__(self) -> None:
        self.active = True
        self._rows: list[str] = []
        self._counts: Counter[str] = Counter()
        self._start = 0
        self._opening: Opening | None = None

    def add(self, index: int, row: Sequence[float]) -> None:
        self._rows.append(repr(row))
        self._counts[self._rows[-1]] += 1
        self._start = index if len(self._rows) == 1 else self._start
        n = len(self._rows)
        if sum(k * math.log2(n / k) for k in self._counts.values()) >= _OPENING_BITS:
            digest = hashlib.blake2b(repr(self._rows).encode(), digest_size=16).hexdigest()
            self._opening = Opening(digest, self._start)
        self.active = self._opening is None and n < _OPENING_LENGTH

    def take(self) -> Opening | None:
        opening, self._opening = self._opening, None
        return opening


class Openings:
    """Compares each process's opening with the first few. A pair is alike by a chance of 2⁻⁴⁸."""

    def __init__(self, seen: dict[str, int]) -> None:
        self.seen = seen
        """The index at which each opening was first seen, in this call or an earlier one."""

    def repeats(self, opening: Opening) -> bool:
        if len(self.seen) < _OPENINGS_KEPT:
            self.seen.setdefault(*opening)
        return self.seen.get(opening.digest, opening.start) != opening.start


def states_given(argument: object) -> list[object]:
    """The states of the generators that a call was given: the global two, and its `rng`."""
    given = [random.random.__self__, np.random.get_bit_generator()]  # type: ignore[attr-defined]
    if isinstance(argument, np.random.Generator):
        given += [argument.bit_generator, argument.bit_generator.seed_seq]
    return _states(given)


def snapshot(value: object) -> bytes:
    """Bytes that are equal for equal samples, and outlast a buffer that the simulator reuses."""
    if isinstance(value, Mapping):
        return b"".join(map(snapshot, value.values()))
    try:
        return np.asarray(value, dtype=float).tobytes()
    except (TypeError, ValueError, OverflowError):
        return b""


def _conclusive(values: bytes) -> bool:
    """Whether a sample is unlikely to come out the same twice by chance, as a count might."""
    with np.errstate(all="ignore"):
        return bool((np.frombuffer(values) % 0.25).any()) or len(values) > 8 * 64


def _global_generators() -> set[int]:
    return {id(random.random.__self__), id(np.random.get_bit_generator())}  # type: ignore[attr-defined]


def _find_generators(watched: Sequence[object]) -> list[object]:
    known = _global_generators() | set(map(id, watched))
    names = getattr(sys.modules.get("tempfile"), "_name_sequence", None)
    known.add(id(getattr(names, "_rng", None)))  # It only ever names temporary files.
    kinds = {np.random.SeedSequence, random.Random, *np.random.BitGenerator.__subclasses__()}
    objects = gc.get_objects()
    found = itertools.compress(objects, map(kinds.__contains__, map(type, objects)))
    return [each for each in found if id(each) not in known]


def _states(generators: Sequence[object]) -> list[object]:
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
