"""`distmc run`."""

from __future__ import annotations

import json
import math
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmc.cli import settings
from distmc.cli.console import Console, Exit, console, note, status_of
from distmc.cli.flags import job_command
from distmc.errors import DistmcError, Interrupted

if TYPE_CHECKING:
    from distmc.cli.job import Job
    from distmc.result import Result

_KEYWORDS = settings.names(settings.GOAL, settings.CLUSTER, settings.FAILURES, settings.RECORDS)


@job_command(settings.names(*settings.SECTIONS.values()))
def run(**flags: Any) -> None:
    """Estimate a simulator's mean to a tolerance.

    \b
      distmc run model.py:simulate --abs-tol 0.01 --seed 7
      distmc run --rel-tol 0.01 --pattern 'loss = (\\S+)' -- ./solver --seed {seed}
      distmc run job.toml --report report.html

    A job file's keys are these flags, with underscores, and flags override it.

    \b
    Exit status:
      0  done                  3   a budget ended the run short of the tolerance
      1  the simulator failed  4   done, but the samples cast doubt on the assumption
      2  bad usage             75  worth retrying: no cluster, or the checkpoint is in use
    """
    with console() as terminal:
        from distmc.api import estimate

        job = terminal.job(flags)
        method = job.method()
        _check_destinations(job)
        _check_aim_is_ours(job)
        keywords = job.keywords(*_KEYWORDS)
        simulator = job.simulator()
        try:
            result = estimate(simulator, method=method, **keywords)
        except DistmcError as error:
            # A run that could not begin must not replace the files of an earlier one.
            began = isinstance(error, Interrupted) or status_of(error) == Exit.SIMULATOR_FAILED
            if error.result is not None and (began or error.result.n_samples):
                _deliver(error.result, job, terminal)
            if isinstance(error, Interrupted):
                resumes = "; the same command resumes it" if job.get("checkpoint") else ""
                message = f"{signal.Signals(error.signal).name} ended the run{resumes}"
                raise Interrupted(message, error.signal) from None
            raise
        delivered = _deliver(result, job, terminal)
    sys.exit(_exit_status(result) if delivered else Exit.BAD_USAGE)


def _exit_status(result: Result) -> Exit:
    from distmc.samples.outputs import numbers_in

    tolerances = numbers_in(result.abs_tol) + numbers_in(result.rel_tol)
    if result.status != "converged" and any(0 < value < math.inf for value in tolerances):
        return Exit.OUT_OF_BUDGET
    return Exit.IN_DOUBT if result.doubts else Exit.DONE


def _check_aim_is_ours(job: Job) -> None:
    aims = "abs_tol", "rel_tol", "max_samples", "max_time"
    given = {str(word).partition("=")[0] for word in job.flags.get("command", ())}
    astray = given & {"--" + name.replace("_", "-") for name in aims}
    if astray and not job.keywords(*aims):
        raise ValueError(f"{min(astray)} comes after --, so it goes to the program; put it before")


def _check_destinations(job: Job) -> None:
    """Refuse now what would otherwise fail, or destroy a file, after the run is paid for."""
    uses = {path.resolve(): "the job's own source" for path in job.sources()}
    for name, path in job.keywords("checkpoint", "samples", "result", "report").items():
        if path.resolve() in uses:
            raise ValueError(f"{name} would overwrite {path}, which is {uses[path.resolve()]}")
        uses[path.resolve()] = f"the {name} file"
    if path := job.get("result"):
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write the result to {path}: it is not an ordinary file")
        try:
            draft = _draft(path)
            draft.touch()
            draft.unlink()
        except OSError as error:
            raise ValueError(f"cannot write the result to {path}: {error.strerror}") from None
    if path := job.get("report"):
        from distmc.display.page.report import check_path

        check_path(path)


def _deliver(result: Result, job: Job, terminal: Console) -> bool:
    """Send the result everywhere that it should go. False if `--result` could not be written."""
    document = json.dumps(result.to_dict(), allow_nan=False)
    drawn = f" (seed {result.seed})" if job.get("seed") is None else ""
    try:
        terminal.print(document if job.get("json") else f"{result}{drawn}")
    finally:
        saved = not job.get("result") or _save_result(document, job.get("result"))
        if path := job.get("report"):
            _save_report(result, path)
    return saved


def _save_result(document: str, path: Path) -> bool:
    draft = _draft(path)
    try:
        with draft.open("w", encoding="utf-8") as file:
            print(document, file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        note(f"error: cannot write the result to {path}: {error.strerror}")
        draft.unlink(missing_ok=True)
        return False
    return True


def _draft(path: Path) -> Path:
    """A name on the same file system, so that renaming it is atomic."""
    return path.resolve().with_name(f".distmc-{os.urandom(6).hex()}.tmp")


def _save_report(result: Result, path: Path) -> None:
    try:
        result.save_report(path)
    except Exception as error:
        note(f"warning: the report {path} was not written: {error}")
    else:
        note(f"report: {path}")
