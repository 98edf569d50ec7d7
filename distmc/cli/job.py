"""A job: the job file's settings with the flags laid over them."""

from __future__ import annotations

import dataclasses
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distmc.cli import settings
from distmc.cli.jobfile import read_job_file
from distmc.cli.settings import SETTINGS
from distmc.cli.values import OTHERS, complement
from distmc.methods import registry
from distmc.methods.base import Method
from distmc.simulators.base import Simulator

_CLIENTS = ("scheduler", "scheduler_file", "cluster")

# A flag for one side overrides what the job file has for the other sides.
_RIVALS = (
    ({"simulator"}, {"command"}),
    ({"seeded"}, {"vectorized"}),
    ({"alpha"}, {"confidence"}),
    ({"pattern", "output"}, {"outputs"}, {"read"}),
    ({"workers"}, *({name} for name in _CLIENTS)),
)


@dataclass(frozen=True)
class Job:
    """What a command was asked to do. A setting that nobody gave is absent."""

    values: dict[str, Any]
    flags: dict[str, Any]
    """What was typed, by setting."""
    file: Path | None
    from_flag: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The part of `values` that came from the flags."""
    start: Path = dataclasses.field(default_factory=Path.cwd)
    """The folder that the command was typed in. A model may leave it as it is imported."""
    cache: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What has been read from the files that it names."""

    @classmethod
    def from_flags(cls, given: Mapping[str, Any]) -> Job:
        """Combine the arguments of a `job_command` with the job file, if they name one."""
        flags = {name: value for name, value in given.items() if value not in (None, ())}
        file = None
        if (target := flags.pop("target", None)) is not None:
            if target.lower().endswith(".toml"):
                file = Path(target)
            elif "command" in flags:
                raise ValueError(f"give either {target} or a program after --, not both")
            else:
                flags["simulator"] = target
        if "named_pattern" in flags:
            if "pattern" in flags:
                raise ValueError("give either --pattern or --named-pattern, not both")
            flags["pattern"] = dict(flags.pop("named_pattern"))

        in_file = read_job_file(file) if file else {}
        from_flag = {name: SETTINGS[name].read_flag(typed) for name, typed in flags.items()}
        job = cls(_laid_over(in_file, from_flag), flags, file, from_flag)
        job.refuse_together("alpha", "confidence")
        job.refuse_together("workers", *_CLIENTS)
        return job

    def level(self, own: Mapping[str, Any]) -> Job:
        """The job of one of the file's [[levels]], whose own settings outrank even the flags."""
        from_flag = {
            name: {key: value[key] for key in value.keys() - own[name]} if name in own else value
            for name, value in self.from_flag.items()
            if name not in own or (isinstance(value, dict) and isinstance(own[name], dict))
        }
        shared = {name: value for name, value in self.values.items() if name != "levels"}
        return dataclasses.replace(self, values=_laid_over(shared, own), from_flag=from_flag)

    def get(self, name: str) -> Any:
        """A setting's value, or None. A path is absolute."""
        value = self.values.get(name)
        return self.path(name) if value is not None and SETTINGS[name].kind.is_path else value

    def keywords(self, *names: str) -> dict[str, Any]:
        """Those of the named settings that were given, as keywords of the library."""
        given = (name for name in names if name in self.values)
        keywords = {"client" if name in _CLIENTS else name: self.get(name) for name in given}
        if "confidence" in keywords:
            keywords["alpha"] = complement(keywords.pop("confidence"))
        return keywords

    @property
    def has_simulator(self) -> bool:
        return bool(self.values.keys() & {"simulator", "command", "levels"})

    def simulator(self) -> Simulator:
        """Import the function, or describe the program."""
        from distmc.cli.simulator import simulator_of

        return simulator_of(self)

    def method(self) -> Method | None:
        """The method, or None if nothing was said about it."""
        parameters = self.keywords(*settings.names(settings.METHOD_PARAMETERS))
        if "method" not in self.values and not parameters:
            return None
        implied = "bounded" if parameters.keys() & {"low", "high"} else "sequential"
        name = self.values.get("method", implied)
        if name not in registry.METHODS:
            raise ValueError(f"unknown method {name!r}; choose from {', '.join(registry.METHODS)}")
        takes = _parameters_of(name)
        for key in [key for key in parameters if key not in takes]:
            if "method" in self.flags and key not in self.flags:
                del parameters[key]  # It went with the job file's method.
                continue
            others = " or ".join(
                other for other in registry.METHODS if key in _parameters_of(other)
            )
            raise ValueError(f"{self.spelt(key)} is for the method {others}, not {name}")
        if missing := [key for key, needed in takes.items() if needed and key not in parameters]:
            flags = " and ".join(SETTINGS[key].flag for key in missing)
            raise ValueError(f"the method {name} needs {flags}")
        return registry.from_dict({"name": name, **parameters})

    def replay_line(self, seed: int, index: int, scenario: str | None = None) -> str:
        """The shell command that repeats one sample of this job."""
        target = self.file or self.flags.get("simulator")
        line = ["distmc", "replay", *([str(target)] if target else [])]
        line += ["--seed", str(seed), "--index", str(index)]
        line += [] if scenario is None else ["--scenario", scenario]
        for name in settings.REPLAY:
            if name in self.flags:
                line += _typed(name, self.flags[name])
        method = registry.METHODS.get(self.from_flag.get("method", ""))
        if method and (method.sequence or self.file):
            line += ["--method", method.name]
        if "command" in self.flags:
            line += ["--", *self.flags["command"]]
        return shlex.join(line)

    def folder(self, name: str, entry: str | None = None) -> Path:
        """Where a relative path starts, in a setting or in one entry of its table."""
        typed = name in self.from_flag and (entry is None or entry in self.from_flag[name])
        folder = self.file.parent if self.file and not typed else Path()
        # A relative path reads better in a message, and is right until a model changes folder.
        return folder if Path.cwd() == self.start else self.start / folder

    def path(self, name: str) -> Path:
        return self.start / self.folder(name) / os.path.expanduser(str(self.values[name]))

    def spelt(self, name: str) -> str:
        """How a message refers to a setting that was given."""
        return SETTINGS[name].flag if name in self.from_flag else f"{name} in {self.file}"

    def refuse(self, names: list[str], purpose: str) -> None:
        for name in names:
            if self.values.get(name, False) is not False:
                raise ValueError(f"{self.spelt(name)} is for {purpose}")

    def refuse_together(self, *names: str) -> None:
        if len(given := [self.spelt(name) for name in names if name in self.values]) > 1:
            raise ValueError(f"give either {given[0]} or {given[1]}, not both")


def _laid_over(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Settings from both. In a table, only the entries that `above` names are replaced."""
    values = dict(below)
    for sides in _RIVALS:
        if any(above.keys() & side for side in sides):
            for name in set().union(*(side for side in sides if not above.keys() & side)):
                values.pop(name, None)
    for name, value in above.items():
        earlier = values.get(name)
        if SETTINGS[name].kind.per_output and isinstance(earlier, float):
            earlier = {OTHERS: earlier}
        both_tables = isinstance(value, dict) and isinstance(earlier, dict)
        values[name] = earlier | value if both_tables else value
    return values


def _parameters_of(method: str) -> dict[str, bool]:
    """A method's parameters, and whether each must be given."""
    form: Any = registry.METHODS[method]
    return {field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(form)}


def _typed(name: str, value: Any) -> list[str]:
    """The words of a flag, from what click made of them."""
    flag, kind = SETTINGS[name].flag, SETTINGS[name].kind
    if isinstance(value, dict):
        return [word for pair in value.items() for word in ("--named-pattern", *pair)]
    if kind.repeats:
        return [word for item in value for word in (flag, item)]
    if not kind.parts:
        return [flag] if value else []
    return [flag, *value] if kind.parts > 1 else [flag, value]
