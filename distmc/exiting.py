"""End the runs that the program leaves behind, while Dask still works.

`atexit` is too late: Python has by then shut down the thread pools that Dask needs. Only a thread
that is blocked on a run holds this up. Any other may be waiting for the main thread to end, which
it does not until we return.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from time import monotonic, sleep

from distmc.errors import ClusterError

_GRACE_SECONDS = 1.0  # For a thread to reach its first wait, or its next.

_callbacks: set[Callable[[], None]] = set()
register, unregister = _callbacks.add, _callbacks.discard

_waiting: list[threading.Thread] = []
_last_wait = -_GRACE_SECONDS
_too_late = False


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Keep all runs going meanwhile, if Python waits for this thread."""
    global _last_wait
    _waiting.append(thread := threading.current_thread())
    try:
        yield
    finally:
        if _is_awaited(thread):
            _last_wait = monotonic()
        _waiting.remove(thread)


def check_dask_works() -> None:
    if _too_late:
        raise ClusterError(
            "Dask cannot start work after the main thread has ended; join this thread from the "
            "main one",
            retryable=False,
        )


def _is_awaited(thread: threading.Thread) -> bool:
    return thread is not threading.main_thread() and not thread.daemon


def _after_main_thread() -> None:
    global _too_late
    first_wait = monotonic() if _callbacks else _last_wait
    try:
        while any(
            thread in _waiting or monotonic() < max(first_wait, _last_wait) + _GRACE_SECONDS
            for thread in filter(_is_awaited, threading.enumerate())
        ):
            sleep(0.05)
    finally:
        _too_late = True
        for callback in list(_callbacks):
            callback()


os.register_at_fork(after_in_child=_callbacks.clear)
try:
    # Their hooks must be registered first, to run last. Dask could not import them later.
    importlib.import_module("concurrent.futures.thread")
    importlib.import_module("concurrent.futures.process")
    threading._register_atexit(_after_main_thread)  # type: ignore[attr-defined]
except RuntimeError:
    _too_late = True
