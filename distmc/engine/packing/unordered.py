"""Objects whose pickles follow the order of a set, and what determines them instead."""

from __future__ import annotations

import inspect
from types import MemberDescriptorType
from typing import Any
from weakref import WeakSet


def steady_contents(value: Any) -> list[object] | None:
    """None for an object whose pickle will do."""
    kind = type(value)
    if kind is WeakSet and len(value) > 1:
        return ["weak", set(value)]
    if isinstance(inspect.getattr_static(kind, "__slots__", None), set | frozenset):
        members = (item for each in kind.__mro__ for item in vars(each).items())
        slots = sorted(name for name, each in members if isinstance(each, MemberDescriptorType))
        values = {name: getattr(value, name, ...) for name in slots}
        return [kind, values, getattr(value, "__dict__", None)]
    if any(each.__name__ == "GenericPlainRegistry" for each in kind.__mro__):
        return _unit_registry(value)
    return None


def _unit_registry(registry: Any) -> list[object] | None:
    """pint's holds caches, and prefixed units such as km, which it adds as they are used."""
    try:
        definitions = {
            (name, repr(unit.converter), repr(sorted((unit.reference or {}).items())))
            for name, unit in registry._units.items()
            if not any(
                unit.name.endswith(base) and unit.name.removesuffix(base) in registry._prefixes
                for base in unit.reference or ()
            )
        }
        contexts = [context.name for context in registry._active_ctx.contexts]
        options = {k: v for k, v in vars(registry).items() if isinstance(v, bool | str)}
    except AttributeError:
        return None
    return [type(registry), sorted(definitions), contexts, sorted(options.items())]
