"""Giving a function values by name, and refusing before a run those that it does not take."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from typing import Any, cast

_BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class _Bound:
    """Unlike a `functools.partial`, it cannot be mistaken for one of the user's own."""

    def __init__(self, function: Callable[..., Any], values: dict[str, Any]) -> None:
        self.__wrapped__, self._values = function, values

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **self._values | keywords)


def unbound(function: Any) -> Any:
    """The function as it was before `with_keywords`."""
    return function.__wrapped__ if isinstance(function, _Bound) else function


def with_keywords(
    function: Callable[..., Any], label: str, leading: tuple[str, ...], values: Mapping[str, Any]
) -> Callable[..., Any]:
    """`leading` describes the arguments that the function is given by position."""
    function = cast(Callable[..., Any], unbound(function))
    taken = keywords_taken(function, leading, values)
    if refused := [name for name in values if name not in taken]:
        raise refusal(function, label, leading, refused[0])
    if not values:
        return function
    if missing := [name for name in required_keywords(function, leading) if name not in values]:
        raise ValueError(f"{label} needs a value for {missing[0]!r} too")
    return _Bound(function, dict(sorted(values.items())))


def keywords_taken(
    function: Callable[..., Any], leading: tuple[str, ...], names: Iterable[str]
) -> list[str]:
    """Those of `names` that the function takes, as far as its signature tells."""
    filled, rest = _split(function, leading)
    if any(each.kind is Parameter.VAR_KEYWORD for each in rest):
        return [name for name in names if isinstance(name, str) and name not in filled]
    return [name for name in names if name in (p.name for p in rest if p.kind in _BY_NAME)]


def required_keywords(function: Callable[..., Any], leading: tuple[str, ...]) -> list[str]:
    _, rest = _split(function, leading)
    return [each.name for each in rest if each.kind in _BY_NAME and each.default is each.empty]


def refusal(
    function: Callable[..., Any], label: str, leading: tuple[str, ...], name: object
) -> ValueError:
    filled, rest = _split(function, leading)
    others = [each.name for each in rest if each.kind in _BY_NAME]
    if name in filled:
        hint = f"it is called as {label}({', '.join(leading)}, {name}=...), so add what comes first"
    elif nearest := difflib.get_close_matches(str(name), others, n=1):
        hint = f"did you mean {nearest[0]!r}?"
    else:
        hint = f"it takes {', '.join(others)}" if others else "add that argument to it"
    return ValueError(f"{label} does not take the keyword {name!r}; {hint}")


def _split(
    function: Callable[..., Any], leading: tuple[str, ...]
) -> tuple[list[str], list[Parameter]]:
    """The names of the arguments that `leading` fills, and the other arguments."""
    try:
        # A decorator may supply some of the arguments of the function that it wraps.
        signature = inspect.signature(function, follow_wrapped=False)
        arguments = list(signature.parameters.values())
    except (TypeError, ValueError):
        return [], [Parameter("any", Parameter.VAR_KEYWORD)]
    filled = [each.name for each in arguments if each.kind in _BY_POSITION][: len(leading)]
    return filled, [each for each in arguments if each.name not in filled]
