"""The result of a run."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from distmc.methods.base import Method
from distmc.samples.outputs import Layout, Setting

if TYPE_CHECKING:
    from bokeh.models.ui import UIElement

    from distmc.simulators.parameter_summary import Summary

Shaped: TypeAlias = Any
"""A figure for each output, in the sample's structure. See docs/outputs.md."""

Status = Literal["running", "converged", "max_samples", "max_time", "cancelled", "failed"]

FIGURES = ("mean", "half_width", "std", "std_error", "kurtosis")
"""The fields of a result that hold one `Shaped` each."""


class Milestone(NamedTuple):
    """The state of a run at one time. `mean`, `low` and `high` have an entry for each output."""

    n_samples: int
    n_evaluated: int
    elapsed: float
    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


class Histogram(NamedTuple):
    """`counts[j]` samples lie in [`edges[j]`, `edges[j + 1]`), among the first 2²⁰ of the run."""

    edges: tuple[float, ...]
    counts: tuple[int, ...]


class Extremes(NamedTuple):
    """The least and greatest sample and their indices, each in the sample's shape."""

    min: Shaped
    max: Shaped
    argmin: Shaped
    argmax: Shaped


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of a simulator's mean, with its interval and what is known of its validity.

    A figure that is not known yet is NaN.

    Attributes
    ----------
    mean, half_width, interval
        In the sample's structure, as plain numbers in `units`. `interval` is `(low, high)`, and
        unbounded while too little is known. `half_width` is its larger side.
    std, kurtosis
        Of all the samples used. A Gaussian's kurtosis is 3. With controls, `kurtosis` and
        `std_error` are those of the residual, which is what the method averages. For a multilevel
        simulator all the diagnostics are those of the combined samples.
    std_error
        The usual standard error of `mean`. It carries no guarantee.
    status
        "converged", "max_samples", "max_time", "cancelled" or "failed"; "running" in a snapshot.
    guaranteed
        The interval is finite and proved under `assumption`, and there are no `doubts`.
    assumption, kurtosis_max
        What the method's proof assumes; None where there is no proof, or no kurtosis bound.
    doubts
        Those of the `warnings` that cleared `guaranteed`.
    n_samples, n_pilot
        The method used samples 0 ≤ i < n_samples, and the mean is over n_pilot ≤ i < n_samples.
    n_evaluated, n_failed
        Samples that this call evaluated, used or not; samples that were skipped.
    n_audited, audited
        The extra runs that this call's audit made, which `n_evaluated` leaves out; whether the
        audit, in this call or an earlier one on the checkpoint, has checked any sample.
    n_calls, gain
        The runs used at each level of a multilevel simulator, the pilot's included, and one entry
        for any other; what controls or levels gained, as JSON values, or None.
    parameters
        The range, mean and standard deviation of each of the simulator's parameters.
    n_forecast
        The total that the tolerance is expected to need; None if unknown.
    simulator, seed, alpha, abs_tol, rel_tol, method, max_samples, max_time, versions
        What repeats the run. `simulator` is a label.
    command
        The command line that made the run, if there was one.
    elapsed, workers
        Seconds since the call, and how many samples the cluster could last run at once.
    history, histogram, extremes
        Diagnostics of bounded size. `histogram` is one `Histogram`, or tuples and dicts of them.
        It and `extremes` are None before the first sample.
    """

    mean: Shaped
    half_width: Shaped
    interval: tuple[Shaped, Shaped]
    std: Shaped
    std_error: Shaped
    kurtosis: Shaped
    status: Status
    guaranteed: bool
    assumption: str | None
    kurtosis_max: float | None
    n_samples: int
    n_pilot: int
    n_evaluated: int
    n_failed: int
    n_forecast: int | None
    simulator: str
    seed: int
    alpha: float
    abs_tol: Setting
    rel_tol: Setting
    method: Method
    max_samples: int | None
    max_time: float | None
    versions: dict[str, str]
    elapsed: float
    workers: int
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    history: tuple[Milestone, ...]
    histogram: Any
    extremes: Extremes | None
    n_audited: int = 0
    audited: bool = False
    n_calls: tuple[int, ...] = ()
    gain: dict[str, Any] | None = None
    parameters: dict[str, Summary] = dataclasses.field(default_factory=dict)
    command: str | None = None
    structure: Layout | None = None

    def __post_init__(self) -> None:
        vars(self).update(n_calls=self.n_calls or (self.n_samples,))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields."""
        vars(self).update({"parameters": {}} | state)
        self.__post_init__()

    @property
    def layout(self) -> Layout:
        """The names of the outputs. `layout.row(figure)` lists a figure in their order."""
        return Layout.of(self.mean) if self.structure is None else self.structure

    @property
    def units(self) -> dict[str, str]:
        """The unit of each output that has one, by name. A lone output is named "value"."""
        layout = self.layout
        return {name: unit for name, unit in zip(layout.names, layout.units, strict=True) if unit}

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: an unknown or infinite figure is None."""
        layout = self.layout

        def plain(figure: Shaped) -> Any:
            return layout.plain(layout.row(figure))

        figures = {name: plain(getattr(self, name)) for name in FIGURES}
        figures["interval"] = list(map(plain, self.interval))
        if self.extremes is not None:
            figures["extremes"] = Extremes(*map(plain, self.extremes))
        if self.histogram is not None:
            figures["histogram"] = plain(self.histogram)
        fields = plain_fields(dataclasses.replace(self, **figures), True, without=["structure"])
        return fields | {"units": self.units}

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each output, indexed by its name."""
        from distmc.display import table

        return table.frame(table.rows(self)).set_index("output")

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_frame` as a CSV file. It does not need pandas."""
        from distmc.display import table

        table.save(table.rows(self), path)

    def __str__(self) -> str:
        from distmc.display.text import summary

        return summary(self)

    def __repr__(self) -> str:
        return f"<Result: {self}>"

    def _repr_html_(self) -> str:
        from distmc.display.html import summary

        return summary(self)

    def plot(self) -> UIElement:
        """The report as a Bokeh layout, for `bokeh.io.show` or a document of your own."""
        from distmc.display.page.report import layout

        return layout(self)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML file that works offline."""
        from distmc.display.page.report import save

        save(self, path)


def plain_fields(result: Result, strict: bool, without: Collection[str]) -> dict[str, Any]:
    """A result's fields as dicts, lists and scalars. `strict` turns NaN and infinity into None."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        return None if strict and isinstance(value, float) and not math.isfinite(value) else value

    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    fields["method"] = {"name": result.method.name, **dataclasses.asdict(fields["method"])}
    return {name: plain(value) for name, value in fields.items() if name not in without}
