"""Reading a TOML job file."""

from __future__ import annotations

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

from distmc.cli.settings import SETTINGS
from distmc.simulators.external.text import BOM, UNDECODED, decode

_LARGEST = 16 * 2**20
_ALSO_PLAIN_WORDS = {"batch", "baseline", "floor", "inflation", "levels", "side"}

# What is usually wrong with a line that TOML refuses.
_SLIPS = {
    "[“”‘’]": "Use straight quotes.",
    "[\u00a0\u200b\u202f]": "The line holds a no-break or zero-width space; use a plain one.",
    r'"[^"]*\\': "Put text that has backslashes in single quotes.",
    r"=\s*[\d.]+\s*(%|(?![eE][-+\d])[A-Za-z]+\s*(#|$))": 'Put it in quotes, as in "1%" or "2h".',
    r"^\s*\w+\s*,[\w\s,]*=": 'Put several names in quotes, as in "load, height" = ...',
    r"=\s*-?\d+,\d": "Write a decimal point, and no separators.",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"^\s*;": "A comment starts with #.",
    "^```": "Remove the lines of backticks that came with the copied text.",
    r"^\s*\w+\s*:": "Write key = value.",
    r"=\s*(?!true|false|inf)[A-Za-z./]": "Text needs quotes.",
}


def read_job_file(path: Path) -> dict[str, Any]:
    """The settings in a job file, each read and checked. Paths are left as they were written."""
    text = _read(path)
    try:
        return _settings(path, text)
    except RecursionError:
        raise ValueError(f"{path} has lists or tables nested too deeply to be a job file") from None


def _settings(path: Path, text: str) -> dict[str, Any]:
    entries = _parse(path, text)
    if isinstance(method := entries.get("method"), dict):
        entries = _with_method_table(path, entries, method)
    if "client" in entries and "scheduler" not in entries:  # The library's name for it.
        entries["scheduler"] = entries.pop("client")
    settings = {}
    for key, value in entries.items():
        if key not in SETTINGS:
            raise ValueError(f"{path}: unknown key {key!r}{_suggestion(key, value)}")
        try:
            _check_decoded(value)
            if re.search(rf"(?m)^\s*\[\s*{key}\s*\]", text):
                _check_not_swallowed(key, value)
            for name in re.findall(rf"(?m)^\s*\[\s*{key}\.\s*[\"']?(.+?)[\"']?\s*\]", text):
                if isinstance(value, dict):
                    _check_not_swallowed(f"{key}.{name}", value.get(name))
            if key == "scenarios" and re.search(r"(?m)^\s*\[\[\s*scenarios\s*\]\]", text):
                _check_not_swallowed(f"[{key}]", value[-1])
            settings[key] = SETTINGS[key].kind.read(value)
        except ValueError as error:
            raise ValueError(f"{path}: {key} {error}") from None
    if "simulator" in settings and "command" in settings:
        raise ValueError(f"{path} has both simulator and command; keep one")
    return settings


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"{path} is over {_LARGEST >> 20} MiB, the limit for a job file")
        text, _ = decode(data)
    except OSError as error:
        raise ValueError(f"cannot read the job file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is damaged {error.encoding} text; save it as UTF-8") from None
    return re.sub(r"\r*\n|\r", "\n", text.lstrip(BOM).rstrip("\x1a"))


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f"{path} is not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1]
        else:
            line = text.rstrip().rpartition("\n")[2]
        hints = [hint for slip, hint in _SLIPS.items() if re.search(slip, line)]
        shown = "".join(c if c.isprintable() else "?" for c in line.expandtabs()[:200])
        raise ValueError("\n".join([message, f"    {shown}", *hints[:1]])) from None


def _with_method_table(
    path: Path, entries: dict[str, Any], method: dict[str, Any]
) -> dict[str, Any]:
    """Flatten `method = { name = "bounded", low = 0, high = 1 }`, the form that results have."""
    parameters = dict(method)
    if "name" not in parameters:
        raise ValueError(f'{path}: the table method needs a name, such as name = "sequential"')
    name = parameters.pop("name")
    if twice := sorted(parameters.keys() & entries.keys()):
        raise ValueError(f"{path}: {twice[0]} is given both in the table method and outside it")
    return {**entries, **parameters, "method": name}


def _suggestion(key: str, value: object) -> str:
    if nearest := difflib.get_close_matches(key.lower().replace("-", "_"), SETTINGS, n=1):
        return f"; did you mean {nearest[0]!r}?"
    if isinstance(value, dict) and value.keys() & SETTINGS.keys():
        return f"; settings stand at the top of the file, so remove the line [{key}]"
    return "; the keys are the flags of `distmc run --help`, with underscores"


def _check_decoded(value: object) -> None:
    """A legacy code page does no harm in a comment, but a value would need a guess."""
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_decoded(item)
    elif isinstance(value, str) and UNDECODED.search(value):
        shown = UNDECODED.sub("?", value)
        raise ValueError(f"holds {shown!r} in a legacy code page; save the file as UTF-8")
    elif isinstance(value, str) and "\b" in value:
        raise ValueError(r"holds \b, which is a backspace in double quotes; use single quotes")


def _check_not_swallowed(key: str, value: object) -> None:
    """In TOML a key below a [table] line belongs to that table, where it is no setting."""
    for name, item in value.items() if isinstance(value, dict) else ():
        if name in SETTINGS and not _is_meant(key, name, item):
            raise ValueError(
                f"holds the setting {name}; move it above the line [{key}], or if it belongs "
                + (
                    f"there, write {name} = {{ value = ... }}"
                    if key == "parameters"
                    else f"there, write {key} = {{ {name} = ... }}"
                )
            )


def _is_meant(table: str, name: str, item: object) -> bool:
    """Whether an entry that is called like a setting belongs in its table all the same."""
    if table == "parameters":
        # A constant called "alpha" or "seed" is more likely a setting, and "side" is not.
        return isinstance(item, dict) or "(" in str(item) or name in _ALSO_PLAIN_WORDS
    if table in ("pattern", "outputs", "scenarios"):
        return isinstance(item, dict) or "(" in str(item)
    if table.startswith(("scenarios.", "[scenarios]")):
        return name not in ("abs_tol", "rel_tol", "seed", "checkpoint", "report", "max_samples")
    if table == "vary":
        return isinstance(item, list) and "_" not in name
    if table == "cluster":
        return name == "env"
    # An output may well be called "alpha".
    return table not in ("env", "resources", "correlations") and "_" not in name
