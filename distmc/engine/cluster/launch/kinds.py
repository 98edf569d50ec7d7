"""Choose the kind of cluster that a table names."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import dask

from distmc.engine.cluster.launch import batch, ssh
from distmc.engine.cluster.launch.settings import Plan


def plan_for(
    table: Mapping[str, Any], cores_per_sample: int, resources: Collection[str] = ()
) -> Plan:
    """Check a cluster's table. A bad one raises ValueError or TypeError."""
    rest = dict(table)
    given = rest.pop("kind", None)
    kind = str(given).lower()
    plan: Plan
    if kind == "ssh":
        plan = ssh.SshPlan(rest, cores_per_sample)
    elif kind in batch.CLASSES:
        plan = batch.BatchPlan(kind, rest, cores_per_sample)
    else:
        problem = "needs a kind" if given is None else f"has the unknown kind {given!r:.80}"
        raise ValueError(f"cluster {problem}; choose from {', '.join(batch.CLASSES)} and ssh")
    _check_offered(resources, table, kind)
    return plan


def _check_offered(resources: Collection[str], table: Mapping[str, Any], kind: str) -> None:
    """A resource that no setting names would show as missing only after the wait in the queue."""
    offered = f"{table} {dask.config.get('distributed.worker.resources', '')}"
    offered += str(dask.config.get("jobqueue", ""))
    if missing := [name for name in resources if name not in offered]:
        example = (
            f"worker_options = {{ resources = {{ {missing[0]} = 1 }} }}"
            if kind == "ssh"
            else f'worker_extra_args = ["--resources", "{missing[0]}=1"]'
        )
        raise ValueError(
            f"cluster gives its workers no resource {missing[0]}; say how much each has, as in "
            f"{example}"
        )
