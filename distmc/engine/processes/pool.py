"""The idle simulator processes of this worker, kept for their job's next task."""

from __future__ import annotations

import contextlib
import threading
from collections import deque
from time import monotonic

from distmc.engine.messages import Job
from distmc.engine.processes import printing
from distmc.engine.processes.handle import SimulatorProcess
from distmc.engine.processes.launcher import Hold
from distmc.engine.processes.slot import Slot

# A coordinator that is killed cannot say that its job has ended. So a job's idle processes go
# once it has given none back for this long. While it does, it may soon need them all again.
IDLE_SECONDS = 20.0

_changed = threading.Condition()
_idle: dict[SimulatorProcess | Hold, float] = {}
_busy: list[str] = []  # The job of each process that is in use, or is starting.
_ended: deque[str] = deque(maxlen=256)
_janitor: threading.Thread | None = None


def take(job: Job, payload: bytes, slot: Slot, fresh: bool) -> SimulatorProcess:
    """An idle process of the job, or else a new one. Pass it to `give_back` whatever happens.

    A `fresh` one is always new. It takes an idle one's place, which may hold a licence or a GPU.
    """
    with _changed:
        processes = (each for each in reversed(_idle) if isinstance(each, SimulatorProcess))
        idle = next((each for each in processes if each.job.name == job.name), None)
        if idle is not None:
            del _idle[idle]
        _busy.append(job.name)
    if idle is not None and not fresh:
        return idle
    try:
        with contextlib.ExitStack() as failure:
            failure.callback((hold := Hold(job)).release)
            process = SimulatorProcess(job, payload, slot)
            if _keep(hold):
                failure.pop_all()
        return process
    except BaseException:
        _leave(job)
        raise
    finally:
        _close([] if idle is None else [idle])  # Only now, or the fork server might end with it.


def give_back(process: SimulatorProcess, reuse: bool) -> None:
    if not (reuse and process.alive and _keep(process)):
        _close([process])
    _leave(process.job)


def has_ended(name: str) -> bool:
    return name in _ended


def stop(name: str) -> None:
    """Make a job's tasks return what they have, from now on."""
    with _changed:
        if not has_ended(name):
            _ended.append(name)


def end(name: str) -> None:
    """End a job's processes, busy or idle, and wait until they are gone."""
    with _changed:
        stop(name)
        leaving = [process for process in _idle if process.job.name == name]
        for process in leaving:
            del _idle[process]
        janitor = None if _idle else _janitor
        _changed.notify_all()
    _close(leaving)
    with _changed:
        _changed.wait_for(lambda: name not in _busy, timeout=15)
    printing.end(name)
    if janitor is not None:
        janitor.join(timeout=0.2)


def _keep(idle: SimulatorProcess | Hold) -> bool:
    """Keep it for a while, unless its job has ended."""
    global _janitor
    with _changed:
        if has_ended(idle.job.name):
            return False
        _idle[idle] = monotonic()
        if _janitor is None:
            _janitor = threading.Thread(target=_sweep, name="distmc-janitor", daemon=True)
            _janitor.start()
        return True


def _leave(job: Job) -> None:
    with _changed:
        _busy.remove(job.name)
        if has_ended(job.name):
            _changed.notify_all()


def _sweep() -> None:
    global _janitor
    while True:
        with _changed:
            if not _idle:
                _janitor = None
                return
            now = monotonic()
            latest = {each.job.name: since for each, since in _idle.items()}
            ends = {
                each: (since if isinstance(each, Hold) else latest[each.job.name]) + IDLE_SECONDS
                for each, since in _idle.items()
            }
            leaving = [each for each, end in ends.items() if end <= now]
            for process in leaving:
                del _idle[process]
            if not leaving:
                _changed.wait(min(ends.values()) - now)
        _close(leaving)


def _close(leaving: list[SimulatorProcess | Hold]) -> None:
    processes = [each for each in leaving if isinstance(each, SimulatorProcess)]
    for process in processes:
        process.dismiss()
    deadline = monotonic() + 0.5
    for process in processes:
        process.kill(grace=max(0.0, deadline - monotonic()))
    for hold in leaving:
        if isinstance(hold, Hold):
            hold.release()
