"""The Bokeh page that the report and the dashboard share."""

from __future__ import annotations

import json
from importlib.resources import files
from typing import Any

from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.models import Column, CustomJS, InlineStyleSheet
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div
from bokeh.resources import Resources

from distmc.display.estimates import printable, shortened
from distmc.display.html import escape
from distmc.display.page import plots
from distmc.display.page.state import state_of

_CARD = {
    "background": "white",
    "border": "1px solid #e1e5ea",
    "border-radius": "10px",
    "padding": "16px clamp(12px, 2vw, 20px)",
    "min-width": "0",
}
_GRID = {
    "display": "grid",
    "grid-template-columns": "repeat(auto-fit, minmax(min(400px, 100%), 1fr))",
    "gap": "14px",
}
_TEMPLATE = """
{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
html { background: #f4f6f8; }
html body { display: block; height: auto; max-width: 1120px; margin: 0 auto; padding: 14px; }
</style>
{% endblock %}
{% block contents %}<noscript><pre>{{ summary }}</pre></noscript>{{ super() }}{% endblock %}
"""


def layout(result: Any, live: bool = False) -> Column:
    sheet = InlineStyleSheet(css=_asset("page.css"))

    def words(name: str, **styles: str) -> Div:
        return Div(
            name=name,
            disable_math=True,
            sizing_mode="stretch_width",
            margin=0,
            stylesheets=[sheet],
            styles=dict(styles),
        )

    def chart(plot: Any) -> Column:
        absent = words(f"{plot.name}.absent", height=f"{plots.HEIGHT}px")
        absent.update(visible=False, css_classes=["absent"])
        return _box([words(f"{plot.name}.caption"), plot, absent], _CARD, f"{plot.name}.card")

    def select(name: str, title: str = "") -> Select:
        return Select(name=name, title=title, margin=(4, 0, 0, 0), sizing_mode="stretch_width")

    menu, overview = select("menu"), select("overview", "Plot of")
    figures = map(plots.overview, ("profile", "timeline", "forest"))
    cards = [
        *map(chart, (plots.interval(), plots.width(), plots.histogram())),
        words("tails"),
        chart(plots.throughput()),
        words("repetition"),
    ]
    for card in cards:
        card.styles = {**_CARD, "height": "100%"}
    parts = [
        words("connection") if live else None,
        words("headline", **_CARD),
        overview,
        _box([words("profile.caption"), *figures], _CARD, "profile.card"),
        words("table", **_CARD | {"overflow": "hidden", "padding": "0"}),
        menu,
        _box(cards, _GRID),
        words("gains", **_CARD),
        words("parameters", **_CARD),
    ]
    root = _box([part for part in parts if part], {"gap": "14px"})

    models = {model.name: model for model in root.references() if model.name}
    state = state_of(result, live)
    menus = {menu: (state["outputs"], state["default"]), overview: (state["overviews"], "0")}
    for changes in (state["page"], *(choices[chosen] for choices, chosen in menus.values())):
        for name, properties in changes.items():
            models[name].update(**properties)
    del models["menu"], models["overview"]  # A callback gets its own as `cb_obj`.
    choose = CustomJS(args={"models": models}, code=_asset("choose.js"))
    for each, (choices, chosen) in menus.items():
        each.update(value=chosen, tags=[json.dumps(choices, allow_nan=False)])
        each.js_on_change("value", choose)
    return root


def render(result: Any, live: bool = False) -> str:
    """The page as one HTML document, with BokehJS inside."""
    document = Document()
    document.add_root(layout(result, live))
    if live:
        document.js_on_event("document_ready", CustomJS(code=_asset("follow.js")))
    label = shortened(printable(result.simulator), 80)
    return file_html(
        document,
        Resources(mode="inline", log_level="warn"),
        title=f"{label} · distmc {'dashboard' if live else 'report'}",
        template=_TEMPLATE,
        template_variables={"summary": escape(str(result))},
    )


def _box(children: list[Any], styles: dict[str, str], name: str | None = None) -> Column:
    return Column(children=children, sizing_mode="stretch_width", styles=dict(styles), name=name)


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
