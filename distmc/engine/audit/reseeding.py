"""Notice calls that seed a global generator with one constant, and then draw from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from distmc.engine.audit import wording
from distmc.engine.messages import Mark

# A model may draw its seeds from a few thousand, and then some samples meet by chance.
_LEAST_SAMPLES, _LEAST_SHARE = 4, 0.05
_KEPT = 4096


class Reseeding:
    def __init__(self) -> None:
        self._samples: dict[tuple[str, int], set[int]] = {}
        self._seen: Counter[str] = Counter()

    def doubt(self, marks: Iterable[Mark]) -> str | None:
        for generator, value, sample in marks:
            samples = self._samples.setdefault((generator, value), set())
            self._seen[generator] += sample not in samples
            samples.add(sample)
            if len(samples) >= max(_LEAST_SAMPLES, _LEAST_SHARE * self._seen[generator]):
                return wording.reseeded(generator, sorted(samples)[:3])
            if len(self._samples) > _KEPT:
                self._samples.popitem()
        return None
