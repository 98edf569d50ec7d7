"""The CSV file with a row for each run of the simulator."""

from __future__ import annotations

import contextlib
import csv
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from distmc.engine.pieces import Piece
from distmc.errors import DistmcError
from distmc.samples.outputs import Layout
from distmc.simulators.base import Simulator

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_FIXED_COLUMNS = ("index", "seed", "duration", "error")


class SamplesFile:
    """Rows are written in the order of their indices. An old file stays until the first is."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: TextIO | None = None
        self._held: list[Piece] = []
        self._width = 0
        writable = os.access(path if path.exists() else path.parent, os.W_OK)
        if path.is_dir() or not path.parent.is_dir() or not writable:
            raise ValueError(f"the samples file {path} cannot be written; check its folder")

    def write(self, piece: Piece, simulator: Simulator, seed: int) -> None:
        """Add a piece's rows. Those of failures wait until a success has named the columns."""
        self._held.append(piece)
        if self._file is not None or piece.layout is not None:
            self._drain(simulator, seed)

    def flush(self) -> None:
        if self._file is not None:
            with self._reporting():
                self._file.flush()

    def close(self, simulator: Simulator, seed: int) -> None:
        try:
            self._drain(simulator, seed)
        finally:
            if self._file is not None:
                with self._reporting():
                    self._file.close()

    def _drain(self, simulator: Simulator, seed: int) -> None:
        pieces, self._held = self._held, []
        with self._reporting():
            for piece in pieces:
                if self._file is None:
                    layout = pieces[-1].layout or Layout()
                    self._width = len(layout)
                    self._file = self._path.open(
                        "w", encoding="utf-8", errors="replace", newline=""
                    )
                    header = _header(list(simulator.inputs(seed, 0).parameters), layout)
                    csv.writer(self._file).writerow(header)
                csv.writer(self._file).writerows(self._rows(piece, simulator, seed))

    def _rows(self, piece: Piece, simulator: Simulator, seed: int) -> Iterator[list[object]]:
        errors = {failure.at: _as_text(failure.cause) for failure in piece.failures}
        for row, index in enumerate(range(piece.start, piece.stop)):
            sample_seed, parameters = simulator.inputs(seed, index)
            blank = index in errors or piece.values is None
            values = [None] * self._width if blank else piece.values[row].tolist()  # type: ignore[index]
            duration = None if piece.durations is None else f"{piece.durations[row]:.6g}"
            yield [
                index,
                seed if sample_seed is None else sample_seed,
                *parameters.values(),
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


def _header(parameters: list[str], layout: Layout) -> list[str]:
    outputs = [f"value_{name}" for name in layout.names] if layout.kind == "array" else layout.names
    taken = dict.fromkeys(_FIXED_COLUMNS)
    for prefix, names in (("parameter_", parameters), ("value_", outputs)):
        for name in names:
            while name in taken:
                name = prefix + name
            taken[name] = None
    index, seed, duration, error, *own = taken
    return [index, seed, *map(_as_text, own), duration, error]


def _as_text(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    text = _CONTROL.sub(" ", text)
    return "'" + text if _FORMULA.match(text) else text
