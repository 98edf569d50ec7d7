"""`distmc run`."""

from __future__ import annotations

import dataclasses
import functools
import math
import shlex
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from distmc.cli import scenarios, settings
from distmc.cli.console import Console, Exit, console, status_of
from distmc.cli.delivery import check_destinations, deliver
from distmc.cli.flags import command_line, job_command
from distmc.errors import Interrupted

if TYPE_CHECKING:
    from distmc.cli.job import Job
    from distmc.result import Result

_KEYWORDS = [
    "controls",
    *settings.names(settings.GOAL, settings.CLUSTER, settings.FAILURES, settings.RECORDS),
]


@job_command(settings.names(*settings.SECTIONS.values()))
def run(**flags: Any) -> None:
    """Estimate a simulator's mean, or its quantiles, or compare scenarios.

    \b
      distmc run model.py:simulate --abs-tol 0.01 --seed 7
      distmc run model.py:simulate --vary beds=20,24,28 --baseline beds=20 --abs-tol 0.1
      distmc run model.py:simulate --quantile 0.95 --rel-tol 2%
      distmc run --rel-tol 1% --pattern '\\bloss\\s*=\\s*(\\S+)' -- ./solver --seed {seed}
      distmc run job.toml --report report.html

    A job file's keys are these flags, with underscores, and flags override it.

    \b
    Exit status:
      0  done                  3   a budget ended the run short of the tolerance
      1  the simulator failed  4   done, but something casts doubt on the guarantee
      2  bad usage             70  distmc itself failed; the checkpoint resumes
                               75  worth retrying: no cluster, or the checkpoint is in use
    """
    with console() as terminal:
        from distmc.run import AMEND

        job = terminal.job(flags)
        study = _study(job)
        check_destinations(job)
        keywords = job.keywords(*_KEYWORDS)
        simulator = job.simulator()
        terminal.show_parameters(simulator)
        token = AMEND.set(_as_typed(job, terminal))
        try:
            result = study(simulator, **keywords)
        except (Exception, Interrupted) as error:
            # A run that could not begin must not replace the files of an earlier one.
            began = isinstance(error, Interrupted) or status_of(error) == Exit.SIMULATOR_FAILED
            partial = getattr(error, "result", None)
            if partial is not None and (began or partial.n_samples):
                deliver(partial, job, terminal)
            if isinstance(error, Interrupted):
                resumes = "; the same command resumes it" if job.get("checkpoint") else ""
                message = f"{signal.Signals(error.signal).name} ended the run{resumes}"
                raise Interrupted(message, error.signal) from None
            raise
        finally:
            AMEND.reset(token)
        delivered = deliver(result, job, terminal)
    sys.exit(_exit_status(result) if delivered else Exit.BAD_USAGE)


def question(job: Job) -> dict[str, Any]:
    """The keywords that say what is asked: a mean, quantiles, or a comparison of scenarios."""
    if not scenarios.given(job):
        job.refuse(["baseline"], "scenarios; give --vary or --scenarios too")
    if "quantile" in job.values:
        job.refuse(["vary", "scenarios"], "means; for quantiles, make one run for each scenario")
        job.refuse(
            [*settings.names(settings.METHOD), "controls", "allow_constant", "levels"],
            "a mean; a quantile has one method, which assumes nothing",
        )
        return job.keywords("quantile", "side")
    job.refuse(["side"], "a quantile; give --quantile too")
    return {"method": job.method(), **(scenarios.keywords(job) if scenarios.given(job) else {})}


def _study(job: Job) -> Callable[..., Any]:
    import distmc

    asked = question(job)
    if "quantile" in asked:
        return functools.partial(distmc.quantile, q=asked.pop("quantile"), **asked)
    return functools.partial(distmc.sweep if "scenarios" in asked else distmc.estimate, **asked)


def _as_typed(job: Job, terminal: Console) -> Callable[[Result], Result]:
    """Make a result hold the command that repeats it, and speak of flags."""
    before, after = command_line()

    def amend(result: Result) -> Result:
        seed = ["--seed", str(result.seed)] if job.get("seed") is None else []
        return dataclasses.replace(
            result,
            command=shlex.join([*before, *seed, *after]),
            warnings=tuple(
                dict.fromkeys([*terminal.slips, *map(terminal.reworded, result.warnings)])
            ),
            doubts=tuple(map(terminal.reworded, result.doubts)),
        )

    return amend


def _exit_status(result: Any) -> Exit:
    from distmc.samples.outputs import numbers_in

    tolerances = numbers_in(result.abs_tol) + numbers_in(result.rel_tol)
    if result.status != "converged" and any(0 < value < math.inf for value in tolerances):
        return Exit.OUT_OF_BUDGET
    return Exit.IN_DOUBT if result.doubts else Exit.DONE
