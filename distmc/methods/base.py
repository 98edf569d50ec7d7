"""What the engine asks of a method.

A `Method` holds the user's parameters. For each run it makes a `Rule`, a state machine that
names the next prefix of the sample stream whose sums it needs, and is told them.

Two counts must be kept apart. An *index* is a position in the stream: `Rule.ask`, the budget,
`n_samples` and `n_pilot` are indices. `Sums.n` counts the samples that succeeded, and is what the
formulas use. They differ only where failures are skipped.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from distmc.samples.outputs import NUMBER, Layout
from distmc.samples.stream import Cells
from distmc.samples.sums import Sums

DEFAULT_BUDGET = 10**9


@dataclass(frozen=True)
class Target:
    """An output inside the guarantee: the aim is |mean − μ| ≤ max(abs_tol, rel_tol·|μ|)."""

    output: int
    abs_tol: float = 0.0
    rel_tol: float = 0.0


@dataclass(frozen=True)
class Goal:
    """What a run is asked for.

    The `targets` share `alpha`, and an output without one is only reported. Either every target
    has a tolerance or none has, and then `max_samples` is given or the run is `timed`.
    """

    targets: tuple[Target, ...]
    alpha: float = 0.05
    max_samples: int | None = None
    timed: bool = False
    layout: Layout = NUMBER
    cells: Cells = field(default_factory=Cells)
    allow_constant: bool = False
    """An output that has never varied is taken to be constant, and casts no doubt."""

    @property
    def budget(self) -> int:
        """No index at or beyond this may be asked for."""
        return DEFAULT_BUDGET if self.max_samples is None else self.max_samples

    @property
    def has_tolerance(self) -> bool:
        return any(target.abs_tol or target.rel_tol for target in self.targets)


@dataclass(frozen=True)
class Report:
    """What a rule can say about a prefix of the stream."""

    n_pilot: int
    averaged: Sums
    """The sums of the samples from `n_pilot` on, whose mean is the estimate."""
    intervals: Mapping[int, tuple[float, float]]
    """The interval of each target's output, rounded outwards. One left out is unbounded."""
    proved: bool
    """The intervals are finite and follow from the method's assumption."""
    converged: bool
    """Every tolerance is met. Without tolerances it is False."""
    n_forecast: int | None
    """The total that the tolerance is expected to need, budget or no budget; None if unknown."""
    doubts: tuple[str, ...] = ()
    """Signs in the samples that the assumption is false, each with advice."""
    assumption: str | None = None
    """What the guarantee rests on, to follow "guaranteed if". None marks a heuristic."""
    kurtosis_max: float | None = None
    means: Mapping[int, float] = field(default_factory=dict)
    """Estimates that are not the plain average, by output."""
    std_errors: Mapping[int, float] = field(default_factory=dict)
    """Standard errors that are not std/√n, by output."""


class Rule(Protocol):
    """One run of a method. Its decisions depend on the goal and on what it is told, alone."""

    warnings: list[str]
    """Advice that should not wait for the end of the run. It only grows, and never repeats."""

    def ask(self) -> int | None:
        """The end of the prefix that is needed next, or None once converged or out of budget."""

    def tell(self, total: Sums) -> None:
        """Take the sums of all samples 0 ≤ i < `ask()`."""

    def horizon(self) -> int:
        """How far the run will very likely go, from `ask()` to the budget.

        The engine evaluates samples up to here before they are asked for. Too far wastes runs,
        and too near leaves workers idle.
        """

    def report(self, stop: int, total: Sums) -> Report:
        """Report on the samples 0 ≤ i < `stop`, whose sums are `total`, and change nothing.

        `stop` is the end of the last prefix told (at first, 0) or lies between that and `ask()`,
        as when the clock ends a run.
        """


class Method(Protocol):
    """A frozen dataclass of parameters."""

    name: ClassVar[str]
    can_skip: ClassVar[bool]
    """Whether the method stays valid when failed samples are left out."""
    sequence: ClassVar[str | None]
    """The low-discrepancy sequence that the method needs; None for independent samples."""

    def start(self, goal: Goal) -> Rule:
        """Begin a run, or raise ValueError if the goal does not suit the method.

        The engine calls this before any sample, with the outputs that the arguments imply, and
        again once the first sample has shown what they are.
        """
