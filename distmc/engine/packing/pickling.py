"""Turn a simulator into bytes that a worker can load with no access to the user's files.

Functions, classes and modules of the user's own travel by value, as they are in memory. A module
that has not been imported yet travels as source.
"""

from __future__ import annotations

import contextlib
import functools
import io
import linecache
import marshal
import multiprocessing.spawn
import os
import pickle
import random
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from distmc.engine.packing import local_modules
from distmc.engine.packing.fingerprint import Fingerprint, fingerprint
from distmc.engine.packing.unpicklable import culprit
from distmc.simulators.base import Simulator

_GENERATORS = (np.random.BitGenerator, np.random.SeedSequence, random.Random)
_registry_lock = threading.Lock()
_IMPORT_STATE = ("__builtins__", "__loader__", "__spec__")


class Unlike(Exception):
    """The simulator that its source makes is not the one that the caller has."""


class _Payload(NamedTuple):
    body: bytes
    sources: dict[str, local_modules.Source]
    listings: dict[str, list[str]]
    """The lines of each file, for tracebacks."""
    folders: list[str]
    """Where the caller has packages installed, which a worker may share and not know of."""
    expected: tuple[Fingerprint, str] | None = None
    """For a simulator that is made again from source: what it must be, and why."""


def pack(simulator: Simulator) -> bytes:
    """Pickle a simulator, or raise TypeError."""
    try:
        with _local_modules_by_value() as modules:
            return pickle.dumps(_Pickler(modules).payload(simulator))
    except Exception as error:
        with _local_modules_by_value() as modules:
            found = culprit(simulator, lambda part: _Pickler(modules).dump(part))
        cause = f"it uses {found}: {error}" if found else str(error)
        # A module may hold something, such as a C library, that only running its source can make.
        with contextlib.suppress(Exception):
            expected = fingerprint(simulator.identity()), cause
            return pickle.dumps(_Pickler([]).payload(simulator)._replace(expected=expected))
        raise TypeError(
            f"the simulator {simulator.label} cannot be pickled, so it cannot be sent to workers: "
            f"{cause}. Create that object inside the simulator, or in the setup of a "
            "distmc.Function; or move both to a module of their own; or use workers=0."
        ) from None


def unpack(packed: bytes) -> tuple[Simulator, list[object]]:
    """The simulator, and the random generators that were pickled with it.

    It changes what this process imports, so it is for the simulator's own process alone.
    """
    payload: _Payload = pickle.loads(packed)
    for filename, lines in payload.listings.items():
        linecache.cache[filename] = 0, None, lines, filename
    local_modules.install(payload.sources, payload.listings)
    sys.path += [each for each in payload.folders if os.path.isdir(each)]
    unpickler = _Unpickler(io.BytesIO(payload.body))
    simulator = unpickler.load()
    while not isinstance(last := unpickler.load(), tuple):
        pass  # These are modules, filled in for import statements to find.
    found, modules, definitions = last
    # An import or a pickle at run time must find these very classes, and not make second copies.
    sys.modules["__main__"] = ModuleType("__main__")
    for module in modules:
        sys.modules.setdefault(module.__name__, module)
    for module_name, name, definition in definitions:
        vars(sys.modules[module_name]).setdefault(name, definition)
    if payload.expected is not None:
        (expected, cause), made = payload.expected, fingerprint(simulator.identity())
        if made.digest != expected.digest:
            names = [name for name, part in expected.parts.items() if made.parts.get(name) != part]
            raise Unlike(
                f"it cannot be pickled ({cause}), and importing it afresh does not give the same "
                f"{', '.join(names[:5]) or 'values'}. Create the unpicklable object inside the "
                "simulator, or leave its module as its source makes it"
            )
    if definitions or payload.sources:
        _hand_down(packed)
    return simulator, found


def _hand_down(packed: bytes) -> None:
    """Have each process that `multiprocessing` spawns from this one unpack the simulator too.

    It would look for the user's functions in a script that is not running, or not on this machine,
    and a pool would wait for it for ever.
    """
    kept = tempfile.SpooledTemporaryFile(2**23)  # noqa: SIM115 - it lasts as long as the process
    kept.write(packed)
    usual = multiprocessing.spawn.get_preparation_data

    def preparation(name: str) -> dict[str, Any]:
        kept.seek(0)
        path = _Call(multiprocessing.spawn.prepare, {"sys_path": sys.path})
        return usual(name) | {"distmc": (path, _Call(unpack, kept.read()))}

    multiprocessing.spawn.get_preparation_data = preparation


def generators_in(simulator: Simulator) -> list[object]:
    """The random generators that `pack` would find, or those before something unpicklable."""
    with _local_modules_by_value() as modules:
        pickler = _Pickler(modules)
        with contextlib.suppress(Exception):
            pickler.dump(simulator)
    return pickler.generators


@contextlib.contextmanager
def _local_modules_by_value() -> Iterator[list[ModuleType]]:
    with _registry_lock:
        modules = [
            module
            for name, module in list(sys.modules.items())
            if local_modules.is_local(module) and name == module.__name__ != "__main__"
        ]
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in already]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield modules
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


class _Call:
    """Unpickles as `function(*arguments)`, once however often it is referred to."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._recipe = function, arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._recipe


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, by_value: list[ModuleType]) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer)
        self.generators: list[object] = []
        self._imports: set[str] = set()
        self._whole: set[str] = set()
        self._files: set[str] = set()
        self._definitions: list[tuple[str, str, object]] = []
        self._shells: dict[str, _Call] = {}
        self._sets: dict[int, tuple[object, _Call | None]] = {}
        for module in by_value:
            # cloudpickle would give a module and its functions separate globals, so that
            # `helper.RATE = 2` in a simulator would not reach `helper.run`.
            names = ("__name__", "__file__", "__package__")
            shell = _Call(_empty_module, {name: getattr(module, name, None) for name in names})
            self._shells[module.__name__] = shell
            self.globals_ref[id(vars(module))] = _Call(vars, shell)

    def payload(self, simulator: Simulator) -> _Payload:
        """Later dumps share the first one's memo, so they refer to the simulator's own objects."""
        self.dump(simulator)
        while True:
            sources = local_modules.sources(self._imports, loaded=self._shells.keys())
            if not (imported := (sources.keys() & self._shells.keys()) - self._whole):
                break
            self._whole |= imported
            self.dump([sys.modules[name] for name in sorted(imported)])
        reached = (self._whole | {name for name, _, _ in self._definitions}) - {"__main__"}
        self.dump(
            (self.generators, [self._shells[name] for name in sorted(reached)], self._definitions)
        )
        files = self._files | {source.path for source in sources.values()}
        listings = {filename: linecache.getlines(filename) for filename in files}
        return _Payload(self._buffer.getvalue(), sources, listings, local_modules.target_folders())

    def _by_value(self, module_name: str) -> bool:
        return module_name in self._shells or module_name == "__main__"

    def persistent_id(self, obj: Any) -> _Call | None:
        """A set of strings goes sorted, or this process's hash seed would sway its order there."""
        if type(obj) is not set and type(obj) is not frozenset:
            return None
        if id(obj) not in self._sets:
            kinds = {type(part) for each in obj for part in _flat(each)}
            sortable = kinds & {str, bytes} and kinds <= {str, bytes, int, float, bool}
            self._sets[id(obj)] = obj, _Call(type(obj), sorted(obj, key=repr)) if sortable else None
        return self._sets[id(obj)][1]

    def _note_definition(self, obj: Any) -> None:
        home, name = obj.__module__, obj.__qualname__
        if self._by_value(home) and vars(sys.modules[home]).get(name) is obj:
            self._definitions.append((home, name, obj))

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            self._files.add(obj.co_filename)  # cloudpickle would drop it.
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, _GENERATORS):
            self.generators.append(obj)
        elif isinstance(obj, (MethodType, BuiltinFunctionType)):
            # `from random import gauss` must stay a method of the global generator, not a copy's.
            name = getattr(obj, "__name__", "")
            for module in (random, np.random):
                if vars(module).get(name) is obj:
                    return getattr, (module, name)
        elif isinstance(obj, ModuleType):
            if obj.__name__ in self._shells:
                state = {k: v for k, v in vars(obj).items() if k not in _IMPORT_STATE}
                if "__path__" in state:
                    state["__path__"] = list(state["__path__"])
                self._whole.add(obj.__name__)
                return _same, (self._shells[obj.__name__],), state
            self._imports.add(obj.__name__)
        elif isinstance(obj, functools._lru_cache_wrapper):
            if self._by_value(obj.__module__):
                self._note_definition(obj)
                return _cached, (obj.__wrapped__, obj.cache_parameters())
            self._imports.add(obj.__module__)
        elif isinstance(obj, functools.cached_property):  # Python 3.11's holds a lock.
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        elif isinstance(obj, (FunctionType, type)):
            self._note_definition(obj)
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType | type) and reduced is NotImplemented:
            self._imports.add(obj.__module__)
        elif isinstance(obj, FunctionType):
            package = obj.__globals__.get("__package__")
            self._imports.update(local_modules.imports_in(obj.__code__, package))
        return reduced


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, made: object) -> object:
        return made


def _flat(value: object) -> Iterator[object]:
    if type(value) is tuple:
        for part in value:
            yield from _flat(part)
    else:
        yield value


def _empty_module(attributes: dict[str, Any]) -> ModuleType:
    module = ModuleType(attributes["__name__"])
    vars(module).update(attributes)
    return module


def _same(module: ModuleType) -> ModuleType:
    return module


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
