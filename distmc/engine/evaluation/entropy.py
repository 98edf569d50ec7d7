"""Signs that a call's randomness does not come from its seed. Only the audit's calls are watched.

They decide a case that values alone cannot: a coin or a count that was the same in every fresh
process may be so by luck.
"""

from __future__ import annotations

import os
import random
import sys
from types import FrameType
from typing import Any

import numpy as np

from distmc.engine.evaluation.generators import states
from distmc.samples.stream import Cell
from distmc.simulators.base import Simulator
from distmc.simulators.functions import Plain, Vectorized

_NAMERS = ("tempfile", "uuid", "multiprocessing", "importlib")


class EntropyWatch:
    """It changes the process for good, so it is only for one that ends with the request."""

    def __init__(self) -> None:
        self.unseeded = self._again = False
        urandom, seed = os.urandom, random.Random.seed

        def watched_urandom(size: int) -> bytes:
            self._note(sys._getframe(1))
            return urandom(size)

        def watched_seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            if a is None:
                self._note(sys._getframe(1))
            seed(generator, a, version)

        os.urandom = random._urandom = watched_urandom  # type: ignore[attr-defined]
        random.Random.seed = watched_seed  # type: ignore[assignment,method-assign]
        random.seed = random.seed.__self__.seed  # type: ignore[attr-defined]

    def begin(self, again: bool) -> None:
        """When a call is made `again`, the only sign is entropy that it takes beside its seed."""
        self.unseeded, self._again = False, again

    def draw(self, simulator: Simulator, seed: int, cell: Cell) -> object:
        if not (simulator.runs_python or self._again):
            self.unseeded = simulator.inputs(seed, cell.start).seed is None
        if type(simulator) not in (Plain, Vectorized):
            return simulator.draw(seed, cell)
        assert isinstance(simulator, Plain)
        arguments: Any = simulator.arguments(seed, cell)
        bits = arguments[0].bit_generator
        given = [bits, bits.seed_seq, np.random.get_bit_generator(), random.random.__self__]  # type: ignore[attr-defined]
        before = states(given)
        value = simulator.function(*arguments)
        if states(given) == before:
            self.unseeded = not self._again
        return value

    def _note(self, frame: FrameType | None) -> None:
        """Entropy that goes to name a file, or that a module takes as it loads, is no sign."""
        while frame is not None:
            if frame.f_globals.get("__name__", "").startswith(_NAMERS):
                return
            frame = frame.f_back
            if frame is not None and frame.f_code is EntropyWatch.draw.__code__:
                self.unseeded = True
                return
