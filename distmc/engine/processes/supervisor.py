"""See one request through, in as many processes as its crashes, timeouts and leaks take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import monotonic, sleep

from distmc.engine.messages import Request
from distmc.engine.processes import leaks, pool
from distmc.engine.processes.handle import Crashed, Spent, Unloadable
from distmc.engine.processes.launcher import NoTurn
from distmc.engine.processes.slot import WARNING, Slot
from distmc.simulators.signals import SHUTDOWN_SECONDS

_DEATHS_BETWEEN_SAMPLES = 3


def evaluate(request: Request, payload: bytes, unwanted: Callable[[], bool]) -> list[bytes]:
    return evaluate_in(Slot(unwanted), request, payload)


def evaluate_in(slot: Slot, request: Request, payload: bytes) -> list[bytes]:
    """The pickled batches of a request: as many as were made before it became unwanted."""
    batches: list[bytes] = []
    crashes = dict(request.crashes)
    start, seconds, unexplained = request.start, request.seconds, 0
    end, unwanted = monotonic() + seconds, slot.unwanted
    slot = slot._replace(unwanted=lambda: pool.has_ended(request.job.name) or unwanted())

    while start < request.stop and not slot.unwanted():
        try:
            process = pool.take(request.job, payload, slot, fresh=bool(request.repeat))
        except NoTurn:
            continue
        try:
            rest = replace(request, start=start, seconds=seconds, crashes=crashes)
            for start, batch in process.evaluate(rest, slot):  # noqa: B007 - resumes from start
                batches.append(batch)
            break
        except Spent:
            slot.tell(WARNING, leaks.WARNING)
        except Crashed as crash:
            failure = crash.failure
            deadline = monotonic() + (SHUTDOWN_SECONDS if crash.signalled else 0)
            while monotonic() < deadline and not slot.unwanted():
                sleep(0.02)
            if failure.at >= 0:
                crashes[failure.at] = crashes.get(failure.at, (0,))[0] + 1, failure
            elif (
                unexplained := unexplained + 1
            ) == _DEATHS_BETWEEN_SAMPLES and not slot.unwanted():
                raise Unloadable(f"loading it {failure.cause}\n{failure.detail}".strip()) from None
        finally:
            pool.give_back(process, reuse=not request.repeat)
        seconds = max(0.0, end - monotonic())
    return batches
