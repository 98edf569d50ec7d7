"""The result of a sweep."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from distmc.display import study as wording
from distmc.display.estimates import estimates
from distmc.result import Result
from distmc.studies.outcome import Outcome
from distmc.studies.scenarios import plain


@dataclass(frozen=True, eq=False, repr=False)
class Study(Outcome, Mapping[Any, Result]):
    """The scenarios of a sweep, as a mapping from each one's name to its `Result`.

    Attributes
    ----------
    differences
        For each scenario but the baseline, the `Result` of its paired difference: the scenario
        minus the baseline. It is empty without a baseline.
    verdicts
        For each of those, in the sample's structure: "above" or "below" if the difference is shown
        to be above or below zero, "undecided" if not, and None outside the guarantee.
    scenarios, baseline
        Each scenario's values, with any that is not a plain number or text described in words;
        the baseline's name, or None.
    guaranteed, alpha
        Whether all the claims hold at once, except with a chance of `alpha`. The claims are the
        differences or, without a baseline, the means. Each one's `Result` has its share of alpha.
    status
        "converged" once every claim has met its tolerance. Each `Result` has its own status too.
    n_samples, n_evaluated, n_failed, n_forecast, max_samples
        Totals over the scenarios, except that `max_samples` is for each.

    The other attributes are those of a `Result` that describe the run, such as `seed`, `warnings`,
    `doubts` and `elapsed`.
    """

    _results: dict[Any, Result]
    differences: dict[Any, Result]
    scenarios: dict[Any, dict[str, Any]]
    baseline: Any

    kind: ClassVar[str] = "study"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: Any) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def verdicts(self) -> dict[Any, Any]:
        return {
            name: result.layout.holding(self._verdicts(result))
            for name, result in self.differences.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The study as strict JSON values. Names become text."""
        return super().to_dict() | {
            "baseline": None if self.baseline is None else str(self.baseline),
            "scenarios": {str(name): values for name, values in self.scenarios.items()},
            "results": {str(name): result.to_dict() for name, result in self.items()},
            "differences": {str(name): each.to_dict() for name, each in self.differences.items()},
            "verdicts": {
                str(name): dict(zip(each.layout.names, self._verdicts(each), strict=True))
                for name, each in self.differences.items()
            },
        }

    def record(self, encode: Callable[[Result], str]) -> dict[str, Any]:
        """The study as a checkpoint stores it."""
        names = list(self)
        return {
            "run": encode(self._run),
            "names": [plain(name) for name in names],
            "values": [self.scenarios[name] for name in names],
            "baseline": None if self.baseline is None else names.index(self.baseline),
            "results": [encode(result) for result in self.values()],
            "differences": [encode(result) for result in self.differences.values()],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], decode: Callable[[str], Result]) -> Study:
        names = list(map(_hashable, record["names"]))
        baseline = None if record["baseline"] is None else names[record["baseline"]]
        compared = [] if baseline is None else [name for name in names if name != baseline]
        return cls(
            decode(record["run"]),
            dict(zip(names, map(decode, record["results"]), strict=True)),
            dict(zip(compared, map(decode, record["differences"]), strict=True)),
            dict(zip(names, record["values"], strict=True)),
            baseline,
        )

    @staticmethod
    def _verdicts(difference: Result) -> list[str | None]:
        return [wording.verdict_of(difference, output) for output in estimates(difference)]

    def _rows(self) -> list[dict[str, Any]]:
        return wording.table_rows(self)

    def _index(self) -> list[str]:
        return ["scenario", "output"] if wording.has_named_outputs(self) else ["scenario"]


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
