"""A plan: its figures, and how they are shown."""

from __future__ import annotations

import dataclasses
import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from distmc.display import formatting, gains
from distmc.methods.base import Method
from distmc.result import Shaped
from distmc.samples.outputs import Layout, Setting, numbers_in


class Cost(NamedTuple):
    """The predicted cost of one method at `factor` times the tolerance that was asked for.

    `n_samples` is None if the run would never end, and a time is NaN if it is unknown.
    """

    method: str
    factor: float
    n_samples: int | None
    core_hours: float
    wall_time: float
    guaranteed: bool


class Bound(NamedTuple):
    """With probability 1 − `beta`, `TwoStage` with these parameters takes at most `n_samples`."""

    n_samples: int
    beta: float
    kurtosis_max: float
    n_sigma: int
    inflation: float


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `distmc.plan` predicts. A figure that is not known is NaN.

    Attributes
    ----------
    n_samples, core_hours, wall_time
        The cost of `method` at the tolerance; `wall_time` is in seconds. `n_samples` is None if
        the run would never end.
    costs
        The same for each method that applies, at twice, once and half the tolerance.
    alternatives, gain
        The cost of `method` without the controls or levels that were asked for or, if none was,
        with `controls="parameters"`; and what those do, as JSON values. Both may be empty.
    bound, best_bound
        Theorem 6's bound on the cost of `TwoStage`, and the least that any `n_sigma` and
        `inflation` make it. The theorem is for `abs_tol` alone; otherwise they are None.
    mean, std, kurtosis
        As given, or as the pilot found them, in the sample's shape.
    sample_time, workers
        The seconds that a sample takes, and how many run at once.
    n_pilot, seed
        The size of the pilot, and the seed that repeats the plan; 0 and None without one.
    warnings
        What limits the trust that the prediction deserves.
    """

    n_samples: int | None
    core_hours: float
    wall_time: float
    method: Method
    abs_tol: Setting
    rel_tol: Setting
    alpha: float
    costs: tuple[Cost, ...]
    bound: Bound | None
    best_bound: Bound | None
    mean: Shaped
    std: Shaped
    kurtosis: Shaped
    sample_time: float
    workers: int
    n_pilot: int
    seed: int | None
    warnings: tuple[str, ...]
    alternatives: tuple[Cost, ...] = ()
    gain: dict[str, Any] | None = None
    structure: Layout | None = None

    @property
    def _layout(self) -> Layout:
        return self.structure or Layout.of(self.std)

    def to_dict(self) -> dict[str, Any]:
        """The plan as strict JSON values: an unknown or infinite figure is None."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del fields["structure"]
        for name in ("mean", "std", "kurtosis"):
            fields[name] = self._layout.plain(self._layout.row(fields[name]))
        fields["method"] = {"name": self.method.name, **vars(self.method)}
        for name in ("costs", "alternatives"):
            fields[name] = [cost._asdict() for cost in fields[name]]
        for name in ("bound", "best_bound"):
            fields[name] = fields[name] and fields[name]._asdict()
        text = json.dumps(fields, default=lambda array: array.tolist())
        return dict(json.loads(text, parse_constant=lambda _: None))

    def __str__(self) -> str:
        details = *self._table(), *self._gain(), *self._bounds()
        return "\n".join([self._headline(), self._basis(), "", *details])

    __repr__ = __str__

    def _headline(self) -> str:
        if self.n_samples is None:
            return f"{self.method.name}: no number of samples is likely to meet the tolerance"
        line = f"{self.method.name}: about {formatting.count(self.n_samples, 'sample')}"
        if math.isnan(self.wall_time):
            return line
        return (
            f"{line}, {formatting.figure(self.core_hours, 3)} core-hours, "
            f"{formatting.duration(self.wall_time)} on {formatting.count(self.workers, 'worker')}"
        )

    def _basis(self) -> str:
        layout = self._layout
        facts = [f"{formatting.confidence(self.alpha)} confidence"]
        if len(layout) > 1:
            facts.append(f"{len(layout):,} outputs")
        else:
            for name in ("mean", "std", "kurtosis"):
                if not math.isnan(value := layout.row(getattr(self, name))[0]):
                    facts.append(f"{name} {formatting.figure(value, 3)}")
        if not math.isnan(self.sample_time):
            facts.append(f"{self.sample_time:.2g} s a sample")
        source = f" (pilot of {self.n_pilot:,}, seed {self.seed})" if self.n_pilot else ""
        return ", ".join(facts) + source

    def _table(self) -> list[str]:
        timed = not math.isnan(self.sample_time)
        rows = [["method", "tolerance", "samples", "core-hours", "wall time"]]
        first = [cost for cost in self.costs if cost.method == self.method.name]
        for cost in [*first, *self.alternatives, *self.costs[len(first) :]]:
            rows.append(
                [
                    cost.method if cost.guaranteed else f"{cost.method} (heuristic)",
                    self._tolerance(cost.factor),
                    "no end" if cost.n_samples is None else formatting.integer(cost.n_samples),
                    formatting.figure(cost.core_hours, 3),
                    _duration(cost.wall_time),
                ]
            )
        return _aligned([row[: 5 if timed else 3] for row in rows])

    def _gain(self) -> list[str]:
        if self.gain is None:
            return []
        if self.gain["kind"] == "controls":
            words = gains.of_outputs(self.gain["outputs"])
            return ["", f"On the pilot's first {self.gain['n_pilot']:,} samples, {words}."]
        levels, rows = self.gain["levels"], [["level", "seconds a run", "runs", "in each sample"]]
        for level in levels:
            runs = (
                formatting.UNKNOWN if level["runs"] is None else formatting.integer(level["runs"])
            )
            each = formatting.integer(level["per_sample"]) if level["per_sample"] else "left out"
            rows.append([str(level["level"]), f"{level['seconds']:.2g}", runs, each])
        costs = (float(f"{level['seconds'] / levels[0]['seconds']:.2g}") for level in levels)
        listed = ", ".join(f"{cost:g}" for cost in costs)
        return ["", *_aligned(rows), "", f"As measured, costs=[{listed}]."]

    def _tolerance(self, factor: float) -> str:
        absolute, relative = (
            set(numbers_in(setting)) - {math.inf} or {0.0}
            for setting in (self.abs_tol, self.rel_tol)
        )
        if len(absolute) > 1 or len(relative) > 1:
            return "as given" if factor == 1 else f"× {factor:g}"
        sizes = (factor * absolute.pop(), ""), (100 * factor * relative.pop(), "%")
        return " or ".join(f"{size:.4g}{unit}" for size, unit in sizes if size)

    def _bounds(self) -> list[str]:
        if self.bound is None or self.best_bound is None:
            return []
        return [
            "",
            f"With probability {formatting.confidence(self.bound.beta)}, if kurtosis ≤ "
            f"{self.bound.kurtosis_max:.4g}, two-stage takes at most",
            *(
                f"  {formatting.count(bound.n_samples, 'sample')} with n_sigma={bound.n_sigma} "
                f"(inflation {_inflation(bound.inflation)}){remark}"
                for bound, remark in ((self.bound, ""), (self.best_bound, ", the least such bound"))
            ),
        ]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def _duration(seconds: float) -> str:
    return formatting.UNKNOWN if math.isnan(seconds) else formatting.duration(seconds)


def _inflation(value: float) -> str:
    """Three digits of the excess over 1, which may be tiny."""
    return f"{1 + float(f'{value - 1:.3g}'):.12g}"
