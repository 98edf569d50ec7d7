"""The estimator of a run with controls."""

from __future__ import annotations

import dataclasses
import difflib
import math
from typing import Any

from distmc.engine.fewer.sources import KnownMeans, inputs_of
from distmc.engine.pieces import Piece
from distmc.engine.scheduling.estimator import Estimator
from distmc.errors import MismatchError
from distmc.methods.fewer import wording
from distmc.methods.fewer.controlled import ControlledRule, Source
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.terms import Fit
from distmc.methods.fewer.variables import Unusable
from distmc.methods.search import NEVER
from distmc.options import Options
from distmc.result import Result, Status
from distmc.samples.outputs import Layout
from distmc.simulators.base import Simulator

_OUTPUTS_LISTED, _SHARES_LISTED = 100, 20


class ControlledEstimator(Estimator):
    """Keeps the outputs' own figures as any estimator does, and shows its rule their rows."""

    needs_rows = True

    def __init__(self, simulator: Simulator, options: Options) -> None:
        super().__init__(simulator, options)
        self._source: Source = (
            inputs_of(simulator, lambda: self.seed)
            if options.controls == "parameters"
            else KnownMeans(self.goal.layout, {})
        )
        if unusable := [v.name for v in self._source.variables if isinstance(v.factors, Unusable)]:
            self.notes.append(wording.left_out(unusable))
        self._control()

    def admits(self, piece: Piece) -> bool:
        first = self.layout is None
        admitted = super().admits(piece)
        if first and self.layout is not None:
            if self._options.known_means:
                try:
                    self._source = known_means(self._options, self.layout)
                except ValueError as error:
                    message = f"sample {piece.start} returned {self.layout}, but {error}"
                    sample_seed = self._simulator.inputs(self.seed, piece.start).seed
                    raise MismatchError(message, piece.start, self.seed, sample_seed) from None
            self._control()
        return admitted

    def add(self, piece: Piece) -> None:
        if not piece.failures:
            self._controlled.observe(piece.rows()[0])
        super().add(piece)

    def result(self, status: Status, n_evaluated: int, elapsed: float, workers: int) -> Result:
        result = super().result(status, n_evaluated, elapsed, workers)
        layout, rule = result.layout, self._controlled
        kurtoses = layout.row(result.kurtosis)
        for output in rule.fits:
            kurtoses[output] = rule.residuals[output].kurtosis
        return dataclasses.replace(
            result, kurtosis=layout.shaped(kurtoses), gain=self._gain(result)
        )

    def _control(self) -> None:
        self._pricing = Pricing(self._options.method, self.goal)
        self.rule = self._controlled = ControlledRule(self._pricing, self._source)

    def _gain(self, result: Result) -> dict[str, Any]:
        rule, layout = self._controlled, result.layout
        means, stds = layout.row(result.mean), layout.row(result.std)
        outputs = [t.output for t in self.goal.targets] if rule.residuals.n > 1 else []
        without = (
            self._pricing.runs({j: (means[j], stds[j]) for j in outputs}) if outputs else NEVER
        )
        return {
            "kind": "controls",
            "controls": list(self._source.stated),
            "means": dict(self._options.known_means),
            "n_pilot": rule.n_pilot,
            "n_without": without if without < NEVER else None,
            "outputs": [self._gain_of(j, stds[j]) for j in outputs[:_OUTPUTS_LISTED]],
        }

    def _gain_of(self, output: int, std: float) -> dict[str, Any]:
        fit = self._controlled.fits.get(output, Fit())
        left = self._controlled.residuals[output].std() if fit.terms else std
        credits = list(fit.credits().items())[:_SHARES_LISTED]
        names = [variable.name for variable in self._source.variables] if fit.terms else []
        slopes = fit.slopes() if self._source.stated else {}
        return {
            "output": output,
            "name": self.goal.layout.titles[output] or "value",
            "residual_std": left,
            "variance_removed": 1 - (left / std) ** 2 if 0 < std < math.inf else 0.0,
            "terms": len(fit.terms),
            "shares": {names[j]: share for j, share in credits},
            "slopes": {names[j]: slopes[j] for j, _ in credits if j in slopes},
        }


def known_means(options: Options, layout: Layout) -> KnownMeans:
    """The source for `controls={name: mean}`, or ValueError if the outputs do not fit it."""
    for name in options.known_means:
        if layout.kind == "number":
            raise ValueError(f"the control {name!r} must be another output, beside that one")
        if not layout.select(name):
            nearest = difflib.get_close_matches(name, layout.names, n=1)
            raise ValueError(
                f"controls names an unknown output, {name!r}"
                + (f"; did you mean {nearest[0]!r}?" if nearest else "")
            )
    stated, limits = options.stated(layout), options.limits(layout)
    for output, (low, high) in enumerate(limits or ()):
        if (mean := stated.get(output)) is None:
            continue
        label = layout.label(output)
        if not math.isfinite(high - low):
            raise ValueError(
                f"Bounded has no limits for the control, {label}, so the residual (the output "
                "minus the fit) has no known limits; give them, or use Sequential"
            )
        if not low <= mean <= high:
            raise ValueError(
                f"the mean {mean:g} of the control, {label}, is outside its limits "
                f"[{low:g}, {high:g}]"
            )
    return KnownMeans(layout, stated)
