"""A parameter's distribution, written as "normal(mean=10, sd=2)" or as a table.

What scipy.stats can read has scipy's meaning. Anything else is looked up in `families`.
"""

from __future__ import annotations

import ast
import difflib
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from distmc.cli import values

_FORMS = '"normal(mean=10, sd=2)" or { distribution = "normal", mean = 10, sd = 2 }'
_CALL = re.compile(r"\s*([^\W\d][\w -]*?)\s*\((.*)\)\s*", re.S)


class Call(NamedTuple):
    name: str
    args: list[Any]
    keywords: dict[str, Any]


def called_name(value: str) -> str | None:
    """The name before the brackets, if the text starts and ends as a call does."""
    call = _CALL.fullmatch(value)
    return call[1] if call else None


def is_known(name: str) -> bool:
    return name.lower() in _scipy_families() or _usual_name(name) is not None


def distribution(value: object) -> Any:
    """The frozen scipy distribution that `value` describes. No code is evaluated."""
    call = parse(value)
    if (frozen := as_scipy_reads(call)) is not None:
        return frozen
    if not is_known(call.name):
        raise ValueError(f"names {call.name!r}, and there is no such distribution{hint(call)}")
    for form, arguments in _fitting_forms(call):
        try:
            return form(**{name: _finite(name, item) for name, item in arguments.items()})
        except OverflowError:
            raise ValueError(f"is {value!r:.80}, and its numbers are too large") from None
        except ValueError as error:
            raise ValueError(f"is {value!r:.80}, and that {error}") from None
    raise ValueError(f"is {value!r:.80}, and its arguments do not fit {' or '.join(_usages(call))}")


def parse(value: object) -> Call:
    if isinstance(value, dict) and isinstance(value.get("distribution"), str):
        keywords = dict(value)
        return Call(keywords.pop("distribution"), [], keywords)
    if isinstance(value, str) and (call := _CALL.fullmatch(value)):
        if re.search(r"=[^=]*?\d\s*,\d+\s*(?:[,;]|$)|;", call[2]):
            raise ValueError(
                f"is {value!r:.80}; write decimal points and no separators in its numbers, and "
                "commas between them"
            )
        try:
            return Call(call[1], *_arguments(call[2]))
        except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
            pass
    raise ValueError(
        f"must be a distribution of plain numbers, such as {_FORMS}, not {value!r:.80}"
    )


def _arguments(source: str) -> tuple[list[Any], dict[str, Any]]:
    source = re.sub(r"(?i)\blambda\b", "λ", " ".join(source.split())).replace("−", "-")
    source = re.sub(r"(?i)\binf\b", "1e999", source)
    source = re.sub(r"(?<![\d.])([\d.]+)\s*%", r"'\1%'", source)
    call = ast.parse(f"f({source})", mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ValueError(source)
    keywords = {str(item.arg): ast.literal_eval(item.value) for item in call.keywords}
    if len(keywords) < len(call.keywords):
        raise ValueError(source)
    return [ast.literal_eval(arg) for arg in call.args], keywords


def as_scipy_reads(call: Call) -> Any:
    """The frozen distribution, or None unless scipy has that name and takes those arguments."""
    import numpy as np

    if (family := _scipy_families().get(call.name.lower())) is None:
        return None
    try:
        frozen = family(*call.args, **{key.lower(): item for key, item in call.keywords.items()})
        with np.errstate(all="ignore"):
            return None if np.isnan(frozen.support()).any() else frozen
    except (TypeError, ValueError, OverflowError):
        return None


def scipy_arguments(name: str) -> list[str]:
    """The names of a scipy family's arguments, in their order."""
    from scipy import stats

    family = _scipy_families()[name.lower()]
    scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
    return [*(family.shapes or "").replace(",", " ").split(), "loc", *scale]


@functools.cache
def _scipy_families() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}


def _plain(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())


def _usual_name(typed: str) -> str | None:
    from distmc.cli.families import FORMS, OTHER_NAMES

    for name in FORMS:
        if _plain(typed) in (_plain(name), *OTHER_NAMES.get(name, "").split()):
            return name
    return None


def _fitting_forms(call: Call) -> list[tuple[Callable[..., Any], dict[str, Any]]]:
    """Each form of the family that the call's arguments fill, with them under its own names."""
    from distmc.cli.families import ARGUMENTS, FAMILY_ARGUMENTS, FORMS, IN_ORDER

    name = _usual_name(call.name)
    # Under scipy's name, positions are scipy's, whether or not these numbers happen to suit it.
    if name is None or (call.args and (name not in IN_ORDER or _is_scipys(call))):
        return []
    others = ARGUMENTS | FAMILY_ARGUMENTS.get(name, {})
    fitting = []
    for form in FORMS[name]:
        signature = inspect.signature(form)
        own = {o: key for key in signature.parameters for o in others.get(key, "").split()}
        keywords = {own.get(_plain(key), _plain(key)): item for key, item in call.keywords.items()}
        if len(keywords) == len(call.keywords):
            try:
                fitting.append((form, signature.bind(*call.args, **keywords).arguments))
            except TypeError:
                continue
    return fitting


def _is_scipys(call: Call) -> bool:
    return call.name.lower() in _scipy_families()


def _finite(name: str, value: object) -> float:
    try:
        number = values.share(value) if name in ("cv", "p") else values.number(value)
    except ValueError:
        advice = "; cv is the sd as a share of the mean" if "%" in str(value) else ""
        raise ValueError(f"needs a number for {name}{advice}") from None
    if number != number or (abs(number) == float("inf") and name not in ("min", "max")):
        raise ValueError(f"needs a finite {name}")
    return number


def _usages(call: Call) -> list[str]:
    from distmc.cli.families import FORMS

    usages = []
    if name := _usual_name(call.name):
        for form in FORMS[name]:
            usages.append(
                f"{name}({', '.join(f'{p}=…' for p in inspect.signature(form).parameters)})"
            )
    if _is_scipys(call):
        usages.append(f"scipy's {call.name.lower()}({', '.join(scipy_arguments(call.name))})")
    return usages


def hint(call: Call) -> str:
    from distmc.cli.families import FORMS, OTHER_NAMES

    usual = {other: name for name in FORMS for other in (name, *OTHER_NAMES.get(name, "").split())}
    usual["choice"] = "choice"
    if nearest := difflib.get_close_matches(call.name.lower(), usual, n=1, cutoff=0.7):
        return f"; did you mean {usual[nearest[0]]!r}?"
    if nearest := difflib.get_close_matches(call.name.lower(), _scipy_families(), n=1, cutoff=0.8):
        return f"; did you mean {nearest[0]!r}?"
    return f"; there are {', '.join(FORMS)}, choice and those of scipy.stats"
