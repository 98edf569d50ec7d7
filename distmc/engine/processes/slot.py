"""What a request's processes need from the task that runs them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

LONG_CALL = "long call"
"""With the index of a call that has lasted over a second, or -1 for loading, and None after it.

After the first, a request names a call only twice in its time: the scheduler relays each report.
"""
NOTICE, WARNING = "notice", "warning"
"""With text for the user. A warning is kept in the result."""


class Slot(NamedTuple):
    unwanted: Callable[[], bool]
    tell: Callable[[str, object], None] = lambda kind, body: None
    """Passes news to the coordinator, without waiting."""
    memory: float = math.inf
    """This slot's share of the worker's, in bytes."""
