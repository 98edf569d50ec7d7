"""Showing a run's progress in a terminal, a notebook or a log."""

from __future__ import annotations

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Protocol

from distmc.display import kinds
from distmc.display.eta import Pace, facts, pause_after

if TYPE_CHECKING:
    from distmc.result import Result

logger = logging.getLogger(__name__)

DELAY = 1.0
"""Seconds before a bar that nobody asked for appears."""
_GAVE_UP = "progress is no longer shown; the run goes on"


class _Display(Protocol):
    def show(self, result: Result) -> float:
        """Show a state, and return the seconds until the next is worth showing."""

    def close(self, snapshot: Callable[[], Result]) -> None:
        """Finish. This is called only after `show` was."""


def watch(
    snapshot: Callable[[], Result], progress: bool | None, background: bool = False
) -> AbstractContextManager[None]:
    """Show the progress of a run for as long as the block lasts.

    With `progress=None` a bar appears after a second, in a terminal or notebook only. True shows
    it at once, or writes plain lines where a bar cannot be drawn. A failure is logged, not raised.

    For a run in the `background`, call this on the user's thread and enter it on any. It then
    reserves the bar's place in the notebook's cell, which will have ended when the bar appears.
    """
    try:
        kind = _choose(progress, background)
    except Exception:
        logger.warning(_GAVE_UP, exc_info=True)
        kind = None
    return _following(snapshot, kind, at_once=bool(progress)) if kind else nullcontext()


@contextmanager
def _following(
    snapshot: Callable[[], Result], kind: Callable[[], _Display], at_once: bool
) -> Iterator[None]:
    ended = threading.Event()

    def follow() -> None:
        if not at_once and ended.wait(DELAY):
            return
        try:
            display = kind()
            try:
                while True:
                    start = time.thread_time()
                    pause = display.show(snapshot())
                    if ended.wait(pause_after(start, pause)):
                        break
            finally:
                display.close(snapshot)
        except Exception:
            logger.warning(_GAVE_UP, exc_info=True)

    thread = threading.Thread(target=follow, name="distmc-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        # Behind a stalled pipe or a paused terminal, the thread must not hold up the result.
        thread.join(timeout=10)


def line(result: Result) -> str:
    view = kinds.view_of(result)
    pace = Pace.of(view.run)
    state = pace.percent if result.status == "running" else result.status
    figures = ", ".join(filter(None, [state, *facts(view.run, pace)]))
    return f"distmc: {figures}; {view.glance()}"


class _Lines:
    """Plain lines, at intervals that grow to a minute so that a long run's log stays short."""

    def __init__(self) -> None:
        self._stream = sys.stderr
        self._pause = 1.0

    def show(self, result: Result) -> float:
        if result.status == "running":
            self._write(result)
        self._pause = min(2 * self._pause, 60)
        return self._pause

    def close(self, snapshot: Callable[[], Result]) -> None:
        self._write(snapshot())

    def _write(self, result: Result) -> None:
        self._stream.write(f"{line(result)}\n")
        self._stream.flush()


class _Notebook:
    """One output that is updated in place, so no widget extension is needed."""

    def __init__(self, reserve: bool) -> None:
        self._handle: Any = None
        if reserve:
            self._publish("", "")

    def show(self, result: Result) -> float:
        self._publish(kinds.notebook_progress(result), line(result))
        return 0.5

    def close(self, snapshot: Callable[[], Result]) -> None:
        self.show(snapshot())

    def _publish(self, markup: str, plain: str) -> None:
        bundle = {"text/html": markup, "text/plain": plain}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)


def _terminal() -> _Display:
    from distmc.display.terminal.bars import Bar

    return Bar()


def _choose(progress: bool | None, background: bool) -> Callable[[], _Display] | None:
    if progress is False:
        return None
    if _in_notebook():
        notebook = _Notebook(reserve=background)
        return lambda: notebook
    if _in_terminal():
        return _terminal
    return _Lines if progress and sys.stderr is not None else None


def _in_notebook() -> bool:
    if not ("ipykernel" in sys.modules and "IPython.display" in sys.modules):
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _in_terminal() -> bool:
    try:
        return os.isatty(sys.stderr.fileno()) and os.environ.get("TERM") not in ("dumb", "unknown")
    except (AttributeError, OSError, ValueError):  # Absent, closed, or not a file.
        return False
