"""`workers=0`: evaluate requests in the coordinator's own thread."""

from __future__ import annotations

import contextlib
import random
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from distmc.engine.backend import Inbox
from distmc.engine.evaluation.evaluator import Evaluator
from distmc.engine.messages import Batch, Job, Reply, Request
from distmc.engine.packing import pickling
from distmc.simulators.base import SampleFailed, Simulator

# The global generators are the whole process's, so runs on several threads take turns.
_globals_lock = threading.RLock()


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
                simulator.open(Path(scratch), job.replaying)
            except SampleFailed as error:
                raise ValueError(str(error)) from None
            self._opened = stack.pop_all()

    def submit(self, request: Request, urgent: bool) -> None:
        batches: list[Batch] = []
        try:
            with _own_global_generators():
                batches.extend(self._evaluator.run(request))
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


@contextlib.contextmanager
def _own_global_generators() -> Iterator[None]:
    with _globals_lock:
        python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
