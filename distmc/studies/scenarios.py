"""A sweep's scenarios: their names and values, checked, and the simulator that runs them all."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from distmc.engine.packing.fingerprint import fingerprint
from distmc.simulators.base import Inputs, Simulator
from distmc.simulators.parameters import Parameters

MAX_SCENARIOS = 1000

Named: TypeAlias = dict[Any, dict[str, Any]]
"""The values of each scenario, by its name."""

_LONGEST_LIST = 100
_NAME_COLUMNS = ("scenario", "name")
_FORMS = 'a dict like {"now": {"beds": 20}, "more": {"beds": 24}}, a list of dicts or a DataFrame'


def named(scenarios: object) -> Named:
    """The scenarios in any of their forms, or ValueError or TypeError."""
    if hasattr(scenarios, "columns") and hasattr(scenarios, "index"):
        pairs = _of_frame(scenarios)
    elif isinstance(scenarios, Mapping):
        pairs = [(name, _values(name, values)) for name, values in _limited(scenarios.items())]
    elif isinstance(scenarios, Iterable) and not isinstance(scenarios, str | bytes):
        pairs = [_of_row(_values(k, row)) for k, row in enumerate(_limited(scenarios))]
    else:
        raise TypeError(f"scenarios must be {_FORMS}, not {scenarios!r:.80}")
    if not pairs:
        raise ValueError(f"there are no scenarios; give {_FORMS}")
    found: Named = {}
    shown = set()
    for name, values in pairs:
        if name is None or not str(name).strip():
            raise ValueError(f"the scenario with the values {values!r:.80} has a blank name")
        if name in found or str(name) in shown:
            raise ValueError(f"two scenarios are named {name!r:.80}; give each a name of its own")
        found[name] = values
        shown.add(str(name))
    return found


def find_baseline(scenarios: Named, baseline: object) -> Any:
    """The name of the baseline, which may be given by its name or by its values."""
    if isinstance(baseline, Mapping):
        wanted = _values("baseline", baseline)
        digest = _digest(wanted)
        found = [name for name, values in scenarios.items() if _digest(values) == digest]
        found = found or [name for name, values in scenarios.items() if _equal(values, wanted)]
    else:
        found = [name for name in scenarios if str(name) == str(baseline) or name == baseline]
    if not found:
        raise ValueError(
            f"the baseline {baseline!r:.80} is not one of the scenarios: {listed(list(scenarios))}"
        )
    if len(scenarios) == 1:
        raise ValueError(f"there is no other scenario to compare with {found[0]!r:.80}")
    return found[0]


def _equal(values: dict[str, Any], others: dict[str, Any]) -> bool:
    """Whether they differ only in the types of their numbers, as 20, 20.0 and numpy's 20 do."""

    def same(one: Any, other: Any) -> bool:
        scalars = np.isscalar(one) and np.isscalar(other)
        return bool(one == other) if scalars else _digest({"": one}) == _digest({"": other})

    return values.keys() == others.keys() and all(same(v, others[k]) for k, v in values.items())


def listed(names: list[Any]) -> str:
    rest = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
    return ", ".join(f"{name!r:.60}" for name in names[:10]) + rest


def checkpoint_keys(scenarios: Named) -> list[str]:
    """Samples are stored under their values, so a scenario keeps them if it is moved or renamed."""
    keys: dict[str, None] = {}
    for values in scenarios.values():
        key = _digest(values) if values else ""
        while key in keys:
            key += "'"
        keys[key] = None
    return list(keys)


class Scenarios(Simulator):
    """One prepared simulator with a stream for each scenario. A process opens it once for all."""

    def __init__(self, simulator: Simulator, scenarios: Named, sequence: str | None) -> None:
        self._values = list(scenarios.values())
        self._streams: dict[int, Simulator] = {}
        for index, (name, values) in enumerate(scenarios.items()):
            try:
                if not index:
                    self._first = first = simulator.bind(values).prepared(sequence)
                first.bind(values)
            except ValueError as error:
                raise ValueError(f"scenario {name!r:.80}: {error}") from None
        self.per_sample, self.cells = first.per_sample, first.cells
        self.max_samples, self.repeatable = first.max_samples, first.repeatable
        self.runs_python = first.runs_python

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_streams": {}}

    @property
    def label(self) -> str:
        return self._first.label

    @property
    def parameters(self) -> Parameters:
        return self._first.parameters

    def warnings(self) -> list[str]:
        return self._first.warnings()

    def identity(self) -> object:
        """Without the scenarios, so that one can be added to a checkpoint."""
        return self._first.unbound_identity()

    def open(self, scratch: Path, replaying: bool) -> None:
        self._first.open(scratch, replaying)
        self._streams = {}  # They must be bound anew, to share what was opened.

    def stream(self, index: int) -> Simulator:
        if index not in self._streams:
            self._streams[index] = self._first.bind(self._values[index])
        return self._streams[index]

    def inputs(self, seed: int, index: int) -> Inputs:
        """Those of all the scenarios together, which name the columns of the samples file."""
        each = [self.stream(k).inputs(seed, index) for k in range(len(self._values))]
        return Inputs(each[0].seed, {k: v for one in each for k, v in one.parameters.items()})


def _limited(items: Iterable[Any]) -> list[Any]:
    found = [item for _, item in zip(range(MAX_SCENARIOS + 1), items, strict=False)]
    if len(found) > MAX_SCENARIOS:
        raise ValueError(f"a sweep takes at most {MAX_SCENARIOS:,} scenarios; split it up")
    return found


def _values(name: object, values: object) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise TypeError(
            f"scenario {name!r:.80} must be a dict of values by name, not {values!r:.80}; "
            f"scenarios are {_FORMS}"
        )
    return dict(values)


def _of_row(row: dict[str, Any]) -> tuple[Hashable, dict[str, Any]]:
    for column in _NAME_COLUMNS:
        if column in row:
            return str(row.pop(column)), row
    return _name_of(row), row


def _of_frame(frame: Any) -> list[tuple[Hashable, dict[str, Any]]]:
    """An empty cell gives no value. An index of more than row numbers gives the names."""
    if len(set(frame.columns)) < len(frame.columns):
        raise ValueError("the table of scenarios has two columns of the same name")
    head = frame.head(MAX_SCENARIOS + 1)
    cells = zip(_limited(head.to_dict("records")), head.isna().to_dict("records"), strict=True)
    rows = [
        _values(k, {key: value for key, value in row.items() if not empty[key]})
        for k, (row, empty) in enumerate(cells)
    ]
    numbered = frame.index.dtype.kind in "iu" and frame.index.name is None
    if numbered or any(column in frame.columns for column in _NAME_COLUMNS):
        return [_of_row(row) for row in rows]
    return list(zip(frame.index.tolist(), rows, strict=True))


def _name_of(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={describe(value)}" for key, value in values.items()) or "default"


def plain(value: object) -> Any:
    """A name or value as strict JSON, in words if it is no number, text or short list of them."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        value = value.tolist()
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return [plain(item) for item in value]
    if value is None or type(value) in (bool, int, str):
        return value
    return float(value) if isinstance(value, float) and math.isfinite(value) else describe(value)


def describe(value: object) -> str:
    """A value as text that is the same in every run, with no address in it."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A frozen scipy distribution.
        frozen: Any = value
        arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(arguments)})"
    text = str(getattr(value, "__name__", value))
    if " at 0x" in text or text == "<lambda>" or len(text) > 200:
        return f"{type(value).__name__} {fingerprint(value).digest[:6]}"
    return text


def _digest(values: Mapping[str, Any]) -> str:
    return fingerprint(sorted(values.items(), key=lambda item: item[0])).digest
