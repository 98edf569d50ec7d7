"""Simulators that are Python functions: plain, vectorized and seed-taking."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, overload

from distmc.checks import whole_number
from distmc.samples import stream
from distmc.samples.stream import Cell, Cells
from distmc.simulators.base import Inputs, Simulator
from distmc.simulators.keywords import unbound, with_keywords

AnyFunction = Callable[..., Any]

DEFAULT_SEED_RANGE = (1, 2**31 - 1)


def function_label(function: object) -> str:
    function = unbound(function)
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

    leading: tuple[str, ...] = ("rng",)
    """What `arguments` gives."""

    def __init__(self, function: AnyFunction) -> None:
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

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        bound = copy.copy(self)
        bound.function = with_keywords(self.function, self.label, self.leading, values)
        return bound

    def identity(self) -> object:
        return "plain", self.function

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return (stream.generator(seed, cell.number),)

    def draw(self, seed: int, cell: Cell) -> object:
        return self.function(*self.arguments(seed, cell))


class Vectorized(Plain):
    """`function(rng, n)` gives the n samples of a cell."""

    per_sample = False
    leading = ("rng", "n")

    def __init__(self, function: AnyFunction, batch: int | None) -> None:
        super().__init__(function)
        self.cells = Cells(None if batch is None else whole_number("batch", batch, least=1))

    def identity(self) -> object:
        return "vectorized", self.function, self.cells.batch

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return stream.generator(seed, cell.number), cell.size


class Seeded(Plain):
    """`function(seed)` gives one sample."""

    leading = ("seed",)

    def __init__(self, function: AnyFunction, seed_range: tuple[int, int]) -> None:
        super().__init__(function)
        self.seed_range = low, high = checked_seed_range(seed_range)
        self.max_samples = high - low + 1

    def identity(self) -> object:
        return "seeded", self.function, self.seed_range

    def arguments(self, seed: int, cell: Cell) -> tuple[object, ...]:
        return (self.inputs(seed, cell.start).seed,)

    def inputs(self, seed: int, index: int) -> Inputs:
        return Inputs(stream.integer_seed(seed, index, self.seed_range), {})


def as_simulator(simulator: Simulator | AnyFunction) -> Simulator:
    return simulator if isinstance(simulator, Simulator) else Plain(simulator)


@overload
def vectorized(f: AnyFunction, batch: int | None = None) -> Vectorized: ...
@overload
def vectorized(*, batch: int | None = None) -> Callable[[AnyFunction], Vectorized]: ...
def vectorized(
    f: AnyFunction | None = None, batch: int | None = None
) -> Vectorized | Callable[[AnyFunction], Vectorized]:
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
def seeded(f: AnyFunction, seed_range: tuple[int, int] = ...) -> Seeded: ...
@overload
def seeded(*, seed_range: tuple[int, int] = ...) -> Callable[[AnyFunction], Seeded]: ...
def seeded(
    f: AnyFunction | None = None, seed_range: tuple[int, int] = DEFAULT_SEED_RANGE
) -> Seeded | Callable[[AnyFunction], Seeded]:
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
