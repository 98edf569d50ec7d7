"""Showing an outcome of any kind: a `Result`, a `Study` or a `Quantile`."""

from __future__ import annotations

from typing import Any

from distmc.display import html, text
from distmc.display.eta import Pace, facts
from distmc.display.quantile import QuantileView
from distmc.display.study import StudyView
from distmc.display.view import View

_VIEWS: dict[str, Any] = {"study": StudyView, "quantile": QuantileView}


def view_of(outcome: Any) -> View:
    view: View = _VIEWS.get(getattr(outcome, "kind", ""), View)(outcome)
    return view


def summary(outcome: Any) -> str:
    return view_of(outcome).summary()


def notebook(outcome: Any) -> str:
    view = view_of(outcome)
    return html.card(view.table(text.MAX_LINES), view.statements(), view.run)


def notebook_progress(outcome: Any) -> str:
    view = view_of(outcome)
    run, pace = view.run, Pace.of(view.run)
    ending = "" if run.status == "running" else text.ending(run, view.outputs)
    figures = " · ".join(filter(None, [pace.percent, *facts(run, pace), ending]))
    return html.verbatim(
        f'<div style="font-variant-numeric:tabular-nums">{html.bar(run, pace)} {figures}<br>'
        f"{html.escape(view.glance())}</div>"
    )
