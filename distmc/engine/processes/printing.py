"""Pass the first lines that a job's simulators print to this worker's standard error."""

from __future__ import annotations

import contextlib
import re
import sys
import threading
from dataclasses import dataclass

from distmc.engine.messages import Job

LINES, CHARACTERS = 200, 20_000
_JOBS = 256  # A coordinator that is killed cannot say that its job has ended.
_LINE = re.compile(r".*\n|.+")


@dataclass
class _Count:
    lines: int = 0
    characters: int = 0
    shown: tuple[int, int] | None = None
    """Both counts when the limit was reached."""


_lock = threading.Lock()
_counts: dict[str, _Count] = {}


def relay(job: Job, text: str) -> None:
    if job.replaying:
        _write(text)
        return
    with _lock:
        count = _counts[job.name] = _counts.pop(job.name, _Count())
        if len(_counts) > _JOBS:
            del _counts[next(iter(_counts))]
        if count.shown is None:
            head = "".join(_LINE.findall(text)[: LINES - count.lines])
            head = head[: CHARACTERS - count.characters]
            if head != text:
                count.shown = count.lines + head.count("\n"), count.characters + len(head)
                head += "" if head.endswith("\n") or count.shown[0] == LINES else "\n"
                head += "distmc: the rest of the simulator's output is counted, and not shown\n"
            _write(head)
        count.lines += text.count("\n")
        count.characters += len(text)


def end(name: str) -> None:
    """Say how much of a job's output was left out."""
    with _lock:
        count = _counts.pop(name, None)
    if count is not None and count.shown is not None:
        _write(
            f"distmc: the simulator printed {count.lines - count.shown[0]:,} more lines "
            f"({count.characters - count.shown[1]:,} characters); replay shows all of a sample's\n"
        )


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError, AttributeError):  # There may be no stderr.
        sys.stderr.write(text)
        sys.stderr.flush()
