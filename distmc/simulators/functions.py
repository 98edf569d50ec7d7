"""Simulators that are Python functions: plain, vectorized and seed-taking."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, overload

from distmc.checks import whole_number
from distmc.samples import stream
from distmc.samples.stream import Cell, Cells
from distmc.simulators.base import Inputs, Simulator

Function = Callable[..., Any]

DEFAULT_SEED_RANGE = (1, 2**31 - 1)


def function_label(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def checked_seed_range(seed_range: object) -> tuple[int, int]:
    if not isinstance(seed_range, tuple | list) or len(seed_range) != 2:
        raise TypeError(f"seed_range must be a pair (least, greatest), not {seed_range!r}")
    low = whole_number("the least of seed_range", seed_range[0], least=-(2**256))
    high = whole_number("the greatest of seed_range", seed_range[1], least=low + 1)
    if high - low >= 2**256:
        raise ValueError("seed_range must hold at most 2**256 seeds")
    return low, high


class Plain(Simulator):
    """`function(rng)` gives one sample."""

    def __init__(self, function: Function) -> None:
        if not callable(function):
            raise TypeError(f"the simulator must be callable, not {function!r:.80}")
        self.function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"{type(self).__name__.lower()}({self.label})"

    @property
    def label(self) -> str:
        return function_label(self.function)

    def identity(self) -> object:
        return "plain", self.function

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return (stream.generator(seed, cell.number),)

    def draw(self, seed: int, cell: Cell) -> object:
        return self.function(*self.arguments(seed, cell))


class Vectorized(Plain):
    """`function(rng, n)` gives the n samples of a cell."""

    per_sample = False

    def __init__(self, function: Function, batch: int | None) -> None:
        super().__init__(function)
        self.cells = Cells(None if batch is None else whole_number("batch", batch, least=1))

    def identity(self) -> object:
        return "vectorized", self.function, self.cells.batch

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return stream.generator(seed, cell.number), cell.size


class Seeded(Plain):
    """`function(seed)` gives one sample."""

    def __init__(self, function: Function, seed_range: tuple[int, int]) -> None:
        super().__init__(function)
        self.seed_range = low, high = checked_seed_range(seed_range)
        self.max_samples = high - low + 1

    def identity(self) -> object:
        return "seeded", self.function, self.seed_range

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return (self.inputs(seed, cell.start).seed,)

    def inputs(self, seed: int, index: int) -> Inputs:
        return Inputs(stream.integer_seed(seed, index, self.seed_range), {})


def as_simulator(simulator: Simulator | Function) -> Simulator:
    return simulator if isinstance(simulator, Simulator) else Plain(simulator)


@overload
def vectorized(f: Function, batch: int | None = None) -> Vectorized: ...
@overload
def vectorized(*, batch: int | None = None) -> Callable[[Function], Vectorized]: ...
def vectorized(
    f: Function | None = None, batch: int | None = None
) -> Vectorized | Callable[[Function], Vectorized]:
    """Mark `f(rng, n)` as returning n independent samples along its first axis.

    It also works as a decorator, with or without `batch`.

    Parameters
    ----------
    f
        Returns an array of shape (n,) or (n, outputs), or a dict of arrays of shape (n,).
    batch
        The n of every call. By default n grows from 8 to 65,536 as the run goes on. The
        samples that a seed gives depend on it.

    Examples
    --------
    >>> import distmc
    >>> @distmc.vectorized
    ... def square(rng, n):
    ...     return rng.random(n) ** 2
    >>> round(distmc.estimate(square, abs_tol=0.001, seed=7, workers=0).mean, 2)
    0.33
    """
    return functools.partial(Vectorized, batch=batch) if f is None else Vectorized(f, batch)


@overload
def seeded(f: Function, seed_range: tuple[int, int] = ...) -> Seeded: ...
@overload
def seeded(*, seed_range: tuple[int, int] = ...) -> Callable[[Function], Seeded]: ...
def seeded(
    f: Function | None = None, seed_range: tuple[int, int] = DEFAULT_SEED_RANGE
) -> Seeded | Callable[[Function], Seeded]:
    """Mark `f(seed)` as taking a Python int, for a library that seeds itself.

    It also works as a decorator, with or without `seed_range`.

    Parameters
    ----------
    f
        Returns one sample.
    seed_range
        The least and greatest seed. No two samples of a run share a seed, so the range caps
        the budget.

    Notes
    -----
    The guarantee assumes that distinct seeds give independent samples.
    """
    if f is None:
        return functools.partial(Seeded, seed_range=seed_range)
    return Seeded(f, seed_range)
