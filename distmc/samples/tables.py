"""Users' text in a table that a spreadsheet will open."""

from __future__ import annotations

import re

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


def csv_text(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    text = _CONTROL.sub(" ", text)
    return "'" + text if _FORMULA.match(text) else text
