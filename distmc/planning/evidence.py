"""What a plan knows about the samples: from the user's figures, or from pilots."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from distmc.engine.cluster.cores import usable_cores
from distmc.engine.fewer.sources import inputs_of
from distmc.engine.pieces import outside_limits
from distmc.methods.base import Goal, Method
from distmc.methods.bounded import Bounded
from distmc.methods.forecast import samples_needed
from distmc.methods.intervals import aim
from distmc.methods.qmc import Decay, Lattice, Sobol
from distmc.options import Options
from distmc.planning import pilot
from distmc.samples.outputs import NUMBER, Floats, Layout, Limits, as_setting, numbers_in
from distmc.simulators.base import Simulator

_PILOT_CALLS, _PILOT_VALUES = 2000, 1 << 22
_PILOT_KEYWORDS = (
    "seed client workers threads_per_sample cores_per_sample max_concurrent resources on_failure "
    "retries sample_timeout progress"
)
_ROUGH = 0.15  # A forecast whose standard error is a larger share of it gets a warning.


@dataclass(frozen=True)
class Evidence:
    """`means`, `stds` and `kurtoses` have an entry for each output, NaN if it is unknown."""

    goal: Goal
    limits: Limits | None
    means: Sequence[float]
    stds: Sequence[float]
    kurtoses: Sequence[float]
    workers: int
    sample_time: float = math.nan
    n_pilot: int = 0
    seed: int | None = None
    success_rate: float = 1.0
    caveats: tuple[str, ...] = ()
    decays: Mapping[str, Decay] = field(default_factory=dict)
    """How the error falls along each sequence that suits the simulator."""
    sequence_times: Mapping[str, float] = field(default_factory=dict)
    rows: Sequence[Floats] = ()
    """The pilot's first samples, for each level. All the other figures are the finest level's."""
    level_times: Sequence[float] = ()

    def timed(self, sample_time: float) -> Evidence:
        """With the user's time for a sample. The levels keep their measured proportions."""
        levels = [seconds / self.sample_time * sample_time for seconds in self.level_times[:-1]]
        return dataclasses.replace(
            self, sample_time=sample_time, sequence_times={}, level_times=[*levels, sample_time]
        )

    def samples_needed(self, method: Method, goal: Goal) -> int | None:
        if method.sequence:
            return self.decays[method.name].needed(goal.targets)
        means = [0.0 if math.isnan(mean) else mean for mean in self.means]
        stds = list(self.stds)
        if self.limits is not None and isinstance(method, Bounded):
            for j in (target.output for target in goal.targets):
                low, high = self.limits[j]
                means[j] = low / 2 + high / 2 if math.isnan(self.means[j]) else means[j]
                stds[j] = min(stds[j], _widest(means[j], low, high))
        n = samples_needed(method, goal, means, stds)
        return n if n is None or self.success_rate == 1 else math.ceil(n / self.success_rate)


def _widest(mean: float, low: float, high: float) -> float:
    """The largest standard deviation that samples within these limits can have."""
    return math.sqrt(mean - low) * math.sqrt(high - mean)


def from_figures(options: Options, std: object, mean: object) -> Evidence:
    if std is None:
        raise ValueError("give std, the standard deviation of one sample, or a simulator to pilot")
    if options.method.sequence:
        raise ValueError(
            f"the cost of {options.method.name} does not follow from std; give the Integrand"
        )
    if options.controls is not None:
        raise ValueError("what controls save does not follow from std; give the simulator")
    if options.client is not None:
        raise ValueError("without a simulator nothing runs on the cluster; give its size as cores")
    if mean is None and any(0 < x < math.inf for x in numbers_in(options.rel_tol)):
        raise ValueError("rel_tol is a share of the mean, so give a rough mean as well as std")
    spread = as_setting("std", std)
    centre = None if mean is None else as_setting("mean", mean)
    if not all(0 <= x < math.inf for x in numbers_in(spread)):
        raise ValueError(f"std must be finite and not negative, not {std}")
    if centre is not None and not all(map(math.isfinite, numbers_in(centre))):
        raise ValueError(f"mean must be finite, not {mean}")
    shapes = (Layout.of(spread), Layout.of(centre), options.implied_layout())
    layout = next((shape for shape in shapes if shape != NUMBER), NUMBER)
    unknown = (math.nan,) * len(layout)
    try:
        stds = layout.each("std", spread)
        means = unknown if centre is None else layout.each("mean", centre)
        goal, limits = options.goal(layout, Simulator()), options.limits(layout)
    except ValueError as error:
        raise ValueError(f"a sample is {layout}, but {error}") from None
    options.method.start(goal)
    if limits is not None:
        for j in (target.output for target in goal.targets):
            _check_possible(means[j], stds[j], *limits[j])

    workers = usable_cores() // options.cores if options.workers is None else options.workers
    return Evidence(goal, limits, means, stds, unknown, max(1, workers))


def _check_possible(mean: float, std: float, low: float, high: float) -> None:
    mean = low / 2 + high / 2 if math.isnan(mean) else mean
    if not low <= mean <= high:
        raise ValueError(f"mean must lie between the limits {low:g} and {high:g}, not {mean:g}")
    # A rounded figure, such as 0.1 for a probability of 0.01, may be a little too large.
    if std > 1.1 * (widest := _widest(mean, low, high)):
        raise ValueError(
            f"std is {std:g}, but samples in [{low:g}, {high:g}] with mean {mean:g} cannot have "
            f"one above {widest:.4g}"
        )


def from_pilot(
    options: Options, simulator: Simulator, samples: int | None, seconds: float
) -> Evidence:
    # Refuse what can be refused before the pilot is paid for.
    options.check_suits(simulator)
    if options.method.sequence:
        simulator.prepared(options.method.sequence)
    if options.controls == "parameters":
        inputs_of(simulator, int)
    options.method.start(options.goal(options.implied_layout(), simulator))

    keywords: dict[str, Any] = {name: getattr(options, name) for name in _PILOT_KEYWORDS.split()}
    size = samples or (_PILOT_CALLS if simulator.per_sample else _PILOT_VALUES)
    controlled = options.controls is not None
    sequences = [] if controlled else list(_sequence_methods(options.method, simulator))
    seconds /= 1 + len(sequences)
    prepared = simulator.prepared(None)
    result, level_times, rows = pilot.independent(prepared, size, seconds, keywords, controlled)
    layout, successes = result.layout, result.n_samples - result.n_failed
    if successes < 2:
        raise ValueError(f"only {successes} of the pilot's samples succeeded; raise pilot_samples")
    try:
        goal, limits = options.goal(layout, simulator), options.limits(layout)
    except ValueError as error:
        raise ValueError(f"the simulator returns {layout}, but {error}") from None
    assert result.extremes is not None
    for extreme in result.extremes.min, result.extremes.max:
        if limits and (cause := outside_limits(layout, layout.row(extreme), limits)):
            raise ValueError(f"a sample of the pilot {cause}")
    if math.inf in layout.row(result.std):
        raise ValueError("the pilot's standard deviation is beyond the range of a float")

    decays, times = {}, {}
    for method in sequences:
        decays[method.name], times[method.name] = pilot.along_sequence(
            simulator, method, size, seconds, keywords | {"seed": result.seed}
        )
    known = Evidence(
        goal,
        limits,
        means=layout.row(result.mean),
        stds=layout.row(result.std),
        kurtoses=layout.row(result.kurtosis),
        workers=max(1, result.workers),
        sample_time=level_times[-1],
        n_pilot=result.n_samples,
        seed=result.seed,
        success_rate=successes / result.n_samples,
        decays=decays,
        sequence_times=times,
        rows=rows,
        level_times=level_times,
    )
    return dataclasses.replace(known, caveats=tuple(_caveats(known, successes)))


def _sequence_methods(chosen: Method, simulator: Simulator) -> Iterator[Sobol | Lattice]:
    for method in (Sobol(), Lattice()):
        with contextlib.suppress(TypeError, ValueError):
            simulator.prepared(method.sequence)
            yield chosen if isinstance(chosen, type(method)) else method


def _caveats(known: Evidence, n: int) -> Iterator[str]:
    label, errors = known.goal.layout.label, {}
    for target in known.goal.targets:
        j = target.output
        if not known.stds[j]:
            yield (
                f"the pilot's {n:,} samples of {label(j)} were identical, so the forecast is only "
                "a lower limit; for a rare event, raise pilot_samples and pilot_time"
            )
            return
        # Cost goes as s²/ε², so its relative error is that of s² and twice that of ε.
        variance = max(known.kurtoses[j] - 1, 2) / n
        if (width := aim(target, known.means[j])) > target.abs_tol:
            relative = known.stds[j] / abs(known.means[j])
            variance += 4 * relative * relative / n
        errors[j] = (known.stds[j] / width if width else math.inf), math.sqrt(variance)
    hardest = max(errors, key=lambda j: errors[j][0])
    if (error := errors[hardest][1]) > _ROUGH:
        doubt = f"{error:.0%}" if error < 1 else "100% or more"
        yield (
            f"a pilot of {n:,} samples leaves the forecast uncertain by {doubt}; raise "
            "pilot_samples and pilot_time for a better one"
        )
