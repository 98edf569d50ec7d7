"""The simulator that a job describes: a function, a program, or several levels of them."""

from __future__ import annotations

import contextlib
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmc.cli import parameters, scenarios, settings
from distmc.cli.loading import load_object, split_reference
from distmc.simulators.base import Simulator
from distmc.simulators.functions import DEFAULT_SEED_RANGE, Plain, Seeded, Vectorized, as_simulator

if TYPE_CHECKING:
    from distmc.cli.job import Job

_OF_FUNCTION = ["parameters", "correlations", "setup", "files"]


def simulator_of(job: Job) -> Simulator:
    if "levels" in job.values:
        return _multilevel(job)
    job.refuse(["corrections"], "a job file with [[levels]]")
    return _one_level(job)


def sources(job: Job) -> list[Path]:
    """The files that the job reads, as far as its settings name them."""
    found: list[object] = [job.file]
    for each in _levels(job) or [job]:
        for name in each.values.keys() & {"simulator", "setup", "read"}:
            found.append(split_reference(each.values[name], each.folder(name))[0])
        for name in each.values.keys() & {"inputs", "files"}:
            found += _files(each, name).values()
        for key, entry in each.values.get("parameters", {}).items():
            if isinstance(entry, parameters.DataFile):
                found.append(each.folder("parameters", key) / entry.path)
    found += [job.get("stdin"), isinstance(job.get("scenarios"), str) and job.path("scenarios")]
    return [path for path in found if isinstance(path, Path)]


def slips(job: Job) -> list[str]:
    """The warnings about distributions that are easily mistaken."""
    tables = [each.values.get("parameters", {}) for each in _levels(job) or [job]]
    return [warning for table in tables for warning in parameters.warnings_about(table)]


def _levels(job: Job) -> list[Job]:
    return [job.level(level.settings) for level in job.values.get("levels", ())]


def _multilevel(job: Job) -> Simulator:
    from distmc.simulators.multilevel import multilevel

    levels = []
    for number, level in enumerate(_levels(job), 1):
        try:
            levels.append(_one_level(level))
        except ValueError as error:
            raise ValueError(f"in table {number} of [[levels]], {error}") from None
    costs = [level.cost for level in job.values["levels"]]
    if None in costs and any(cost is not None for cost in costs):
        raise ValueError(
            f"table {costs.index(None) + 1} of [[levels]] needs a cost, as others have"
        )
    return multilevel(levels, costs=None if None in costs else costs, **job.keywords("corrections"))


def _one_level(job: Job) -> Simulator:
    if "command" in job.values:
        job.refuse(["seeded", "vectorized", "batch", "setup"], "a Python function, not a program")
        return _command(job)
    if "simulator" in job.values:
        job.refuse(
            ["output"], "a program's own file; --result, --table and --report save the answer"
        )
        job.refuse(settings.names(settings.PROGRAM), "a program, not a Python simulator")
        return _configured(job, _function(job))
    if job.file:
        raise ValueError(
            f'{job.file} needs simulator = "model.py:simulate" or command = ["./solver", ...]'
        )
    raise ValueError("name a simulator: FILE.py:NAME, a .toml job file, or -- PROGRAM ARGS")


def _function(job: Job) -> Simulator:
    if job.get("seeded") and job.get("vectorized"):
        raise ValueError("a function is either seeded or vectorized, not both")
    found = _load(job, "simulator")
    simulator = as_simulator(found)
    for name, form in (("seeded", Seeded), ("vectorized", Vectorized)):
        if job.get(name) and type(simulator) not in (Plain, form):
            raise ValueError(
                f"{job.get('simulator')} is already another kind of simulator than {name}"
            )
    function = simulator.function if isinstance(simulator, Plain) else found
    if job.get("seeded") or isinstance(simulator, Seeded):
        job.refuse(["batch"], "a vectorized function")
        own = getattr(simulator, "seed_range", DEFAULT_SEED_RANGE)
        return Seeded(function, job.values.get("seed_range", own))
    job.refuse(["seed_range"], "a seeded function or a program")
    if job.get("vectorized") or isinstance(simulator, Vectorized):
        return Vectorized(function, job.values.get("batch", simulator.cells.batch))
    job.refuse(["batch"], "a vectorized function")
    return simulator


def _configured(job: Job, simulator: Simulator) -> Simulator:
    if not isinstance(simulator, Plain):
        job.refuse(_OF_FUNCTION, f"a function, and {job.get('simulator')} is a finished simulator")
        return simulator
    if not (job.values.keys() & _OF_FUNCTION or scenarios.have_distributions(job)):
        return simulator
    from distmc.simulators.configured import Function

    return Function(
        simulator,
        parameters=_parameters(job),
        setup=_load(job, "setup") if "setup" in job.values else None,
        files=_files(job, "files") if "files" in job.values else None,
    )


def _command(job: Job) -> Simulator:
    from distmc.simulators.command import Command

    home = job.folder("command")
    keywords = job.keywords("seed_range", "files", *settings.names(settings.PROGRAM))
    for name in keywords.keys() & {"inputs", "files"}:
        keywords[name] = _files(job, name)
    if "cwd" in keywords and job.folder("cwd") != home:
        keywords["cwd"] = job.path("cwd")
    keywords["parameters"] = _parameters(job)
    with contextlib.chdir(job.start):
        if "read" in keywords:
            keywords["read"] = _load(job, "read")
        with contextlib.chdir(job.start / home):
            return Command(job.values["command"], **keywords)


def _load(job: Job, name: str) -> Any:
    """What a setting refers to. A set-up that is only named is in the simulator's file."""
    reference = job.values[name]
    if name == "setup" and reference.isidentifier():
        source, _ = split_reference(job.values["simulator"], Path())
        return load_object(f"{source}:{reference}", job.folder("simulator"))
    if name != "simulator" and ":" not in reference and not reference.endswith(".py"):
        raise ValueError(f"{job.spelt(name)} must be FILE.py:NAME, not {reference!r}")
    return load_object(reference, job.folder(name))


def _files(job: Job, name: str) -> dict[str, Path]:
    from distmc.simulators.external.staging import destinations

    return destinations(name, job.values[name], job.start / job.folder(name))


def _parameters(job: Job) -> dict[Any, Any]:
    return parameters.assemble(
        job.values.get("parameters", {}),
        job.values.get("correlations", {}),
        functools.partial(job.folder, "parameters"),
        scenarios.varied(job),
    )
