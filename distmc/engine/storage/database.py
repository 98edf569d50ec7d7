"""The SQLite file under a checkpoint: its tables, their upgrade, and what can go wrong with it.

It uses a rollback journal, because a write-ahead log needs shared memory, which a network volume
does not have. So nothing can be written while another program has a query open.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distmc.errors import CheckpointError

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"dsMC")
READ_SECONDS = 60.0
"""How long a read waits for a writer to commit."""

PIECES = {1: "(SELECT '' AS stream, * FROM pieces)", 2: "pieces"}
"""The pieces of a file of each version, with today's columns."""

_PIECES_TABLE = (
    "CREATE TABLE pieces (stream TEXT NOT NULL, start INTEGER NOT NULL, stop INTEGER NOT NULL,"
    " policy TEXT NOT NULL, summary TEXT NOT NULL, rows BLOB, crc INTEGER NOT NULL,"
    " PRIMARY KEY (stream, start))"
)
_UPGRADES = {
    0: (
        f"PRAGMA application_id = {APPLICATION_ID}",
        "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        _PIECES_TABLE,
    ),
    1: (
        "ALTER TABLE pieces RENAME TO old_pieces",
        _PIECES_TABLE,
        "INSERT INTO pieces SELECT '', * FROM old_pieces",
        "DROP TABLE old_pieces",
        "INSERT INTO facts SELECT 'result_of_format_1', value FROM facts WHERE name = 'result'",
    ),
}


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode={mode}"
    database = sqlite3.connect(
        uri, uri=True, timeout=READ_SECONDS, isolation_level=None, check_same_thread=False
    )
    database.create_function("crc", 6, crc)
    return database


def read_facts(
    path: Path, database: sqlite3.Connection, thorough: bool
) -> tuple[int, dict[str, str]]:
    """Check the file and return its version and facts. An empty file has version 0 and none.

    A `thorough` check reads every page, and holds up a writer meanwhile.
    """

    def pragma(name: str) -> Any:
        return database.execute(f"PRAGMA {name}").fetchone()[0]

    with database:
        database.execute("BEGIN")
        application, size = pragma("application_id"), path.stat().st_size
        if size == 0:
            return 0, {}
        if application != APPLICATION_ID:
            raise CheckpointError(f"{path} is not a distmc checkpoint")
        if (version := pragma("user_version")) > FORMAT_VERSION:
            raise CheckpointError(
                f"the checkpoint {path} has format version {version}, which is newer than this "
                f"distmc reads ({FORMAT_VERSION}); upgrade distmc"
            )
        sound = version in PIECES and size >= pragma("page_count") * pragma("page_size")
        sound = sound and not (thorough and pragma("quick_check") != "ok")
        facts = dict(database.execute("SELECT name, value FROM facts")) if sound else {}
        if not {"seed", "simulator"} <= facts.keys():
            raise CheckpointError(f"the checkpoint {path} is truncated or damaged")
        return version, facts


def upgrade(database: sqlite3.Connection, version: int) -> None:
    """Give a file today's tables, as part of the open transaction."""
    if version < FORMAT_VERSION:
        for statement in (*_UPGRADES[version], f"PRAGMA user_version = {FORMAT_VERSION}"):
            database.execute(statement)


def begin_writing(database: sqlite3.Connection, seconds: float) -> bool:
    """Begin a transaction that no reader can hold up, unless the file stays in use so long."""
    database.execute(f"PRAGMA busy_timeout = {1000 * seconds:.0f}")
    try:
        database.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if _code(error) != sqlite3.SQLITE_BUSY:
            raise
        return False
    finally:
        database.execute(f"PRAGMA busy_timeout = {1000 * READ_SECONDS:.0f}")
    return True


@contextlib.contextmanager
def replacing(path: Path, database: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    """Yield a copy of the file, which then takes its place. Its readers keep the old one."""
    new = path.with_name(path.name + ".new")
    try:
        # This keeps out another writer, whose journal would be taken for the copy's.
        database.execute("BEGIN IMMEDIATE")
        new.unlink(missing_ok=True)
        with contextlib.closing(connect(new, "rwc")) as copy:
            with contextlib.closing(connect(path, "ro")) as source:
                source.backup(copy)
            yield copy
        shutil.copymode(path, new)
        os.replace(new, path)
    finally:
        database.rollback()  # A commit, even of nothing, would wait for the readers.
        new.unlink(missing_ok=True)


@contextlib.contextmanager
def reporting(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        code = _code(error)
        if code == sqlite3.SQLITE_NOTADB:
            raise CheckpointError(f"{path} is not a distmc checkpoint") from None
        if code == sqlite3.SQLITE_CORRUPT:
            raise CheckpointError(f"the checkpoint {path} is truncated or damaged") from None
        cause = str(getattr(error, "strerror", None) or error)
        if code == sqlite3.SQLITE_IOERR:
            cause += " (is the disk full?)"
        if code == sqlite3.SQLITE_BUSY:
            cause += " (is another program writing to it?)"
        raise CheckpointError(
            f"the checkpoint {path} cannot be {verb}: {cause}", code == sqlite3.SQLITE_BUSY
        ) from None


def crc(stream: str, start: int, stop: int, policy: str, summary: str, rows: bytes | None) -> int:
    text = f"{stream} {start} {stop} {policy} {summary}".removeprefix(" ")
    return zlib.crc32(rows or b"", zlib.crc32(text.encode()))


def _code(error: Exception) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
