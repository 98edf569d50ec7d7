"""`distmc plan`."""

from __future__ import annotations

import json
from typing import Any

import click

from distmc.cli import settings, values
from distmc.cli.console import console
from distmc.cli.flags import job_command
from distmc.cli.run import question

_AIM = ["abs_tol", "rel_tol", "confidence", "alpha", "controls"]
_ASKED = settings.names(settings.STUDY, settings.METHOD)
_FAILURES = [name for name in settings.names(settings.FAILURES) if name != "audit"]
_RUNNING = ["seed", *settings.names(settings.CLUSTER), *_FAILURES, "progress"]
_READERS = {
    "std": values.per_output(values.number),
    "mean": values.per_output(values.number),
    "sample_time": values.duration,
    "cores": values.whole,
    "pilot_samples": values.whole,
    "pilot_time": values.duration,
}


@job_command([*_AIM, *_ASKED, *settings.SIMULATOR, *_RUNNING, "json"])
@click.option("--std", multiple=True, metavar="X", help="The standard deviation of one sample.")
@click.option("--mean", multiple=True, metavar="X", help="A rough mean, for --rel-tol or bounded.")
@click.option("--sample-time", metavar="TIME", help="How long one sample takes.")
@click.option("--cores", metavar="N", help="Give wall times for this many cores.")
@click.option("--pilot-samples", metavar="N", help="[default: 2000, or 2^22 if vectorized]")
@click.option("--pilot-time", metavar="TIME", help="End the pilot after this. [default: 10s]")
def plan(**flags: Any) -> None:
    """Predict what a run will cost, from a standard deviation or a small timed pilot.

    \b
      distmc plan --std 2 --abs-tol 0.01 --sample-time 30 --cores 200
      distmc plan model.py:simulate --rel-tol 0.01
      distmc plan job.toml --json

    A job file's budgets, checkpoint and output files are left alone.
    """
    with console() as terminal:
        from distmc import planning

        keywords: dict[str, Any] = {}
        for name, read in _READERS.items():
            if (typed := flags.pop(name)) not in (None, ()):
                try:
                    keywords[name] = read(typed)
                except ValueError as error:
                    raise ValueError(f"--{name.replace('_', '-')} {error}") from None
        job = terminal.job(flags)
        keywords |= job.keywords(*_AIM, *_RUNNING)
        # With --std, a job file gives the aim alone, and its simulator and cluster stay idle.
        pilots = job.has_simulator and not ("std" in keywords and job.file)
        if not pilots and not job.flags.keys() & {"scheduler", "scheduler_file", "cluster"}:
            keywords.pop("client", None)
        keywords |= question(job)
        if simulator := job.simulator() if pilots else None:
            terminal.show_parameters(simulator)
        made = planning.plan(simulator, **keywords)
        terminal.print(json.dumps(made.to_dict()) if job.get("json") else str(made))
