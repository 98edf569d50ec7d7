"""Integrals as simulators: at independent points, along one sequence, or in replicated sets."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distmc.samples import stream
from distmc.samples.outputs import BadValue, Floats, Layout, Rows, read_cell
from distmc.samples.sequences import MAX_POINTS, point_count
from distmc.samples.stream import Cell, Cells
from distmc.simulators.base import SampleFailed, Simulator
from distmc.simulators.functions import function_label
from distmc.simulators.keywords import with_keywords
from distmc.simulators.marginals import Domain
from distmc.simulators.points import lattice, sobol
from distmc.simulators.points.words import Points, Words, random_words, to_unit

_MAX_DIMENSIONS = {"sobol": sobol.MAX_DIMENSION, "lattice": lattice.MAX_DIMENSION}

# A slice of 2¹⁶ coordinates stays in the cache. In high dimensions it grows towards 256 points,
# so that a loop over the columns is not all overhead, but never beyond 2²⁰ coordinates (8 MB).
_USUAL_SLICE, _FEW_POINTS, _LARGEST_SLICE = 1 << 16, 256, 1 << 20


class Integrand(Simulator):
    """The integral of `f` over the unit cube, or its expectation under independent marginals.

    One sample is the value at one point. The points are independent, unless the method is
    `Sobol` or `Lattice`.

    Parameters
    ----------
    f
        Takes an array of shape (n, d), with a row for each point. Returns an array of shape (n,)
        or (n, outputs), or a dict of arrays of shape (n,).
    domain
        d, for the open unit cube, or a list of d frozen scipy distributions.

    Examples
    --------
    >>> import distmc
    >>> from scipy import stats
    >>> area = distmc.Integrand(lambda x: x[:, 0] * x[:, 1], [stats.norm(2, 1), stats.expon()])
    >>> round(distmc.estimate(area, abs_tol=0.02, seed=7, workers=0).mean, 1)
    2.0
    """

    per_sample = False

    def __init__(self, f: Callable[[Floats], Any], domain: int | Sequence[Any]) -> None:
        if not callable(f):
            raise TypeError(f"the integrand must be callable, not {f!r:.80}")
        self.function = f
        self._domain = Domain(domain)

    def __call__(self, x: Floats) -> Any:
        return self.function(x)

    def __repr__(self) -> str:
        return f"Integrand({self.label}, dimension={self.dimension})"

    @property
    def dimension(self) -> int:
        return self._domain.dimension

    @property
    def laws(self) -> list[Any] | None:
        """Each coordinate's distribution, as a frozen one of scipy's. None for the unit cube."""
        return self._domain.marginals()

    @property
    def label(self) -> str:
        return function_label(self.function)

    def bind(self, values: Mapping[str, Any]) -> Integrand:
        bound = copy.copy(self)
        bound.function = with_keywords(self.function, self.label, ("x",), values)
        return bound

    def prepared(self, sequence: str | None) -> Simulator:
        return self if sequence is None else _AlongSequence(self, sequence)

    def identity(self) -> object:
        return "integrand", self.function, self._domain.identity()

    def draw(self, seed: int, cell: Cell) -> object:
        return _joined(self._values(self._random_slices(seed, cell)))

    def unit_points(self, seed: int, cell: Cell) -> Iterator[Floats]:
        """The points of the unit cube that `draw` maps to the domain, some rows at a time."""
        return map(to_unit, self._random_slices(seed, cell))

    def _random_slices(self, seed: int, cell: Cell) -> Iterator[Words]:
        rng = stream.generator(seed, cell.number)
        for _, size in self._slices(cell.start, cell.stop):
            yield random_words(rng, size, self.dimension)

    def _slices(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The start and size of each slice. All but the last have the same power of two."""
        fitting = max(
            _USUAL_SLICE // self.dimension, min(_FEW_POINTS, _LARGEST_SLICE // self.dimension)
        )
        size = 1 << (fitting.bit_length() - 1)
        return ((first, min(size, stop - first)) for first in range(start, stop, size))

    def _values_at(self, points: Points, start: int, stop: int) -> Iterator[tuple[Layout, Floats]]:
        return self._values(points.block(*piece) for piece in self._slices(start, stop))

    def _values(self, slices: Iterable[Words]) -> Iterator[tuple[Layout, Floats]]:
        """The outputs, and a row of their values for each point, slice by slice."""
        layout = None
        for words in slices:
            x = self._domain.mapped(to_unit(words))
            # On a square array, an f that takes rows for coordinates would pass for correct.
            for part in np.array_split(x, 2) if len(x) == self.dimension > 1 else (x,):
                try:
                    layout, values = read_cell(self.function(part), len(part), layout)
                except BadValue as problem:
                    raise SampleFailed(
                        f"{problem} (the integrand got x of shape {part.shape}, with a row for "
                        "each point)"
                    ) from None
                yield layout, values.copy()  # f may reuse its buffer.


def _joined(slices: Iterable[tuple[Layout, Floats]]) -> Rows:
    layouts, arrays = zip(*slices, strict=True)
    return Rows(layouts[0], arrays[0] if len(arrays) == 1 else np.concatenate(arrays))


def _checked_sequence(sequence: object, dimension: int) -> str:
    if not isinstance(sequence, str) or sequence not in _MAX_DIMENSIONS:
        raise ValueError(f"sequence must be 'sobol' or 'lattice', not {sequence!r:.80}")
    if dimension > _MAX_DIMENSIONS[sequence]:
        others = [name for name, limit in _MAX_DIMENSIONS.items() if dimension <= limit]
        raise ValueError(
            f"the {sequence} sequence has at most {_MAX_DIMENSIONS[sequence]:,} dimensions, and "
            f"the integrand has {dimension:,}; use {' or '.join([*others, 'independent points'])}"
        )
    return sequence


class _AlongSequence(Simulator):
    """Sample i is the integrand at point i of one randomized sequence."""

    per_sample = False
    cells = Cells(dyadic=True)
    max_samples = MAX_POINTS

    def __init__(self, integrand: Integrand, sequence: str) -> None:
        self._integrand = integrand
        self._sequence = _checked_sequence(sequence, integrand.dimension)
        self._randomized: tuple[int, Points] | None = None

    @property
    def label(self) -> str:
        return self._integrand.label

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        return _AlongSequence(self._integrand.bind(values), self._sequence)

    def identity(self) -> object:
        return "sequence", self._sequence, self._integrand.identity()

    def draw(self, seed: int, cell: Cell) -> object:
        if self._randomized is None or self._randomized[0] != seed:
            randomize = sobol.sequence if self._sequence == "sobol" else lattice.ShiftedLattice
            rng = stream.keyed_generator(seed, f"points:{self._sequence}")
            self._randomized = seed, randomize(self._integrand.dimension, rng)
        return _joined(self._integrand._values_at(self._randomized[1], cell.start, cell.stop))


class Replicated(Simulator):
    """Sample i is the integrand's mean over the i-th independent randomization of a point set."""

    def __init__(self, integrand: Integrand, points: int, sequence: str) -> None:
        if not isinstance(integrand, Integrand):
            raise TypeError(f"replicated needs distmc.Integrand(f, domain), not {integrand!r:.80}")
        self.integrand = integrand
        self.points = point_count("points", points)
        self.sequence = _checked_sequence(sequence, integrand.dimension)

    def __repr__(self) -> str:
        return f"replicated({self.integrand!r}, points={self.points}, sequence={self.sequence!r})"

    @property
    def label(self) -> str:
        return f"replicated({self.integrand.label})"

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        return Replicated(self.integrand.bind(values), self.points, self.sequence)

    def identity(self) -> object:
        return "replicated", self.sequence, self.points, self.integrand.identity()

    def draw(self, seed: int, cell: Cell) -> object:
        dimension, rng = self.integrand.dimension, stream.generator(seed, cell.number)
        points: Points = (
            sobol.point_set(dimension, rng, self.points)
            if self.sequence == "sobol"
            else lattice.ShiftedLattice(dimension, rng)
        )
        mean: Any = 0.0
        least: Any = np.inf
        greatest: Any = -np.inf
        for layout, values in self.integrand._values_at(points, 0, self.points):  # noqa: B007
            with np.errstate(all="ignore"):  # The engine reports a value that is not finite.
                # Dividing first keeps the sum from overflowing. Only a contiguous axis is summed
                # pairwise; adding row after row would bias the mean by a hundred ulps.
                mean = mean + np.ascontiguousarray((values / self.points).T).sum(axis=1)
            least = np.minimum(least, values.min(axis=0))
            greatest = np.maximum(greatest, values.max(axis=0))
        # Rounding must not carry the mean beyond limits that every value keeps to.
        return layout.shaped(np.clip(mean, least, greatest).tolist())


def replicated(integrand: Integrand, points: int = 1024, sequence: str = "sobol") -> Replicated:
    """Make quasi-Monte Carlo guaranteed: one sample is the mean over a randomized point set.

    The randomizations are independent and each point is uniform, so the samples are independent
    and their mean is the integral. Any method for independent samples applies to them.

    Parameters
    ----------
    integrand
        An `Integrand`.
    points
        The size of each set: a power of two. A run evaluates `points` · `n_samples` points.
    sequence
        "sobol" (at most 4,096 dimensions) or "lattice" (at most 1,024).

    Notes
    -----
    A method's kurtosis bound then applies to the means of the sets, not to the integrand.

    Examples
    --------
    >>> import distmc
    >>> product = distmc.Integrand(lambda x: x.prod(axis=1), 3)
    >>> result = distmc.estimate(distmc.replicated(product), abs_tol=1e-5, seed=7, workers=0)
    >>> round(result.mean, 4), result.guaranteed
    (0.125, True)
    """
    return Replicated(integrand, points, sequence)
