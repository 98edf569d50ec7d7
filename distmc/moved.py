"""The earlier names of modules, by which a released version's pickles and tasks refer to them."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "distmc.outputs": "distmc.samples.outputs",
    "distmc.stream": "distmc.samples.stream",
    "distmc.engine.task": "distmc.engine.cluster.task",
}


class MovedModules:
    """An entry of `sys.meta_path` that answers an earlier name with today's module."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])
