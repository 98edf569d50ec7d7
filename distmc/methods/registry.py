"""The methods by name, for `method="..."`, the command line and stored results."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from distmc.methods.base import Method
from distmc.methods.bounded import Bounded
from distmc.methods.clt import CLT
from distmc.methods.qmc import Lattice, Sobol
from distmc.methods.sequential import Sequential
from distmc.methods.two_stage import TwoStage

_CLASSES: tuple[type[Method], ...] = (Sequential, Bounded, TwoStage, CLT, Sobol, Lattice)
METHODS: dict[str, type[Method]] = {method.name: method for method in _CLASSES}


def resolve(method: Method | str | None) -> Method:
    """The method that a user means by an object, a name, or None for the default."""
    if method is None:
        return Sequential()
    if isinstance(method, str):
        return from_dict({"name": method})
    given: object = method
    if isinstance(given, type):
        raise TypeError(f"method must be an object, not a class; write {given.__name__}(...)")
    if not all(hasattr(given, part) for part in ("name", "can_skip", "sequence", "start")):
        raise TypeError(f"method must be a method object or its name, not {given!r}")
    return method


def from_dict(description: Mapping[str, Any]) -> Method:
    """The method that `{"name": ..., **parameters}` describes, as in `Result.to_dict()`."""
    parameters = dict(description)
    name = parameters.pop("name", None)
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    form: Any = METHODS[name]
    fields = {field.name: field for field in dataclasses.fields(form)}
    if unknown := [key for key in parameters if key not in fields]:
        raise ValueError(
            f"method {name!r} has no parameter {unknown[0]!r}; it has {', '.join(fields)}"
        )
    required = [key for key, field in fields.items() if field.default is dataclasses.MISSING]
    if missing := [key for key in required if key not in parameters]:
        raise ValueError(
            f"method {name!r} needs {' and '.join(missing)}, as in "
            f"{form.__name__}({', '.join(required)})"
        )
    if form is Bounded:
        parameters = {
            "low": _infinite_for_none(parameters["low"], -float("inf")),
            "high": _infinite_for_none(parameters["high"], float("inf")),
        }
    method: Method = form(**parameters)
    return method


def _infinite_for_none(limit: object, infinity: float) -> object:
    """Strict JSON stores an infinite limit as null."""
    if isinstance(limit, Mapping):
        return {key: infinity if item is None else item for key, item in limit.items()}
    if isinstance(limit, list | tuple):
        return [infinity if item is None else item for item in limit]
    return limit
