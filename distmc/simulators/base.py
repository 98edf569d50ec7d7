"""What the engine asks of a simulator, whatever its form."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from distmc.samples.stream import Cell, Cells
from distmc.simulators.parameters import Parameters


class Inputs(NamedTuple):
    """What one sample was given, beyond its index."""

    seed: int | None
    parameters: dict[str, float | str]


class SampleFailed(Exception):
    """A failure that needs no traceback. The message completes "sample 7 ...".

    `outside` means that the machine may be the cause and not the sample, as with SIGKILL.
    `fatal` means that the fault is in how the simulator was described, so the run must end.
    """

    def __init__(self, message: str, outside: bool = False, fatal: bool = False) -> None:
        super().__init__(message)
        self.outside, self.fatal = outside, fatal


class Simulator:
    """A source of samples. A form overrides `draw`, and whichever defaults do not fit it."""

    per_sample: bool = True
    """Whether a call gives one sample. Otherwise it gives a whole cell."""
    cells: Cells = Cells()
    max_samples: int | None = None
    """The length of the stream, if it is limited."""
    repeatable: bool = True
    """False if it is given nothing that could make a sample come out the same again."""
    runs_python: bool = True
    """Whether it calls the user's Python, which may draw from global or other generators."""
    stream_heading: str = "scenario"
    """What one of its streams is called in messages and the samples file."""

    @property
    def label(self) -> str:
        """A short name for messages and reports."""
        raise NotImplementedError

    @property
    def parameters(self) -> Parameters:
        """The named inputs that distmc gives it."""
        return Parameters()

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        """A copy that is given these values by name, and the same randomness as before.

        They replace those of an earlier `bind`. This or `prepared` raises ValueError for a name
        that the simulator does not take. The copy of an open simulator is open too, and shares
        its files and set-up.
        """
        if values:
            raise ValueError(
                f"{self.label} takes no values by name, such as {next(iter(values))!r}"
            )
        return self

    def prepared(self, sequence: str | None) -> Simulator:
        """The simulator as it travels to the workers. This runs in the caller, before a run.

        `sequence` is the method's low-discrepancy sequence, if it has one.
        """
        if sequence is not None:
            raise TypeError(
                f"the {sequence} method chooses its own points, so it needs "
                f"distmc.Integrand(f, domain), and {self.label} is not one"
            )
        return self

    def warnings(self) -> list[str]:
        """What the user should hear about the prepared simulator before it runs."""
        return []

    def take_warnings(self) -> list[str]:
        """What the user should hear about the calls of `draw` since this was last asked."""
        return []

    def identity(self) -> object:
        """Everything that determines the samples, for a checkpoint's fingerprint."""
        return self

    def unbound_identity(self) -> object:
        """`identity` without the values of `bind`."""
        return self.bind({}).identity()

    def stream(self, index: int) -> Simulator:
        """The simulator of one of the run's streams. Only a sweep or multilevel has several."""
        return self

    def run_index(self, index: int) -> int:
        """The number by which the user knows a sample of this stream, as for `replay`."""
        return index

    def part_for(self, stream: int | None) -> Simulator:
        """What to `open` in a process that will serve just this stream, or with None them all."""
        return self

    def open(self, scratch: Path, replaying: bool) -> None:
        """Get ready in a new simulator process. `scratch` is an empty folder that ends with it."""

    def draw(self, seed: int, cell: Cell) -> object:
        """Call the user's code once. With `per_sample`, the cell is `Cell(i, i, i + 1)`."""
        raise NotImplementedError

    def inputs(self, seed: int, index: int) -> Inputs:
        return Inputs(None, {})
