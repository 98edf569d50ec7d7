"""`distmc replay`."""

from __future__ import annotations

import json
from typing import Any

import click

from distmc.cli import scenarios, settings, values
from distmc.cli.console import console, note
from distmc.cli.flags import job_command


@job_command(["seed", "method", *settings.REPLAY])
@click.option(
    "--index", type=values.whole, required=True, metavar="N", help="The sample to repeat."
)
@click.option("--scenario", metavar="NAME", help="The scenario that the sample belongs to.")
@click.option(
    "--workers",
    type=click.IntRange(min=0),
    default=1,
    metavar="0|1",
    help="0 runs it in this process, where a debugger can stop it.",
)
def replay(index: int, scenario: str | None, workers: int, **flags: Any) -> None:
    """Repeat one sample of a run, and print its value as JSON.

    \b
      distmc replay model.py:simulate --seed 7 --index 1234

    It runs on this machine. For a program it shows the filled-in arguments and keeps the folder.
    """
    with console() as terminal:
        from distmc import api
        from distmc.cli import slips
        from distmc.cli.job import Job
        from distmc.methods.registry import METHODS
        from distmc.samples.outputs import read_sample

        job = Job.from_flags(flags)
        if job.get("seed") is None:
            raise ValueError("give the run's seed with --seed; its result and its errors show it")
        keywords = job.keywords("seed", "threads_per_sample", "sample_timeout")
        if not workers and "sample_timeout" not in job.flags:
            keywords.pop("sample_timeout", None)  # Only a child process can be timed out.
        # A sample depends on the method only where the method chooses the points.
        name = job.get("method")
        if name and (name not in METHODS or METHODS[name].sequence):
            keywords["method"] = job.method()
        if scenario is not None or scenarios.given(job):
            keywords["scenario"] = scenarios.values_of(job, scenario)
        for warning in slips.of_inputs(job):
            note(f"warning: {warning}")
        value = api.replay(job.simulator(), index=index, workers=min(workers, 1), **keywords)
        layout, row = read_sample(value, None)
        terminal.print(json.dumps(layout.plain(list(map(float, row)))))
