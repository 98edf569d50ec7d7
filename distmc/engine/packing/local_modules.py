"""The user's own modules: those that are not installed, so that a worker may not have them."""

from __future__ import annotations

import contextlib
import csv
import dis
import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Container, Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple


class Source(NamedTuple):
    path: str
    text: bytes
    is_package: bool


# In a simulator's process: what came with the simulator, and need not be on this machine.
_shipped: dict[str, Source] = {}
_shipped_files: set[str] = set()

_COMPILED = (".pyc", *importlib.machinery.EXTENSION_SUFFIXES)
_STANDARD_LIBRARY = os.path.join(os.path.realpath(sysconfig.get_path("stdlib")), "")

_exists = cache(os.path.exists)  # A module stays the user's if its file is removed during a run.
_heeding_targets = ContextVar("heeding_targets", default=True)


def install(shipped: dict[str, Source], files: Iterable[str]) -> None:
    """Make shipped sources importable, and count the caller's files as present."""
    _shipped.update(shipped)
    _shipped_files.update(files)
    sys.meta_path.insert(0, _SourceImporter())


def is_local(module: object) -> bool:
    """Whether this is a module of the user's, in Python source or a folder of it."""
    attributes = getattr(module, "__dict__", {}) if isinstance(module, ModuleType) else {}
    location = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    return isinstance(location, str) and _is_local(attributes.get("__name__", ""), location)


def is_users(module_name: object) -> bool:
    """Whether a function or class with this `__module__` is the user's own."""
    module = sys.modules.get(str(module_name))
    return module is None or module_name == "__main__" or is_local(module)


def _is_local(name: str, location: str) -> bool:
    return _may_be_local(name, location) and is_users_file(location)


@cache
def _may_be_local(name: str, location: str) -> bool:
    """Every run asks about each of some thousand modules."""
    ours = name.partition(".")[0] == "distmc"
    return not (ours or location.endswith(_COMPILED) or _is_installed(_real_file(location)))


def is_users_file(location: str) -> bool:
    """Whether a file exists, and lies outside the standard library and installed packages."""
    path = _real_file(location)
    if _is_installed(path) or not (location in _shipped_files or _exists(location)):
        return False
    folders = map(_real, sys.path) if _heeding_targets.get() else ()
    return not any(
        path.startswith(folder) and path[len(folder) :] in _recorded_in(folder)
        for folder in folders
    )


def target_folders() -> list[str]:
    """The folders on the path, other than site-packages, into which pip has installed."""
    folders = dict.fromkeys(map(_real, sys.path))
    return [folder for folder in folders if not _is_installed(folder) and _recorded_in(folder)]


@contextlib.contextmanager
def ignoring_targets() -> Iterator[None]:
    """Count what `target_folders` hold as the user's own, as the first release did."""
    token = _heeding_targets.set(False)
    try:
        yield
    finally:
        _heeding_targets.reset(token)


def _is_installed(path: str) -> bool:
    packaged = "/site-packages/" in path or "/dist-packages/" in path
    return packaged or path.startswith(_STANDARD_LIBRARY)


@cache
def _real_file(location: str) -> str:
    folder, _, name = location.rpartition("/")
    if not location.startswith("/") or os.path.islink(location):
        return os.path.realpath(location)
    return _real_folder(folder or "/") + name


def _real(entry: str) -> str:
    return _real_folder(os.path.abspath(entry))


@cache
def _real_folder(folder: str) -> str:
    return os.path.join(os.path.realpath(folder), "")


@cache
def _recorded_in(folder: str) -> frozenset[str]:
    """The files and folders that `pip install --target` put there. The user's may lie beside."""
    paths: set[str] = set()
    for record in Path(folder).glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError, csv.Error):
            for row in csv.reader(record.read_text("utf-8", "replace").splitlines()):
                path = row[0] if row else ""
                while path and path not in paths:
                    paths.add(path)
                    path = path.rpartition("/")[0]
    return frozenset(paths)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def globals_in(code: CodeType) -> set[str]:
    return {
        step.argval
        for each in nested_code(code)
        for step in dis.get_instructions(each)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }


def imports_in(code: CodeType, package: str | None) -> Iterator[str]:
    """The modules that the import statements in `code` may name."""
    for each in nested_code(code):
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME" and (package or not level.argval):
                try:
                    module = importlib.util.resolve_name("." * level.argval + step.argval, package)
                except ImportError:
                    continue
                yield module
                yield from (f"{module}.{name}" for name in names.argval or ())


def sources(names: Iterable[str], loaded: Container[str]) -> dict[str, Source]:
    """The source of the local modules among `names`, of their packages and of what they import.

    A `loaded` module will not run its source again, so what that imports is left out.
    """
    found: dict[str, Source] = {}
    pending, seen = list(names), {"", "__main__"}
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        if source := _shipped.get(name) or _source(name):
            found[name] = source
            parent = name.rpartition(".")[0]
            pending.append(parent)
            if name in loaded:
                continue
            try:
                code = compile(source.text, source.path, "exec", dont_inherit=True)
            except SyntaxError:
                continue  # The simulator reports it, if it ever imports the module.
            pending += imports_in(code, name if source.is_package else parent)
    return found


def _source(name: str) -> Source | None:
    spec = _find(name)
    folders = list(spec.submodule_search_locations or ()) if spec else []
    location = (spec and spec.origin) or next(iter(folders), None)
    if not location or not _is_local(name, location):
        return None
    text = Path(location).read_bytes() if os.path.isfile(location) else b""
    return Source(location, text, bool(folders))


def _find(name: str) -> importlib.machinery.ModuleSpec | None:
    """Like `importlib.util.find_spec`, but without importing the packages on the way."""
    parent = name.rpartition(".")[0]
    try:
        if name in sys.modules or not parent:
            return importlib.util.find_spec(name)
        folders = getattr(_find(parent), "submodule_search_locations", None)
        return importlib.machinery.PathFinder.find_spec(name, list(folders)) if folders else None
    except (ImportError, ValueError, KeyError):
        return None


class _SourceImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from sources that came with the simulator."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if (source := _shipped.get(fullname)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(fullname, self, origin=source.path)
        spec.has_location = not source.is_package or source.path.endswith(".py")
        if source.is_package:
            folder = os.path.dirname(source.path) if spec.has_location else source.path
            spec.submodule_search_locations = [folder]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = _shipped[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
