"""A digest of what a simulator computes, which is the same in any process and folder.

It covers the code of the user's own functions and classes, and every value that they refer to.
It leaves out comments, docstrings, line numbers and the state of random generators. Installed
code counts by name. Checkpoints store the digest, so the recipe is part of their format.
"""

from __future__ import annotations

import ast
import bisect
import contextlib
import ctypes
import dis
import functools
import hashlib
import inspect
import linecache
import logging
import os
import random
import sys
from collections.abc import Collection, ItemsView, Iterator, KeysView, ValuesView
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from distmc.engine.packing import local_modules
from distmc.engine.packing.unordered import steady_contents

_MAX_PARTS = 500
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_NO_EFFECT = {"NOP", "EXTENDED_ARG", "RESUME"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


class Fingerprint(NamedTuple):
    digest: str
    parts: dict[str, str]
    """Short digests of the globals that the simulator uses, to say what has changed."""


def fingerprint(identity: object) -> Fingerprint:
    walk = Walk()
    try:
        return Fingerprint(walk.digest(identity).hex(), walk.parts)
    except RecursionError:
        raise TypeError("the simulator holds data nested too deeply to fingerprint") from None


class Walk:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self.cycles = 0
        """How often it has come back to a value that it was still reading."""
        self._done: dict[int, tuple[object, bytes]] = {}
        self._outlines: dict[tuple[int, int], tuple[object, bytes]] = {}
        self._file: str | None = None  # Of the module whose values are being read.
        self._text = functools.cache(lambda file: "".join(linecache.getlines(file)))

    def digest(self, value: object) -> bytes:
        if type(value) is int:
            return _hash(b"int", hex(value).encode())
        if value is None or value is ... or type(value) in (bool, float, complex):
            return _hash(repr(value).encode())
        if type(value) is str or isinstance(value, PurePath):
            return _hash(b"str", self._portable(str(value)).encode(errors="surrogatepass"))
        if type(value) in (bytes, bytearray):
            return _hash(b"bytes", value)  # type: ignore[arg-type]
        if id(value) not in self._done:
            self._done[id(value)] = value, _CYCLE
            self._done[id(value)] = value, _hash(*map(self.digest, self._contents(value)))
        self.cycles += self._done[id(value)][1] is _CYCLE
        return self._done[id(value)][1]

    def _members(self, members: Collection[object]) -> list[bytes]:
        """Where members refer to each other, as an enum's do, the order of reading matters."""
        return sorted(map(self.digest, sorted(members, key=self._outline)))

    def _outline(self, value: Any, depth: int = 4) -> bytes:
        """A rough digest, which does not depend on what has been read before."""
        if value is None or type(value) in (int, bool, float, complex, str, bytes):
            return self.digest(value)
        if not depth or isinstance(value, type | FunctionType | ModuleType):
            named = value if isinstance(value, type | FunctionType) else type(value)
            return named.__qualname__.encode()
        if (key := (id(value), depth)) not in self._outlines:
            unordered = isinstance(value, set | frozenset)
            contents = value if unordered else self._contents(value)
            parts = [self._outline(each, depth - 1) for each in contents]
            self._outlines[key] = value, _hash(*(sorted(parts) if unordered else parts))
        return self._outlines[key][1]

    def _contents(self, value: Any) -> Iterator[object]:
        """What determines a value, starting with its kind."""
        if type(value) in (tuple, list):
            yield from (type(value).__name__, *value)
        elif type(value) in (dict, MappingProxyType):
            yield from ("dict", *value.keys(), *value.values())
        elif isinstance(value, set | frozenset):
            yield from ("set", *self._members(value))
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            yield from ("array", str(value.dtype), value.shape, _hash(value.tobytes()))
        elif isinstance(value, np.generic):
            yield value.item()
        elif isinstance(value, _GENERATORS):
            yield from ("generator", _chosen_seed(value))
        elif isinstance(value, ctypes.CDLL):
            yield from ("library", _compiled(value._name) or os.path.basename(value._name or ""))
        elif isinstance(value, KeysView | ValuesView | ItemsView):
            yield list(value)
        elif isinstance(value, logging.Logger):
            yield "logger"  # Its name is the module's, which depends on how that was loaded.
        elif isinstance(value, CodeType):
            yield from _instructions(value)
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, MethodType):
            yield from ("method", value.__func__, value.__self__)
        elif isinstance(value, functools._lru_cache_wrapper | staticmethod | classmethod):
            yield value.__wrapped__
        elif isinstance(value, property):
            yield from ("property", value.fget, value.fset)
        elif isinstance(value, functools.cached_property):
            yield from ("property", value.func)
        elif isinstance(value, type | ModuleType):
            yield from self._namespace(value)
        else:
            yield from self._steadied(value) or _instance(value)

    def _steadied(self, value: object) -> list[object] | None:
        return steady_contents(value)

    def _function(self, function: FunctionType) -> Iterator[object]:
        code, namespace = function.__code__, function.__globals__
        closure = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # The cell is empty.
                closure.append(cell.cell_contents)
        if not local_modules.is_users(namespace.get("__name__")):
            yield from ("installed", _name(function))
            if "<locals>" in code.co_qualname:  # A decorator's wrapper holds what it wraps.
                yield closure
            return
        with self._reading(namespace.get("__file__")):
            yield from ("function", code, function.__defaults__, function.__kwdefaults__, closure)
            yield vars(function)
            used = local_modules.globals_in(code)
            yield from self._named(namespace, sorted(used & namespace.keys()))
        imported = local_modules.imports_in(code, namespace.get("__package__"))
        for name, source in sorted(local_modules.sources(imported, loaded=sys.modules).items()):
            module = sys.modules.get(name) or _without_comments(source.text)
            yield self._note(name, self.digest(module))

    def _namespace(self, owner: type | ModuleType) -> Iterator[object]:
        if isinstance(owner, ModuleType):
            if not local_modules.is_local(owner):
                yield from ("module", owner.__name__, _compiled(vars(owner).get("__file__")))
                return
            with self._reading(getattr(owner, "__file__", None)):
                yield from self._named(vars(owner), sorted(vars(owner)))
        elif local_modules.is_users(owner.__module__):
            yield from ("class", owner.__bases__)
            for name, member in sorted(vars(owner).items()):
                if name != "_abc_impl" and (callable(member) or not name.startswith("__")):
                    yield from (name, member)
            for name, field in vars(owner).get("__pydantic_fields__", {}).items():
                yield from (name, field.default, field.default_factory)
        else:
            yield from ("installed", _name(owner), _compiled_module(owner))

    def _named(self, namespace: dict[str, Any], names: list[str]) -> Iterator[object]:
        for name in names:
            if not (name.startswith("__") and name.endswith("__")):
                yield from (name, self._note(name, self.digest(namespace[name])))

    def _note(self, name: str, digest: bytes) -> bytes:
        if len(self.parts) < _MAX_PARTS:
            self.parts.setdefault(name, digest[:4].hex())
        return digest

    @contextlib.contextmanager
    def _reading(self, file: str | None) -> Iterator[None]:
        outer, self._file = self._file, file
        try:
            yield
        finally:
            self._file = outer

    def _portable(self, text: str) -> str:
        """Make relative a path that a module worked out from where it is, so that it may move."""
        if not text.startswith("/") or self._file is None or text in self._text(self._file):
            return text
        file, above = Path(self._file), 2 if "__file__" in self._text(self._file) else 0
        folders = [
            folder
            for folder in dict.fromkeys([file.absolute().parent, file.resolve().parent])
            for roots in [[folder, *folder.parents[:above]]]
            if any(len(root.parts) > 1 and Path(text).is_relative_to(root) for root in roots)
        ]
        if not folders:
            return text
        return "<project>/" + os.path.relpath(text, self._folder_for(text, folders))

    def _folder_for(self, path: str, folders: list[Path]) -> Path:
        """A linked file has two. The path was made from the nearer, and moves with it."""
        return min(folders, key=lambda folder: len(Path(os.path.relpath(path, folder)).parts))


def _instance(value: Any) -> Iterator[object]:
    attribute = functools.partial(inspect.getattr_static, value, default=None)
    if attribute("kwds") is not None and (name := _scipy_name(attribute("dist"))):
        yield from ("frozen", name, value.args, sorted(value.kwds.items()))
    elif name := _scipy_name(value):
        yield from ("distribution", name)
    elif isinstance(function := attribute("py_func"), FunctionType):
        yield function  # Numba's pickles hold an identifier that is new in each process.
    else:
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            yield type(value)  # A lock or an open file has no value to compare.
            return
        if isinstance(reduced, str):
            yield from ("installed", reduced, _compiled_module(value))
        else:
            yield from reduced[:3]
            yield from (items and list(items) for items in reduced[3:5])


def _chosen_seed(generator: Any) -> int | None:
    """A generator's state changes as it is used, but a table may have been built from its seed.

    A seed from the operating system has 128 bits, and is new in each process.
    """
    seeds = getattr(getattr(generator, "bit_generator", generator), "seed_seq", None)
    entropy = getattr(seeds, "entropy", None)
    return entropy if isinstance(entropy, int) and entropy < 2**64 else None


def _compiled_module(member: object) -> bytes | None:
    module = sys.modules.get(str(getattr(member, "__module__", None)))
    return _compiled(getattr(module, "__file__", None))


def _compiled(file: str | None) -> bytes | None:
    """A digest of compiled code that the user built, and so may build again."""
    built = file and "/" in file and not file.endswith(".py") and local_modules.is_users_file(file)
    return _hash(Path(file).read_bytes()) if file and built else None


def _scipy_name(distribution: object) -> str | None:
    """The name of one of scipy's own distributions, whose pickle changes with scipy's version."""
    if not type(distribution).__module__.startswith("scipy.stats"):
        return None
    name = getattr(distribution, "name", None)
    public = getattr(sys.modules["scipy.stats"], name, None) if isinstance(name, str) else None
    return name if type(public) is type(distribution) else None


def _instructions(code: CodeType) -> Iterator[object]:
    """The bytecode, with nothing that depends on how the source is laid out in lines."""
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _NO_EFFECT]
    place = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    yield from ("code", code.co_argcount, code.co_kwonlyargcount, code.co_varnames)
    for step, following in zip(steps, [*steps[1:], steps[0]], strict=True):
        yield step.opname
        if step.opcode in _JUMPS:
            yield place(step.argval)
        elif step.opcode in dis.hasconst:
            if following.argval not in ("__firstlineno__", "__doc__"):
                yield code.co_consts[step.arg or 0]
        else:
            yield step.argrepr or step.arg
    for entry in getattr(bytecode, "exception_entries", ()):
        yield from map(place, (entry.start, entry.end, entry.target))


def _without_comments(source: bytes) -> str | bytes:
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return source
    for node in ast.walk(tree):
        documented = ast.Module | ast.FunctionDef | ast.ClassDef
        if isinstance(node, documented) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


def _name(installed: type | FunctionType) -> str:
    """The package and the name, without the private modules between that a release may move."""
    return f"{str(installed.__module__).partition('.')[0]}.{installed.__qualname__}"


def _hash(*parts: bytes) -> bytes:
    digest = hashlib.blake2b(digest_size=32)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()


_CYCLE = _hash(b"cycle")
