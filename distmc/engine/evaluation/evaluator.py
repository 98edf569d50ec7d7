"""Call the simulator for a range of indices, and turn what it returns into pieces."""

from __future__ import annotations

import math
import os
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import monotonic, sleep
from typing import TypeVar

import numpy as np

from distmc.engine import pieces
from distmc.engine.evaluation import generators, global_generators
from distmc.engine.evaluation.entropy import EntropyWatch
from distmc.engine.machine import this_machine
from distmc.engine.messages import TESTED_ROWS, Batch, Mark, Request
from distmc.engine.pieces import Failure, Piece
from distmc.samples import stream
from distmc.samples.outputs import BadValue, Floats, Layout, read_cell, read_sample
from distmc.samples.stream import Cell
from distmc.simulators.base import SampleFailed, Simulator
from distmc.simulators.signals import SHUTDOWN_SECONDS

T = TypeVar("T")

_BATCHES_PER_TASK = 4  # A crash loses only the batch in hand.
_PACKAGE = str(Path(__file__).parents[2])
_MAX_TEXT = 8000
_SHUTDOWN_STEPS = 100
_NO_CRASH = 0, Failure(0, "")
_FORMS = (
    "A simulator is called as f(rng), with a numpy Generator. Mark f(rng, n) with "
    "distmc.vectorized (--vectorized), and f(seed) with distmc.seeded (--seeded)."
)

# Global generators are looked at after a process's first calls, and after any slow one.
_CALLS_MARKED, _SECONDS_MARKED = 16, 0.02

# A cell's values travel with its sums when that is cheap beside making them again, and
# where the audit tests them.
_SMALL_CELL, _LARGE_CELL = 1024, 1 << 20
_SECONDS_PER_VALUE_SENT = 1e-6


class Evaluator:
    """Evaluates the requests of one job, in one process.

    `mark(index)` is called as each call of the simulator begins, and `mark(-1)` as it ends.
    """

    def __init__(
        self,
        simulator: Simulator,
        pickled_generators: Sequence[object],
        mark: Callable[[int], None] = lambda index: None,
    ) -> None:
        self._root = self._simulator = simulator
        self._doubt: str | None = None
        self._mark = mark
        self._generators = generators.GeneratorWatch(pickled_generators)
        self._entropy: EntropyWatch | None = None
        self._streams_seen: set[int] = set()
        self._marks_owed = 0
        self._marks: list[Mark] = []
        self._longest = 0.0
        self._retried = False
        # The batch in hand, and the pieces of the calls that have not yet joined it.
        self._made: list[Piece] = []
        self._evaluated = 0
        self._began = 0.0
        self._calls_so_far: Callable[[], list[Piece]] = list

    def run(self, request: Request) -> Iterator[Batch]:
        """Yield consecutive batches, up to the end, the time limit or a failure that ends a run."""
        self._simulator = self._root.stream(request.stream)
        if request.stream not in self._streams_seen:
            self._streams_seen.add(request.stream)
            self._marks_owed = _CALLS_MARKED
        if request.repeat:
            self._entropy = self._entropy or EntropyWatch()
        for turn in range(1 + request.twice):
            if self._entropy is not None:
                self._entropy.begin(again=turn > 0)
            yield from self._batches(request)

    def _batches(self, request: Request) -> Iterator[Batch]:
        step = self._calls if self._simulator.per_sample else self._cell
        position, deadline, ended = request.start, monotonic() + request.seconds, False
        while not ended:
            self._made, self._evaluated, self._began = [], 0, monotonic()
            self._marks, self._longest = [], 0.0
            until = min(deadline, self._began + request.seconds / _BATCHES_PER_TASK)
            while not self._made or not (ended or monotonic() >= until):
                new, count = step(request, position, until)
                self._made += new
                self._evaluated += count
                position = new[-1].stop
                ended = position == request.stop or _ends_run(request, new[-1].failures)
            yield self.in_hand()
            # Only this task knows of its crashes, so it must get past them.
            ended |= monotonic() >= deadline and position > max(request.crashes, default=-1)

    def in_hand(self) -> Batch:
        """The samples finished since the last batch, if any.

        Called during a call of the simulator, it leaves that sample out and the request unusable.
        """
        calls = self._calls_so_far()
        evaluated = self._evaluated + sum(piece.stop - piece.start for piece in calls)
        return Batch(
            self._made + calls,
            evaluated,
            monotonic() - self._began,
            self._doubt,
            self._simulator.take_warnings(),
            this_machine(),
            self._longest,
            self._marks,
            self._entropy is not None and self._entropy.unseeded,
            os.getpid(),
            self._retried,
        )

    def _calls(self, request: Request, start: int, until: float) -> tuple[list[Piece], int]:
        """One or more samples of a simulator that is called once for each."""
        stop = min(self._simulator.cells.next_look(start), *_cuts_after(request, start))
        made: list[Piece] = []
        layout = request.layout
        rows: list[list[float] | Floats | None] = []
        durations: list[float] = []
        failures: list[Failure] = []

        def close_piece() -> list[Piece]:
            if not rows:
                return made
            blank = [math.nan] * (len(layout) if layout else 0)
            values = np.array([blank if row is None else row for row in rows], dtype=float)
            first = made[-1].stop if made else start
            made.append(pieces.of_calls(first, layout, values, np.array(durations), failures))
            del rows[:], durations[:], failures[:]
            return made

        self._calls_so_far = close_piece
        now, read = monotonic(), self._read_call
        for cell in stream.single_cells(start, stop):
            began = now
            got = self._attempts(request, cell, read)
            now = monotonic()
            if isinstance(got, Failure):
                if _ends_run(request, [got]):
                    close_piece()  # The samples before it still count.
                    until = now
                failures.append(got._replace(detail="") if failures and request.job.skip else got)
                rows.append(None)
            else:
                # Until the run knows its outputs, the coordinator judges which layout is wrong.
                if layout is not got[0] and layout not in (None, got[0]):
                    close_piece()
                layout = got[0]
                rows.append(got[1])
            durations.append(now - began)
            if now >= until:
                break
        self._calls_so_far = list
        return close_piece(), made[-1].stop - start

    def _cell(self, request: Request, start: int, until: float) -> tuple[list[Piece], int]:
        """The pieces from `start` on of one cell of a vectorized simulator."""
        cell = self._simulator.cells.cell(start)
        began = monotonic()
        got = self._attempts(request, cell, self._read_cell)
        if isinstance(got, Failure):
            return [pieces.failed(got._replace(at=start, fatal=True))], 0
        layout, values, failure = got
        slow = monotonic() - began >= values.size * _SECONDS_PER_VALUE_SENT
        wanted = slow or cell.start < TESTED_ROWS
        worth_sending = values.size <= (_LARGE_CELL if wanted else _SMALL_CELL)
        if worth_sending := worth_sending or request.job.keep_cells:
            values = values.copy()  # The simulator may write into the same array again.
        end = min(cell.stop, request.stop, failure.at if failure else cell.stop)
        made = []
        while start < end:
            stop = min(end, *_cuts_after(request, start))
            piece = pieces.of_cell(start, stop, layout, values, cell.start)
            made.append(piece if worth_sending else piece.bare())
            start = stop
        if failure and failure.at < request.stop:
            made.append(pieces.failed(failure._replace(at=max(start, failure.at))))
        return made, cell.size

    def _attempts(
        self, request: Request, cell: Cell, read: Callable[[Request, Cell, object, bool], T]
    ) -> T | Failure:
        """Call the simulator until `read` accepts its value, or the retries are spent."""
        spent, failure = request.crashes.get(cell.start, _NO_CRASH)
        for attempt in range(spent, request.job.retries + 1):
            if attempt:
                self._retried = True
            try:
                value = self._value(request, cell)
                return read(request, cell, value, attempt == request.job.retries)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                failure = _describe(cell.start, error)
            if failure.outside and not (self._simulator.runs_python or request.job.replaying):
                # What ended the program may be about to end its worker. Each step counts as a call,
                # so that a stop can collect the batch in hand, and is too short to time out.
                for _ in range(_SHUTDOWN_STEPS):
                    self._mark(cell.start)
                    try:
                        sleep(SHUTDOWN_SECONDS / _SHUTDOWN_STEPS)
                    finally:
                        self._mark(-1)
            if failure.cause == generators.OWN_GENERATOR:
                # The sample that shows it may not be needed, but the others are no better.
                self._doubt = f"the simulator {failure.cause}"
            if failure.fatal:
                break
        return failure

    def _value(self, request: Request, cell: Cell) -> object:
        began = monotonic()
        value = self._draw(request.job.seed, cell)
        if self._generators.watched:
            self._generators.check(value, lambda: self._draw(request.job.seed, cell))
        seconds = monotonic() - began
        if seconds > self._longest:
            self._longest = seconds
        if self._marks_owed > 0 or seconds > _SECONDS_MARKED:
            self._marks_owed -= 1
            if self._simulator.runs_python:
                self._marks += global_generators.marks(cell.start, seconds)
        return value

    def _draw(self, seed: int, cell: Cell) -> object:
        if self._simulator.runs_python:
            stream.seed_globals(seed, cell.number)
        self._mark(cell.start)
        try:
            if self._entropy is not None:
                return self._entropy.draw(self._simulator, seed, cell)
            return self._simulator.draw(seed, cell)
        finally:
            self._mark(-1)

    @staticmethod
    def _read_call(
        request: Request, cell: Cell, value: object, last: bool
    ) -> tuple[Layout, list[float] | Floats] | Failure:
        sample = read_sample(value, request.layout)
        if request.limits and (cause := pieces.outside_limits(*sample, request.limits)):
            return Failure(cell.start, cause, fatal=True)
        return sample

    @staticmethod
    def _read_cell(
        request: Request, cell: Cell, value: object, last: bool
    ) -> tuple[Layout, Floats, Failure | None]:
        """The cell's values, and the first failure among them that ends the run."""
        layout, values = read_cell(value, cell.size, request.layout)
        failures: list[Failure] = []
        good = np.isfinite(values)
        if not good.all():
            if not last:
                raise BadValue("returned a value that is not finite")
            if not request.job.skip:
                first = max(cell.start, request.start)
                failures += pieces.of_cell(first, cell.stop, layout, values, cell.start).failures
        if request.limits:
            low, high = np.array(request.limits).T
            beyond = (((values < low) | (values > high)) & good).any(axis=1)
            at = int(beyond.argmax())
            if cause := pieces.outside_limits(layout, values[at].tolist(), request.limits):
                failures.append(Failure(cell.start + at, cause, fatal=True))
        return layout, values, min(failures, default=None)


def _cuts_after(request: Request, index: int) -> tuple[int, ...]:
    return (request.stop, *(cut for cut in request.cuts if cut > index))


def _ends_run(request: Request, failures: Sequence[Failure]) -> bool:
    return bool(failures) and (failures[-1].fatal or not request.job.skip)


def _describe(index: int, error: BaseException) -> Failure:
    if isinstance(error, generators.OwnGenerator):
        return Failure(index, generators.OWN_GENERATOR, fatal=True)
    if isinstance(error, BadValue | SampleFailed):
        outside, fatal = (getattr(error, mark, False) for mark in ("outside", "fatal"))
        return Failure(index, str(error), outside=outside, fatal=fatal)
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_PACKAGE)]
    summary = "".join(traceback.format_exception_only(error)).strip()
    detail = "".join(report.format()).rstrip() if report.stack else ""
    if index == 0 and isinstance(error, TypeError) and (not report.stack or "seed" in summary):
        detail = f"{detail}\n{_FORMS}".lstrip()
    return Failure(
        index,
        f"raised {summary[:_MAX_TEXT]}",
        detail[-_MAX_TEXT:],
        outside=isinstance(error, MemoryError),
    )
