"""What the signal that ended a simulator or a program says about the cause."""

from __future__ import annotations

import signal

OUTSIDE_SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
"""Signals that come from the machine, as when it shuts down, and not from a sample's own fault."""

SHUTDOWN_SECONDS = 1.0
"""How long to wait before blaming a sample for one of them.

A batch system that ends a job signals a simulator and its worker in any order.
"""


def describe(number: int) -> str:
    try:
        name = signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
    if number == signal.SIGKILL:
        return f"{name}, perhaps for want of memory"
    return f"{name} ({(signal.strsignal(number) or 'unknown').lower()})"
