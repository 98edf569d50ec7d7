"""A result seen one output at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

from distmc.display import formatting

if TYPE_CHECKING:
    from distmc.result import Result
    from distmc.samples.outputs import Setting


@dataclass(frozen=True)
class Estimate:
    """The figures of one output. `name` is fit to print, and empty if the sample is one number."""

    index: int
    name: str
    mean: float
    low: float
    high: float
    std: float
    std_error: float
    kurtosis: float
    abs_tol: float
    rel_tol: float
    approximate_width: float
    """From the standard error, by the central limit theorem; NaN if that says nothing yet."""
    unit: str = ""

    @property
    def bounded(self) -> bool:
        return all(map(math.isfinite, (self.mean, self.low, self.high)))

    @property
    def half_width(self) -> float:
        return max(self.mean - self.low, self.high - self.mean) if self.bounded else math.inf

    @property
    def report_only(self) -> bool:
        return math.isinf(self.abs_tol) or math.isinf(self.rel_tol)

    @property
    def tolerance(self) -> float:
        """The error that is allowed if the true mean is the estimate; 0 if there is no aim."""
        if self.report_only:
            return 0.0
        relative = self.rel_tol * abs(self.mean) if math.isfinite(self.mean) else 0.0
        return max(self.abs_tol, relative)

    @property
    def lopsided(self) -> bool:
        return self.bounded and min(self.mean - self.low, self.high - self.mean) < (
            0.8 * self.half_width - 4 * math.ulp(self.mean)
        )

    @property
    def approximate(self) -> bool:
        """Whether an interval from the standard error stands in for an unbounded one."""
        return not self.bounded and math.isfinite(abs(self.mean) + self.approximate_width)

    def __str__(self) -> str:
        """The mean ± a width, or alone where there is no interval of either kind."""
        return f"{self.figures} {printable(self.unit)}" if self.unit else self.figures

    @property
    def figures(self) -> str:
        """As `str`, without the unit."""
        if self.bounded:
            return " ± ".join(formatting.plus_minus(self.mean, self.low, self.high, self.tolerance))
        if self.approximate:
            low, high = self.mean - self.approximate_width, self.mean + self.approximate_width
            return " ± ".join(formatting.plus_minus(self.mean, low, high))
        return formatting.figure(self.mean, 6)


def estimates(result: Result) -> list[Estimate]:
    layout = result.layout
    figures = (result.mean, *result.interval, result.std, result.std_error, result.kurtosis)
    mean, low, high, std, std_error, kurtosis = (list(map(float, layout.row(f))) for f in figures)
    abs_tol, rel_tol = _each(result, result.abs_tol), _each(result, result.rel_tol)
    factor = student_quantile(result.alpha, _averaged(result) - 1)
    controls = (result.gain or {}).get("controls", ())
    return [
        Estimate(
            index=i,
            name="" if layout.kind == "number" else printable(title),
            mean=mean[i],
            low=low[i],
            high=high[i],
            std=std[i],
            std_error=std_error[i],
            kurtosis=kurtosis[i],
            abs_tol=math.inf if i in controls else abs_tol[i],
            rel_tol=rel_tol[i],
            # A standard error of zero says that nothing has varied yet, not that the mean is known.
            approximate_width=factor * std_error[i] or math.nan,
            unit=layout.units[i],
        )
        for i, title in enumerate(layout.titles)
    ]


def foremost(outputs: list[Estimate], limit: int) -> list[Estimate]:
    """At most `limit` outputs in their own order, those inside the guarantee by preference."""
    chosen = sorted(outputs, key=lambda output: output.report_only)[:limit]
    return sorted(chosen, key=lambda output: output.index)


def limiting(outputs: list[Estimate]) -> Estimate:
    """The first of the outputs that are furthest from their tolerance."""
    return max(
        outputs,
        key=lambda o: (not o.report_only, o.half_width / o.tolerance if o.tolerance else 0.0),
    )


def printable(text: str) -> str:
    """A user's text on one line, with no character that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) or "''"


def shortened(text: str, limit: int) -> str:
    """Text that fits `limit`. Names tend to differ at their ends, so the middle goes."""
    head = limit // 2
    return text if len(text) <= limit else f"{text[:head]}…{text[head + 1 - limit :]}"


def student_quantile(alpha: float, freedom: int) -> float:
    """Student's two-sided t, nearly; NaN below two degrees of freedom.

    A closed form spares printing a result the import of scipy.
    """
    if freedom < 2:
        return math.nan
    z = NormalDist().inv_cdf(max(alpha, 1e-300) / 2)
    exponent = z * z * (freedom - 5 / 6) / (freedom - 2 / 3 + 0.1 / freedom) ** 2
    return math.sqrt(freedom * math.expm1(min(exponent, 700)))


def _each(result: Result, tolerance: Setting) -> tuple[float, ...]:
    try:
        return result.layout.each("the tolerance", tolerance, 0.0)
    except ValueError:  # No sample has shown the outputs yet, or they did not fit.
        return (0.0,) * len(result.layout)


def _averaged(result: Result) -> int:
    """About how many samples the mean is over: which of them were skipped is not recorded."""
    succeeded = result.n_samples - result.n_failed
    return succeeded * (result.n_samples - result.n_pilot) // max(result.n_samples, 1)
