"""The `distmc` command.

Modules here import numpy, Dask and the rest of distmc inside functions, so that `--help` is quick.
"""

import click

from distmc.cli.plan import plan
from distmc.cli.replay import replay
from distmc.cli.report import report
from distmc.cli.run import run
from distmc.version import __version__


@click.group(
    commands=[run, plan, replay, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="distmc", message="%(prog)s %(version)s")
def main() -> None:
    """Estimate the mean of a simulator to a tolerance, with a proved confidence interval."""
