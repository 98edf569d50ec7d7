"""Which machine a process is on, and what the caller's folder and environment mean there."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_WORKERS_OWN = re.compile(r"\w+_VISIBLE_DEVICES|DASK_\w+")
_BATCH_JOBS = (
    "SLURM_JOB_ID",
    "PBS_JOBID",
    "LSB_JOBID",
    "OAR_JOB_ID",
    "SGE_JOB_SPOOL_DIR",
    "_CONDOR_JOB_AD",
)


class Machine(NamedTuple):
    identity: str
    """Equal for processes that see the same files as the same user. A container has its own,
    and so has a batch job, with its share of the cores and the modules that it has loaded."""
    processor: str
    """Equal where numerical libraries choose the same instructions, and so round alike."""


@functools.cache
def this_machine() -> Machine:
    system = os.uname()
    place = [system.nodename, os.getuid(), _read("/proc/sys/kernel/random/boot_id")]
    place += map(os.environ.get, _BATCH_JOBS)
    with contextlib.suppress(OSError):
        place += [os.readlink(f"/proc/self/ns/{kind}") for kind in ("mnt", "net")]
    model = re.search(r"^(model name|CPU part).*", _read("/proc/cpuinfo"), re.M)
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined,unused-ignore]
    kind = [system.sysname, system.machine, model and model[0], sorted(features.items())]
    return Machine(_digest(place), _digest(kind))


class Surroundings(NamedTuple):
    """Where a worker on the caller's machine finds the caller's folder and environment.

    An environment holds secrets, so it stays in a private file and never crosses the network.
    """

    machine: str
    path: str


@contextlib.contextmanager
def shared_surroundings() -> Iterator[Surroundings]:
    """The folder and environment of this process, as they are now."""
    entries = (entry.partition("=") for entry in _read("/proc/self/environ", -1).split("\0"))
    inherited = {name: value for name, _, value in entries if name}
    linux = sys.platform == "linux"  # There the file needs no name, so a kill leaves nothing.
    with (tempfile.TemporaryFile if linux else tempfile.NamedTemporaryFile)() as file:
        file.write(json.dumps([os.getpid(), os.getcwd(), dict(os.environ), inherited]).encode())
        file.flush()
        path = f"/proc/{os.getpid()}/fd/{file.fileno()}" if linux else file.name
        yield Surroundings(this_machine().identity, path)


def folder_and_environment(surroundings: Surroundings | None) -> tuple[str | None, dict[str, str]]:
    """What a simulator's process starts with. A folder of None is the worker's own.

    A worker keeps a variable that it was started with, such as its GPU, unless the caller's
    program has itself changed that variable.
    """
    own = dict(os.environ)
    if surroundings is None or surroundings.machine != this_machine().identity:
        return None, own
    try:
        pid, folder, current, inherited = json.loads(_read(surroundings.path, -1))
    except ValueError:  # The caller has gone, or the system keeps its files from us.
        return None, own
    if pid == os.getpid():
        return folder, current
    kept = {
        name: value
        for name, value in own.items()
        if current.get(name) == inherited.get(name) or _WORKERS_OWN.fullmatch(name)
    }
    return folder, current | kept


def _read(path: str, size: int = 4096) -> str:
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read(size))
    return ""


def _digest(facts: object) -> str:
    return hashlib.blake2b(repr(facts).encode(errors="replace"), digest_size=8).hexdigest()
