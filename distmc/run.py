"""A run in progress: its displays, its thread, and what a signal does to it."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import inspect
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import TYPE_CHECKING, Any

from distmc import exiting
from distmc.display.progress import watch
from distmc.engine.analysis import Analysis
from distmc.engine.backend_factory import BackendFactory
from distmc.engine.coordinator import Coordinator
from distmc.engine.machine import shared_surroundings
from distmc.errors import DistmcWarning, Interrupted
from distmc.options import Options
from distmc.result import Result
from distmc.simulators.base import Simulator

if TYPE_CHECKING:
    from distmc.display.page.dashboard import Dashboard

AMEND: ContextVar[Callable[[Result], Result] | None] = ContextVar("amend", default=None)
"""Applied to each result of the runs of this context. The command line records itself so."""

_DEFAULT_HANDLERS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


class Run:
    """A run that `distmc.submit` has started. Any thread may use it, and `await run` is its result.

    Cancelling a coroutine that awaits it leaves the run going.
    """

    def __init__(
        self, simulator: Simulator, options: Options, blocking: bool, analysis: Analysis[Any]
    ) -> None:
        self._outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()
        self._outcome.set_running_or_notify_cancel()
        self._thread: threading.Thread | None = None
        self._ended = threading.Event()
        self._signal: int | None = None
        self._dashboard: Dashboard | None = None
        if options.workers != 0:
            exiting.check_dask_works()
        self._backends = BackendFactory(simulator, options)
        if blocking:
            self._backends.check_may_block()
        with contextlib.ExitStack() as stack:
            if options.dashboard is not False:
                from distmc.display.page import dashboard

                port = None if options.dashboard is True else options.dashboard
                self._dashboard = stack.enter_context(contextlib.closing(dashboard.Dashboard(port)))
            inline = options.workers == 0
            surroundings = None if inline else stack.enter_context(shared_surroundings())
            self._coordinator: Coordinator[Result] = Coordinator(
                simulator,
                analysis,
                options,
                self._backends,
                surroundings,
                _warn,
                AMEND.get(),
            )
            self._opened = stack.pop_all()
        # A notebook gives the bar to the cell that is running now, so this is the caller's to do.
        self._bar = watch(self.snapshot, options.progress, background=not blocking)

    def snapshot(self) -> Result:
        """The result so far, with the status "running", or the final one."""
        return self._coordinator.snapshot()

    def done(self) -> bool:
        """Whether the run has ended, in any way."""
        return self._outcome.done()

    def cancel(self) -> None:
        """Stop the simulators. `result` then gives the interval so far, as "cancelled"."""
        self._coordinator.cancel()

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the run, and return its result or raise what ended it.

        After `timeout` seconds it raises TimeoutError, and the run goes on. Ctrl-C while it
        waits cancels the run and raises `Interrupted`.
        """
        if timeout is None and not self.done():
            self._backends.check_may_block()
        with self._handling_signals(), exiting.waiting():
            try:
                return self._outcome.result(timeout)
            finally:
                if self._thread is not None and self.done():
                    self._thread.join()

    def __await__(self) -> Generator[Any, None, Result]:
        with exiting.waiting():
            return (yield from asyncio.wrap_future(self._outcome).__await__())

    def __repr__(self) -> str:
        return f"<Run: {self.snapshot()}>"

    def _in_background(self) -> None:
        def work() -> None:
            try:
                self._outcome.set_result(self._execute())
            except BaseException as error:
                self._outcome.set_exception(error)

        self._thread = threading.Thread(target=work, name="distmc-run", daemon=True)
        exiting.register(self._abandon)
        self._thread.start()

    def _here(self) -> Result:
        with self._handling_signals(), exiting.waiting():
            exiting.register(self._abandon)
            return self._execute()

    def _execute(self) -> Result:
        try:
            with self._opened, self._bar:
                if self._dashboard is not None:
                    self._dashboard.serve(self.snapshot, self._dask_link)
                return self._coordinator.run()
        finally:
            exiting.unregister(self._abandon)
            self._ended.set()

    def _sample_seconds(self, stream: int = 0) -> float:
        return self._coordinator.sample_seconds(stream)

    def _dask_link(self) -> str | None:
        backend = self._coordinator.backend
        return backend.dashboard_link if backend else None

    def _abandon(self) -> None:
        """When the program ends, leave a committed checkpoint and no simulator."""
        self.cancel()
        self._ended.wait(timeout=5)

    @contextlib.contextmanager
    def _handling_signals(self) -> Iterator[None]:
        """Turn Ctrl-C and SIGTERM into a cancel, which cannot strike between two updates.

        A handler that the program has installed is left alone.
        """
        taken = []
        if threading.current_thread() is threading.main_thread():
            taken = [
                n for n, default in _DEFAULT_HANDLERS.items() if signal.getsignal(n) == default
            ]
        for number in taken:
            signal.signal(number, _Handler(self))
        try:
            yield
        except KeyboardInterrupt:
            self._signal = self._signal or signal.SIGINT
            self.cancel()
        finally:
            for number in taken:
                signal.signal(number, _DEFAULT_HANDLERS[number])
        if (received := self._signal) is not None:
            self._signal = None
            result = self.snapshot()
            error = Interrupted(
                f"{signal.Signals(received).name} ended the run: {result}", received
            )
            error.result = result
            raise error

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        impatient, self._signal = self._signal is not None, number
        self.cancel()
        in_users_code = self._thread is None and getattr(
            self._coordinator.backend, "in_simulator", False
        )
        if in_users_code or (impatient and number == signal.SIGINT):
            raise KeyboardInterrupt


class _Handler:
    """Unlike a method of the run, it has a cheap repr, which `signal` builds on replacing it."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._run._on_signal(number, frame)


def _restore_handlers() -> None:
    """A fork, such as a simulator's pool, must end on a signal as it would have without a run."""
    for number, default in _DEFAULT_HANDLERS.items():
        if isinstance(signal.getsignal(number), _Handler):
            signal.signal(number, default)


os.register_at_fork(after_in_child=_restore_handlers)


def _warn(message: str) -> None:
    """Warn, and name the line that called distmc."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("distmc."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DistmcWarning, stacklevel=level)
