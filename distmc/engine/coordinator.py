"""The event loop of one run: replies in, pieces to the method in order, requests out."""

from __future__ import annotations

import contextlib
import logging
import math
import queue
import secrets
import threading
import uuid
from collections import deque
from collections.abc import Callable
from time import monotonic

from distmc.engine.backend import Backend, Inbox
from distmc.engine.backend_factory import BackendFactory
from distmc.engine.evaluation import generators
from distmc.engine.machine import Surroundings
from distmc.engine.messages import Job, Reply
from distmc.engine.scheduling.estimator import Estimator
from distmc.engine.scheduling.window import Window
from distmc.engine.scheduling.work_queue import WorkQueue
from distmc.engine.storage.run_files import RunFiles
from distmc.errors import ClusterError, SimulatorError
from distmc.options import Options
from distmc.result import Result, Status
from distmc.simulators.base import Simulator

logger = logging.getLogger("distmc")

_TICK = 0.25  # The longest wait between chores. Waking more often takes time from the simulator.
_WIND_DOWN_SECONDS = 1.0


class Coordinator:
    """The constructor checks everything that can be checked before a sample is drawn.

    `run` must then be called, once. The other public methods are for any thread.
    """

    def __init__(
        self,
        simulator: Simulator,
        options: Options,
        backends: BackendFactory,
        surroundings: Surroundings | None,
        warn: Callable[[str], None],
    ) -> None:
        self._began = monotonic()
        self._options = options
        self._warn = warn
        self._warned: set[str] = set()
        self._estimator = Estimator(simulator, options)
        self._backends = backends
        self._files = RunFiles(simulator, options)
        chosen = (options.seed, self._files.seed, secrets.randbelow(2**53))
        self._estimator.seed = next(seed for seed in chosen if seed is not None)
        self._estimator.notes += self._files.claim(self._estimator.seed)
        self._estimator.doubts += self._files.recall("doubts", [])

        self._job = Job(
            uuid.uuid4().hex,
            self._estimator.seed,
            threads=options.threads_per_sample,
            retries=options.retries,
            skip=options.on_failure == "skip",
            timeout=options.sample_timeout,
            surroundings=surroundings,
            keep_rows=bool(options.checkpoint or options.samples),
        )
        cells = None if simulator.per_sample else simulator.cells
        self._work_queue = WorkQueue(cells, self._files.checkpoint, self._job.skip)
        self._window = Window(self._job, self._work_queue, cells, options.max_concurrent)
        self._openings = generators.Openings(self._files.recall("openings", {}))
        self._inbox: Inbox = queue.SimpleQueue()
        self._lock = threading.RLock()  # Guards the estimator against snapshots.
        self.backend: Backend | None = None
        self._n_evaluated = 0
        self._timings: deque[tuple[int, float]] = deque(maxlen=1000)
        self._cancelled = False
        self._final: Result | None = None

    def cancel(self) -> None:
        """Ask the run to end. It is safe to call from a signal handler."""
        self._cancelled = True
        self._inbox.put(None)

    def snapshot(self) -> Result:
        return self._final or self._result("running")

    def sample_seconds(self) -> float:
        """The simulator's own time for a sample of late, or NaN. First calls are left out."""
        timings = list(self._timings)
        timings = timings[self.backend.slots if self.backend else 0 :] or timings
        samples = sum(n for n, _ in timings)
        return sum(seconds for _, seconds in timings) / samples if samples else math.nan

    def run(self) -> Result:
        """Run to the end. Any exception that ends it early has the partial result as `.result`."""
        logger.info("run %s began with seed %d", self._job.name, self._job.seed)
        try:
            with contextlib.ExitStack() as stack:
                stack.callback(self._files.close)
                try:
                    self._final = self._result(self._loop(stack))
                except BaseException as error:
                    self._final = self._result_after(error)
                    with contextlib.suppress(Exception):  # It must not hide the first error.
                        self._files.finish(self._final, self._work_queue.left_over())
                    raise
                self._files.finish(self._final, self._work_queue.left_over())
            self._announce(self._final.warnings)
        except BaseException as error:
            error.result = self._final  # type: ignore[attr-defined]
            raise
        logger.info("run %s ended: %s", self._job.name, self._final.status)
        return self._final

    def _loop(self, stack: contextlib.ExitStack) -> Status:
        estimator = self._estimator
        self._files.begin(self.snapshot)
        wound_down = False
        while True:
            more = self._advance()
            self._announce([*estimator.notes, *estimator.rule.warnings, *estimator.doubts])
            if estimator.ask() is None:
                return "converged" if estimator.report().converged else "max_samples"
            if not wound_down and (self._cancelled or self._seconds_left() <= 0):
                wound_down = True
                self._wind_down()
                continue
            if self._cancelled:
                return "cancelled"
            if self._seconds_left() <= 0:
                return "converged" if estimator.report().converged else "max_time"
            if not more:
                # The cluster starts only now, since a checkpoint may hold all that is needed.
                if self.backend is None:
                    self.backend = stack.enter_context(self._backends.open(self._job, self._inbox))
                self.backend.check()
                self._window.fill(self.backend, estimator, max(0.0, self._seconds_left()))
            self._files.keep_up(self.snapshot)
            self._receive(0.0 if more else min(_TICK, self._seconds_left()))

    def _wind_down(self) -> None:
        """Collect what the running tasks have finished, from the workers that answer in time."""
        if self.backend is None or not self.backend.slots:
            return
        self._window.wind_down(self.backend)
        deadline = monotonic() + _WIND_DOWN_SECONDS
        with contextlib.suppress(ClusterError, OSError):  # The cluster may be going down too.
            while self._window.holds_finished_samples and monotonic() < deadline:
                self._files.keep_up(self.snapshot)
                self._receive(deadline - monotonic())

    def _advance(self) -> bool:
        """Give the method the pieces that extend its prefix. Return whether more may be ready."""
        estimator, until = self._estimator, monotonic() + _TICK / 2
        while (limit := estimator.ask()) is not None:
            if monotonic() > until:
                return True
            if (piece := self._work_queue.take(estimator.position, limit)) is None:
                break
            with self._lock:
                if not estimator.admits(piece):
                    self._work_queue.release(piece.start, piece.stop)
                    break
                self._files.write_rows(piece)
                estimator.add(piece)
                estimator.record_progress(self._n_evaluated, self._elapsed())
        return False

    def _receive(self, timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            event = self._inbox.get(timeout=max(0.0, timeout))
            while True:
                if isinstance(event, BaseException):
                    raise event
                if isinstance(event, Reply):
                    self._take_reply(event)
                elif event is not None and event not in self._estimator.notes:
                    self._estimator.notes.append(event)
                event = self._inbox.get_nowait()

    def _take_reply(self, reply: Reply) -> None:
        self._window.receive(reply)
        for batch in reply.batches:
            self._n_evaluated += batch.n_evaluated
            self._timings.append((batch.n_evaluated, batch.seconds))
            doubt = batch.doubt
            if batch.opening is not None:
                doubt = generators.REPLAYED if self._openings.repeats(batch.opening) else doubt
                self._files.remember("openings", self._openings.seen)
            if doubt is not None and doubt not in self._estimator.doubts:
                self._estimator.doubts.append(doubt)
                self._files.remember("doubts", [*self._files.recall("doubts", []), doubt])

    def _result_after(self, error: BaseException) -> Result:
        if isinstance(error, KeyboardInterrupt):
            with contextlib.suppress(Exception):
                self._receive(0)
                self._advance()
            return self._result("cancelled")
        if isinstance(error, SimulatorError):
            self._estimator.doubts.append(f"sample {error.index} failed, so nothing is guaranteed")
        return self._result("failed")

    def _result(self, status: Status) -> Result:
        with self._lock:
            slots = self.backend.slots if self.backend else 0
            return self._estimator.result(status, self._n_evaluated, self._elapsed(), slots)

    def _announce(self, warnings: list[str] | tuple[str, ...]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(warning)

    def _elapsed(self) -> float:
        return monotonic() - self._began

    def _seconds_left(self) -> float:
        return (self._options.max_time or math.inf) - self._elapsed()
