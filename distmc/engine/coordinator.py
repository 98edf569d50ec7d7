"""The event loop of one run: replies in, pieces to their readers in order, requests out."""

from __future__ import annotations

import contextlib
import logging
import math
import queue
import secrets
import uuid
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import Generic, TypeVar, cast

from distmc.engine.analysis import Analysis, Outcome, RunFacts
from distmc.engine.audit.audit import Audit
from distmc.engine.backend import Backend, Inbox, Notice
from distmc.engine.backend_factory import BackendFactory
from distmc.engine.machine import Surroundings
from distmc.engine.messages import Job, Reply
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.lanes import Lane, Lanes
from distmc.engine.scheduling.mean import Mean
from distmc.engine.scheduling.window import Window
from distmc.engine.storage.run_files import RunFiles
from distmc.errors import ClusterError, SimulatorError
from distmc.options import Options
from distmc.result import Result, Status
from distmc.simulators.base import Simulator

R = TypeVar("R", bound=Outcome)

logger = logging.getLogger("distmc")

_TICK = 0.25  # The longest wait between chores. Waking more often takes time from the simulator.
_WIND_DOWN_SECONDS = 1.0


class Coordinator(Generic[R]):
    """The constructor checks everything that can be checked before a sample is drawn.

    `run` must then be called, once. The other public methods are for any thread.
    """

    def __init__(
        self,
        simulator: Simulator,
        analysis: Analysis[R],
        options: Options,
        backends: BackendFactory,
        surroundings: Surroundings | None,
        warn: Callable[[str], None],
        amend: Callable[[Result], Result] | None = None,
    ) -> None:
        self._began = monotonic()
        self._amend = amend
        self._options = options
        self._warn = warn
        self._warned: set[str] = set()
        self._analysis = analysis
        self._backends = backends
        self._files = RunFiles(simulator, options, analysis.needs_rows)
        chosen = (options.seed, self._files.seed, secrets.randbelow(2**53))
        seed = next(seed for seed in chosen if seed is not None)
        analysis.begin(seed)
        self._notes = self._files.claim(seed)
        self._doubts: list[str] = []

        self._job = Job(
            uuid.uuid4().hex,
            seed,
            threads=options.threads_per_sample,
            retries=options.retries,
            skip=options.on_failure == "skip",
            timeout=options.sample_timeout,
            surroundings=surroundings,
            keep_cells=analysis.needs_rows,
        )
        self._lanes = Lanes(analysis.streams, self._files, self._job)
        self._window = Window(self._job, self._lanes, options.max_concurrent)
        self._inbox: Inbox = queue.SimpleQueue()
        self._audit = Audit(
            simulator, analysis.streams, options, self._job, self._files, self._inbox
        )
        self.backend: Backend | None = None
        self._cancelled = False
        self._final: R | None = None

    def cancel(self) -> None:
        """Ask the run to end. It is safe to call from a signal handler."""
        self._cancelled = True
        self._inbox.put(None)

    def snapshot(self) -> R:
        return self._result("running") if self._final is None else self._final

    def sample_seconds(self, stream: int = 0) -> float:
        return self._lanes[stream].sample_seconds(self.backend.slots if self.backend else 0)

    def run(self) -> R:
        """Run to the end. Any exception that ends it early has the partial result as `.result`."""
        logger.info("run %s began with seed %d", self._job.name, self._job.seed)
        try:
            with contextlib.ExitStack() as stack:
                stack.callback(self._files.close)
                stack.callback(self._audit.close)
                try:
                    kept = self._kept_result()
                    self._final = final = self._new_result(stack) if kept is None else kept
                except BaseException as error:
                    self._final = self._result_after(error)
                    with contextlib.suppress(Exception):  # It must not hide the first error.
                        self._store(self._final)
                    raise
                self._store(final)
            self._announce(final.warnings)
        except BaseException as error:
            error.result = self._final  # type: ignore[attr-defined]
            raise
        return final

    def _kept_result(self) -> R | None:
        if (
            not isinstance(self._analysis, Mean)
            or (kept := self._files.first_release_result()) is None
        ):
            return None
        return cast(R, replace(kept, warnings=(*self._notes, *kept.warnings)))

    def _new_result(self, stack: contextlib.ExitStack) -> R:
        status = self._loop(stack)
        self._audit.conclude()
        logger.info("run %s ended: %s", self._job.name, status)
        return self._result(status)

    def _loop(self, stack: contextlib.ExitStack) -> Status:
        self._files.begin(self.snapshot)
        wound_down = False
        while True:
            more = self._advance()
            self._announce([*self._all_notes(), *self._analysis.warnings(), *self._all_doubts()])
            if self._lanes.finished:
                self._audit.complete(
                    self._wait, lambda: not self._cancelled and self._seconds_left() > 0
                )
                return self._unless_converged("max_samples")
            if not wound_down and (self._cancelled or self._seconds_left() <= 0):
                wound_down = True
                self._audit.conclude()
                self._wind_down()
                continue
            if self._cancelled:
                return "cancelled"
            if self._seconds_left() <= 0:
                return self._unless_converged("max_time")
            if not more:
                # The cluster starts only now, since a checkpoint may hold all that is needed.
                if self.backend is None:
                    opened = self._backends.open(self._job, self._inbox, self._work_left)
                    self.backend = self._audit.attach(stack.enter_context(opened))
                self.backend.check()
                self._audit.step(self._seconds_left())
                self._window.fill(self.backend, max(0.0, self._seconds_left()))
            self._wait(0.0 if more else min(_TICK, self._seconds_left()))

    def _wait(self, seconds: float) -> None:
        self._files.keep_up(self.snapshot)
        self._receive(seconds)

    def _unless_converged(self, status: Status) -> Status:
        with self._lanes.lock:
            return "converged" if self._analysis.converged() else status

    def _store(self, final: R) -> None:
        self._files.finish(final)
        self._lanes.write_unused()

    def _wind_down(self) -> None:
        """Collect what the running tasks have finished, from the workers that answer in time."""
        if self.backend is None or not self.backend.slots:
            return
        self._window.wind_down(self.backend)
        deadline = monotonic() + _WIND_DOWN_SECONDS
        with contextlib.suppress(ClusterError, OSError):  # The cluster may be going down too.
            while self._window.holds_finished_samples and monotonic() < deadline:
                self._wait(deadline - monotonic())

    def _advance(self) -> bool:
        return self._lanes.advance(_TICK / 2, self._taken)

    def _taken(self, lane: Lane, piece: Piece) -> None:
        self._audit.see(lane.number, piece)
        self._analysis.record_progress(lane.number, lane.n_evaluated, self._elapsed())

    def _receive(self, timeout: float) -> None:
        with contextlib.suppress(queue.Empty):
            event = self._inbox.get(timeout=max(0.0, timeout))
            while True:
                if isinstance(event, BaseException):
                    raise event
                if isinstance(event, Reply):
                    self._take_reply(event)
                elif isinstance(event, Notice):
                    self._warn(event)
                elif event is not None and event not in self._notes:
                    self._notes.append(event)
                event = self._inbox.get_nowait()

    def _take_reply(self, reply: Reply) -> None:
        self._audit.receive(reply)
        if reply.request.repeat:
            return
        self._window.receive(reply)
        lane = self._lanes[reply.request.stream]
        for batch in reply.batches:
            lane.n_evaluated += batch.n_evaluated
            lane.timings.append((batch.n_evaluated, batch.seconds))

    def _result_after(self, error: BaseException) -> R:
        self._audit.conclude()
        if isinstance(error, KeyboardInterrupt):
            with contextlib.suppress(Exception):
                self._receive(0)
                self._advance()
            return self._result("cancelled")
        if isinstance(error, SimulatorError):
            with contextlib.suppress(Exception):  # It must not hide the error.
                self._audit.explain(error, self._lanes.turn, self._receive)
            where = "" if error.scenario is None else f" of scenario {error.scenario!r}"
            self._doubts.append(f"sample {error.index}{where} failed, so nothing is guaranteed")
        return self._result("failed")

    def _result(self, status: Status) -> R:
        with self._lanes.lock:
            facts = RunFacts(
                status,
                n_evaluated=tuple(lane.n_evaluated for lane in self._lanes),
                elapsed=self._elapsed(),
                workers=self.backend.slots if self.backend else 0,
                notes=self._all_notes(),
                doubts=self._all_doubts(),
                n_audited=self._audit.runs,
                audited=self._audit.verdict.audited,
                amend=self._amend,
            )
            return self._analysis.result(facts)

    def _all_notes(self) -> tuple[str, ...]:
        return (*self._notes, *self._files.notes, *self._audit.verdict.notes)

    def _all_doubts(self) -> tuple[str, ...]:
        return (*self._audit.verdict.doubts, *self._doubts)

    def _announce(self, warnings: list[str] | tuple[str, ...]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(warning)

    def _work_left(self) -> tuple[int, float]:
        """The samples that are known to be wanted still, and the seconds that one takes, or NaN."""
        timed = [s for lane in self._lanes if (s := self.sample_seconds(lane.number)) >= 0]
        return self._window.samples_left, sum(timed) / len(timed) if timed else math.nan

    def _elapsed(self) -> float:
        return monotonic() - self._began

    def _seconds_left(self) -> float:
        return (self._options.max_time or math.inf) - self._elapsed()
