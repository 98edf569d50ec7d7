"""The idle simulator processes of this worker, kept for their job's next task."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

from distmc.engine.messages import Job
from distmc.engine.processes.handle import SimulatorProcess

# A coordinator that is killed cannot say that its job has ended.
IDLE_SECONDS = 20.0

_changed = threading.Condition()
_idle: dict[SimulatorProcess, float] = {}
_busy: list[str] = []  # The job of each process that is in use, or is starting.
_ended: deque[str] = deque(maxlen=256)
_janitor: threading.Thread | None = None


def take(job: Job, payload: bytes, stopped: Callable[[], bool], fresh: bool) -> SimulatorProcess:
    """An idle process of the job, or else a new one. Pass it to `give_back` whatever happens.

    A `fresh` one is always new. It takes an idle one's place, which may hold a licence or a GPU.
    """
    with _changed:
        idle = next((each for each in reversed(_idle) if each.job.name == job.name), None)
        if idle is not None:
            del _idle[idle]
        _busy.append(job.name)
    if idle is not None and not fresh:
        return idle
    try:
        return SimulatorProcess(job, payload, stopped)
    except BaseException:
        _leave(job)
        raise
    finally:
        _close([] if idle is None else [idle])  # Only now, or the fork server might end with it.


def give_back(process: SimulatorProcess) -> None:
    global _janitor
    with _changed:
        if keep := process.alive and not (has_ended(process.job.name) or process.job.hash_seed):
            _leave(process.job)
            _idle[process] = monotonic()
            if _janitor is None:
                _janitor = threading.Thread(target=_sweep, name="distmc-janitor", daemon=True)
                _janitor.start()
    if not keep:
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
    if janitor is not None:
        janitor.join(timeout=0.2)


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
            leaving = [process for process, since in _idle.items() if now - since >= IDLE_SECONDS]
            for process in leaving:
                del _idle[process]
            if not leaving:
                _changed.wait(min(_idle.values()) + IDLE_SECONDS - now)
        _close(leaving)


def _close(processes: list[SimulatorProcess]) -> None:
    for process in processes:
        process.dismiss()
    deadline = monotonic() + 0.5
    for process in processes:
        process.kill(grace=max(0.0, deadline - monotonic()))
