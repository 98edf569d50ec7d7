"""Reading the value of a setting.

Each reader takes what a job file holds, or a flag's text; a flag that is repeated or has two
parts gives a tuple. It raises a ValueError whose message completes "abs_tol ...". Whether a
number is in range is for the library to say.
"""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

from distmc.durations import DECIMAL, seconds_in

T = TypeVar("T")

OTHERS = "*"
"""The name that stands for every output that a table does not name."""

_GROUPED = re.compile(r"[1-9]\d{0,2}([, '’\u00a0\u202f])\d{3}(?:\1\d{3})*")
_MULTIPLES = {"k": 10**3, "K": 10**3, "M": 10**6}


def text(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be some text, not {value!r}")
    return value


def label(value: object) -> str:
    """A name, which a job file may give as a number or as a table of values."""
    if isinstance(value, dict):
        return ", ".join(f"{name}={item}" for name, item in value.items())
    return str(value) if isinstance(value, int | float) else text(value)


def switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, without quotes, not {value!r}")
    return value


def choice(value: object) -> str:
    """One of some names, in any letter case: "TwoStage" and "two_stage" are "two-stage"."""
    return re.sub(r"(?i)(?<=two)[ _]?(?=stage)", "-", text(value).strip()).lower().rstrip("'’")


def number(value: object) -> float:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            return float(value.replace("−", "-") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            pass
    hint = "; write a decimal point, and no separators" if re.search(r"\d,\d", str(value)) else ""
    raise ValueError(f"must be a number, not {value!r:.80}{hint}")


def absolute(value: object) -> float:
    if str(value).strip().endswith("%"):
        raise ValueError(f"is in the output's own units; for {value} of the mean, use rel_tol")
    return number(value)


def share(value: object) -> float:
    """A number, or a percentage. "7%" is the very float that "0.07" is."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(Decimal(repr(number(value.strip()[:-1]))) / 100)
    return number(value)


def confidence(value: object) -> float:
    """A chance, for which 95 can only mean 95%."""
    level = share(value)
    if 50 <= level < 100 and "%" not in str(value):
        level = share(f"{level}%")
    if not 0 < level < 1:
        raise ValueError(f"must lie between 0 and 100%, as 95% or 0.95 does, and is {value}")
    return level


def complement(chance: float) -> float:
    """1 − chance as a person would write it: 0.05 for 0.95, and not 0.050000000000000044."""
    return float(1 - Decimal(repr(chance)))


def quantiles(value: object) -> float | list[float]:
    """One level or several, each as 0.95, 95% or p95."""
    if isinstance(value, tuple):
        value = ",".join(value)
    if isinstance(value, str) and "," in value:
        if re.search(r"(?<![\d.])0,\d+(?![\d.%])", value):
            raise ValueError(f"must have decimal points, and commas between levels, not {value!r}")
        value = value.split(",")

    def level(item: object) -> float:
        q = share(re.sub(r"(?i)^\s*p(.*)", r"\1%", item) if isinstance(item, str) else item)
        if not 0 < q < 1:
            hint = f"; did you mean {q:g}%?" if 1 < q < 100 else ""
            raise ValueError(f"must lie between 0 and 1, and is {item}{hint}")
        return q

    return [level(item) for item in value] if isinstance(value, list) else level(value)


def duration(value: object) -> float:
    """Seconds, from 90, "90s", "1.5 min", "1h30m", or a batch system's "1-12:00:00"."""
    if (seconds := seconds_in(str(value))) is not None:
        return seconds
    try:
        return number(value)
    except ValueError:
        raise ValueError(
            f"must be seconds, or a time such as 90s, 1.5min, 2h or 02:30:00, not {value!r:.80}"
        ) from None


def whole(value: object) -> int:
    """Also 10,000, 1e4 and 10k."""
    if isinstance(value, str):
        if grouped := _GROUPED.fullmatch(value.strip()):
            return int(grouped[0].replace(grouped[1], ""))
        if (short := re.fullmatch(rf"\s*({DECIMAL}) ?([kKM])\s*", value)) is not None:
            return whole(float(Decimal(short[1]) * _MULTIPLES[short[2]]))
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


def literal(typed: str) -> bool | int | float | str:
    """What a flag's text would be in a job file, where text needs no quotes."""
    plain = typed.strip().replace("−", "-")
    if re.fullmatch(r"[-+]?\d{1,300}", plain):
        return int(plain)
    if re.fullmatch(rf"[-+]?(?:{DECIMAL}(?:[eE][-+]?\d+)?|inf)", plain):
        return float(plain)
    return {"true": True, "false": False}.get(plain.lower(), typed.strip())


def is_several_numbers(typed: str) -> bool:
    """Whether it is a list of numbers with something other than commas between them."""
    words = re.split(r"[;\s]+", typed.strip())
    return len(words) > 1 and not any(isinstance(literal(word), str) for word in words)


def check_commas(typed: str) -> None:
    """Refuse a list in which a comma seems to be within a number, as in "1,000" or "0,5, 1,5"."""
    thousands = re.search(r"(?<![\w.])[1-9]\d{0,2},0\d\d(?!\d)", typed)
    if thousands or re.fullmatch(r"\s*-?\d+,\d+(?:, +-?\d+,\d+)+\s*", typed):
        raise ValueError(
            f"has {typed!r:.80}; commas part the values, so write 1000 and 0.5, not 1,000 and 0,5"
        )


def inline(value: object) -> object:
    """A flag's text as a job file's table or list, if it is in braces or square brackets."""
    if not isinstance(value, str) or not value.lstrip().startswith(("{", "[")):
        return value
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        hint = "; put text that has backslashes in single quotes" if "\\" in value else ""
        raise ValueError(
            f'is not written as in a job file, such as {{ file = "a.csv" }}: {value!r:.80}{hint}'
        ) from None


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


def per_output(read: Callable[[object], float]) -> Callable[[object], Any]:
    """A reader of one number, a list with one for each output, or a table of them by name."""

    def nested(value: object) -> Any:
        if isinstance(value, dict):
            return table(nested)(value)
        return [nested(item) for item in value] if isinstance(value, list) else read(value)

    def read_per_output(value: object) -> Any:
        if not isinstance(value, tuple):
            return nested(value)
        if any("=" in item for item in value):
            return table(read)(dict(pair for item in value for pair in _named_numbers(item)))
        typed = value[-1]
        decimal_comma = re.fullmatch(r"-?\d+,(0\d+|\d+\s*%)", typed)
        if typed.startswith("[") or ("," in typed and not decimal_comma):
            return nested(typed.removeprefix("[").removesuffix("]").split(","))
        return read(typed)

    return read_per_output


def _named_numbers(typed: str) -> list[tuple[str, str]]:
    """The entries of "0.1,mass=inf", in which only the first may go without a name."""
    pairs = []
    if default := re.match(rf"(?i)\s*([-+]?(?:{DECIMAL}(?:e[-+]?\d+)?|inf)\s*%?)(?:,|$)", typed):
        pairs.append((OTHERS, default[1]))
    # A name may hold commas and equals signs; a number holds neither.
    for entry in re.findall(
        r"[^,].*?=[^,=]*(?=,|$)|[^,]+", typed[default.end() if default else 0 :]
    ):
        name, _, item = entry.rpartition("=")
        if not name.strip() or re.match(r"\s*[\d.]+%?,", name):
            raise ValueError(
                f"must be NAME=X,NAME=Y, with decimal points, and any X for the other outputs "
                f"first; not {typed!r:.80}"
            )
        pairs.append((name.strip(), item))
    return pairs


def controls(value: object) -> str | dict[str, float]:
    if isinstance(value, tuple) and "=" not in value[-1]:
        value = value[-1]
    if isinstance(value, str) and value.strip().lower() == "parameters":
        return "parameters"
    if not isinstance(value, tuple | dict):
        raise ValueError(f"must be parameters, or an output's NAME=MEAN, not {value!r:.80}")
    means: dict[str, float] = per_output(number)(value)
    return means


def loose_table(value: object) -> dict[str, Any]:
    """A table whose entries the library checks. A flag's are read as a job file's would be."""
    if isinstance(value, tuple):
        return table(lambda typed: inline(literal(typed)))(value)
    return table(lambda item: item)(value)


def cluster(value: object) -> dict[str, Any]:
    """As `loose_table`, but a flag's text loses its quotes, and an account keeps its zeros."""

    def entry(typed: str) -> object:
        if re.fullmatch(r"0\d+", typed):
            return typed
        quoted = re.fullmatch(r"""(["'])([^"']*)\1""", typed.strip())
        return quoted[2] if quoted else inline(literal(typed))

    return table(entry)(value) if isinstance(value, tuple) else loose_table(value)


def patterns(value: object) -> str | dict[str, str]:
    return table(text)(value) if isinstance(value, dict) else text(value)


def paths(value: object) -> list[str] | dict[str, str]:
    """Files for a sample's folder: a list, or a table from the name there to the path here."""
    if isinstance(value, dict):
        return table(text)(value)
    return [text(item) for item in (value if isinstance(value, tuple | list) else [value])]
