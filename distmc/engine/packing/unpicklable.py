"""Finding, by the user's own name for it, the object that keeps a simulator from being pickled."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType, MethodType, ModuleType
from typing import Any

from distmc.engine.packing import local_modules

_MOST_OBJECTS = 20_000
_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def culprit(simulator: object, pickle: Callable[[object], object]) -> str | None:
    """Such as "the variable `ureg` (a UnitRegistry)". `pickle` raises for what cannot travel."""
    pending, seen = deque([("", simulator)]), {id(simulator): simulator}
    while pending and len(seen) < _MOST_OBJECTS:
        name, value = pending.popleft()
        if (parts := _parts(name, value)) is None:
            try:
                pickle(value)
            except Exception:
                kind = f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}"
                kind = kind.removeprefix("builtins.")
                return f"the variable `{name}` ({kind})" if name else f"an object ({kind})"
        for part_name, part in itertools.islice(parts or (), _MOST_OBJECTS // 10):
            if type(part) not in _PLAIN and id(part) not in seen:
                seen[id(part)] = part
                pending.append((part_name, part))
    return None


def _parts(name: str, value: Any) -> Iterable[tuple[str, object]] | None:
    """What a value holds, with names, or None if it is a library's and so is judged whole."""
    if isinstance(value, FunctionType):
        return _used_by(value) if local_modules.is_users(value.__module__) else None
    if isinstance(value, MethodType):
        return [(name, value.__func__), (name or "self", value.__self__)]
    if isinstance(value, functools.partial):
        given = [(f"{name}.args[{n}]".lstrip("."), each) for n, each in enumerate(value.args)]
        return [(name, value.func), *given, *value.keywords.items()]
    if isinstance(value, functools._lru_cache_wrapper | staticmethod | classmethod):
        return [(name, value.__wrapped__)]
    if type(value) is dict:
        return ((name and f"{name}[{key!r:.40}]", each) for key, each in value.items())
    if type(value) in (list, tuple):
        return ((name and f"{name}[{n}]", each) for n, each in enumerate(value))
    if isinstance(value, ModuleType):
        return _attributes(value.__name__, value) if local_modules.is_local(value) else None
    if isinstance(value, type):
        return _attributes(value.__name__, value) if _is_users(value) else None
    if type(value).__module__.startswith("distmc."):
        return (("", each) for each in getattr(value, "__dict__", {}).values())
    kind: Any = type(value)
    if _is_users(kind) and kind.__getstate__ is object.__getstate__:
        return [*_attributes(name or "self", value), ("", kind)]
    return None


def _is_users(kind: type) -> bool:
    return local_modules.is_users(kind.__module__)


def _attributes(name: str, owner: object) -> Iterator[tuple[str, object]]:
    for key, value in getattr(owner, "__dict__", {}).items():
        if key == "__call__" or not key.startswith(("__", "_abc_")):
            yield f"{name}.{key}", value


def _used_by(function: FunctionType) -> Iterator[tuple[str, object]]:
    code = function.__code__
    for name in sorted(local_modules.globals_in(code) & function.__globals__.keys()):
        yield name, function.__globals__[name]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is empty.
            yield name, cell.cell_contents
    arguments = code.co_varnames[: code.co_argcount]
    yield from zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    yield from (function.__kwdefaults__ or {}).items()
