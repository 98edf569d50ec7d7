"""The `distmc` command.

Modules here import numpy, Dask and the rest of distmc inside functions, so that `--help` is quick.
"""

import click

from distmc.cli.plan import plan
from distmc.cli.replay import replay
from distmc.cli.report import report
from distmc.cli.run import run
from distmc.version import __version__


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name.endswith(".toml") or ".py" in cmd_name:
            ctx.fail(f"a command comes first, as in: distmc run {cmd_name}")
        return super().get_command(ctx, cmd_name)


@click.group(
    cls=_Commands,
    commands=[run, plan, replay, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="distmc", message="%(prog)s %(version)s")
def main() -> None:
    """Run a simulator until its mean is known to a tolerance, with a proved interval."""
