"""The scenarios of a job, from `vary`, from tables in the job file, or from a spreadsheet."""

from __future__ import annotations

import contextlib
import difflib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from distmc.cli import distributions, parameters, values

if TYPE_CHECKING:
    from distmc.cli.job import Job

_NAME_KEYS = ("scenario", "name")
_RANGE = re.compile(r"(?:a?range|linspace)?\([-\d.,\s]+\)|-?[\d.]+(?:(?:\.\.|:| to )-?[\d.]+)+")
_REMARKS = re.compile(r"(?i)(note|comment|remark|description)s?")


class Scenario(NamedTuple):
    name: str
    values: dict[str, Any]
    """As they were written: a distribution is still text."""


def read_vary(value: object) -> dict[str, list[Any]]:
    def options(item: object) -> list[Any]:
        if isinstance(item, str):
            item = values.inline(item)
        if isinstance(item, str):
            item = _typed_options(item)
        if not isinstance(item, list) or not item or "" in item:
            raise ValueError(f"must be a list of values, such as 20,24,28, not {item!r:.80}")
        if twice := [each for i, each in enumerate(item[:2000]) if each in item[:i]]:
            raise ValueError(
                f"has {twice[0]!r} twice; commas part the values, so write 0.5, not 0,5"
            )
        return item

    if isinstance(value, tuple):
        names = [item.partition("=")[0].strip() for item in value]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"names {twice[0]} twice; give all its values at once, as in 20,24,28")
    return values.table(options)(value)


def _typed_options(typed: str) -> list[Any]:
    # A comma within brackets belongs to a distribution.
    parts = [part.strip() for part in re.split(r",(?![^(]*\))", typed)]
    if _RANGE.fullmatch(typed.strip()) or any(map(values.is_several_numbers, parts)):
        raise ValueError(f"is {typed!r:.80}; list each value, with commas between, as in 20,24,28")
    values.check_commas(typed)
    options = [values.literal(part) for part in parts]
    if not isinstance(options[0], str) and any(re.match(r"\w+ *=", part) for part in parts):
        raise ValueError(f"is {typed!r:.80}; give each name a --vary of its own")
    return options


def read_scenarios(value: object) -> str | list[Scenario]:
    """A file's path, or the scenarios of a table of tables or a list of them."""
    if isinstance(value, dict) and all(isinstance(item, dict) for item in value.values()):
        return [Scenario(name, item) for name, item in value.items()]
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return [_from_row(row) for row in value]
    if isinstance(value, str) and value:
        return value
    raise ValueError(
        f"must be a CSV file, or a table for each scenario, as under [scenarios.NAME], "
        f"not {value!r:.80}"
    )


def given(job: Job) -> bool:
    return bool(job.values.keys() & {"vary", "scenarios"})


def keywords(job: Job) -> dict[str, Any]:
    """`scenarios` and `baseline`, for the library."""
    found = _all(job)
    baseline = job.get("baseline")
    return {
        "scenarios": {each.name: _drawn(each) for each in found},
        "baseline": None
        if baseline is None
        else _find(found, baseline, job.spelt("baseline")).name,
    }


def values_of(job: Job, name: str | None) -> dict[str, Any]:
    """The values of the scenario that `--scenario` names."""
    if not given(job):
        raise ValueError("--scenario needs the run's --vary or --scenarios")
    found = _all(job)
    if name is None:
        raise ValueError(f"choose one of the scenarios with --scenario: {_listed(found)}")
    return _drawn(_find(found, name, "--scenario"))


def varied(job: Job) -> set[str]:
    """The names to which every scenario gives a value."""
    return set.intersection(*(set(each.values) for each in _all(job))) if given(job) else set()


def have_distributions(job: Job) -> bool:
    return given(job) and any(_is_distribution(v) for s in _all(job) for v in s.values.values())


def slips(job: Job) -> list[str]:
    """The warnings about values that are easily mistaken."""
    declared = {name for key in job.values.get("parameters", {}) for name in key.split(",")}
    found = []
    for table in map(_read, _all(job) if given(job) else []):
        found += parameters.warnings_about(table)
        for name, value in table.items():
            if isinstance(value, str) and (slip := _text_slip(value, declared | table.keys())):
                found.append(f"{name} = {value} reaches the simulator as text, since {slip}")
    return found


def _text_slip(text: str, names: set[str]) -> str | None:
    """Why a value is text, if it looks like arithmetic on the `names` or like a distribution."""
    from distmc.simulators.expressions import Expression

    with contextlib.suppress(ValueError):
        used = set(Expression(text).names) - {"pi"}
        if used and used <= names and not text.isidentifier():
            return "a scenario does no arithmetic; put that in a parameter"
    with contextlib.suppress(ValueError):
        return f"there is no such distribution{distributions.hint(distributions.parse(text))}"
    return None


def _all(job: Job) -> list[Scenario]:
    """Every combination of a listed scenario with one value of each name in `vary`."""
    if "scenarios" in job.cache:
        found: list[Scenario] = job.cache["scenarios"]
        return found
    from distmc.studies.scenarios import MAX_SCENARIOS

    factors = [
        [_from_row({name: option}, named=False) for option in options]
        for name, options in job.values.get("vary", {}).items()
    ]
    if "scenarios" in job.values:
        factors.insert(0, _listed_in(job))
        if both := [
            n for each in factors[0] for n in each.values if n in job.values.get("vary", ())
        ]:
            raise ValueError(f"{both[0]} is both in {job.spelt('vary')} and in the scenarios")
    if (count := math.prod(map(len, factors))) > MAX_SCENARIOS:
        raise ValueError(f"there are {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}")
    if not factors or not count:
        raise ValueError("there are no scenarios; give at least one")
    found = job.cache["scenarios"] = [
        Scenario(
            ", ".join(part.name for part in parts),
            {name: value for part in parts for name, value in part.values.items()},
        )
        for parts in itertools.product(*factors)
    ]
    return found


def _listed_in(job: Job) -> list[Scenario]:
    listed, source = job.values["scenarios"], job.file
    if isinstance(listed, str):
        from distmc.simulators.tables import read_records

        source = job.path("scenarios")
        records = read_records(source)
        keys = _keys(records[0], job.values.get("parameters", {}))
        if len(set(keys.values())) < len(keys):
            raise ValueError(f"{source} has two columns for one value, among {', '.join(keys)}")
        # An empty cell leaves that value as the simulator has it.
        rows = ({keys[h]: row[h] for h in keys if row[h] != ""} for row in records)
        listed = [_from_row(row) for row in rows]
    names: set[str] = set()
    for each in listed:
        if each.name in names:
            raise ValueError(f"{source} has the scenario {each.name!r} twice")
        names.add(each.name)
    return list(listed)


def _keys(headings: Iterable[str], declared: Iterable[str]) -> dict[str, str]:
    """The name that each column gives a value: its heading without a unit, spelt as declared."""
    spelling = {name.casefold(): name for name in declared}
    bare = {heading: re.sub(r"\s*(\[.*\]|\(.*\))$", "", heading) for heading in headings}
    return {
        heading: name if name in spelling.values() else spelling.get(name.casefold(), name)
        for heading, name in bare.items()
        if not _REMARKS.fullmatch(name) or name.casefold() in spelling
    }


def _from_row(row: Mapping[str, Any], named: bool = True) -> Scenario:
    for wanted in _NAME_KEYS if named else ():
        for key in row:
            if key.lower() == wanted:
                return Scenario(str(row[key]), {k: v for k, v in row.items() if k != key})
    return Scenario(", ".join(f"{name}={value}" for name, value in row.items()), dict(row))


def _find(found: list[Scenario], typed: str, flag: str) -> Scenario:
    """The scenario of that name, or the only one that has those values."""
    matches = [each for each in found if each.name == typed]
    matches = matches or [
        each for each in found if each.name.casefold() == typed.strip().casefold()
    ]
    if not matches:
        parts = [part.rpartition("=") for part in re.split(r",(?![^(]*\))", typed)]
        matches = [
            each
            for each in found
            if all(_has(each, name.strip(), values.literal(value)) for name, _, value in parts)
        ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(f"{flag} {typed!r} fits several scenarios: {_listed(matches)}")
    nearest = difflib.get_close_matches(typed, [each.name for each in found], n=1, cutoff=0.9)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"they are {_listed(found)}"
    raise ValueError(f"{flag} {typed!r} is none of the scenarios; {hint}")


def _has(scenario: Scenario, name: str, value: object) -> bool:
    if name:
        return name in scenario.values and bool(scenario.values[name] == value)
    return value in [*scenario.values.values(), scenario.name.partition(", ")[0]]


def _listed(found: Iterable[Scenario]) -> str:
    names = [repr(each.name) for each in found]
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")


def _is_distribution(value: object) -> bool:
    if isinstance(value, dict):
        return "distribution" in value
    name = distributions.called_name(value) if isinstance(value, str) else None
    return name is not None and distributions.is_known(name)


def _read(scenario: Scenario) -> dict[str, Any]:
    read = dict(scenario.values)
    for name, value in read.items():
        try:
            if isinstance(value, str) and re.match(r"(?i)\s*choice\s*\(", value):
                raise ValueError("is a choice, which only a parameter can be")
            read[name] = parameters.distribution(value) if _is_distribution(value) else value
        except ValueError as error:
            raise ValueError(f"in the scenario {scenario.name!r}, {name} {error}") from None
    return read


def _drawn(scenario: Scenario) -> dict[str, Any]:
    return {
        name: value.distribution if isinstance(value, parameters.Doubtful) else value
        for name, value in _read(scenario).items()
    }
