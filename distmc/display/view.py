"""What every display asks of an outcome, answered here for a plain `Result`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from distmc.display import html, text, verdict
from distmc.display.estimates import Estimate, estimates, shortened

if TYPE_CHECKING:
    from distmc.result import Result


class Panel(NamedTuple):
    """One estimate that can be shown in detail."""

    label: str
    result: Result
    output: Estimate
    noun: str = "mean"


class View:
    """Text that it returns is plain, except for `table`."""

    def __init__(self, run: Result) -> None:
        self.run = run
        """The counts, status and warnings of the whole run."""
        self.max_samples = run.max_samples
        """As the user gave it."""

    @cached_property
    def outputs(self) -> list[Estimate]:
        """The estimates that the run is for."""
        return estimates(self.run)

    def summary(self) -> str:
        return text.summary(self.run)

    def glance(self) -> str:
        """One line on the estimate that holds the run up."""
        return text.glance(self.run)

    def heading(self) -> tuple[str, str, str]:
        """Words to go before the simulator's name; the answer; and a remark on it."""
        if len(self.outputs) > 1:
            return "Means of", f"{len(self.outputs):,} outputs", ""
        (output,) = self.outputs
        subject = f"Mean of {shortened(output.name, 120)} from" if output.name else "Mean of"
        answer = "No estimate" if math.isnan(output.mean) else str(output)
        return subject, answer, "approximate" * output.approximate

    def statements(self) -> list[verdict.Statement]:
        return verdict.statements(self.run, self.outputs)

    def table(self, limit: int) -> str:
        """HTML with at most `limit` rows."""
        return html.estimate_table(self.outputs, limit)

    def panels(self) -> list[Panel]:
        return [Panel(output.name, self.run, output) for output in self.outputs]

    def call(self) -> tuple[str, list[object], dict[str, object]]:
        """The function that repeats the run, its arguments after the simulator, and keywords."""
        return "estimate", [], {"method": self.run.method}
