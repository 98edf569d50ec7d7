"""The library's messages name keywords. On the command line they should name flags."""

from __future__ import annotations

import re
from collections.abc import Collection

from distmc.cli.settings import FILE_ONLY, PLAN, SETTINGS, names

_FLAGS = {s.name: s.flag for s in (*SETTINGS.values(), *PLAN) if s.name not in names(FILE_ONLY)}
_NAME = "|".join(sorted(_FLAGS, key=len, reverse=True))
_COMPOUND = "|".join(name for name in _NAME.split("|") if "_" in name)
_QUOTED = r"""'[^'\n]*'|"[^"\n]*"|`[^`\n]*`"""
_VALUE = rf"{_QUOTED}|\{{[^{{}}\n]*\}}|[\w.+-]*\w(?:,\d{{3}})*%?"
_OWN_FLAG = r"(?: \(--[^()\n]*\))?"  # A message may give the flag itself, after the keyword.

_PARTS = re.compile(
    "|".join(
        [
            r"(?P<bounded>Bounded\(low, high\))",
            rf"distmc\.Function\(f, (?P<function>{_NAME})=[^()\n]*\)"
            rf"(?: or Command\([^()\n]*\))?{_OWN_FLAG}",
            # What must stay: an indented log, quoted text, any other call, and a flag.
            rf"^[ \t].*|(?<!\w)(?:{_QUOTED})|(?<![\w.])[\w.]+\([^()\n]*\)|--[\w-]+(?: \S+=\S+)?",
            rf"(?<![\w./=-])(?P<name>{_NAME})=(?P<value>{_VALUE})(?![\w(]){_OWN_FLAG}",
            rf"(?<![\w./=-])(?P<bare>{_COMPOUND})(?![\w/=-]|\.\w)",
            # A keyword that is also a plain word counts only as a message's subject.
            rf"\A(?P<subject>{_NAME})(?= (?:must|is|are|needs?|names|lacks|sizes|writes|cannot) )",
        ]
    ),
    re.M,
)


def with_flags(message: str, keys: Collection[str] = ()) -> str:
    """`keys` are the settings that a job file gave. They keep their names, which are its keys."""

    def replace(part: re.Match[str]) -> str:
        if part["bounded"]:
            return "--low and --high"
        if part["function"]:
            return _FLAGS[part["function"]]
        name = part["name"] or part["bare"] or part["subject"]
        if not name or name in keys:
            return part[0]
        return _typed(_FLAGS[name], part["value"]) or part[0]

    return _PARTS.sub(replace, message)


def _typed(flag: str, value: str | None) -> str | None:
    """A flag with a value that Python has written, or None if it has no such form."""
    if value is None or value in ("True", "False"):
        return flag.replace("--", "--no-") if value == "False" else flag
    if value.startswith("{"):
        entries = re.findall(r"""['"]([^'"]*)['"]: *(?:math\.)?([\w.+-]+(?![\w(]))""", value)
        typed = ",".join(f"{key}={item}" for key, item in entries).replace("*=", "")
        return f"{flag} {typed}" if len(entries) == value.count(": ") else None
    word = re.fullmatch(r"""['"]([\w-]+)['"]""", value)
    return f"{flag} {word[1] if word else value}"
