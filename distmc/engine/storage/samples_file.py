"""The CSV file with a row for each run of the simulator."""

from __future__ import annotations

import contextlib
import csv
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from distmc.engine.pieces import Piece
from distmc.errors import DistmcError
from distmc.samples.outputs import Layout
from distmc.samples.tables import csv_text
from distmc.simulators.base import Simulator

_FIXED_COLUMNS = ("index", "seed", "duration", "error")


class SamplesFile:
    """A stream's rows are in the order of their indices. An old file stays until the first row."""

    def __init__(self, path: Path, simulator: Simulator) -> None:
        """`simulator` is the run's own, whose inputs name the parameters of all its streams."""
        self.seed = 0
        self._path = path
        self._simulator = simulator
        self._file: TextIO | None = None
        self._held: list[tuple[Piece, Simulator, str | None]] = []
        self._layout: Layout | None = None
        self._parameters: list[str] = []
        writable = os.access(path if path.exists() else path.parent, os.W_OK)
        if path.is_dir() or not path.parent.is_dir() or not writable:
            raise ValueError(f"the samples file {path} cannot be written; check its folder")

    def write(self, piece: Piece, simulator: Simulator, scenario: str | None) -> None:
        """Add a piece's rows. Those of failures wait until a success has named the columns."""
        self._layout = self._layout or piece.layout
        if piece.layout in (None, self._layout):
            self._held.append((piece, simulator, scenario))
        if self._layout is not None:
            self._drain(self._layout)

    def flush(self) -> None:
        if self._file is not None:
            with self._reporting():
                self._file.flush()

    def close(self) -> None:
        try:
            self._drain(self._layout or Layout())
        finally:
            if self._file is not None:
                with self._reporting():
                    self._file.close()

    def _drain(self, layout: Layout) -> None:
        held, self._held = self._held, []
        with self._reporting():
            for piece, simulator, scenario in held:
                first = [] if scenario is None else [csv_text(scenario)]
                if self._file is None:
                    self._file = self._path.open(
                        "w", encoding="utf-8", errors="replace", newline=""
                    )
                    self._parameters = list(self._simulator.inputs(self.seed, 0).parameters)
                    heading = [getattr(self._simulator, "stream_heading", "scenario")] * len(first)
                    csv.writer(self._file).writerow(_header(heading, self._parameters, layout))
                rows = self._rows(piece, simulator, len(layout))
                csv.writer(self._file).writerows(first + row for row in rows)

    def _rows(self, piece: Piece, simulator: Simulator, width: int) -> Iterator[list[object]]:
        errors = {failure.at: csv_text(failure.cause) for failure in piece.failures}
        run_index = getattr(simulator, "run_index", int)
        for row, index in enumerate(range(piece.start, piece.stop), piece.start - piece.stop):
            sample_seed, parameters = simulator.inputs(self.seed, index)
            given = map(parameters.get, self._parameters)
            blank = index in errors or piece.values is None
            values = [None] * width if blank else piece.values[row].tolist()  # type: ignore[index]
            duration = None if piece.durations is None else f"{piece.durations[row]:.6g}"
            yield [
                run_index(index),
                self.seed if sample_seed is None else sample_seed,
                *(csv_text(value) if isinstance(value, str) else value for value in given),
                *values,
                duration,
                errors.get(index),
            ]

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DistmcError(
                f"the samples file {self._path} cannot be written: {error.strerror}"
            ) from None


def _header(first: list[str], parameters: list[str], layout: Layout) -> list[str]:
    outputs = [f"value{name}" if name.startswith("[") else name for name in layout.names]
    if layout.kind == "array":
        outputs = [f"value_{name}" for name in layout.names]
    taken = dict.fromkeys([*first, *_FIXED_COLUMNS])
    for prefix, names in (("parameter_", parameters), ("value_", outputs)):
        for name in names:
            while name in taken:
                name = prefix + name
            taken[name] = None
    index, seed, duration, error, *own = list(taken)[len(first) :]
    return [*first, index, seed, *map(csv_text, own), duration, error]
