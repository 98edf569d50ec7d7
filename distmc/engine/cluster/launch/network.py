"""Where a scheduler that distmc starts listens."""

from __future__ import annotations

import contextlib
import ipaddress
import socket
from collections.abc import Mapping
from typing import Any

import psutil

LOOPBACK = "127.0.0.1"
PRIVATE_PAGES = f"{LOOPBACK}:0"
"""For Dask's HTTP servers, which have no TLS and by default listen on every interface."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def own_address() -> str:
    """The address of this machine's name, or else of its first network interface.

    Dask would listen on every interface, and find an address by probing an outside one.
    """
    running = {name for name, state in psutil.net_if_stats().items() if state.isup}
    addresses = [
        each.address
        for name, listed in psutil.net_if_addrs().items()
        for each in listed
        if name in running and each.family == socket.AF_INET and not is_loopback(each.address)
    ]
    if len(addresses) > 1:
        with contextlib.suppress(OSError):
            if (named := socket.gethostbyname(socket.gethostname())) in addresses:
                return named
    return addresses[0] if addresses else LOOPBACK


def scheduler_options(given: Mapping[str, Any], with_dashboard: bool) -> dict[str, Any]:
    """The user's options for a scheduler, over defaults that let several runs share a machine."""
    dashboard = with_dashboard or bool(given.get("dashboard_address"))
    options = {"port": 0, "dashboard": dashboard, **given}
    if ":" in str(options.get("host")) and "port" not in given:
        del options["port"]
    return options | {"dashboard_address": given.get("dashboard_address") or PRIVATE_PAGES}


def names_a_place(options: Mapping[str, Any]) -> bool:
    return bool(options.get("host") or options.get("interface"))
