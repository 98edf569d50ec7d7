"""Choose the kind of cluster that a table names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from distmc.engine.cluster.launch import batch, ssh
from distmc.engine.cluster.launch.settings import Plan


def plan_for(table: Mapping[str, Any], cores_per_sample: int) -> Plan:
    """Check a cluster's table. A bad one raises ValueError or TypeError."""
    rest = dict(table)
    given = rest.pop("kind", None)
    kind = str(given).lower()
    if kind == "ssh":
        return ssh.SshPlan(rest, cores_per_sample)
    if kind in batch.CLASSES:
        return batch.BatchPlan(kind, rest, cores_per_sample)
    problem = "needs a kind" if given is None else f"has the unknown kind {given!r:.80}"
    raise ValueError(f"cluster {problem}; choose from {', '.join(batch.CLASSES)} and ssh")
