"""The library's messages name keywords. On the command line they should name flags."""

from __future__ import annotations

import re
from collections.abc import Collection

from distmc.cli.settings import SETTINGS

_NAMES = "|".join(sorted(SETTINGS.keys() - {"simulator", "command"}, key=len, reverse=True))
_COMPOUND = "|".join(name for name in _NAMES.split("|") if "_" in name)
_SCALAR = r"'[^'\n]*'|\"[^\"\n]*\"|[\w.+-]*\w(?:,\d{3})*%?"
_PARTS = re.compile(
    # First what must stay: an indented log, quoted text, a Python call, and a flag with its value.
    r"""(?P<kept>^[ \t].*|(?<!\w)'[^'\n]*'|(?<!\w)"[^"\n]*"|`[^`\n]*`"""
    r"|(?<![\w.])(?!Bounded\(low, high\))[\w.]+\([^()\n]*\)|--[\w-]+(?: \S+=\S+)?)"
    rf"|(?<![\w./=-])(?:(?P<name>{_NAMES})=(?P<value>{_SCALAR}|\{{[^{{}}\n]*\}})(?![\w(])"
    r"(?: \(--[^()\n]*\))?"
    rf"|(?P<bare>{_COMPOUND})(?![\w/=-]|\.\w)"
    rf"|\A(?P<subject>{_NAMES})(?= (?:must|is|are|needs?|names|lacks|sizes|writes|cannot|and) )"
    r"|(?P<bounded>Bounded\(low, high\)))",
    re.M,
)


def with_flags(message: str, keys: Collection[str] = ()) -> str:
    """`keys` are the settings that a job file gave. They keep their names, which are its keys."""

    def replace(part: re.Match[str]) -> str:
        if part["bounded"]:
            return "--low and --high"
        name = part["name"] or part["bare"] or part["subject"]
        if not name or name in keys:
            return part[0]
        flag = SETTINGS[name].flag
        if not (value := part["value"]):
            return flag
        if value in ("True", "False"):
            return flag if value == "True" else flag.replace("--", "--no-")
        if value.startswith("{"):
            entries = re.findall(r"""['"]([^'"]*)['"]: *(?:math\.)?([\w.+-]+(?![\w(]))""", value)
            if len(entries) != value.count(": "):
                return part[0]
            return f"{flag} {','.join(f'{key}={item}' for key, item in entries)}".replace("*=", "")
        word = re.fullmatch(r"""['"]([\w-]+)['"]""", value)
        return f"{flag} {word[1] if word else value}"

    return _PARTS.sub(replace, message)
