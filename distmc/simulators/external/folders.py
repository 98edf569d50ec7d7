"""A new, empty folder for each sample."""

from __future__ import annotations

import contextlib
import os
import shutil
from pathlib import Path

_MOST_AT_ONCE = 32


class Folders:
    """Made and removed many at a time, which on a disk takes a fraction of the time for each.

    None is used twice, since a process that one sample left behind could write into the next.
    The owner of `scratch` removes those that are left at the end.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._made = 0
        self._fresh: list[str] = []
        self._spent: list[str] = []

    def take(self) -> str:
        # While one waits, a program or a cleaner of temporary files may get at it.
        if not (self._fresh and _is_empty(self._fresh[-1])):
            self._restock()
        return self._fresh.pop()

    def discard(self, folder: str) -> None:
        """Remove a folder: at once, unless it is empty."""
        if _is_empty(folder):
            self._spent.append(folder)
        else:
            _remove(folder)

    def _restock(self) -> None:
        for folder in self._spent + self._fresh:
            _remove(folder)
        self._spent, self._fresh = [], []
        for _ in range(min(self._made + 1, _MOST_AT_ONCE)):
            folder = f"{self._scratch}/{self._made}"
            self._made += 1
            os.mkdir(folder)
            self._fresh.append(folder)


def _is_empty(folder: str) -> bool:
    try:
        return not os.listdir(folder)
    except OSError:
        return False


def _remove(folder: str) -> None:
    with contextlib.suppress(OSError):
        return os.rmdir(folder)
    with contextlib.suppress(OSError):
        return shutil.rmtree(folder)
    # Some programs make their results read-only.
    with contextlib.suppress(OSError):
        os.chmod(folder, 0o700)
        for parent, names, _ in os.walk(folder):
            for path in (os.path.join(parent, name) for name in names):
                if not os.path.islink(path):
                    os.chmod(path, 0o700)
    return shutil.rmtree(folder, ignore_errors=True)
