"""What a `Study` and a `Quantile` have in common with a `Result`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

from distmc.display import kinds, table
from distmc.result import Result, Status
from distmc.samples.outputs import Setting

if TYPE_CHECKING:
    from bokeh.models.ui import UIElement

T = TypeVar("T")


class _OfRun(Generic[T]):
    """An attribute that is the whole run's, and means what it does in a `Result`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, outcome: Outcome | None, owner: type) -> T:
        return cast(T, self if outcome is None else getattr(outcome._run, self._name))


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    _run: Result
    """The run as a whole. Its counts, status and warnings apply, and its estimates do not."""

    kind: ClassVar[str]

    status = _OfRun[Status]()
    guaranteed = _OfRun[bool]()
    assumption = _OfRun[str | None]()
    n_samples = _OfRun[int]()
    n_evaluated = _OfRun[int]()
    n_failed = _OfRun[int]()
    n_forecast = _OfRun[int | None]()
    n_audited = _OfRun[int]()
    audited = _OfRun[bool]()
    simulator = _OfRun[str]()
    seed = _OfRun[int]()
    alpha = _OfRun[float]()
    abs_tol = _OfRun[Setting]()
    rel_tol = _OfRun[Setting]()
    max_samples = _OfRun[int | None]()
    max_time = _OfRun[float | None]()
    versions = _OfRun[dict[str, str]]()
    command = _OfRun[str | None]()
    parameters = _OfRun[dict[str, Any]]()
    elapsed = _OfRun[float]()
    workers = _OfRun[int]()
    warnings = _OfRun[tuple[str, ...]]()
    doubts = _OfRun[tuple[str, ...]]()

    def to_dict(self) -> dict[str, Any]:
        """The outcome as strict JSON values: an unknown or infinite figure is None."""
        run = self._run.to_dict()
        shared = [name for name, each in vars(Outcome).items() if isinstance(each, _OfRun)]
        return {"kind": self.kind, **{name: run[name] for name in shared}}

    def to_frame(self) -> Any:
        """A pandas DataFrame, with the rows and columns that docs/studies.md describes."""
        return table.frame(self._rows()).set_index(self._index())

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_frame` as a CSV file. It does not need pandas."""
        table.save(self._rows(), path)

    def __str__(self) -> str:
        return kinds.summary(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def _repr_html_(self) -> str:
        return kinds.notebook(self)

    def plot(self) -> UIElement:
        """The report as a Bokeh layout, for `bokeh.io.show` or a document of your own."""
        from distmc.display.page.report import layout

        return layout(self)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML file that works offline."""
        from distmc.display.page.report import save

        save(self, path)

    def _rows(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _index(self) -> list[str]:
        raise NotImplementedError
