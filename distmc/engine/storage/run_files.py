"""The files that a run keeps, if any, and when they are written."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from distmc.engine.packing.earlier_fingerprints import had_fingerprint
from distmc.engine.packing.fingerprint import fingerprint
from distmc.engine.pieces import Piece
from distmc.engine.storage import first_release
from distmc.engine.storage.checkpoint import Checkpoint
from distmc.engine.storage.samples_file import SamplesFile
from distmc.options import Options
from distmc.result import Result
from distmc.simulators.base import Simulator

T = TypeVar("T")

_COMMIT_SECONDS = 0.25
_RESULT_SECONDS = 1.0
_HELD_SECONDS = 10.0
_RESULT_SHARE = 0.01  # Of the coordinator's time: a result with many outputs is slow to encode.


class RunFiles:
    """The checkpoint and the samples file. `close` frees the checkpoint, as a refusal does."""

    def __init__(self, simulator: Simulator, options: Options, keep_cells: bool = False) -> None:
        self._simulator = simulator
        self._options = options
        self.notes: list[str] = []
        """Warnings that have come up since `claim`."""
        self._samples = None if options.samples is None else SamplesFile(options.samples, simulator)
        self._held_since: float | None = None
        self._next_commit = self._next_result = 0.0
        self._result_is_stale = False
        self.checkpoint: Checkpoint | None = None
        if options.checkpoint is not None:
            self._fingerprint = fingerprint(simulator.identity())
            policy = json.dumps([options.on_failure, options.retries, options.sample_timeout])
            self.checkpoint = Checkpoint(options.checkpoint, policy)
            self.checkpoint.keeps_cells = keep_cells

    @property
    def seed(self) -> int | None:
        return self.checkpoint.seed if self.checkpoint else None

    def recall(self, name: str, default: T) -> T:
        """Something that an earlier call on the same checkpoint had it `remember`."""
        return self.checkpoint.fact(name, default) if self.checkpoint else default

    def remember(self, name: str, value: object) -> None:
        if self.checkpoint is not None and value != self.checkpoint.fact(name, None):
            self.checkpoint.set_fact(name, value)

    def claim(self, seed: int) -> list[str]:
        """Take the files for the run with this seed, and return any warnings."""
        if self._samples is not None:
            self._samples.seed = seed
        if self.checkpoint is None:
            return []
        try:
            accept = self._options.accept_changed
            had = functools.partial(had_fingerprint, self._simulator.identity())
            changed = self.checkpoint.claim(seed, self._fingerprint, self._form(), accept, had)
        except BaseException:
            self.checkpoint.close()
            raise
        if not changed:
            return []
        return [
            "the simulator has changed since the checkpoint was written: its stored samples are "
            "used as asked, and the guarantee holds only if the change does not alter them"
        ]

    def first_release_result(self) -> Result | None:
        """The result of the same call, if the first release finished it on this checkpoint."""
        if self.checkpoint is None:
            return None
        result = first_release.result_for(self._options, self.checkpoint)
        if result is not None and self._samples is not None:
            for piece, _ in first_release.used(result, self.checkpoint):
                self.write_rows(piece)
        return result

    def begin(self, snapshot: Callable[[], object]) -> None:
        """Make a new checkpoint real, so that it has its seed and `load` has a result."""
        if self.checkpoint is not None and self.checkpoint.dirty:
            if not self.checkpoint.has_result:
                self.checkpoint.set_result(snapshot())
            self.checkpoint.commit()
            self._next_result = monotonic() + _RESULT_SECONDS

    def write_rows(
        self, piece: Piece, simulator: Simulator | None = None, scenario: str | None = None
    ) -> None:
        """Add to the samples file a piece of the run's simulator, or of one of its streams."""
        if self._samples is not None:
            self._samples.write(piece, simulator or self._simulator, scenario)

    def keep_up(self, snapshot: Callable[[], object]) -> None:
        """Commit what has arrived, unless the last commit was a moment ago."""
        if (now := monotonic()) < self._next_commit:
            return
        if self._samples is not None:
            self._samples.flush()
        if self.checkpoint is None:
            return
        self._result_is_stale |= self.checkpoint.dirty
        if self._result_is_stale and now >= self._next_result and self._held_since is None:
            self.checkpoint.set_result(snapshot())
            self._result_is_stale = False
            self._next_result = now + max(_RESULT_SECONDS, (monotonic() - now) / _RESULT_SHARE)
        if self.checkpoint.dirty:
            self._held_since = None if self.checkpoint.commit() else self._held_since or now
            self._next_commit = monotonic() + _COMMIT_SECONDS
        if self._held_since and now - self._held_since > _HELD_SECONDS and not self.notes:
            self.notes.append(
                f"another program has a query open on the checkpoint {self.checkpoint.path}: the "
                "run goes on, but holds new samples in memory until that query or the run ends"
            )

    def finish(self, result: Any) -> None:
        if self.checkpoint is not None:
            if self._options.workers == 0 and result.n_evaluated:
                # The run may have changed the caller's own simulator, as by filling a cache.
                after = fingerprint(self._simulator.identity()).digest
                self.remember("aliases", [*self.recall("aliases", [])[-15:], after])
            self.checkpoint.set_result(result)
            self.checkpoint.commit_at_last()

    def close(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.close()
        if self._samples is not None:
            self._samples.close()

    def _form(self) -> str:
        """How samples are drawn. Pieces of two forms do not fit together, whatever is accepted."""
        if self._simulator.per_sample:
            return "one sample a call"
        batch, sequence = self._simulator.cells.batch, self._options.method.sequence
        return f"{sequence} points" if sequence else f"{batch or 'a cell of'} samples a call"
