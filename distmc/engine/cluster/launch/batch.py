"""Check the table of a cluster on a batch system, and start its scheduler in this process."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import math
import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import Client, Security

from distmc.checks import whole_number
from distmc.durations import seconds_in
from distmc.engine.cluster import connection
from distmc.engine.cluster.launch import network, settings
from distmc.engine.cluster.launch.batch_jobs import BatchJobs
from distmc.engine.cluster.launch.cleaner import Cleaner
from distmc.errors import ClusterError

CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}

_CLUSTER_KEYS = {"security", "shared_temp_directory", "scheduler_options", "silence_logs", "name"}
# Each with its former name, which dask-jobqueue would ignore once distmc has added to the list.
_LISTS = {
    "job_script_prologue": "env_extra",
    "worker_extra_args": "extra",
    "job_extra_directives": "job_extra",
    "job_directives_skip": "header_skip",
}
_LEAST_MEMORY = 100e6

_importing = threading.Lock()


class BatchPlan:
    def __init__(self, kind: str, table: Mapping[str, Any], cores_per_sample: int) -> None:
        settings.require_packages("dask_jobqueue", "cryptography")
        self._kind = kind
        self._class = getattr(_import_jobqueue(), CLASSES[kind])
        settings.check_keys(table, {"max_jobs", *_CLUSTER_KEYS, *_keywords(self._class)}, kind)
        self._table = table
        self._max_jobs = whole_number("cluster.max_jobs", table.get("max_jobs", 1), least=1)
        self._job_options = self._checked_job_options()
        cores, processes = self._job_options["cores"], self._job_options["processes"]
        whose = "each job" if processes == 1 else "each of a job's processes"
        threads = settings.threads_for(cores // processes, cores_per_sample, whose)
        self._slots_each = threads * processes
        ours = f"--nthreads {threads} --no-dashboard --dashboard-address {network.PRIVATE_PAGES}"
        self._job_options["worker_extra_args"].insert(0, ours)
        self._scheduler_options = settings.sub_table(
            "scheduler_options", self._setting("scheduler_options") or {}
        )
        self._security = table.get("security", True)
        if not isinstance(self._security, bool | Security):
            raise TypeError(f"cluster.security must be true or false, not {self._security!r:.80}")
        if self._security and not str(table.get("protocol", "tls")).startswith("tls"):
            raise ValueError("cluster.protocol is not TLS; if you mean that, add security = false")
        self._shared = _folder(self._setting("shared_temp_directory") or ".")
        logs = self._setting("log_directory")
        self._log_folder = _folder(logs) if logs else None
        try:
            self._class.job_cls(name="trial", **self._job_options)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"cluster: {error}") from None

    def _setting(self, key: str) -> Any:
        """A key's value in the table, or else in the site's or the user's jobqueue.yaml."""
        section = self._table.get("config_name", self._kind)
        return self._table.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    def _checked_job_options(self) -> dict[str, Any]:
        ours = {"max_jobs", "log_directory", *_CLUSTER_KEYS}
        options = {key: value for key, value in self._table.items() if key not in ours}
        for key, example in (("cores", "32"), ("memory", '"64GB"')):
            if self._setting(key) is None:
                raise ValueError(f"cluster needs the {key} of one job, such as {key} = {example}")
        options["cores"] = whole_number("cluster.cores", self._setting("cores"), least=1)
        # One worker will do, since each of its samples has a process of its own.
        processes = self._table.get("processes", 1)
        options["processes"] = whole_number("cluster.processes", processes, least=1)
        memory = self._setting("memory")
        try:
            enough = parse_bytes(memory) >= _LEAST_MEMORY
        except (ValueError, TypeError, AttributeError):
            enough = False
        if not enough:
            raise ValueError(
                f'cluster.memory must be at least 100MB and have a unit, as "64GB" has: {memory!r}'
            )
        if "walltime" in options:
            options["walltime"] = _walltime(options["walltime"], self._kind)
        for key, former in _LISTS.items():
            if (self._kind, key) == ("htcondor", "job_extra_directives"):  # It takes a table.
                continue
            given = [name for name in (key, former) if name in self._table]
            name = given[0] if given else key if self._setting(key) else former
            options.pop(former, None)
            options[key] = settings.texts(name, self._setting(name) or [])
        options["python"] = self._setting("python") or shlex.quote(sys.executable)
        if self._setting("name") in (None, "dask-worker"):
            options.setdefault("job_name", "distmc")
        return options

    @contextlib.contextmanager
    def start(self, with_dashboard: bool) -> Iterator[tuple[Client, BatchJobs]]:
        submit = shlex.split(self._class.job_cls.submit_command)[0]
        if shutil.which(submit) is None:
            raise ClusterError(
                f"there is no {submit} on this machine; run this where you submit jobs, or give "
                "workers (--workers N) to run it here",
                retryable=False,
            )
        with contextlib.ExitStack() as stack:
            try:
                folder = Path(tempfile.mkdtemp(prefix=".distmc-", dir=self._shared))
                cleaner = stack.enter_context(contextlib.closing(Cleaner(folder)))
                if self._log_folder:
                    self._log_folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ClusterError(
                    f"cannot make the folder {error.filename} for the jobs: {error.strerror}; "
                    "check the cluster's shared_temp_directory and log_directory",
                    retryable=False,
                ) from None
            security = _new_keys(folder) if self._security is True else self._security or None
            stack.enter_context(connection.quiet())
            cluster = self._scheduler(security, folder, with_dashboard)
            stack.callback(connection.close, cluster)
            client = stack.enter_context(connection.connected(cluster))
            logs = self._log_folder or folder
            jobs = BatchJobs(cluster, folder, logs, cleaner, self._max_jobs, self._slots_each)
            stack.callback(jobs.end_all)
            yield client, jobs

    def _scheduler(self, security: Security | None, folder: Path, with_dashboard: bool) -> Any:
        options = network.scheduler_options(self._scheduler_options, with_dashboard)
        if not network.names_a_place(options) and not self._setting("interface"):
            options["host"] = network.own_address()
        try:
            return self._class(
                security=security,
                shared_temp_directory=str(folder),
                scheduler_options=options,
                silence_logs=False,
                **self._job_options,
            )
        except (RuntimeError, OSError, ValueError) as error:
            problem = f"cannot start the scheduler: {error.__cause__ or error}"
            raise ClusterError(problem, retryable=False) from None


def _walltime(value: object, kind: str) -> str:
    """A time with a unit, such as "4h", as the batch system writes it. Others are left to it."""
    if not re.match(r" *[\d.]+ *[a-zA-Z]", text := str(value)):
        return text
    if not (seconds := seconds_in(text)):
        raise ValueError(f'cluster.walltime must be like "4h" or "04:00:00": {text!r}')
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}" + ("" if kind == "lsf" else ":00")


def _import_jobqueue() -> Any:
    """As it is imported it makes Ctrl-C exit with status 0, or off the main thread fails to."""
    importer = threading.get_ident()

    def unless_importing(*arguments: Any) -> Any:
        return None if threading.get_ident() == importer else install(*arguments)

    with _importing:
        install, signal.signal = signal.signal, unless_importing  # type: ignore[assignment]
        try:
            return importlib.import_module("dask_jobqueue")
        finally:
            signal.signal = install


def _keywords(cluster_class: Any) -> set[str]:
    """What the class passes on to its jobs."""
    classes = [each for each in cluster_class.job_cls.__mro__ if "__init__" in vars(each)]
    parameters = [p for each in classes for p in inspect.signature(each).parameters.values()]
    return {p.name for p in parameters if p.default is not p.empty} - {"scheduler"}


def _folder(path: object) -> Path:
    return Path(os.path.expandvars(str(path))).expanduser().absolute()


def _new_keys(folder: Path) -> Security:
    """A key and certificate for this run alone, in a folder that only the user can open."""
    made = Security.temporary().get_tls_config_for_role("worker")
    paths = {part: folder / f"{part}.pem" for part in ("cert", "key")}
    for part, path in paths.items():
        path.touch(0o600)
        path.write_text(made[part])
    files = {
        f"tls_{role}_{part}": str(path)
        for role in ("client", "scheduler", "worker")
        for part, path in paths.items()
    }
    return Security(require_encryption=True, tls_ca_file=str(paths["cert"]), **files)
