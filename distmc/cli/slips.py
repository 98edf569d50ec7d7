"""Flags that are well formed, and probably not what was meant."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from distmc.cli import scenarios, simulator, values
from distmc.cli.settings import SETTINGS

if TYPE_CHECKING:
    from distmc.cli.job import Job

_AIMS = ("abs_tol", "rel_tol", "max_samples", "max_time")


def check(job: Job) -> list[str]:
    """Raise ValueError for a slip that cannot have been meant, and return warnings of the rest."""
    _check_aim_is_ours(job)
    _check_file_names(job)
    return [*_decimal_commas(job), *_thousands_points(job), *of_inputs(job)]


def of_inputs(job: Job) -> list[str]:
    """The warnings about parameters and scenarios, which bear on a single sample too."""
    return list(dict.fromkeys([*simulator.slips(job), *scenarios.slips(job)]))


def _check_aim_is_ours(job: Job) -> None:
    given = {str(word).partition("=")[0] for word in job.flags.get("command", ())}
    astray = given & {SETTINGS[name].flag for name in _AIMS}
    if astray and not job.keywords(*_AIMS):
        raise ValueError(f"{min(astray)} comes after --, so it goes to the program; put it before")


def _check_file_names(job: Job) -> None:
    for name, typed in job.flags.items():
        if SETTINGS[name].kind.is_path and typed.startswith("--"):
            raise ValueError(
                f"{SETTINGS[name].flag} needs a file's name, and is followed by {typed}"
            )
    if re.fullmatch(r"\d[\d,_]*(\.\d+)?([eE]\d+|[kKM])?", typed := job.values.get("samples", "")):
        raise ValueError(
            f"{job.spelt('samples')} names a CSV file to write. For {typed} samples, use "
            f"--max-samples {typed}; for a file of that name, write ./{typed}"
        )


def _decimal_commas(job: Job) -> list[str]:
    found = []
    for name, typed in job.flags.items():
        if not SETTINGS[name].kind.per_output or not isinstance(job.from_flag[name], list):
            continue
        if not (parts := re.fullmatch(r"(-?\d+),(\d+(?:[eE]-\d+)?)", typed[-1])):
            continue
        reading = (
            f"{SETTINGS[name].flag} {parts[0]} is read as {parts[1]} for one output and {parts[2]} "
            f"for another. For {parts[1]}.{parts[2]}, write a decimal point"
        )
        # A relative tolerance is below 1, and an output needs one tolerance that is not 0.
        alone = name == "abs_tol" and "rel_tol" not in job.values
        if (name == "rel_tol" and float(parts[2]) >= 1) or (alone and not int(parts[1])):
            raise ValueError(reading)
        found.append(f"{reading}; for a list, write [{parts[0]}]")
    return found


def _thousands_points(job: Job) -> list[str]:
    return [
        f"{SETTINGS[name].flag} {typed} is read as {job.values[name]}; for thousands, write "
        + typed.replace(".", "")
        for name, typed in job.flags.items()
        if SETTINGS[name].kind.read is values.whole and re.fullmatch(r"[1-9]\d{0,2}\.000", typed)
    ]
