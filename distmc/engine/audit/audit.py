"""The audit as the coordinator sees it: the checks that cost no run, and the auditor."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from time import monotonic
from typing import cast

import numpy as np

from distmc.engine.analysis import Stream
from distmc.engine.audit import wording
from distmc.engine.audit.auditor import Auditor
from distmc.engine.audit.caller_copy import CallerCopy
from distmc.engine.audit.gate import Gate
from distmc.engine.audit.reseeding import Reseeding
from distmc.engine.audit.series import Makers, Series, Streak
from distmc.engine.audit.tolerances import tolerances
from distmc.engine.audit.verdict import Verdict
from distmc.engine.audit.witnesses import TYPICAL
from distmc.engine.backend import Backend, Inbox
from distmc.engine.messages import Job, Reply
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import sample_error
from distmc.engine.storage.run_files import RunFiles
from distmc.errors import ClusterError, SimulatorError
from distmc.options import Options
from distmc.simulators.base import Simulator

_TEST_SECONDS = 1.0
_POLL_SECONDS = 0.05
_NO_WORKER_SECONDS = 5.0


class Audit:
    """Make it in the caller's thread, before the run has changed anything, and `close` it."""

    def __init__(
        self,
        simulator: Simulator,
        streams: Sequence[Stream],
        options: Options,
        job: Job,
        files: RunFiles,
        inbox: Inbox,
    ) -> None:
        self.verdict = Verdict(files)
        self._streams = streams
        self._options = options
        self._job = job
        self._files = files
        self._inbox = inbox
        self._series: dict[int, Series] = {}
        self._makers: defaultdict[int, Makers] = defaultdict(Makers)
        self._streaks: defaultdict[int, Streak] = defaultdict(Streak)
        self._reseeding = Reseeding()
        self._next_test = monotonic() + _TEST_SECONDS
        self._auditor: Auditor | None = None
        self._attached = False
        self._stored: tuple[int, list[Piece]] | None = None  # One stream's first pieces.
        self._gate: Gate | None = None
        self._copy: CallerCopy | None = None
        wanted = options.workers == 0 or (simulator.runs_python and not options.resources)
        if options.audit and wanted:
            with contextlib.suppress(OSError):  # There may be no memory to promise for a fork.
                self._copy = CallerCopy(simulator, inbox)

    @property
    def runs(self) -> int:
        return self._auditor.runs if self._auditor else 0

    def attach(self, backend: Backend) -> Backend:
        """The backend that the run is to use. The pieces before it came from the checkpoint."""
        self._attached = True
        if self._stored and not self.verdict.stored_on:
            self.verdict.made_on("unknown")
        if not self._options.audit or (self._options.workers == 0 and self._copy is None):
            return backend
        self._gate = gate = Gate(backend, self._inbox)
        self._auditor = Auditor(
            self._streams, self._options, self._job, self.verdict, gate, self._copy
        )
        if self._stored and (processor := self.verdict.stored_on):
            self._auditor.add_stored(*self._stored, processor)
        return cast(Backend, gate)

    def receive(self, reply: Reply) -> None:
        if self._auditor is not None:
            self._auditor.receive(reply)
        if reply.request.repeat:
            return
        if reply.redrawn:
            self.verdict.enter("retried")
            if not self._streams[reply.request.stream].simulator.repeatable:
                self.verdict.enter("own randomness")
        for batch in reply.batches:
            if batch.machine is not None:
                self.verdict.made_on(batch.machine.processor)
            self._makers[reply.request.stream].add((reply.worker, batch.process), batch.pieces)
            if batch.retried:
                self.verdict.enter("retried")
            if batch.doubt is not None:
                self.verdict.doubt(batch.doubt)
            if not self.verdict.doubts and (doubt := self._reseeding.doubt(batch.marks)):
                self.verdict.doubt(doubt)
            for warning in batch.warnings:
                self.verdict.warn(warning)

    def see(self, stream: int, piece: Piece) -> None:
        """Take a stream's next piece. Raise if failures have come to stay."""
        self.verdict.samples_used += piece.stop - piece.start
        if not self._attached:
            self._stored = first, stored = self._stored or (stream, [])
            if first == stream and len(stored) < TYPICAL:
                stored.append(piece)
        if stream not in self._series and piece.layout and not self._options.method.sequence:
            ones = np.ones(len(piece.layout))
            wanted = tolerances(self._options, self._streams[stream], piece.layout, ones)
            self._series[stream] = Series(piece.layout, np.flatnonzero(~np.isinf(wanted)))
        if stream in self._series:
            self._series[stream].add(piece)
        streak = self._streaks[stream]
        if piece.failures or streak.length:
            streak.add(piece)
        if streak.first is not None and streak.unexplained:
            self._files.remember("retry_failures_from", streak.first.at)
            preface = wording.streak(streak.length, streak.first.at, streak.failed_before)
            raise sample_error(
                self._streams[stream].simulator, self._job.seed, streak.first, preface
            )

    def step(self, seconds_left: float) -> None:
        if monotonic() >= self._next_test:
            self._test(growth=2)
            self._next_test = monotonic() + _TEST_SECONDS
        if self._auditor is not None:
            self._auditor.step(seconds_left)

    def complete(self, wait: Callable[[float], None], go_on: Callable[[], bool]) -> None:
        """Once the run needs no more samples, make the runs that are owed, while `go_on()`."""
        if (auditor := self._auditor) is None or self._gate is None:
            return
        auditor.run_has_ended()
        runs, since = -1, monotonic()
        with contextlib.suppress(ClusterError):  # The samples are all in, so nothing is lost.
            while go_on():
                auditor.step(0.0, ending=True)
                if auditor.runs != runs:
                    runs, since = auditor.runs, monotonic()
                patience = auditor.patience if self._gate.backend.slots else _NO_WORKER_SECONDS
                if not auditor.busy or monotonic() - since > patience:
                    break
                self._gate.backend.check()
                wait(_POLL_SECONDS)

    def explain(self, error: SimulatorError, stream: int, wait: Callable[[float], None]) -> None:
        """Say so in the error if its sample works in the caller."""
        if (auditor := self._auditor) is not None and error.index is not None:
            auditor.try_in_the_caller(stream, error.index, lambda: error.explain(wording.IN_CALLER))
            auditor.step(0.0)
            while auditor.busy:
                wait(_POLL_SECONDS)

    def conclude(self) -> None:
        """Settle the verdict with no further run."""
        if self._auditor is not None:
            self._auditor.give_up()
        self._test(growth=1)

    def close(self) -> None:
        if self._copy is not None:
            self._copy.close()

    def _test(self, growth: float) -> None:
        for stream, series in self._series.items():
            due = not self.verdict.doubts and series.has_grown(growth)
            if due and (found := series.test(self._makers[stream])):
                self.verdict.doubt(wording.dependent(self._streams[stream], *found))
