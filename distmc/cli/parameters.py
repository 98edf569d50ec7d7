"""The entries of [parameters] and [correlations], and the library's `parameters` that they make."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from distmc.cli import distributions, scipy_slips, values

_FORMS = (
    'a distribution such as "normal(mean=10, sd=2)", a number, arithmetic such as "2 * radius", '
    '{ value = "some text" } or { file = "rows.csv" }'
)


class Doubtful(NamedTuple):
    """A distribution whose spelling is easily mistaken."""

    distribution: Any
    warning: str


class DataFile(NamedTuple):
    path: str
    columns: list[str] | None = None


class Choice(NamedTuple):
    options: list[Any]


class Word(NamedTuple):
    """Another parameter, if one has this name, and otherwise text."""

    text: str


def read_parameters(value: object) -> dict[str, Any]:
    """Each entry, under its name or its names joined by commas."""
    entries = {}
    for key, item in values.loose_table(value).items():
        if "," in key and isinstance(item, str):
            item = {"file": item}
        entries[",".join(_names(key))] = item
    return values.table(_entry)(entries)


def read_correlations(value: object) -> dict[str, float]:
    entries: dict[str, float] = {}
    for key, rho in values.table(values.number)(value).items():
        if len(pair := set(_names(key))) != 2:
            raise ValueError(f'must name two parameters, as in "load, height", not {key!r}')
        if not -1 <= rho <= 1:
            raise ValueError(f"must lie between -1 and 1, and is {rho:g} for {key!r}")
        if entries.setdefault(",".join(sorted(pair)), rho) != rho:
            raise ValueError(f"gives {key!r} twice")
    return entries


def _names(key: str) -> list[str]:
    return [name.strip() for name in key.split(",") if name.strip()]


def _entry(value: object) -> object:
    if isinstance(value, str):
        value = values.literal(value)
    match value:
        case int() | float():
            return value
        case str():
            return _from_text(value)
        case {"distribution": str(name)} if name.lower() == "choice":
            raise ValueError('is a choice, which is written as a call: "choice(30, 50, 100)"')
        case {"distribution": _}:
            return distribution(value)
        case {"value": int() | float() | str() as constant, **rest} if not rest:
            return constant
        case {"expression": str(text), **rest} if not rest:
            return _expression(text)
        case {"choice": [_, *_] as options, **rest} if not rest:
            return Choice(list(options))
        case {"file": str(path), **rest} if rest.keys() <= {"columns"}:
            return DataFile(path, _columns(rest["columns"]) if rest else None)
        case list():
            raise ValueError(
                f"is a list, {value!r:.80}; write uniform(min=…, max=…) for a range, or "
                "choice(…) to draw one of several values"
            )
    raise ValueError(f"must be {_FORMS}, not {value!r:.80}")


def _columns(given: object) -> list[str]:
    names = given if isinstance(given, list) else [given]
    if not names or not all(type(name) in (str, int) for name in names):
        raise ValueError(f"needs names from the file's header as its columns, not {given!r:.80}")
    return [str(name) for name in names]


def distribution(value: object) -> Any:
    """A frozen distribution, or a `Doubtful` one."""
    frozen, call = distributions.distribution(value), distributions.parse(value)
    scipys = distributions.as_scipy_reads(call) is not None
    if not scipys or (warning := scipy_slips.warning(call, frozen)) is None:
        return frozen
    typed = value.strip() if isinstance(value, str) else call.name
    if call.name != call.name.lower():  # Whoever writes Uniform(46, 54) is not quoting scipy.
        raise ValueError(f"is ambiguous: in lower case, {typed} {warning}")
    return Doubtful(frozen, f"{typed} {warning}")


def _choice(text: str) -> Choice:
    inside = text.partition("(")[2][:-1].strip()
    if inside.startswith("[") and inside.endswith("]"):  # As numpy's choice takes them.
        inside = inside[1:-1]
    values.check_commas(inside)
    items = re.findall(r"""\s*("[^"]*"|'[^']*'|[^,]*?)\s*,""", inside.removesuffix(",") + ",")
    options: list[Any] = []
    for item in items:
        if len(item) > 1 and item[0] == item[-1] and item[0] in "'\"":
            options.append(item[1:-1])
        elif not item or re.search(r"[=()\[\]]", item) or values.is_several_numbers(item):
            raise ValueError(
                f"is {text!r:.80}; write equally likely values with commas between them, as in "
                "choice(30, 50, 100), and repeat one to make it likelier"
            )
        else:
            options.append(values.literal(item))
    return Choice(options)


def _from_text(text: str) -> object:
    from distmc.simulators.expressions import FUNCTIONS

    name = distributions.called_name(text)
    if name and name.lower() == "choice":
        return _choice(text)
    if text.isidentifier():
        if text.lower() in ("uniform", "normal", "norm", "gaussian", "lognormal"):
            raise ValueError(
                f'needs arguments, as in "{text}(…)"; for the word itself, write '
                f'{{ value = "{text}" }}'
            )
        return _expression(text) if text == "pi" else Word(text)
    try:
        expression = _expression(text)
    except ValueError as error:
        if name and (name.lower() not in FUNCTIONS or distributions.is_known(name)):
            return distribution(text)
        raise ValueError(f"must be {_FORMS}: {error}") from None
    if expression.names:
        return expression
    # With no name in it, "10-20" or "10 +- 2" is a range, and "exp(2)" a distribution.
    if name and distributions.is_known(name):
        return distribution(text)
    if re.search(r"[\d.][\s+]*-", text):
        raise ValueError(
            f"is {text!r:.80}; write uniform(min=…, max=…) for a range, or normal(mean=…, sd=…)"
        )
    return expression


def _expression(text: str) -> Any:
    from distmc.simulators.expressions import Expression

    return Expression(text)


def warnings_about(entries: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {e.warning}" for name, e in entries.items() if isinstance(e, Doubtful)]


def assemble(
    entries: Mapping[str, Any],
    correlations: Mapping[str, float],
    folder_of: Callable[[str], Path],
    varied: set[str],
) -> dict[Any, Any]:
    """The library's `parameters`. `varied` are the names to which every scenario gives a value."""
    known = {name for key in entries for name in _names(key)}
    parameters: dict[Any, Any] = {}
    for key, entry in entries.items():
        names = tuple(_names(key))
        if isinstance(entry, DataFile):
            parameters[names] = _rows(names, entry, folder_of(key))
        elif len(names) != 1:
            raise ValueError(f'the parameters {key!r} need a file of rows: {{ file = "rows.csv" }}')
        elif isinstance(entry, Choice):
            parameters[names] = [[option] for option in entry.options]
        elif isinstance(entry, Word):
            is_name = entry.text in (known | varied) - {key}
            parameters[key] = _expression(entry.text) if is_name else entry.text
        else:
            parameters[key] = entry.distribution if isinstance(entry, Doubtful) else entry
    # An expression is checked before any scenario has given its values.
    used = {name for each in parameters.values() for name in getattr(each, "names", ())}
    parameters |= dict.fromkeys(sorted(used & varied - known), 1)
    return _correlated(parameters, correlations)


def _rows(names: tuple[str, ...], file: DataFile, folder: Path) -> list[list[Any]]:
    from distmc.simulators.tables import read_records

    path = folder / os.path.expanduser(file.path)
    columns = file.columns or names
    if len(columns) != len(names):
        raise ValueError(f"the parameters {', '.join(names)} need one of the columns each")
    return [[record[column] for column in columns] for record in read_records(path, columns)]


def _correlated(parameters: dict[Any, Any], correlations: Mapping[str, float]) -> dict[Any, Any]:
    """Join each set of parameters that correlations link. A pair that is not named has none."""
    from distmc.simulators.joint import Correlated

    groups: list[set[str]] = []
    for pair in (set(_names(key)) for key in correlations):
        for name in sorted(pair):
            if not hasattr(parameters.get(name), "ppf"):
                drawn = [key for key, each in parameters.items() if hasattr(each, "ppf")]
                nearest = difflib.get_close_matches(name, drawn, n=1)
                raise ValueError(
                    f"correlations names {name!r}, which is not a parameter with a distribution"
                    + (f"; did you mean {nearest[0]!r}?" if nearest else "")
                )
        linked = [group for group in groups if group & pair]
        groups = [group for group in groups if not group & pair] + [pair.union(*linked)]
    joined = {}
    for key, source in parameters.items():
        names = next((tuple(sorted(group)) for group in groups if key in group), None)
        if names is None:
            joined[key] = source
        elif names not in joined:
            matrix = [
                [correlations.get(",".join(sorted((a, b))), float(a == b)) for b in names]
                for a in names
            ]
            try:
                joined[names] = Correlated([parameters[name] for name in names], matrix)
            except ValueError as error:
                raise ValueError(f"of {', '.join(names)}, {error}") from None
    return joined
