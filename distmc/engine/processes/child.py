"""The simulator's process: it loads the simulator once, then answers its worker's requests."""

from __future__ import annotations

import contextlib
import faulthandler
import gc
import mmap
import multiprocessing
import os
import pickle
import signal
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic

import numpy as np

from distmc.engine.evaluation.evaluator import Evaluator
from distmc.engine.messages import Batch
from distmc.engine.packing import pickling
from distmc.engine.processes.leaks import LeakWatch
from distmc.engine.processes.status import SAMPLE, STATUS_SIZE
from distmc.simulators.base import SampleFailed, Simulator

# Each message is (kind, index reached, body). The worker passes a batch on without opening it.
# The first three come once each, in order. Between the second and third is the simulator's setup.
STARTED, IMPORTED, LOADED, BATCH, DONE, UNLOADABLE, SPENT = range(7)

HAND_OVER = signal.SIGURG
"""With a message of None: send the batch in hand and exit. A process ignores it by default."""


class _Spent(KeyboardInterrupt):
    """Raised before a call of the simulator begins. The evaluator catches every other kind."""


def serve(scratch: str, channel: int, status: int) -> None:
    faulthandler.enable()
    gc.freeze()  # Collections, the one at exit included, need not visit numpy's objects.
    os.set_inheritable(channel, False)
    shared = mmap.mmap(status, STATUS_SIZE)
    os.close(status)
    # As in a new process, and unlike those of the fork server's other forks.
    np.random.seed()
    multiprocessing.current_process().authkey = os.urandom(32)
    worker = Connection(channel)
    with contextlib.suppress(EOFError, ConnectionError):
        worker.send((STARTED, 0, b""))
        job, memory = worker.recv()
        payload, leaks = worker.recv_bytes(), LeakWatch(memory)
        np.seterr(**job.numpy_errors)
        try:
            simulator, pickled_generators = pickling.unpack(payload)
            del payload
            worker.send((IMPORTED, 0, b""))
            simulator.part_for(job.only_stream).open(Path(scratch), job.replaying)
        except Exception as error:
            worker.send((UNLOADABLE, 0, _why_unloadable(error)))
            return
        worker.send((LOADED, 0, b""))
        _Server(worker, shared, simulator, pickled_generators, leaks).answer()


class _Server:
    def __init__(
        self,
        worker: Connection,
        status: mmap.mmap,
        simulator: Simulator,
        pickled_generators: Sequence[object],
        leaks: LeakWatch,
    ) -> None:
        self._worker = worker
        self._status = status
        self._evaluator = Evaluator(simulator, pickled_generators, self._mark)
        self._leaks = leaks
        self._last_call: int | None = None
        self._pid = os.getpid()
        self._in_simulator = False
        self._signalled = False

    def answer(self) -> None:
        signal.signal(HAND_OVER, self._on_signal)
        try:
            while (request := self._worker.recv()) is not None:
                for batch in self._evaluator.run(request):
                    if self._worker.poll() and not self._signalled:
                        return  # The simulator may have taken the signal, and been disturbed.
                    self._send(batch)
                self._worker.send((DONE, 0, b""))
        except _Spent:
            self._worker.send((SPENT, 0, b""))

    def _send(self, batch: Batch) -> None:
        body = pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)
        self._worker.send((BATCH, batch.pieces[-1].stop, body))

    def _send_in_hand(self) -> None:
        if (batch := self._evaluator.in_hand()).pieces:
            self._send(batch)

    def _mark(self, index: int) -> None:
        if index >= 0 and index != self._last_call:  # A sample's retries stay in one process.
            if self._last_call is not None and self._leaks.is_spent():
                self._send_in_hand()
                raise _Spent
            self._last_call = index
        # One copy, since pack_into would first zero the bytes that the worker may be reading.
        self._status[: SAMPLE.size] = SAMPLE.pack(index, monotonic())
        self._in_simulator = index >= 0
        if self._signalled:
            self._on_signal()

    def _on_signal(self, *_: object) -> None:
        """Hand over from inside the simulator's call, which is never resumed.

        An exception would pass through the simulator, which might catch it and return a value that
        its seed does not give. Between calls the evaluator's state is in flux, so it must wait.
        """
        self._signalled = not self._in_simulator
        if self._in_simulator and os.getpid() == self._pid and self._worker.poll():
            self._in_simulator = False
            try:
                self._send_in_hand()
            finally:
                os._exit(0)


def _why_unloadable(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name:
        return f"it lacks the module {error.name!r}; install it on every worker"
    if isinstance(error, SampleFailed | pickling.Unlike):
        return str(error)
    return "".join(traceback.format_exception_only(error)).strip()
