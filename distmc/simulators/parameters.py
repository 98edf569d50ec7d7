"""The named inputs of a `Command` or a `Function`, and each sample's values of them.

Each key of `parameters` has a random stream of its own, so adding one changes no other's values.
"""

from __future__ import annotations

import difflib
import graphlib
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from distmc.samples import stream
from distmc.samples.outputs import BadValue
from distmc.simulators.distributions import as_frozen, identity_of, plain_number
from distmc.simulators.expressions import Expression
from distmc.simulators.joint import Joint, Rows, as_joint

Key: TypeAlias = str | tuple[str, ...]
Values: TypeAlias = dict[str, Any]


class Parameters:
    """Checked parameters. `overrides` replace those of the same name, even within a joint key."""

    def __init__(self, given: object = None, overrides: Mapping[str, Any] | None = None) -> None:
        if not isinstance(given := {} if given is None else given, Mapping):
            raise TypeError(f"parameters must be a dict of distributions, not {given!r:.80}")
        self.names: list[str] = []
        self.constants: Values = {}
        self._independent: dict[str, Any] = {}
        self._joint: dict[tuple[str, ...], Joint] = {}
        self._derived: dict[str, Expression] = {}
        self._given, self._overridden = dict(given), set(overrides or ())
        for key, source in given.items():
            for name in key if isinstance(key, tuple) and key else [key]:
                if _checked_name(name) in self.names:
                    raise ValueError(f"the parameter {name!r} is given twice")
                self.names.append(name)
            if isinstance(key, tuple):
                self._add_joint(key, source)
            elif key not in self._overridden:
                self._add(key, source)
        for name, source in (overrides or {}).items():
            if _checked_name(name) not in self.names:
                self.names.append(name)
            self._add(name, source)
        self._order_expressions()

    def __bool__(self) -> bool:
        return bool(self.names)

    def overridden(self, overrides: Mapping[str, Any]) -> Parameters:
        """The same parameters, with these overrides in place of any earlier ones."""
        return Parameters(self._given, overrides)

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """The names that are drawn at random. Different groups are independent of each other."""
        joint = (tuple(name for name in key if name not in self._overridden) for key in self._joint)
        return [*((name,) for name in self._independent), *filter(None, joint)]

    @property
    def marginals(self) -> dict[str, Any]:
        """The distribution of each name in `groups` that is a number and whose law is known."""
        known = dict(self._independent)
        for key, joint in self._joint.items():
            for name, marginal in zip(key, joint.marginals(), strict=True):
                if marginal is not None and name not in self._overridden:
                    known[name] = marginal
        return {name: known[name] for name in self.names if name in known}

    def identity(self) -> object:
        described: dict[str, object] = {
            **{name: identity_of(each) for name, each in self._independent.items()},
            **{",".join(key) + ",": joint.identity() for key, joint in self._joint.items()},
            **{name: ("expression", each.tree) for name, each in self._derived.items()},
            **self.constants,
        }
        return dict(sorted(described.items()))

    def values(self, seed: int, index: int) -> Values:
        """What sample `index` is given, even if `check` would refuse it."""
        values: Values = dict.fromkeys(self.names)
        for key, joint in self._joint.items():
            rng = stream.keyed_generator(seed, ",".join(key) + ",", index)
            values.update(zip(key, joint.draw(rng), strict=True))
        for name, distribution in self._independent.items():
            rng = stream.keyed_generator(seed, name, index)
            values[name] = _number(distribution.rvs(random_state=rng))
        values.update(self.constants)
        for name, expression in self._derived.items():
            values[name] = expression.value(values)
        return values

    def check(self, values: Values) -> None:
        """Raise the sample's failure, if a value that was drawn or derived is not finite."""
        for name in [*(name for name in self.names if name not in self._derived), *self._derived]:
            value = values[name]
            if isinstance(value, float) and not math.isfinite(value) and name not in self.constants:
                if (expression := self._derived.get(name)) is None:
                    raise BadValue(f"drew {value} for the parameter {name!r}")
                used = ", ".join(f"{n} = {values[n]}" for n in expression.names if n in values)
                raise BadValue(f"has no value for {name} = {expression.text}, with {used}")

    def unused(self, used: Collection[str]) -> list[str]:
        """The names that have no effect when only `used` reach the simulator.

        A table may have more columns than are needed.
        """
        needed = set(used).union(*(each.names for each in self._derived.values()))
        for key, joint in self._joint.items():
            if isinstance(joint, Rows) and needed.intersection(key):
                needed.update(key)
        return [name for name in self.names if name not in needed]

    def _add(self, name: str, source: Any) -> None:
        if isinstance(source, Expression):
            self._derived[name] = source
        elif (distribution := as_frozen(source)) is not None:
            try:
                example = distribution.rvs(random_state=np.random.default_rng(0))
            except (TypeError, ValueError) as error:
                raise ValueError(f"the parameter {name!r} cannot be drawn: {error}") from None
            if np.ndim(example):
                raise ValueError(
                    f"the parameter {name!r} draws an array; each must be one number, so name "
                    'them all in its key, as in ("a", "b")'
                )
            if not math.isfinite(_number(example)):
                raise ValueError(
                    f"the parameter {name!r} drew {example!r:.80}, not one finite number"
                )
            self._independent[name] = distribution
        else:
            constant = self.constants[name] = plain_number(source)
            if name not in self._overridden:
                _check_constant(name, constant)

    def _add_joint(self, key: tuple[str, ...], source: Any) -> None:
        try:
            self._joint[key] = as_joint(key, source)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"the parameters ({', '.join(key)}) {error}") from None

    def _order_expressions(self) -> None:
        """Put each expression after those that it uses."""
        derived, self._derived = self._derived, {}
        example = self.values(0, 0) if derived else {}
        for name, expression in derived.items():
            for used in expression.names:
                if used not in example and used != "pi":
                    nearest = difflib.get_close_matches(used, self.names, n=1)
                    raise ValueError(
                        f"{name} = {expression.text} uses {used!r}, which is not a parameter"
                        + (f"; did you mean {nearest[0]!r}?" if nearest else "")
                    )
                if used not in derived and not isinstance(example.get(used, 0), int | float):
                    raise ValueError(f"{name} = {expression.text} uses {used!r}, not a number")
        sorter = graphlib.TopologicalSorter({name: each.names for name, each in derived.items()})
        try:
            self._derived = {n: derived[n] for n in sorter.static_order() if n in derived}
        except graphlib.CycleError as error:
            circle = " from ".join(reversed(error.args[1]))
            raise ValueError(f"parameters are derived in a circle: {circle}") from None


def _number(drawn: Any) -> float:
    value = plain_number(drawn)
    return int(value) if isinstance(value, int) else value if isinstance(value, float) else math.nan


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier() or name in ("seed", "index"):
        raise ValueError(
            f"a parameter cannot be called {name!r}: its name is a word of letters, digits "
            "and underscores, other than seed and index"
        )
    return name


def _check_constant(name: str, value: object) -> None:
    if isinstance(value, float) and math.isnan(value):
        raise ValueError(f"the parameter {name!r} is nan")
    looks_like_call = isinstance(value, str) and re.fullmatch(r"[\w.]+\(.*\)", value.strip())
    if looks_like_call or not isinstance(value, int | float | str):
        choice = (
            f'. To draw from a list, make the key ("{name}",)' if isinstance(value, list) else ""
        )
        raise TypeError(
            f"the parameter {name!r} must be a frozen scipy distribution, such as "
            f"scipy.stats.norm(10, 2), or a constant number or word, not {value!r:.80}{choice}"
        )
