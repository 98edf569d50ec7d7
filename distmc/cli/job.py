"""A job: the job file's settings with the flags laid over them, and the objects that they name."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distmc.cli import settings
from distmc.cli.jobfile import read_job_file
from distmc.cli.loading import load_object, split_reference
from distmc.cli.settings import SETTINGS
from distmc.methods import registry
from distmc.methods.base import Method
from distmc.simulators.base import Simulator
from distmc.simulators.functions import (
    DEFAULT_SEED_RANGE,
    Plain,
    Seeded,
    Vectorized,
    as_simulator,
)

# A flag for one of these pairs overrides the job file's other.
_RIVALS = (("simulator", "command"), ("workers", "scheduler"), ("seeded", "vectorized"))


@dataclass(frozen=True)
class Job:
    """What a command was asked to do. A setting that nobody gave is absent."""

    values: dict[str, Any]
    flags: dict[str, Any]
    """What was typed, by setting."""
    file: Path | None
    start: Path = dataclasses.field(default_factory=Path.cwd)
    """The folder that the command was typed in. A model may leave it as it is imported."""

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

        values = read_job_file(file) if file else {}
        for pair in _RIVALS:
            if flags.keys() & pair:
                values = {name: value for name, value in values.items() if name not in pair}
        for name, typed in flags.items():
            try:
                value = SETTINGS[name].kind.read(typed)
            except ValueError as error:
                raise ValueError(f"{SETTINGS[name].flag} {error}") from None
            both_tables = isinstance(value, dict) and isinstance(values.get(name), dict)
            values[name] = values[name] | value if both_tables else value
        if "workers" in values and "scheduler" in values:
            raise ValueError("workers sizes the embedded cluster; give it or scheduler, not both")
        return cls(values, flags, file)

    def get(self, name: str) -> Any:
        """A setting's value, or None. A path is absolute."""
        value = self.values.get(name)
        return self._path(name) if value is not None and SETTINGS[name].kind.is_path else value

    def keywords(self, *names: str) -> dict[str, Any]:
        """Those of the named settings that were given, as keywords of the library."""
        given = (name for name in names if name in self.values)
        return {"client" if name == "scheduler" else name: self.get(name) for name in given}

    @property
    def has_simulator(self) -> bool:
        return "simulator" in self.values or "command" in self.values

    def sources(self) -> list[Path]:
        """The job file and the model's file."""
        found: list[object] = [self.file]
        if "simulator" in self.values:
            found.append(split_reference(self.values["simulator"], self._folder("simulator"))[0])
        return [path for path in found if isinstance(path, Path)]

    def simulator(self) -> Simulator:
        """Import the function, or describe the program."""
        if "command" in self.values:
            self._refuse(["seeded", "vectorized", "batch"], "a Python function, not a program")
            return self._command()
        if "simulator" in self.values:
            self._refuse(settings.names(settings.PROGRAM), "a program, not a Python simulator")
            return self._function()
        if self.file:
            raise ValueError(
                f'{self.file} needs simulator = "model.py:simulate" or command = ["./solver", ...]'
            )
        raise ValueError("name a simulator: FILE.py:NAME, a .toml job file, or -- PROGRAM ARGS")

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
            raise ValueError(f"{self._spelt(key)} is for the method {others}, not {name}")
        if missing := [key for key, needed in takes.items() if needed and key not in parameters]:
            flags = " and ".join(SETTINGS[key].flag for key in missing)
            raise ValueError(f"the method {name} needs {flags}")
        return registry.from_dict({"name": name, **parameters})

    def replay_line(self, seed: int, index: int) -> str:
        """The shell command that repeats one sample of this job."""
        target = self.file or self.flags.get("simulator")
        line = ["distmc", "replay", *([str(target)] if target else [])]
        line += ["--seed", str(seed), "--index", str(index)]
        for name in [*settings.SIMULATOR, "sample_timeout", "threads_per_sample"]:
            if name in self.flags:
                line += _typed(name, self.flags[name])
        method = registry.METHODS.get(self.flags.get("method", ""))
        if method and (method.sequence or self.file):
            line += ["--method", method.name]
        if "command" in self.flags:
            line += ["--", *self.flags["command"]]
        return shlex.join(line)

    def _function(self) -> Simulator:
        if self.get("seeded") and self.get("vectorized"):
            raise ValueError("a function is either seeded or vectorized, not both")
        reference = self.values["simulator"]
        found: Any = load_object(reference, self._folder("simulator"))
        simulator = as_simulator(found)
        for name, form in (("seeded", Seeded), ("vectorized", Vectorized)):
            if self.get(name) and type(simulator) not in (Plain, form):
                raise ValueError(f"{reference} is already another kind of simulator than {name}")
        function = simulator.function if isinstance(simulator, Plain) else found
        if self.get("seeded") or isinstance(simulator, Seeded):
            self._refuse(["batch"], "a vectorized function")
            own = getattr(simulator, "seed_range", DEFAULT_SEED_RANGE)
            return Seeded(function, self.values.get("seed_range", own))
        self._refuse(["seed_range"], "a seeded function or a program")
        if self.get("vectorized") or isinstance(simulator, Vectorized):
            return Vectorized(function, self.values.get("batch", simulator.cells.batch))
        self._refuse(["batch"], "a vectorized function")
        return simulator

    def _command(self) -> Simulator:
        from distmc.simulators.command import Command
        from distmc.simulators.external.staging import destinations

        home = self._folder("command")
        keywords = self.keywords("seed_range", *settings.names(settings.PROGRAM))
        for name in keywords.keys() & {"inputs", "files"}:
            keywords[name] = destinations(name, keywords[name], self._folder(name).absolute())
        if "cwd" in keywords and self._folder("cwd") != home:
            keywords["cwd"] = self._path("cwd")
        with contextlib.chdir(home):
            return Command(self.values["command"], **keywords)

    def _folder(self, name: str) -> Path:
        """Where a relative path in a setting starts."""
        return self.file.parent if self.file and name not in self.flags else Path()

    def _path(self, name: str) -> Path:
        return self.start / self._folder(name) / os.path.expanduser(str(self.values[name]))

    def _spelt(self, name: str) -> str:
        return SETTINGS[name].flag if name in self.flags else f"{name} in {self.file}"

    def _refuse(self, names: list[str], purpose: str) -> None:
        for name in names:
            if self.values.get(name, False) is not False:
                raise ValueError(f"{self._spelt(name)} is for {purpose}")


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
