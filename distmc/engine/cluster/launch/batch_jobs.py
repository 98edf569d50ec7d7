"""A run's jobs on a batch system. dask-jobqueue writes, submits and cancels them."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distmc.engine.cluster import dask_internals
from distmc.engine.cluster.launch import network, slurm
from distmc.engine.cluster.launch.cleaner import Cleaner
from distmc.engine.cluster.launch.fleet import Allocation, Refused

_LOG_BYTES = 16_000
_LEAVING_SECONDS = 5


class BatchJobs:
    """Each job writes a log and an exit status where we can see them, on any batch system."""

    def __init__(
        self,
        cluster: Any,
        folder: Path,
        log_folder: Path,
        cleaner: Cleaner,
        max_jobs: int,
        slots_each: int,
    ) -> None:
        self.max_jobs = max_jobs
        self.slots_each: int | None = slots_each
        self._log_folder = log_folder
        self._cluster = cluster
        self._folder = folder
        self._cleaner = cleaner
        self._queue = slurm.Queue() if slurm.runs(cluster) else None
        self._submitted: dict[str, Any] = {}  # dask-jobqueue's jobs, by name.

    async def submit(self, name: str) -> Allocation:
        run = self._folder.name.lstrip(".")
        log = self._log_folder / f"{run}-{name}.log"
        scheduler = self._cluster.scheduler
        job = self._cluster.job_cls(
            scheduler.contact_address or scheduler.address, name=name, **self._options(name, log)
        )
        # A Ctrl-C that reached the submit command could lose the id of a job that it has queued.
        dask_internals.deafen_to_ctrl_c(job)
        try:
            await job.start()
        except (RuntimeError, ValueError, OSError) as error:
            said = str(error).rpartition("stderr:\n")[2].strip() or str(error)
            raise Refused(f"{job.submit_command.split()[0]} refused a job: {said}") from None
        self._submitted[name] = job
        self._tell_cleaner()
        return Allocation(name, f"job {job.job_id}", functools.partial(self._read, log))

    def _options(self, name: str, log: Path) -> dict[str, Any]:
        options = dict(self._cluster.new_spec["options"])
        arguments = options["worker_extra_args"]
        placed = options["interface"] or re.search("--(host|interface|listen)", " ".join(arguments))
        if network.is_loopback(self._cluster.scheduler.ip) and not placed:
            # A worker would listen on every interface, though its cluster is on this machine.
            options["worker_extra_args"] = [*arguments, "--host", network.LOOPBACK]
        variables = {}
        if security := options.pop("security"):
            # On the worker's command line, dask-jobqueue would leave the paths unquoted.
            tls = security.get_tls_config_for_role("worker")
            variables = {
                "REQUIRE_ENCRYPTION": "True",
                "TLS__CA_FILE": tls["ca_file"],
                "TLS__WORKER__CERT": tls["cert"],
                "TLS__WORKER__KEY": tls["key"] or tls["cert"],
            }
        status = shlex.quote(str(self._folder / f"{name}.status"))
        options["job_script_prologue"] = [
            # This ends a job whose run has gone, as the folder goes with it.
            f"touch {shlex.quote(str(self._folder / f'{name}.started'))} || exit",
            f"exec >>{shlex.quote(str(log))} 2>&1",
            f"trap {shlex.quote(f'echo $? >{status}')} EXIT",
            *options["job_script_prologue"],
            *(
                f"export DASK_DISTRIBUTED__COMM__{key}={shlex.quote(value)}"
                for key, value in variables.items()
            ),
        ]
        if self._queue is None:
            return options | {"log_directory": str(log.parent)}
        # Slurm's own words, as on a time or memory limit, then go to the same log.
        ours = ['--output="{}"'.format(str(log).replace("%", "%%")), "--open-mode=append"]
        return options | {"job_extra_directives": ours + options["job_extra_directives"]}

    def _read(self, log: Path) -> str:
        if (text := read_log(log)) is not None:
            return text
        return (
            f"(There is none. The nodes must be able to write to {log.parent.parent}; if they "
            "cannot, set shared_temp_directory in the cluster's table.)"
        )

    async def refresh(self, jobs: Sequence[Allocation]) -> None:
        if self._queue is not None:
            await self._queue.refresh({self._submitted[job.name].job_id: job for job in jobs})
        with contextlib.suppress(OSError):
            present = set(os.listdir(self._folder))
            for job in jobs:
                if f"{job.name}.status" in present and job.state != "cancelled":
                    status = (self._folder / f"{job.name}.status").read_text().strip()
                    # Slurm can tell a job that was cancelled from one that failed.
                    if status and not (self._queue and job.last_worked is None):
                        job.state, job.reason = "ended", f"exit status {status}"
                elif f"{job.name}.started" in present and job.state == "queued" and not self._queue:
                    job.state = "started"

    async def cancel(self, job: Allocation) -> None:
        await self._submitted[job.name].close()
        del self._submitted[job.name]
        self._tell_cleaner()

    def _tell_cleaner(self) -> None:
        jobs = list(self._submitted.values())
        self._cleaner.watch(jobs[0].cancel_command if jobs else "", [job.job_id for job in jobs])

    def end_all(self) -> None:
        self._cleaner.close()
        if self._queue is not None and self._submitted:
            gone = slurm.wait_until_gone([job.job_id for job in self._submitted.values()])
            with contextlib.suppress(TimeoutError):
                self._cluster.sync(asyncio.wait_for, gone, _LEAVING_SECONDS)


def read_log(path: str | Path) -> str | None:
    """The end of a job's log, or None if there is no such file."""
    try:
        with open(path, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_BYTES))
            return file.read().decode(errors="replace")
    except OSError:
        return None
