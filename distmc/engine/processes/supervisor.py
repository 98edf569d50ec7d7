"""See one request through, in as many simulator processes as its crashes and timeouts take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import monotonic, sleep

from distmc.engine.messages import Request
from distmc.engine.pieces import Failure
from distmc.engine.processes import pool
from distmc.engine.processes.handle import Crashed, Unloadable
from distmc.engine.processes.launcher import NoTurn
from distmc.simulators.signals import SHUTDOWN_SECONDS

_DEATHS_BETWEEN_SAMPLES = 3


def evaluate(request: Request, payload: bytes, unwanted: Callable[[], bool]) -> list[bytes]:
    """The pickled batches of a request: as many as were made before it became `unwanted`."""
    batches: list[bytes] = []
    crashes: dict[int, tuple[int, Failure]] = {}
    start, unexplained = request.start, 0
    end = monotonic() + request.seconds

    def stopped() -> bool:
        return pool.has_ended(request.job.name) or unwanted()

    while start < request.stop and not stopped():
        try:
            process = pool.take(request.job, payload, stopped, fresh=bool(request.repeat))
        except NoTurn:
            continue
        try:
            seconds = max(0.0, end - monotonic()) if crashes else request.seconds
            rest = replace(request, start=start, seconds=seconds, crashes=crashes)
            for start, batch in process.evaluate(rest, stopped):  # noqa: B007 - resumes from start
                batches.append(batch)
            break
        except Crashed as crash:
            failure = crash.failure
            deadline = monotonic() + (SHUTDOWN_SECONDS if crash.signalled else 0)
            while monotonic() < deadline and not stopped():
                sleep(0.02)
            if failure.at >= 0:
                crashes[failure.at] = crashes.get(failure.at, (0,))[0] + 1, failure
            elif (unexplained := unexplained + 1) == _DEATHS_BETWEEN_SAMPLES and not stopped():
                raise Unloadable(f"loading it {failure.cause}\n{failure.detail}".strip()) from None
        finally:
            pool.give_back(process, reuse=not request.repeat)
    return batches
