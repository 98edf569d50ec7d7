"""A simulator that is someone else's program."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from re import Pattern
from typing import Any, TypeAlias

import numpy as np

from distmc.samples import stream
from distmc.samples.stream import Cell
from distmc.simulators.base import Inputs, Simulator
from distmc.simulators.external.reading import Patterns, compile_patterns
from distmc.simulators.external.recipe import Recipe, Request
from distmc.simulators.external.runner import Runner
from distmc.simulators.external.staging import destinations, path_text
from distmc.simulators.functions import DEFAULT_SEED_RANGE, checked_seed_range

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike] | Mapping[str, PathLike]
Regex: TypeAlias = str | Pattern[str]


class Command(Simulator):
    r"""A program that is run once for each sample, in a folder of its own and with no shell.

    `{seed}`, `{index}` and the name of each parameter are filled into `args`, `env`, `output`
    and the files `inputs` and `stdin`. `{name:10.4e}` formats a value, and `{{seed}}` gives a
    literal `{seed}`. All other braces and bytes stay as they are.

    Parameters
    ----------
    args
        The program and its arguments. A program given by a relative path, and an argument that
        is the relative path of a file, travel to the workers. A bare name is looked up on the
        worker's PATH, and an absolute path is one on the worker.
    pattern
        A regular expression whose one group captures the value, or a dict of them for named
        outputs. The last match counts. By default the last line that is not blank must be one
        number, or a JSON list or object of numbers.
    parameters
        Frozen scipy distributions by name, drawn independently for each sample.
    inputs, files
        Text files to fill in; files and folders to copy as they are. Each appears in the sample's
        folder at its relative path, or by its bare name if it lies outside the current folder.
        A dict maps names in the sample's folder to paths.
    stdin
        A text file to fill in and give as standard input, which is otherwise empty.
    output
        The file in which the program leaves its value, in place of standard output.
    env
        Variables to add to the worker's environment.
    cwd
        A folder on the workers in which all samples run.
    keep
        A folder on the workers in which the samples' folders stay.
    seed_range
        The least and greatest `{seed}`. No two samples of a run share one.

    Notes
    -----
    Relative paths start at the current folder as it is now. Files are read when a run starts.
    The guarantee assumes that distinct seeds give independent samples.

    Examples
    --------
    >>> import distmc
    >>> from scipy import stats
    >>> echo = distmc.Command(
    ...     ["echo", "length = {length} m"],
    ...     parameters={"length": stats.uniform(1, 2)},
    ...     pattern=r"length = (\S+)",
    ... )
    >>> 1 < distmc.replay(echo, seed=7, index=0) < 3
    True
    """

    def __init__(
        self,
        args: Sequence[PathLike | float],
        *,
        pattern: Regex | Mapping[str, Regex] | None = None,
        parameters: Mapping[str, Any] | None = None,
        inputs: Paths = (),
        files: Paths = (),
        stdin: PathLike | None = None,
        output: PathLike | None = None,
        env: Mapping[str, PathLike | float] | None = None,
        cwd: PathLike | None = None,
        keep: PathLike | None = None,
        seed_range: tuple[int, int] = DEFAULT_SEED_RANGE,
    ) -> None:
        if isinstance(args, str | bytes) or not isinstance(args, Sequence):
            raise TypeError(
                'args must be a list such as ["./solver", "--seed", "{seed}"], because no shell '
                f"is involved; not {args!r:.80}"
            )
        if not args or args[0] == "":
            raise ValueError("args must start with a program")
        folder = Path.cwd()

        def located(keyword: str, path: PathLike | None) -> Path | None:
            return None if path is None else folder / os.path.expanduser(path_text(keyword, path))

        words = [_word("an argument", arg) for arg in args]
        if isinstance(args[0], os.PathLike) and os.sep not in words[0]:
            words[0] = f"./{words[0]}"  # Path("./solver") forgets its dot.
        self._request = Request(
            args=tuple(words),
            inputs=destinations("inputs", inputs or (), folder),
            files=destinations("files", files or (), folder),
            stdin=located("stdin", stdin),
            output=None if output is None else path_text("output", output),
            env=_checked_env({} if env is None else env),
            cwd=None if cwd is None else os.path.expanduser(path_text("cwd", cwd)),
            keep=located("keep", keep),
            folder=folder,
        )
        self._patterns = compile_patterns(pattern)
        self._parameters = _checked_parameters({} if parameters is None else parameters)
        self._seed_range = checked_seed_range(seed_range)

    def __repr__(self) -> str:
        return f"Command({list(self._request.args)!r})"

    @property
    def label(self) -> str:
        line = shlex.join(self._request.args)
        return line if len(line) <= 120 else line[:119] + "…"

    def prepared(self, sequence: str | None) -> Simulator:
        super().prepared(sequence)
        rng = np.random.default_rng(0)
        examples = {name: _draw(name, item, rng) for name, item in self._parameters.items()}
        recipe = Recipe(self._request, {"seed": self._seed_range[0], "index": 0, **examples})
        return PreparedCommand(
            self.label, recipe, self._patterns, self._parameters, self._seed_range
        )


class PreparedCommand(Simulator):
    """A `Command` that holds its files' bytes, and needs nothing more from the caller's machine."""

    runs_python = False

    def __init__(
        self,
        label: str,
        recipe: Recipe,
        patterns: Patterns,
        parameters: dict[str, Any],
        seed_range: tuple[int, int],
    ) -> None:
        self._label, self._recipe, self._patterns = label, recipe, patterns
        self._parameters = parameters
        self._seed_range = None
        if "seed" in recipe.used | (recipe.output.names if recipe.output else set()):
            self._seed_range = low, high = seed_range
            self.max_samples = high - low + 1
        self._latest: tuple[tuple[int, int], Inputs] | None = None
        self.repeatable = bool(recipe.used)

    @property
    def label(self) -> str:
        return self._label

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._recipe.warnings))

    def identity(self) -> object:
        named = self._patterns if isinstance(self._patterns, dict) else {None: self._patterns}
        return (
            "command",
            self._recipe.identity(),
            [(name, p.strict.pattern, int(p.strict.flags)) for name, p in named.items() if p],
            dict(sorted(self._parameters.items())),
            self._seed_range,
        )

    def open(self, scratch: Path, replaying: bool) -> None:
        self._runner = Runner(self._recipe, self._patterns, scratch, replaying)

    def draw(self, seed: int, cell: Cell) -> object:
        inputs = self.inputs(seed, cell.start)
        values: dict[str, object] = {"seed": inputs.seed, "index": cell.start, **inputs.parameters}
        return self._runner.run(values, f"sample-{cell.start}-seed-{seed}")

    def inputs(self, seed: int, index: int) -> Inputs:
        # A sample's row in the records asks again for what `draw` has just used.
        if (latest := self._latest) is None or latest[0] != (seed, index):
            inputs = Inputs(
                stream.integer_seed(seed, index, self._seed_range) if self._seed_range else None,
                {
                    name: _draw(name, distribution, stream.keyed_generator(seed, name, index))
                    for name, distribution in self._parameters.items()
                },
            )
            self._latest = latest = (seed, index), inputs
        return latest[1]


def _draw(name: str, distribution: Any, rng: np.random.Generator) -> float:
    """A Python float, or an int from a discrete distribution, so that it prints as one."""
    value = distribution.rvs(random_state=rng)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"the parameter {name!r} drew {value!r:.80}, not one finite number")
    return int(value) if isinstance(value, Integral) else float(value)


def _checked_parameters(parameters: object) -> dict[str, Any]:
    if not isinstance(parameters, Mapping):
        raise TypeError(f"parameters must be a dict of distributions, not {parameters!r:.80}")
    for name, distribution in parameters.items():
        if not isinstance(name, str) or not name.isidentifier() or name in ("seed", "index"):
            raise ValueError(
                f"a parameter cannot be called {name!r}: its name is a word of letters, digits "
                "and underscores, other than seed and index"
            )
        if not callable(getattr(distribution, "rvs", None)):
            raise TypeError(
                f"the parameter {name!r} must be a frozen scipy distribution, such as "
                f"scipy.stats.norm(10, 2), not {distribution!r:.80}"
            )
        try:
            example = distribution.rvs(random_state=np.random.default_rng(0))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the parameter {name!r} cannot be drawn: {error}") from None
        if np.ndim(example):
            raise ValueError(f"the parameter {name!r} draws an array; each must be one number")
    return dict(parameters)


def _checked_env(env: object) -> dict[str, str]:
    if not isinstance(env, Mapping):
        raise TypeError(f"env must be a dict of names and values, not {env!r:.80}")
    for name in env:
        if not isinstance(name, str) or not name or "=" in name or "\0" in name:
            raise ValueError(f"{name!r} cannot be the name of an environment variable")
    return {name: _word(f"env {name}", value) for name, value in env.items()}


def _word(what: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | os.PathLike | Real):
        raise TypeError(f"{what} must be a string, a path or a number, not {value!r:.80}")
    word = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if "\0" in word:
        raise ValueError(f"{what} cannot hold a NUL character: {word!r:.80}")
    return word
