"""Loading FILE.py:NAME and package.module:name."""

from __future__ import annotations

import difflib
import functools
import importlib
import importlib.machinery
import importlib.util
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from distmc.errors import DistmcWarning
from distmc.simulators.base import Simulator


def split_reference(reference: str, folder: Path) -> tuple[Path | str, str]:
    """The file or module that a reference names, and the name in it, which may be missing."""
    source, colon, name = reference.rpartition(":")
    if not colon or (folder / reference).is_file():
        source, name = reference, ""
    path = folder / Path(source).expanduser()
    is_module = all(part.isidentifier() for part in source.split("."))
    return (path if source.endswith(".py") or not is_module or path.is_file() else source), name


def load_object(reference: str, folder: Path) -> object:
    """The simulator that `reference` names. A relative path starts at `folder`."""
    source, name = split_reference(reference, folder)
    if not name and not str(source).endswith(".py"):
        raise ValueError(
            f"{reference!r} is not FILE.py:NAME, package.module:name or a .toml job file; "
            "put -- before a program"
        )
    module = _load_file(source) if isinstance(source, Path) else _import(source, folder)
    try:
        found = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise ValueError(_missing_name(source, module, name)) from None
    if not callable(found) and not isinstance(found, Simulator):
        raise TypeError(f"{reference} is not a function or a simulator, but {found!r:.80}")
    return found


def _load_file(path: Path) -> ModuleType:
    try:
        code = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    location = Path(os.path.abspath(path))
    name = path.stem
    shadows = name.isidentifier() and _means_another_module(name, location)
    if shadows or not name.isidentifier():
        name = "_model_" + re.sub(r"\W", "_", name)
    # A set-up and a simulator from one file must share its variables.
    loaded = getattr(sys.modules.get(name), "__file__", None)
    if loaded and Path(loaded).resolve() == location.resolve():
        return sys.modules[name]
    _add_to_path(location.resolve().parent, last=shadows)
    loader = importlib.machinery.SourceFileLoader(name, str(location))
    spec = importlib.util.spec_from_file_location(name, location, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    with _users_code(str(path)):
        # Not through the bytecode cache, which misses an edit made within the same second.
        exec(compile(code, location, "exec", dont_inherit=True), vars(module))
    return module


def _means_another_module(name: str, location: Path) -> bool:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None) or "built-in"
    else:
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    return origin is not None and Path(origin).resolve() != location.resolve()


def _import(name: str, folder: Path) -> ModuleType:
    _add_to_path(folder.resolve())
    with _users_code(name):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise ValueError(f"no module {name!r} is installed or in {folder.resolve()}")


def _add_to_path(folder: Path, last: bool = False) -> None:
    """As Python does for a script, but behind the standard modules that Dask has yet to import."""
    if str(folder) not in sys.path:
        installed = (i for i, entry in enumerate(sys.path) if entry.endswith("-packages"))
        sys.path.insert(len(sys.path) if last else next(installed, len(sys.path)), str(folder))
    importlib.invalidate_caches()


@contextmanager
def _users_code(source: str) -> Iterator[None]:
    """Report a failed import with the user's own frames only."""
    arguments, sys.argv = sys.argv, [source]
    try:
        yield
    except SystemExit as error:
        raise ValueError(
            f"{source} called sys.exit({error.code!r}) while it was imported; "
            'put its script part under `if __name__ == "__main__":`'
        ) from None
    except Exception as error:
        trace = traceback.TracebackException.from_exception(error)
        ours = (str(Path(__file__).parents[1]) + "/", "<frozen ", importlib.__file__)
        trace.stack[:] = [frame for frame in trace.stack if not frame.filename.startswith(ours)]
        raise ValueError(f"cannot import {source}:\n{''.join(trace.format()).rstrip()}") from None
    finally:
        sys.argv = arguments
        # Many models begin by silencing all warnings, and do not mean ours.
        warnings.simplefilter("always", DistmcWarning)


def _missing_name(source: Path | str, module: ModuleType, name: str) -> str:
    defined = [
        key
        for key, value in vars(module).items()
        if not key.startswith("_")
        and (
            isinstance(value, Simulator)
            or (callable(value) and getattr(value, "__module__", None) == module.__name__)
        )
    ]
    if nearest := difflib.get_close_matches(name, defined, n=1):
        return f"{source} has no {name!r}; did you mean {nearest[0]!r}?"
    problem = f"{source} has no {name!r}" if name else f"name the simulator, as in {source}:NAME"
    return f"{problem}; the file defines {', '.join(defined[:12]) or 'no function'}"
