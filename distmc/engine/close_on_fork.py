"""Keep a fork of this process, as `multiprocessing` makes, from holding our pipes and locks."""

from __future__ import annotations

import os
import weakref
from typing import Protocol


class _Closable(Protocol):
    def close(self) -> None: ...


_private: weakref.WeakSet[_Closable] = weakref.WeakSet()


def close_in_forks(*files: _Closable) -> None:
    _private.update(files)


def _close_all() -> None:
    for file in list(_private):
        file.close()


os.register_at_fork(after_in_child=_close_all)
