"""The front door for studies: `sweep` and `quantile`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, cast, get_args

import numpy as np

from distmc.api import options_from
from distmc.checks import finite_number
from distmc.methods.quantiles.rule import Side
from distmc.options import Options
from distmc.run import Run
from distmc.simulators.base import Simulator
from distmc.simulators.functions import as_simulator
from distmc.simulators.multilevel import Multilevel
from distmc.studies.quantile_analysis import QuantileAnalysis
from distmc.studies.quantile_result import Quantile
from distmc.studies.scenarios import Named, Scenarios, find_baseline, named
from distmc.studies.study import Study
from distmc.studies.sweep import Sweep

MAX_QUANTILES = 1000


def sweep(
    simulator: Simulator | Callable[..., Any],
    scenarios: Mapping[Any, Mapping[str, Any]] | Iterable[Mapping[str, Any]] | Any,
    *,
    baseline: Any = None,
    **keywords: Any,
) -> Study:
    """Estimate a simulator's mean in several scenarios, or their differences from a baseline.

    The scenarios share one cluster, checkpoint and samples file, and each stops when it has met
    the tolerance. Sample i has the same randomness in all of them.

    Parameters
    ----------
    simulator
        As for `estimate`. A function gets a scenario's values as keywords, and a `Command` as
        placeholders.
    scenarios
        A dict from each name to a dict of values; or a list of dicts or a DataFrame, in which a
        "scenario" or "name" entry is the name. There may be up to 1,000.
    baseline
        The name, or the values, of the scenario to compare the others with. The tolerance and the
        guarantee are then for each paired difference, and the means are only reported.
    **keywords
        Those of `estimate`. `alpha` covers the whole study, and `max_samples` is for each scenario.

    Examples
    --------
    >>> import distmc
    >>> def profit(rng, stock):
    ...     return 5 * min(stock, rng.poisson(20)) - 2 * stock
    >>> designs = {"now": {"stock": 15}, "more": {"stock": 21}}
    >>> study = distmc.sweep(profit, designs, baseline="now", abs_tol=1, seed=7, workers=0)
    >>> study.guaranteed, study.verdicts
    (True, {'more': 'above'})
    """
    options = options_from(keywords, "sweep")
    prepared, found, baseline = prepared_sweep(simulator, scenarios, baseline, options)
    run = Run(prepared, options, True, Sweep(prepared, found, baseline, options))
    return cast(Study, run._here())


def prepared_sweep(
    simulator: Simulator | Callable[..., Any], scenarios: object, baseline: object, options: Options
) -> tuple[Scenarios, Named, Any]:
    """The simulator of all the scenarios, their values by name, and the baseline's name."""
    given, found = single_level(simulator, "sweep", options), named(scenarios)
    baseline = None if baseline is None else find_baseline(found, baseline)
    return Scenarios(given, found, options.method.sequence), found, baseline


def quantile(
    simulator: Simulator | Callable[..., Any],
    q: float | Iterable[float],
    *,
    side: Side = "both",
    **keywords: Any,
) -> Quantile:
    """Estimate a quantile of a simulator's output, with limits that assume nothing of its law.

    The q-quantile is the least x with P(Y ≤ x) ≥ q.

    Parameters
    ----------
    simulator
        As for `estimate`.
    q
        Between 0 and 1, so 0.95 for the 95th percentile; or a list of up to 1,000.
    side
        "both", or "lower" or "upper" for that limit alone, which takes fewer runs.
    **keywords
        Those of `estimate`, other than `method` and `controls`. The tolerance is for each
        quantile, and `alpha` covers all. With `max_samples` alone the limits are the exact ones
        for that size. The run keeps every value, and at most 2·10⁷ of them.

    Examples
    --------
    >>> import distmc
    >>> p95 = distmc.quantile(lambda rng: rng.random(), 0.95, abs_tol=0.02, seed=7, workers=0)
    >>> p95.guaranteed, abs(p95.value - 0.95) <= 0.02
    (True, True)

    The greatest of 59 runs is an upper limit for the 95th percentile, with 95% confidence:

    >>> top = distmc.quantile(
    ...     lambda rng: rng.random(), 0.95, side="upper", max_samples=59, seed=7, workers=0
    ... )
    >>> top.interval[1] == top.extremes.max
    True
    """
    check_suits_quantiles(keywords)
    options = options_from(keywords, "quantile")
    levels, side = checked_levels(q), checked_side(side)
    prepared = single_level(simulator, "quantile", options).prepared(None)
    run = Run(prepared, options, True, QuantileAnalysis(prepared, levels, side, options))
    return cast(Quantile, run._here())


def check_suits_quantiles(keywords: Mapping[str, Any]) -> None:
    for name in ("method", "controls"):
        if keywords.get(name) is not None:
            raise ValueError(f"{name} is for a mean, and a quantile takes none; leave it out")


def checked_levels(q: object) -> float | tuple[float, ...]:
    if isinstance(q, np.ndarray):
        q = q.tolist()
    if isinstance(q, str | bytes | Mapping | set | frozenset) or not isinstance(q, Iterable):
        return _level(q)
    levels = tuple(_level(each) for _, each in zip(range(MAX_QUANTILES + 1), q, strict=False))
    if not 1 <= len(levels) <= MAX_QUANTILES:
        raise ValueError(f"q must be a number, or a list of 1 to {MAX_QUANTILES:,} numbers")
    if repeated := [level for k, level in enumerate(levels) if level in levels[:k]]:
        raise ValueError(f"q has {repeated[0]!r} twice")
    return levels


def checked_side(side: object) -> Side:
    if not isinstance(side, str) or side not in get_args(Side):
        raise ValueError(f"side must be 'both', 'lower' or 'upper', not {side!r:.80}")
    return cast(Side, side)


def _level(q: object) -> float:
    level = finite_number("q", q)
    if not 0 < level < 1:
        hint = f"; for {level:g}% give {level / 100:g}" if 1 < level < 100 else ""
        if level in (0, 1):
            hint = "; samples cannot bound the least or greatest possible value"
        raise ValueError(f"q must lie strictly between 0 and 1, not {level:g}{hint}")
    return level


def single_level(
    simulator: Simulator | Callable[..., Any], caller: str, options: Options
) -> Simulator:
    found = as_simulator(simulator)
    if isinstance(found, Multilevel):
        raise ValueError(f"{caller} does not take a multilevel simulator; give one of its levels")
    options.check_suits(found)
    return found
