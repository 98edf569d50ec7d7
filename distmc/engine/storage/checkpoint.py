"""The checkpoint: a cache of pieces by index range, in SQLite. docs/long-runs.md has the format.

It uses a rollback journal, because a write-ahead log needs shared memory, which a network volume
does not have.
"""

from __future__ import annotations

import contextlib
import json
import platform
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from distmc.engine.packing.fingerprint import Fingerprint
from distmc.engine.pieces import FIRST_ALL_FAIL, Piece
from distmc.engine.storage import records
from distmc.engine.storage.lock import WriterLock
from distmc.errors import CheckpointError
from distmc.result import Result

T = TypeVar("T")

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"dsMC")

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE pieces (start INTEGER PRIMARY KEY, stop INTEGER NOT NULL, policy TEXT NOT NULL,"
    " summary TEXT NOT NULL, rows BLOB, crc INTEGER NOT NULL)",
)
_PAGE = 200


class Checkpoint:
    """A checkpoint that is open for writing. Nothing is written before the first `commit`.

    `policy` names the settings on which a failure depends. Pieces are stored with it.
    """

    def __init__(self, path: Path, policy: str) -> None:
        self.path = path
        self._policy = policy
        self._failures_stand = False
        self._pieces: list[Piece] = []
        self._changed: dict[str, str] = {}
        with contextlib.ExitStack() as stack, _reporting(path, "opened"):
            if path.is_dir():
                raise CheckpointError(f"the checkpoint {path} is a folder, not a file")
            stack.enter_context(WriterLock(path))
            self._database = stack.enter_context(contextlib.closing(_connect(path, "rwc")))
            self._facts = _read_facts(path, self._database)
            for *row, crc in self._database.execute("SELECT * FROM pieces") if self._facts else ():
                if crc != _crc(*row):
                    raise CheckpointError(f"the checkpoint {path} is damaged at sample {row[0]}")
            self.close = stack.pop_all().close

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

    def claim(self, seed: int, simulator: Fingerprint, form: str, accept_changed: bool) -> bool:
        """Refuse a checkpoint of another run. Return whether a changed simulator was accepted."""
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
        changed = simulator.digest not in (stored["digest"], *self.fact("aliases", []))
        if changed and not accept_changed:
            raise CheckpointError(
                f"the checkpoint {self.path} belongs to another simulator: the fingerprint has "
                f"changed{_what_changed(stored, record)}. Use another file or, if the samples are "
                "sure to be the same, pass accept_changed=True (--accept-changed)"
            )
        if changed or not self._facts:
            for name, value in (("seed", seed), ("simulator", record), ("aliases", [])):
                self.set_fact(name, value)
        # Failures are tried again unless they are known to be the samples' own.
        opening = (piece for piece, _ in self.pieces_from(0) if piece.start < FIRST_ALL_FAIL)
        self._failures_stand = not changed and any(piece.sums.n for piece in opening)
        return changed

    def pieces_from(self, index: int) -> list[tuple[Piece, bool]]:
        """The next few stored pieces, each with whether its skipped failures still stand."""
        if not self._facts:
            return []
        with _reporting(self.path, "read"):
            found = self._database.execute(
                "SELECT * FROM pieces WHERE start >= ? ORDER BY start LIMIT ?", (index, _PAGE)
            ).fetchall()
        standing = self._policy if self._failures_stand else None
        return [
            (records.decode_piece(start, stop, summary, rows), policy == standing)
            for start, stop, policy, summary, rows, _ in found
        ]

    def add(self, piece: Piece) -> None:
        """Store a piece at the next commit, in place of any that it overlaps."""
        self._pieces.append(piece)

    def set_result(self, result: Result) -> None:
        self._changed["result"] = records.encode_result(result)

    def commit(self) -> None:
        execute = self._database.execute
        with _reporting(self.path, "written"), self._database:
            execute("BEGIN IMMEDIATE")
            for statement in () if self._facts else _SCHEMA:
                execute(statement)
            for piece in self._pieces:
                # Stored pieces are disjoint, so of the earlier ones only the last can overlap.
                execute(
                    "DELETE FROM pieces WHERE start < :stop AND stop > :start AND start >="
                    " coalesce((SELECT max(start) FROM pieces WHERE start <= :start), 0)",
                    {"start": piece.start, "stop": piece.stop},
                )
                row = piece.start, piece.stop, self._policy, *records.encode_piece(piece)
                execute("INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?)", (*row, _crc(*row)))
            for fact in self._changed.items():
                execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", fact)
        self._facts |= self._changed
        self._pieces, self._changed = [], {}


def load_result(path: Path) -> Result:
    if not path.is_file():
        raise CheckpointError(f"there is no checkpoint at {path}")
    # SQLite needs write access only to roll back what a killed writer left half done.
    with _reporting(path, "read"), contextlib.closing(_connect(path, "rw")) as database:
        facts = _read_facts(path, database)
    if "result" not in facts:
        raise CheckpointError(f"the checkpoint {path} holds no result")
    try:
        return records.decode_result(facts["result"])
    except (ValueError, KeyError, TypeError) as error:
        raise CheckpointError(f"the checkpoint {path} is damaged: {error!r}") from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=60, isolation_level=None, check_same_thread=False)


def _read_facts(path: Path, database: sqlite3.Connection) -> dict[str, str]:
    """Check the file and return its facts, of which an empty file has none."""

    def pragma(name: str) -> Any:
        return database.execute(f"PRAGMA {name}").fetchone()[0]

    with database:
        database.execute("BEGIN")
        application, size = pragma("application_id"), path.stat().st_size
        if size == 0:
            return {}
        if application != APPLICATION_ID:
            raise CheckpointError(f"{path} is not a distmc checkpoint")
        if (version := pragma("user_version")) > FORMAT_VERSION:
            raise CheckpointError(
                f"the checkpoint {path} has format version {version}, which is newer than this "
                f"distmc reads ({FORMAT_VERSION}); upgrade distmc"
            )
        sound = size >= pragma("page_count") * pragma("page_size") and pragma("quick_check") == "ok"
        facts = dict(database.execute("SELECT name, value FROM facts")) if sound else {}
        if not {"seed", "simulator"} <= facts.keys():
            raise CheckpointError(f"the checkpoint {path} is truncated or damaged")
        return facts


@contextlib.contextmanager
def _reporting(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise CheckpointError(f"{path} is not a distmc checkpoint") from None
        if code == sqlite3.SQLITE_CORRUPT:
            raise CheckpointError(f"the checkpoint {path} is truncated or damaged") from None
        cause = str(getattr(error, "strerror", None) or error)
        if code == sqlite3.SQLITE_IOERR:
            cause += " (is the disk full?)"
        raise CheckpointError(
            f"the checkpoint {path} cannot be {verb}: {cause}", code == sqlite3.SQLITE_BUSY
        ) from None


def _crc(start: int, stop: int, policy: str, summary: str, rows: bytes | None) -> int:
    return zlib.crc32(rows or b"", zlib.crc32(f"{start} {stop} {policy} {summary}".encode()))


def _what_changed(old: dict[str, Any], new: dict[str, Any]) -> str:
    if old["python"].split(".")[:2] != new["python"].split(".")[:2]:
        return f" (it was made on Python {old['python']}, which compiles code differently)"
    names = [name for name, digest in new["parts"].items() if old["parts"].get(name) != digest]
    return f" (see {', '.join(names[:5])})" if names else ""
