"""Reading the value of a setting.

Each reader takes what a job file holds, or a flag's text; a flag that is repeated or has two
parts gives a tuple. It raises a ValueError whose message completes "abs_tol ...". Whether a
number is in range is for the library to say.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def text(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be some text, not {value!r}")
    return value


def switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, without quotes, not {value!r}")
    return value


def number(value: object) -> float:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    hint = "; write a decimal point, and no separators" if re.search(r"\d,\d", str(value)) else ""
    raise ValueError(f"must be a number, not {value!r}{hint}")


def whole(value: object) -> int:
    if isinstance(value, int | str) and not isinstance(value, bool):
        try:
            return int(value)
        except ValueError:
            pass
    real = number(value)
    # Beyond 2⁵³ a float may not be the integer that was typed.
    if not real.is_integer() or abs(real) > 2**53:
        raise ValueError(f"must be a whole number, not {value!r}")
    return int(real)


def whole_pair(value: object) -> tuple[int, int]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"must be two whole numbers, [least, greatest], not {value!r}")
    return whole(value[0]), whole(value[1])


def port(value: object) -> bool | int:
    if value == "":  # The flag with no port.
        return True
    return value if isinstance(value, bool) else whole(value)


def word(value: object) -> str:
    """An argument or environment variable, for which a job file may leave out the quotes."""
    # A float would not keep its spelling: 1.10 would reach the program as 1.1.
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be text in quotes, not {value!r}")
    return str(value)


def words(value: object) -> list[str]:
    if not isinstance(value, tuple | list) or not value:
        raise ValueError(
            f'must be a list such as ["./solver", "--seed", "{{seed}}"], not {value!r}; '
            "no shell is involved"
        )
    return [word(item) for item in value]


def table(read: Callable[[Any], T]) -> Callable[[object], dict[str, T]]:
    """A reader of a job file's table, or of repeated NAME=VALUE flags."""

    def read_table(value: object) -> dict[str, T]:
        if isinstance(value, tuple):
            value = _assignments(value)
        if not isinstance(value, dict):
            raise ValueError(f"must be a table of names and values, not {value!r}")
        entries = {}
        for name, item in value.items():
            try:
                entries[name] = read(item)
            except ValueError as error:
                raise ValueError(f"has the entry {name!r}, which {error}") from None
        return entries

    return read_table


def _assignments(items: tuple[str, ...]) -> dict[str, str]:
    pairs = [item.partition("=") for item in items]
    for name, equals, _ in pairs:
        if not (equals and name.strip()):
            raise ValueError(f"must be NAME=VALUE, not {name + equals!r}")
    return {name.strip(): value for name, _, value in pairs}


def per_output(value: object) -> float | list[float] | dict[str, float]:
    """One number, a list with one for each output, or a table of them by name."""
    if isinstance(value, tuple):
        if any("=" in item for item in value):
            # A name may hold commas and equals signs; a number holds neither.
            entries = (re.findall(r"[^,].*?=[^,=]*(?=,|$)|[^,]+", item) for item in value)
            pairs = [entry.rpartition("=") for found in entries for entry in found]
            if all(name.strip() for name, _, _ in pairs):
                return table(number)({name.strip(): item for name, _, item in pairs})
            raise ValueError(f"must name every output or none, not {' '.join(value)!r}")
        value = value[-1]
        decimal_comma = re.fullmatch(r"-?\d+,0\d+", value)
        if value.startswith("[") or ("," in value and not decimal_comma):
            value = value.removeprefix("[").removesuffix("]").split(",")
    if isinstance(value, dict):
        return table(number)(value)
    return [number(item) for item in value] if isinstance(value, list) else number(value)


def patterns(value: object) -> str | dict[str, str]:
    return table(text)(value) if isinstance(value, dict) else text(value)


def paths(value: object) -> list[str] | dict[str, str]:
    """Files for a sample's folder: a list, or a table from the name there to the path here."""
    if isinstance(value, dict):
        return table(text)(value)
    return [text(item) for item in (value if isinstance(value, tuple | list) else [value])]
