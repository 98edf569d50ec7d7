"""How many cores this process may keep busy."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The least of the machine's cores, a Slurm job's share and a container's CPU quota."""
    mask = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    limits = [len(mask) if mask else os.cpu_count() or 1, *_quotas()]
    # Not every Slurm confines a job to the cores that it was given.
    share = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if share.isdecimal():
        limits.append(int(share))
    return max(1, min(limits))


def _quotas() -> Iterator[int]:
    """The quota of each control group that holds this process, rounded up to whole cores."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:  # Version 2.
            root, names = _CGROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, names = _CGROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A quota may be set on any group above ours, and a container sees its own as the root.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # No quota is "max", or else -1.
                words = " ".join((root / folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield math.ceil(quota / period)
