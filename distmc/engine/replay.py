"""Evaluate one sample of a run again."""

from __future__ import annotations

import contextlib
import math
import pickle
import queue
import warnings

from distmc.engine.backend import Inbox
from distmc.engine.inline import Inline
from distmc.engine.messages import Batch, Job, Reply, Request
from distmc.engine.packing import pickling
from distmc.engine.processes import pool, supervisor
from distmc.engine.processes.handle import Unloadable
from distmc.engine.scheduling.estimator import sample_error
from distmc.errors import ClusterError, DistmcWarning
from distmc.simulators.base import Simulator


def replay_sample(simulator: Simulator, job: Job, index: int, inline: bool) -> object:
    request = Request(job, index, index + 1, math.inf)
    batch = _inline(simulator, request) if inline else _in_a_process(simulator, request)
    (piece,) = batch.pieces
    for warning in [*simulator.warnings(), *batch.warnings]:
        warnings.warn(warning, DistmcWarning, stacklevel=3)
    if piece.failures:
        raise sample_error(simulator, job.seed, piece.failures[0])
    assert piece.layout is not None
    if units := sorted(set(piece.layout.units) - {"", "second"}):
        message = f"sample {index} is given in its own units ({', '.join(units)})"
        warnings.warn(f"{message}; a run uses its first sample's", DistmcWarning, stacklevel=3)
    return piece.layout.shaped(piece.extremes()[0].tolist())


def _inline(simulator: Simulator, request: Request) -> Batch:
    inbox: Inbox = queue.SimpleQueue()
    with contextlib.closing(Inline(simulator, request.job, inbox)) as backend:
        backend.submit(request, urgent=True)
    reply = inbox.get()
    assert isinstance(reply, Reply)
    return reply.batches[0]


def _in_a_process(simulator: Simulator, request: Request) -> Batch:
    try:
        (pickled,) = supervisor.evaluate(request, pickling.pack(simulator), lambda: False)
    except Unloadable as error:
        raise ClusterError(f"the simulator cannot run: {error}", retryable=False) from None
    except OSError as error:
        raise ClusterError(f"cannot start the simulator's process: {error}") from None
    finally:
        pool.end(request.job.name)
    batch: Batch = pickle.loads(pickled)
    return batch
