"""The table that describes a cluster, and the checks that its kinds share."""

from __future__ import annotations

import difflib
import importlib.util
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from distributed import Client

    from distmc.engine.cluster.launch.fleet import Provider


class Plan(Protocol):
    """A cluster whose settings have been checked. Nothing has started."""

    def start(self, with_dashboard: bool) -> AbstractContextManager[tuple[Client, Provider]]:
        """Start a scheduler with no workers. Leaving the context ends it and all its jobs."""


def require_packages(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ValueError(
                f"cluster needs the package {module.replace('_', '-')}; install distmc with its "
                "hpc extra, as `pip install '.[hpc]'` does in a clone"
            )


def check_keys(table: Mapping[str, Any], known: Collection[str], kind: str) -> None:
    for key in table:
        if key not in known:
            spelt = str(key).lower().replace("-", "_")
            nearest = difflib.get_close_matches(_OTHER_NAMES.get(spelt, spelt), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(sorted(known))}"
            raise ValueError(f"cluster has the unknown key {key!r} for the kind {kind}; {hint}")


def sub_table(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise TypeError(f"cluster.{key} must be a table, not {value!r:.80}")
    return dict(value)


def texts(key: str, value: object) -> list[str]:
    """A list of strings. Dask would take a lone string for a list of its letters."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise TypeError(f"cluster.{key} must be a list of strings, not {value!r:.80}")
    return list(items)


def threads_for(cores: int, cores_per_sample: int, whose: str) -> int:
    """A worker's threads, one for each sample that its cores can hold."""
    if cores < cores_per_sample:
        raise ValueError(
            f"cluster gives {whose} {cores} of the {cores_per_sample} cores that one sample needs"
        )
    return cores // cores_per_sample


# What sbatch and its like call the same things.
_OTHER_NAMES = {
    "partition": "queue",
    "time": "walltime",
    "mem": "memory",
    "cpus": "cores",
    "cpus_per_task": "cores",
    "n_workers": "max_jobs",
    "nodes": "max_jobs",
    "jobs": "max_jobs",
    "modules": "job_script_prologue",
}
