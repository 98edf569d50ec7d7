"""The files that appear in each sample's folder: read once in the caller, laid out on a worker."""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike] | Mapping[str, PathLike]

MAX_BYTES = 2**30
MAX_FILES = 100_000


class File(NamedTuple):
    data: bytes
    executable: bool


def is_inside(path: str) -> bool:
    """Whether a path stays within the folder that it is relative to."""
    return not os.path.isabs(path) and os.path.normpath(path).split(os.sep)[0] != os.pardir


def destination(path: str) -> str:
    """Where a file appears: at its relative path, or by its bare name if it is from outside."""
    return os.path.normpath(path) if is_inside(path) else os.path.basename(os.path.abspath(path))


def destinations(keyword: str, paths: object, folder: Path) -> dict[str, Path]:
    """Check `inputs` or `files`, and map each name in a sample's folder to its source."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not isinstance(paths, Collection):
        raise TypeError(f"{keyword} must be a list or dict of paths, not {paths!r:.80}")
    sources: dict[str, Path] = {}
    for key in paths:
        path = os.path.expanduser(
            path_text(keyword, paths[key] if isinstance(paths, Mapping) else key)
        )
        name = path_text(keyword, key) if isinstance(paths, Mapping) else destination(path)
        if not is_inside(name):
            raise ValueError(f"{keyword} puts a file at {name!r}, outside the sample's folder")
        if sources.setdefault(os.path.normpath(name), folder / path) != folder / path:
            raise ValueError(
                f"two of {keyword} would both be {name!r} in the sample's folder; "
                "give a dict from each name there to its path"
            )
    return sources


def path_text(keyword: str, path: object) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        raise TypeError(f"{keyword} takes a path, not {path!r:.80}")
    if not text or "\0" in text:
        raise ValueError(f"{keyword} takes a path, not {text!r:.80}")
    return text


def read_file(path: Path, limit: int, beyond: str) -> File:
    """Read an ordinary file of at most `limit` bytes. `beyond` explains the limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder; list it in files" if path.is_dir() else "not an ordinary file"
            raise ValueError(f"{path} is {kind}")
        if status.st_size > limit:
            raise ValueError(f"{path} has {status.st_size:,} bytes; {beyond}")
        return File(path.read_bytes(), bool(status.st_mode & 0o111))
    except OSError as error:
        hint = "; write / between folders" if "\\" in path.name else ""
        raise ValueError(f"cannot read {path}: {error.strerror}{hint}") from None


class Bundle:
    """Files and folders by their names in a sample's folder."""

    def __init__(self) -> None:
        self.files: dict[str, File] = {}
        self.folders: set[str] = set()
        self._room = MAX_BYTES

    def add(self, name: str, source: Path, left_out: Collection[str | Path] = ()) -> None:
        """Add a file or a whole folder, but no name or source that is in `left_out`."""
        self._add(name, source, left_out, ())

    def identity(self) -> tuple[object, object]:
        files = sorted(self.files.items())
        digests = {name: hashlib.sha256(file.data).digest() for name, file in files}
        return digests, sorted(self.folders)

    def make_room_for(self, name: str) -> None:
        """Add the folders that lead to `name`."""
        while name := os.path.dirname(name):
            self.folders.add(name)

    def _add(
        self, name: str, source: Path, left_out: Collection[str | Path], above: tuple[Path, ...]
    ) -> None:
        if name in left_out:
            return
        way_out = "put large data on the workers, and name it by its absolute path"
        if len(self.files) + len(self.folders) >= MAX_FILES:
            raise ValueError(f"{source} is beyond the limit of {MAX_FILES:,} files; {way_out}")
        self.make_room_for(name)
        if not source.is_dir():
            limit = f"a simulator's files may have {MAX_BYTES:,} in all, so {way_out}"
            self.files[name] = read_file(source, self._room, limit)
            self._room -= len(self.files[name].data)
            return
        if (real := source.resolve()) in above:
            raise ValueError(f"{source} is a link to a folder that holds it")
        if real in left_out:
            return
        if name != os.curdir:
            self.folders.add(name)
        try:
            entries = sorted(os.listdir(source))
        except OSError as error:
            raise ValueError(f"cannot read {source}: {error.strerror}") from None
        for entry in entries:
            # Bytecode comes and goes with every run by hand, and would change the fingerprint.
            if entry != "__pycache__":
                inner = os.path.normpath(os.path.join(name, entry))
                self._add(inner, source / entry, left_out, (*above, real))


class Stage:
    """A bundle on a worker's disk, from which each sample gets hard links.

    So a large file costs a sample nothing. A program that writes to one changes the original,
    which is noticed and rewritten before the next sample.
    """

    def __init__(self, bundle: Bundle, folder: Path) -> None:
        self._bundle = bundle
        self._folder = folder
        self._folders = sorted(bundle.folders)
        self._originals: dict[str, tuple[str, tuple[int, int, int]]] = {}

    def lay_out(self, folder: str, lasting: bool) -> None:
        """Fill a sample's folder. One that will last gets files of its own."""
        for name in self._folders:
            os.mkdir(f"{folder}/{name}")
        for number, (name, file) in enumerate(self._bundle.files.items()):
            if not lasting:
                with contextlib.suppress(OSError):  # Not every file system has hard links.
                    os.link(self._original(number, name, file), f"{folder}/{name}")
                    continue
            write_file(f"{folder}/{name}", file)

    def _original(self, number: int, name: str, file: File) -> str:
        path, state = self._originals.get(name, (f"{self._folder}/original-{number}", None))
        if state is None or _state(path) != state:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(path)
            write_file(path, file)
            # Dated back, so that any write changes the time, however coarse the clock.
            os.utime(path, (time.time() - 60,) * 2)
            self._originals[name] = path, _state(path)
        return path


def _state(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_mtime_ns, status.st_size, status.st_mode


def write_file(path: str, file: File) -> None:
    mode = 0o777 if file.executable else 0o666
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as stream:
        stream.write(file.data)
