"""Where controls come from: outputs of known mean, parameters, or an integrand's coordinates.

A sample's parameters follow from the seed and its index, so they are drawn again here. That is why
workers need not send them, and why a checkpoint made without controls can be resumed with them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from distmc.engine.fewer.laws import factors_of
from distmc.methods.fewer.terms import Fit, Points
from distmc.methods.fewer.variables import Centred, Variable
from distmc.samples.outputs import Floats, Layout
from distmc.samples.stream import Cell, Cells
from distmc.simulators.base import Simulator
from distmc.simulators.integrand import Integrand

_MAX_VARIABLES = 1000  # The largest pilot could not tell more of them apart.
_ROWS_AT_ONCE = 4096


class KnownMeans:
    """Outputs whose means the user has stated."""

    def __init__(self, layout: Layout, stated: Mapping[int, float]) -> None:
        self.stated = stated
        self.variables = [Variable(layout.titles[j], Centred(m), 0) for j, m in stated.items()]

    def points(self, start: int, rows: Floats) -> Points:
        return Points(self.variables, rows[:, list(self.stated)], ranked=False)

    def fitted(self, fits: Sequence[Fit], start: int, rows: Floats) -> Floats:
        points = self.points(start, rows)
        return np.column_stack([fit.at(points) for fit in fits])


class Drawn(ABC):
    """Inputs that distmc draws. Fits are worked out for whole cells, whatever rows have come."""

    cells: Cells
    ranked: bool

    def __init__(self, seed: Callable[[], int]) -> None:
        self.stated: Mapping[int, float] = {}
        self._seed = seed
        self._drawn: list[Floats] = []
        self._latest: tuple[Cell, Floats] | None = None

    @property
    @abstractmethod
    def variables(self) -> Sequence[Variable]: ...

    @abstractmethod
    def _table(self, cell: Cell, columns: list[int]) -> Iterator[Floats]:
        """Some variables at the samples of a cell, a slice of rows at a time."""

    def points(self, start: int, rows: Floats) -> Points:
        every = list(range(len(self.variables)))
        while (have := sum(map(len, self._drawn))) < start + len(rows):
            self._drawn += self._table(self.cells.cell(have), every)
        table = np.concatenate(self._drawn)[start : start + len(rows)]
        return Points(self.variables, table, self.ranked)

    def fitted(self, fits: Sequence[Fit], start: int, rows: Floats) -> Floats:
        parts, stop = [], start + len(rows)
        while start < stop:
            cell = self.cells.cell(start)
            if self._latest is None or self._latest[0] != cell:
                self._latest = cell, np.concatenate(list(self._fitted(fits, cell)))
            parts.append(self._latest[1][start - cell.start : stop - cell.start])
            start = cell.stop
        return np.concatenate(parts)

    def _fitted(self, fits: Sequence[Fit], cell: Cell) -> Iterator[Floats]:
        used = sorted({variable for fit in fits for term in fit.terms for variable, _ in term})
        for table in self._table(cell, used):
            for first in range(0, len(table), _ROWS_AT_ONCE):
                part = table[first : first + _ROWS_AT_ONCE]
                points = Points(self.variables, part, self.ranked, used)
                yield np.column_stack([fit.at(points) for fit in fits])


class DrawnParameters(Drawn):
    cells, ranked = Cells(batch=32), False

    def __init__(self, simulator: Simulator, seed: Callable[[], int]) -> None:
        super().__init__(seed)
        self._parameters = simulator.parameters
        self._laws = _known_laws(simulator)

    @cached_property
    def variables(self) -> Sequence[Variable]:
        groups = {name: k for k, group in enumerate(self._parameters.groups) for name in group}
        factors = factors_of(list(self._laws.values()), ranked=False)
        return [Variable(n, each, groups[n]) for n, each in zip(self._laws, factors, strict=True)]

    def _table(self, cell: Cell, columns: list[int]) -> Iterator[Floats]:
        names = [self.variables[column].name for column in columns]
        drawn = (self._parameters.values(self._seed(), i) for i in range(cell.start, cell.stop))
        yield np.array([[values[name] for name in names] for values in drawn], float)


class Coordinates(Drawn):
    ranked = True

    def __init__(self, integrand: Integrand, seed: Callable[[], int]) -> None:
        super().__init__(seed)
        self._integrand, self.cells = integrand, integrand.cells

    @cached_property
    def variables(self) -> Sequence[Variable]:
        laws = self._integrand.laws or [None] * self._integrand.dimension
        factors = factors_of(laws[:_MAX_VARIABLES], ranked=True)
        return [Variable(f"x[{j}]", each, j) for j, each in enumerate(factors)]

    def _table(self, cell: Cell, columns: list[int]) -> Iterator[Floats]:
        return (unit[:, columns] for unit in self._integrand.unit_points(self._seed(), cell))


def has_inputs(simulator: Simulator) -> bool:
    """Whether `inputs_of` will take it."""
    return isinstance(simulator, Integrand) or bool(_known_laws(simulator))


def inputs_of(simulator: Simulator, seed: Callable[[], int]) -> Drawn:
    """The source for `controls="parameters"`. `seed` is asked once the run has one."""
    if isinstance(simulator, Integrand):
        return Coordinates(simulator, seed)
    if has_inputs(simulator):
        return DrawnParameters(simulator, seed)
    if groups := simulator.parameters.groups:
        raise ValueError(
            "controls='parameters' needs a parameter that is a number with a known distribution "
            f"of its own, unlike {groups[0][0]!r}; name outputs of known mean instead"
        )
    raise ValueError(
        f"controls='parameters' needs uncertain parameters, and {simulator.label} has none; "
        "declare them with distmc.Function(f, parameters=...) or Command(parameters=...), or use "
        "an Integrand"
    )


def _known_laws(simulator: Simulator) -> dict[str, Any]:
    laws = [
        (name, law)
        for name, law in simulator.parameters.marginals.items()
        if callable(getattr(law, "ppf", None)) and callable(getattr(law, "cdf", None))
    ]
    return dict(laws[:_MAX_VARIABLES])
