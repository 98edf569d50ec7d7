"""`distmc report`."""

from __future__ import annotations

from pathlib import Path

import click

from distmc.cli.console import console
from distmc.cli.delivery import check_writable, save_table


@click.command()
@click.argument("checkpoint", type=click.Path(path_type=Path))
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The page to write. [default: CHECKPOINT with the suffix .html]",
)
@click.option(
    "--table",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the estimates as a CSV table too.",
)
def report(checkpoint: Path, output: Path | None, table: Path | None) -> None:
    """Write the HTML report of a checkpoint, and print its path.

    The run may be finished, interrupted or still going.
    """
    with console() as terminal:
        from distmc.api import load
        from distmc.display.page.report import check_path

        result = load(checkpoint)
        output = output or checkpoint.with_suffix(".html")
        if output.resolve() == checkpoint.resolve():
            raise ValueError(f"the report would overwrite {checkpoint}; choose another --output")
        check_path(output)
        if table:
            if table.resolve() in (checkpoint.resolve(), output.resolve()):
                raise ValueError(f"the table would overwrite {table}; choose another --table")
            check_writable("table", table)
            save_table(result, table)
        result.save_report(output)
        terminal.print(str(output))
