"""The digests that the first release could give a simulator, for the sake of its checkpoints.

It let the order of a set decide between a linked file's two folders, and among objects that refer
to each other. It also took packages installed with `pip install --target` for the user's code.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from distmc.engine.packing import local_modules
from distmc.engine.packing.fingerprint import Walk

_MOST_WALKS = 32


def had_fingerprint(identity: object, digests: Collection[str]) -> bool:
    """Whether the first release may have stored one of `digests` for this very simulator."""
    with contextlib.suppress(RecursionError):
        if any(digest in digests for digest in _digests(identity)):
            return True
        if local_modules.target_folders():
            with local_modules.ignoring_targets():
                return any(digest in digests for digest in _digests(identity))
    return False


def _digests(identity: object) -> Iterator[str]:
    first = _EarlierWalk({})
    yield first.digest(identity).hex()
    combinations = itertools.product(*map(range, first.forks.values())) if first.forks else ()
    for combination in itertools.islice(combinations, _MOST_WALKS):
        yield _EarlierWalk(dict(zip(first.forks, combination, strict=True))).digest(identity).hex()


class _EarlierWalk(Walk):
    """At a fork with no choice given, it goes as this process's sets do."""

    def __init__(self, choices: Mapping[object, int]) -> None:
        super().__init__()
        self.forks: dict[object, int] = {}
        """Where the order matters, with the number of orders to try."""
        self._choices = choices

    def _members(self, members: Collection[object]) -> list[bytes]:
        ordered, cycles = list(members), self.cycles
        if (choice := self._choices.get(id(members))) is not None:
            backwards, start = divmod(choice, len(ordered))
            ordered = (ordered[start:] + ordered[:start])[:: -1 if backwards else 1]
        digests = sorted(map(self.digest, ordered))
        if self.cycles > cycles and len(ordered) > 1:
            self.forks[id(members)] = 2 if len(ordered) == 2 else 2 * len(ordered)
        return digests

    def _steadied(self, value: object) -> None:
        return None

    def _folder_for(self, path: str, folders: list[Path]) -> Path:
        if len(folders) > 1:
            self.forks[tuple(folders)] = len(folders)
        return folders[self._choices.get(tuple(folders), 0)]
