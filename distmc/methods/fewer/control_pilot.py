"""The pilot that fits the controls, and grows while that is expected to save more than it costs.

Its decisions depend on the goal and on its own samples alone, and the rule never sees those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from distmc.methods.fewer import selection
from distmc.methods.fewer.pricing import Pricing
from distmc.methods.fewer.probes import Probes
from distmc.methods.fewer.selection import Choice, Needs
from distmc.methods.fewer.terms import Fit, Points, Term
from distmc.methods.fewer.variables import FAMILIES, Centred, Family, Variable
from distmc.methods.fewer.watch import WATCH, reach
from distmc.methods.search import NEVER
from distmc.samples.outputs import Floats

_FIRST, _FIRST_SHARE = (6, 32), 0.06  # Of the fewest samples that the rule ever takes.
_LARGEST, _LARGEST_TIMED = 2500, 250
_GROWTH = 1.5
_GAMBLE = 0.04  # The share of a run that may go on looking for a fit with no sign of one.
_SETTLED = 100  # Samples before which a variance is too rough to rule anything out.
_LEADS = 3  # This many outputs, the hardest, decide the pilot's size.
_CONTENDER = 1.5  # A family is dropped once its standard deviation is so many times the best.


class ControlPilot:
    """Asks for samples in stages. Once `ask` is None, `choices` has one for each target."""

    def __init__(self, variables: Sequence[Variable], pricing: Pricing) -> None:
        self._variables, self._pricing = variables, pricing
        # Only a search among polynomials may find what a smaller pilot showed no sign of.
        self._searching = not all(isinstance(v.factors, Centred) for v in variables)
        self._leads: dict[int, dict[Family, tuple[Term, ...]]] = {}
        self._stds: list[dict[int, float]] = []
        first = min(max(round(_FIRST_SHARE * pricing.floor), _FIRST[0]), _FIRST[1])
        self._stop = first if pricing.leaves_room(first) else None
        self.size = 0
        self.choices: dict[int, Choice] = {}
        self.plain: dict[int, tuple[float, float]] = {}
        """Each target's own mean and standard deviation."""

    def ask(self) -> int | None:
        """How many samples are needed next, in all."""
        return self._stop

    def tell(self, points: Points, y: Floats) -> None:
        """Take all the samples so far: their variables, and a row of outputs for each."""
        self.size, pricing = len(y), self._pricing
        none = {t.output: selection.uncontrolled(y[:, t.output]) for t in pricing.goal.targets}
        self.plain = {j: choice.figures for j, choice in none.items()}
        hardest = sorted(none, key=lambda j: pricing.coarseness(j, *self.plain[j]))
        self._leads = {
            j: self._leads.get(j) or dict.fromkeys(self._families, ()) for j in hardest[:_LEADS]
        }
        led = {j: self._fit_lead(j, points, y[:, j]) for j in self._leads}
        self._stds.append({j: choice.std for j, choice in led.items()})
        grown = math.ceil(_GROWTH * len(y))
        self._stop = grown if self._pays(led, len(y), grown) else None
        self.choices = led
        if self._stop is None:
            guide = led[hardest[0]].fit
            others = {j: self._fit_other(j, points, y[:, j], guide) for j in hardest[_LEADS:]}
            self.choices = dict(sorted((led | others).items()))

    def forecast(self) -> int:
        """The samples of the whole run, if the fits get no better; or `NEVER`."""
        figures = {j: choice.figures for j, choice in self.choices.items()}
        if not figures:
            return NEVER
        return min((self._stop or self.size) + self._pricing.runs(figures), NEVER)

    @cached_property
    def _probes(self) -> Probes | None:
        return Probes(self._variables) if self._searching else None

    @cached_property
    def _families(self) -> list[Family]:
        """Those that differ for these variables."""
        factors = [variable.factors for variable in self._variables]
        distinct = {tuple(each.family(f) for each in factors): f for f in FAMILIES[::-1]}
        return [family for family in FAMILIES if family in distinct.values()]

    def _fit_lead(self, output: int, points: Points, y: Floats) -> Choice:
        found, needs = self._leads[output], self._needs(output)
        choices = {}
        for family, earlier in found.items():
            choices[family], found[family] = selection.select(
                points, self._probes, y, family, earlier, needs
            )
        best = min(choices.values(), key=lambda choice: choice.std)
        if len(y) >= _SETTLED:
            for family in [f for f in found if choices[f].std > _CONTENDER * best.std]:
                del found[family]
        return best

    def _fit_other(self, output: int, points: Points, y: Floats, guide: Fit) -> Choice:
        """One quick search, since there may be thousands of outputs."""
        arguments = guide.family, guide.terms, self._needs(output), 3
        return selection.select(points, self._probes, y, *arguments)[0]

    def _needs(self, output: int) -> Needs:
        pricing, (mean, std) = self._pricing, self.plain[output]
        width = pricing.width(output, mean)
        width = max(width, WATCH * std / reach(pricing.goal))
        free_std = width and width * pricing.ratio_at(WATCH * std / width)
        return Needs(pricing.kurtosis_max or math.inf, free_std)

    def _pays(self, led: dict[int, Choice], n: int, grown: int) -> bool:
        """Whether the stage that ends at `grown` is worth its runs."""
        pricing = self._pricing
        largest = _LARGEST_TIMED if pricing.clock_decides else _LARGEST
        if grown > largest or not pricing.leaves_room(grown):
            return False
        now = {j: choice.figures for j, choice in led.items()}
        left = min(pricing.runs(now), pricing.goal.budget - n)
        unsure = self._searching or n < _SETTLED or not all(c.std for c in led.values())
        if unsure and grown <= _GAMBLE * left and not all(c.spent for c in led.values()):
            return True
        hoped = {j: (c.mean, c.std * self._fall(j, c, n)) for j, c in led.items()}
        return left * (1 - pricing.ratio(hoped, now)) > grown - n

    def _fall(self, output: int, choice: Choice, n: int) -> float:
        """The factor by which the next stage is expected to cut the standard deviation."""
        if choice.spent or not choice.fit.terms:
            return 1.0
        # Error in p coefficients adds about p/n to the variance.
        noise = len(choice.fit.terms) / n
        fall = math.sqrt((1 + noise / _GROWTH) / (1 + noise))
        if not self._searching:
            return fall
        # Its mean fall of late, counted from no control at all.
        stds = [self.plain[output][1], *(s[output] for s in self._stds if output in s)][-3:]
        trend = (stds[-1] / stds[0]) ** (1 / (len(stds) - 1)) if stds[0] else 1.0
        return min(fall, max(trend, 0.5))


def rehearse(pilot: ControlPilot, points: Callable[[int], Points], rows: Floats) -> None:
    """Take a pilot as far as some samples allow. `points(n)` gives those of the first n."""
    while (stop := pilot.ask()) is not None and pilot.size < len(rows):
        stop = min(stop, len(rows))
        pilot.tell(points(stop), rows[:stop])
