"""`workers=0`: evaluate requests in the coordinator's own thread."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from distmc.engine.backend import Inbox
from distmc.engine.evaluation import global_generators
from distmc.engine.evaluation.evaluator import Evaluator
from distmc.engine.messages import Batch, Job, Reply, Request
from distmc.engine.packing import pickling
from distmc.simulators.base import SampleFailed, Simulator


class Inline:
    slots = 1
    elastic = False
    runs_ahead = False
    dashboard_link: str | None = None

    def __init__(self, simulator: Simulator, job: Job, inbox: Inbox) -> None:
        self.in_simulator = False
        """Whether an exception from a signal handler would now interrupt only the user's code."""
        self._inbox = inbox
        self._evaluator = Evaluator(simulator, pickling.generators_in(simulator), self._mark)
        with contextlib.ExitStack() as stack:
            # BLAS rounds differently on more threads than a simulator's process would have.
            stack.enter_context(threadpool_limits(job.threads))
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="distmc-"))
            try:
                with global_generators.borrowed():
                    simulator.open(Path(scratch), job.replaying)
            except SampleFailed as error:
                raise ValueError(str(error)) from None
            self._opened = stack.pop_all()

    def submit(self, request: Request, urgent: bool) -> None:
        batches: list[Batch] = []
        try:
            with global_generators.borrowed():
                batches.extend(self._evaluator.run(request))
        except KeyboardInterrupt:
            reached = batches[-1].pieces[-1].stop if batches else request.start
            if (rest := self._evaluator.in_hand()).pieces and rest.pieces[0].start == reached:
                batches.append(rest)
            raise
        finally:
            self._inbox.put(Reply(request, batches))

    def withdraw(self, request: Request) -> None:
        """A request is answered as it is submitted, so there is never one to withdraw."""

    def wind_down(self) -> None:
        """Nor is there one to hurry."""

    def check(self) -> None:
        """There is no connection to lose."""

    def close(self) -> None:
        self._opened.close()

    def _mark(self, index: int) -> None:
        self.in_simulator = index >= 0
