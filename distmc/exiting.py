"""End the runs that the program leaves behind, while Dask still works.

`atexit` is too late: Python has by then shut down the thread pools that Dask needs. Only a thread
that is blocked on a run holds this up. Any other may be waiting for the main thread to end, which
it does not until we return.
"""

from __future__ import annotations

import atexit
import contextlib
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from time import monotonic, sleep

from distmc.errors import ClusterError

_GRACE_SECONDS = 1.0  # For a thread to reach its first wait, or its next.

_callbacks: list[Callable[[], None]] = []
_waiting: list[threading.Thread] = []
_held_until = 0.0
_too_late = False


def register(callback: Callable[[], None]) -> None:
    _callbacks.append(callback)


def unregister(callback: Callable[[], None]) -> None:
    with contextlib.suppress(ValueError):
        _callbacks.remove(callback)


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Keep all runs going meanwhile, if Python waits for this thread."""
    _waiting.append(thread := threading.current_thread())
    try:
        yield
    finally:
        if thread in _other_threads():
            _hold()
        _waiting.remove(thread)


def check_dask_works() -> None:
    if _too_late:
        raise ClusterError(
            "Dask cannot start work after the main thread has ended; join this thread from the "
            "main one",
            retryable=False,
        )


def _hold() -> None:
    global _held_until
    _held_until = monotonic() + _GRACE_SECONDS


def _other_threads() -> list[threading.Thread]:
    """Those that Python waits for after the main one."""
    main = threading.main_thread()
    return [t for t in threading.enumerate() if t is not main and t.is_alive() and not t.daemon]


def _after_main_thread() -> None:
    global _too_late
    try:
        if _callbacks:
            _hold()
        while any(thread in _waiting or monotonic() < _held_until for thread in _other_threads()):
            sleep(0.05)
    finally:
        _too_late = True
        _call_all()


def _call_all() -> None:
    for callback in list(_callbacks):
        callback()


os.register_at_fork(after_in_child=_callbacks.clear)
atexit.register(_call_all)  # For what another thread registers after the main one has ended.
try:
    # Their hooks must be registered first, to run last. Dask could not import them later.
    importlib.import_module("concurrent.futures.thread")
    importlib.import_module("concurrent.futures.process")
    with contextlib.suppress(AttributeError):
        threading._register_atexit(_after_main_thread)  # type: ignore[attr-defined]
except RuntimeError:
    _too_late = True
