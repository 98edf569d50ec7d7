"""The checkpoint: a cache of pieces by stream and index range. docs/long-runs.md has the format."""

from __future__ import annotations

import contextlib
import json
import platform
import sqlite3
import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar, cast

from distmc.engine.packing.fingerprint import Fingerprint
from distmc.engine.pieces import FIRST_ALL_FAIL, Piece
from distmc.engine.storage import database, records
from distmc.engine.storage.database import reporting
from distmc.engine.storage.lock import WriterLock
from distmc.errors import CheckpointError
from distmc.result import Result
from distmc.samples.outputs import Layout

T = TypeVar("T")

_PAGE = 200
_NO_INDEX = 2**63 - 1
_BRIEF_WAIT_SECONDS = 0.02
_LAST_WAIT_SECONDS = 2.0


class Checkpoint:
    """A checkpoint that is open for writing. Nothing is written before the first `commit`.

    `policy` names the settings on which a failure depends. Pieces are stored with it. A stream
    is one sequence of samples, such as a scenario's; that of a plain run is named "".
    """

    def __init__(self, path: Path, policy: str) -> None:
        self.path = path
        self.keeps_cells = False
        """Whether the rows of a large vectorized cell are stored, and not just its summary."""
        self._policy = policy
        self._simulator_changed = False
        self._failures_stand: dict[str, bool] = {}
        self._pieces: list[tuple[str, Piece]] = []
        self._changed: dict[str, str] = {}
        with contextlib.ExitStack() as stack, reporting(path, "opened"):
            if path.is_dir():
                raise CheckpointError(f"the checkpoint {path} is a folder, not a file")
            stack.enter_context(WriterLock(path))
            self._database = stack.enter_context(contextlib.closing(database.connect(path, "rwc")))
            self._version, self._facts = database.read_facts(path, self._database, thorough=True)
            for _, start, *_ in self._select("crc != crc(stream,start,stop,policy,summary,rows)"):
                raise CheckpointError(f"the checkpoint {path} is damaged at sample {start}")
            try:
                self._layouts = list(map(Layout.from_record, self.fact("layouts", [])))
            except (ValueError, LookupError, TypeError) as error:
                raise CheckpointError(f"the checkpoint {path} is damaged: {error!r}") from None
            self.close = stack.pop_all().close
        self._retry_from: int | None = self.fact("retry_failures_from", None)
        self._retry_is_marked = self._retry_from is None

    @property
    def seed(self) -> int | None:
        return int(self._facts["seed"]) if self._facts else None

    def fact(self, name: str, default: T) -> T:
        """A JSON value that `set_fact` has stored."""
        text = self._changed.get(name) or self._facts.get(name)
        return default if text is None else cast(T, json.loads(text))

    def set_fact(self, name: str, value: object) -> None:
        self._changed[name] = json.dumps(value)

    @property
    def has_result(self) -> bool:
        return "result" in self._facts

    @property
    def dirty(self) -> bool:
        return bool(self._pieces or self._changed)

    def claim(
        self,
        seed: int,
        simulator: Fingerprint,
        form: str,
        accept_changed: bool,
        had: Callable[[Collection[str]], bool],
    ) -> bool:
        """Refuse a checkpoint of another run. Return whether a changed simulator was accepted.

        `had` says whether an earlier release could have given the simulator one of some digests.
        """
        record = {**simulator._asdict(), "form": form, "python": platform.python_version()}
        stored = json.loads(self._facts["simulator"]) if self._facts else record
        if self.seed not in (None, seed):
            raise CheckpointError(
                f"the checkpoint {self.path} was made with seed {self.seed}, not {seed}; "
                "leave the seed out to resume it, or use another file"
            )
        if stored["form"] != form:
            raise CheckpointError(
                f"the checkpoint {self.path} belongs to another simulator, whose samples were "
                f"drawn differently ({stored['form']}, not {form}); use another file"
            )
        aliases: list[str] = self.fact("aliases", [])
        changed = simulator.digest not in (known := (stored["digest"], *aliases))
        if changed and had(known):
            self.set_fact("aliases", [*aliases, simulator.digest])
            changed = False
        if changed and not accept_changed:
            raise CheckpointError(
                f"the checkpoint {self.path} belongs to another simulator: the fingerprint has "
                f"changed{_what_changed(stored, record)}. Use another file or, if the samples are "
                "sure to be the same, pass accept_changed=True (--accept-changed)"
            )
        if changed or not self._facts:
            for name, value in (("seed", seed), ("simulator", record), ("aliases", [])):
                self.set_fact(name, value)
        if not self._retry_is_marked:
            self.set_fact("retry_failures_from", None)
        self._simulator_changed = changed
        return changed

    def first_release_result(self) -> Result | None:
        """The result that the file held while it had format 1."""
        text = self._facts.get("result" if self._version == 1 else "result_of_format_1")
        return None if text is None else cast(Result, _decoded(self.path, text))

    def pieces_from(self, index: int, stream: str = "") -> list[tuple[Piece, bool]]:
        """The next few stored pieces, each with whether its skipped failures still stand."""
        if stream not in self._failures_stand:
            # Failures are tried again unless they are known to be the samples' own.
            opening = (piece for piece, _ in self._stored(stream, 0, FIRST_ALL_FAIL))
            self._failures_stand[stream] = not self._simulator_changed and any(p.n for p in opening)
        standing = self._policy if self._failures_stand[stream] else None
        retry_from = _NO_INDEX if self._retry_from is None else self._retry_from
        return [
            (piece, policy == standing and piece.stop <= retry_from)
            for piece, policy in self._stored(stream, index, _NO_INDEX)
        ]

    def add(self, piece: Piece, stream: str = "") -> None:
        """Store a piece at the next commit, in place of any that it overlaps."""
        self._pieces.append((stream, piece if self.keeps_cells else piece.bare()))

    def set_result(self, result: object) -> None:
        self._changed["result"] = records.encode_result(result)

    def commit(self) -> bool:
        """Write what has been added and return True, or keep it for later if the file is in use."""
        with reporting(self.path, "written"):
            return self._write(self._database, _BRIEF_WAIT_SECONDS)

    def commit_at_last(self) -> None:
        """Write what has been added, to a new file if a reader will not let go of this one."""
        with reporting(self.path, "written"):
            if not self._write(self._database, _LAST_WAIT_SECONDS):
                with database.replacing(self.path, self._database) as copy:
                    self._write(copy, database.READ_SECONDS)

    def _write(self, connection: sqlite3.Connection, seconds: float) -> bool:
        if not database.begin_writing(connection, seconds):
            return False
        execute = connection.execute
        with connection:
            database.upgrade(connection, self._version)
            if not self._retry_is_marked:
                # No run has the empty policy, so these stay due until they are evaluated again.
                execute(
                    "UPDATE pieces SET policy = '', crc = crc(stream, start, stop, '', summary,"
                    " rows) WHERE stop > ? AND instr(summary, '\"failures\":[[')",
                    (self._retry_from,),
                )
            for stream, piece in self._pieces:
                # Stored pieces are disjoint, so of the earlier ones only the last can overlap.
                execute(
                    "DELETE FROM pieces WHERE stream = :stream AND start < :stop AND stop > :start"
                    " AND start >= coalesce((SELECT max(start) FROM pieces"
                    " WHERE stream = :stream AND start <= :start), 0)",
                    {"stream": stream, "start": piece.start, "stop": piece.stop},
                )
                content = records.encode_piece(piece, self._number_of(piece.layout))
                row = stream, piece.start, piece.stop, self._policy, *content
                execute("INSERT INTO pieces VALUES (?,?,?,?,?,?,?)", (*row, database.crc(*row)))
            for fact in self._changed.items():
                execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", fact)
        if self._version == 1 and self.has_result:
            self._facts["result_of_format_1"] = self._facts["result"]
        self._version, self._retry_is_marked = database.FORMAT_VERSION, True
        self._facts |= self._changed
        self._pieces, self._changed = [], {}
        return True

    def _number_of(self, layout: Layout | None) -> int | None:
        if layout is None:
            return None
        if layout not in self._layouts:
            self._layouts.append(layout)
            self.set_fact("layouts", [each.record() for each in self._layouts])
        return self._layouts.index(layout)

    def _stored(self, stream: str, start: int, stop: int) -> list[tuple[Piece, str]]:
        """The first pieces that start in a range, each with its policy."""
        where = "stream = ? AND start >= ? AND start < ? ORDER BY start"
        with reporting(self.path, "read"):
            found = self._select(where, stream, start, stop)
        return [
            (records.decode_piece(first, end, summary, rows, self._layouts), policy)
            for _, first, end, policy, summary, rows, _ in found
        ]

    def _select(self, where: str, *arguments: object) -> list[Any]:
        if not self._version:
            return []
        query = f"SELECT * FROM {database.PIECES[self._version]} WHERE {where} LIMIT {_PAGE}"
        return self._database.execute(query, arguments).fetchall()


def load_result(path: Path) -> Any:
    if not path.is_file():
        raise CheckpointError(f"there is no checkpoint at {path}")
    # SQLite needs write access only to roll back what a killed writer left half done.
    with reporting(path, "read"), contextlib.closing(database.connect(path, "rw")) as connection:
        _, facts = database.read_facts(path, connection, thorough=False)
    if "result" not in facts:
        raise CheckpointError(f"the checkpoint {path} holds no result")
    return _decoded(path, facts["result"])


def _decoded(path: Path, result: str) -> Any:
    try:
        return records.decode_result(result)
    except (ValueError, LookupError, TypeError, zlib.error) as error:
        raise CheckpointError(f"the checkpoint {path} is damaged: {error!r}") from None


def _what_changed(old: dict[str, Any], new: dict[str, Any]) -> str:
    if old["python"].split(".")[:2] != new["python"].split(".")[:2]:
        return f" (it was made on Python {old['python']}, which compiles code differently)"
    names = [name for name, digest in new["parts"].items() if old["parts"].get(name) != digest]
    return f" (see {', '.join(names[:5])})" if names else ""
