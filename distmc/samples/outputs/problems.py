"""How a value that cannot be used is reported."""

from __future__ import annotations

import reprlib

OTHER_UNITS = "which cannot be converted to"
"""Words in the cause of every failure that a value's units bring about."""


class BadValue(Exception):
    """A simulator returned something unusable. The message completes "sample 7 ..."."""


def show(value: object) -> str:
    shortener = reprlib.Repr()
    shortener.maxlist = shortener.maxdict = 12
    shortener.maxstring = shortener.maxother = 80
    return shortener.repr(value)


def at(place: str) -> str:
    return f" for output {place!r}" if place else ""
