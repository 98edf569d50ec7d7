"""A parameter's distribution, written as "norm(10, 2)" or as a table."""

from __future__ import annotations

import ast
import difflib
from typing import Any

_FORMS = '"norm(loc=10, scale=2)" or { distribution = "norm", loc = 10, scale = 2 }'


def distribution(value: object) -> Any:
    """The frozen scipy distribution that `value` describes. No code is evaluated."""
    name, args, keywords = _parts(value)

    import numpy as np
    from scipy import stats

    families = {
        key: family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        nearest = difflib.get_close_matches(name.lower(), families, n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"names {name!r}, and scipy.stats has no such distribution{hint}")
    family = families[name]
    try:
        frozen = family(*args, **keywords)
        with np.errstate(all="ignore"):
            valid = not np.isnan(frozen.support()).any()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
        takes = ", ".join(filter(None, [family.shapes, "loc", *scale]))
        raise ValueError(f"has arguments that do not fit {name}({takes}): {value!r}")
    return frozen


def _parts(value: object) -> tuple[str, list[Any], dict[str, Any]]:
    if isinstance(value, dict) and isinstance(value.get("distribution"), str):
        keywords = dict(value)
        return keywords.pop("distribution"), [], keywords
    if isinstance(value, str):
        try:
            call = ast.parse(value.strip(), mode="eval").body
            if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
                keywords = {str(item.arg): ast.literal_eval(item.value) for item in call.keywords}
                return call.func.id, [ast.literal_eval(arg) for arg in call.args], keywords
        except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
            pass
    raise ValueError(f"must be a distribution such as {_FORMS}, not {value!r:.80}")
