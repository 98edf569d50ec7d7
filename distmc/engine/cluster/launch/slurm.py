"""Ask Slurm what has become of jobs."""

from __future__ import annotations

import asyncio
import contextlib
import re
from collections.abc import Mapping
from time import monotonic

from distmc.engine.cluster.launch.fleet import Allocation

_ANSWER_SECONDS = 20
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_STATES = {
    **dict.fromkeys(["RUNNING", "CONFIGURING", "SIGNALING", "RESIZING"], "started"),
    **dict.fromkeys(["CANCELLED", "PREEMPTED"], "cancelled"),
    **dict.fromkeys(
        ["COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"],
        "ended",
    ),
}


class Queue:
    """A cluster's controller serves everyone, so it is asked less often while nothing changes."""

    def __init__(self) -> None:
        self._changed = monotonic()
        self._asked = 0.0
        self._seen: object = None

    async def refresh(self, jobs: Mapping[str, Allocation]) -> None:
        """Set the states of jobs, which are given by their ids."""
        now = monotonic()
        seen = [(number, job.state, bool(job.workers)) for number, job in jobs.items()]
        if seen != self._seen:
            self._seen, self._changed = seen, now
        pause = min(_LONGEST_PAUSE, max(_SHORTEST_PAUSE, (now - self._changed) / 4))
        if not jobs or now - self._asked < pause:
            return
        self._asked = now
        if (listed := await states(list(jobs))) is None:
            return
        for number, job in jobs.items():
            # Slurm forgets a job a few minutes after its end.
            state, reason = listed.get(number, ("COMPLETED", ""))
            if state in _STATES:
                job.state = _STATES[state]  # type: ignore[assignment]
                job.reason = state if job.state == "ended" and state != "COMPLETED" else ""
            elif state != "COMPLETING":  # That hides how it has ended, for a moment.
                job.state, job.reason = "queued", _explained(reason)


def _explained(reason: str) -> str:
    if re.search("Partition(Config|TimeLimit|NodeLimit)|PerJob|BadConstraints", reason):
        return f"{reason}: a job asks for more than the queue allows, and may never start"
    return "" if reason == "None" else reason


def runs(cluster: object) -> bool:
    """Whether a cluster object is one of dask-jobqueue's for Slurm."""
    return getattr(getattr(cluster, "job_cls", None), "config_name", None) == "slurm"


async def states(numbers: list[str]) -> dict[str, tuple[str, str]] | None:
    """Each job's state and the reason for it, or None if Slurm does not answer."""
    jobs = ",".join(numbers)
    status, text = await _ask("squeue", "-h", "--states=all", "-o", "%i|%T|%r", f"--jobs={jobs}")
    if status:
        return {} if "Invalid job id" in text else None
    rows = (line.strip().split("|", 2) for line in text.splitlines() if line.count("|") >= 2)
    return {number: (state, reason) for number, state, reason in rows}


async def wait_until_gone(numbers: list[str]) -> None:
    while any(
        _STATES.get(state) not in ("ended", "cancelled")
        for state, _ in (await states(numbers) or {}).values()
    ):
        await asyncio.sleep(0.3)


async def log_path(number: str) -> str | None:
    _, text = await _ask("scontrol", "show", "job", number)
    found = re.search(r"^\s*StdErr=(.+)", text, re.M)
    return found[1].replace("%J", number) if found else None


async def _ask(*command: str) -> tuple[int, str]:
    pipe = asyncio.subprocess.PIPE
    with contextlib.suppress(OSError):  # TimeoutError is one.
        process = await asyncio.create_subprocess_exec(
            *command, stdout=pipe, stderr=asyncio.subprocess.STDOUT
        )
        try:
            said, _ = await asyncio.wait_for(process.communicate(), _ANSWER_SECONDS)
            return process.returncode or 0, said.decode(errors="replace")
        finally:
            if process.returncode is None:
                process.kill()
    return 1, ""
