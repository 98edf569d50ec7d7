"""`distmc plan`."""

from __future__ import annotations

import json
from typing import Any

from distmc.cli import settings
from distmc.cli.console import console
from distmc.cli.flags import job_command
from distmc.cli.run import question

_AIM = ["abs_tol", "rel_tol", "confidence", "alpha", "controls"]
_ASKED = settings.names(settings.STUDY, settings.METHOD)
_FAILURES = [name for name in settings.names(settings.FAILURES) if name != "audit"]
_RUNNING = ["seed", *settings.names(settings.CLUSTER), *_FAILURES, "progress"]


@job_command([*_AIM, *_ASKED, *settings.SIMULATOR, *_RUNNING, "json"], own=settings.PLAN)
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
        for setting in settings.PLAN:
            if (typed := flags.pop(setting.name)) not in (None, ()):
                keywords[setting.name] = setting.read_flag(typed)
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
