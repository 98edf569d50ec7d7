"""A simulator that is someone else's program."""

from __future__ import annotations

import copy
import inspect
import os
import shlex
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from re import Pattern
from types import MappingProxyType
from typing import Any, TypeAlias, cast

from distmc.samples import stream
from distmc.samples.stream import Cell
from distmc.simulators.base import Inputs, Simulator
from distmc.simulators.external.reading import Reading
from distmc.simulators.external.reading.collector import ReadFunction
from distmc.simulators.external.reading.outputs import Output, checked_outputs, checked_patterns
from distmc.simulators.external.recipe import Recipe, Request
from distmc.simulators.external.runner import Runner
from distmc.simulators.external.staging import PathLike, Paths, destinations, path_text
from distmc.simulators.functions import DEFAULT_SEED_RANGE, checked_seed_range
from distmc.simulators.parameters import Parameters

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
        outputs. The last match counts. By default the output must end with a line of one number,
        or with a JSON list or object of numbers.
    outputs
        Where each named output is, in place of `pattern` and `output`. Each is a dict with one of
        `column` (a table's, by name or from 1), `json` (a path such as "results.loss"), `xml` (a
        path, with or without an `attribute`) and `pattern`. Its `file` is read, or else standard
        output. Its `reduce` is first, last, min, max, mean or sum.
    read
        In place of those, a function whose value `read(folder, stdout)` is the sample. It is
        given the `Path` in which the program ran, and the text that it printed.
    parameters
        Scipy distributions by name, drawn independently for each sample, or constants. A key that
        is a tuple of names takes a joint distribution, or a table whose rows are drawn whole.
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

    # An earlier release's pickles lack these.
    _bound: Mapping[str, Any] = MappingProxyType({})
    _outputs: Mapping[str, Output] = MappingProxyType({})
    _read: ReadFunction | None = None

    def __init__(
        self,
        args: Sequence[PathLike | float],
        *,
        pattern: Regex | Mapping[str, Regex] | None = None,
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
        read: ReadFunction | None = None,
        parameters: Mapping[Any, Any] | None = None,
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
        ways = {"outputs": outputs, "read": read, "pattern": pattern, "output": output}
        given = [name for name, value in ways.items() if value is not None]
        if len(given) > 1 and given[0] != "pattern":
            raise ValueError(f"{given[0]} and {given[1]} both say where the value is; give one")
        if outputs is not None:
            self._outputs = checked_outputs(outputs)
        if read is not None:
            self._read = _checked_read(read)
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
            output_files=tuple(each.file for each in self._outputs.values() if each.file),
        )
        self._patterns = checked_patterns(pattern)
        Parameters(parameters)
        self._parameters = dict(parameters or {})
        self._seed_range = checked_seed_range(seed_range)

    def __repr__(self) -> str:
        return f"Command({list(self._request.args)!r})"

    @property
    def label(self) -> str:
        line = shlex.join(self._request.args)
        return line if len(line) <= 120 else line[:119] + "…"

    @property
    def parameters(self) -> Parameters:
        return Parameters(self._parameters, self._bound)

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        bound = copy.copy(self)
        bound._bound = dict(values)
        _check_printable(bound.parameters)
        return bound

    def prepared(self, sequence: str | None) -> Simulator:
        super().prepared(sequence)
        parameters = self.parameters
        examples = {"seed": self._seed_range[0], "index": 0, **parameters.values(0, 0)}
        recipe = Recipe(self._request, examples, parameters)
        reading = Reading(self._patterns, self._request.output, self._outputs, self._read)
        return PreparedCommand(self.label, recipe, reading, parameters, self._seed_range)


class PreparedCommand(Simulator):
    """A `Command` that holds its files' bytes, and needs nothing more from the caller's machine."""

    runs_python = False

    def __init__(
        self,
        label: str,
        recipe: Recipe,
        reading: Reading,
        parameters: Parameters,
        seed_range: tuple[int, int],
    ) -> None:
        self._label, self._recipe, self._reading = label, recipe, reading
        self._runner: Runner | None = None
        self._parameters = parameters
        self._seed_range = None
        if "seed" in recipe.used.union(*(each.names for each in recipe.results.values())):
            self._seed_range = low, high = seed_range
            self.max_samples = high - low + 1
        self._latest: tuple[tuple[int, int], Inputs] | None = None
        self.repeatable = bool(recipe.used & {"seed", "index"} or parameters.groups)

    @property
    def label(self) -> str:
        return self._label

    @property
    def parameters(self) -> Parameters:
        return self._parameters

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._recipe.warnings + self._reading.warnings))

    def take_warnings(self) -> list[str]:
        return self._runner.take_warnings() if self._runner else []

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        bound = copy.copy(self)
        bound._parameters, bound._latest = self._parameters.overridden(values), None
        _check_printable(bound._parameters)
        self._recipe.check_fits(bound._parameters)
        return bound

    def identity(self) -> object:
        return self._identity(self._parameters)

    def unbound_identity(self) -> object:
        return self._identity(self._parameters.overridden({}))

    def _identity(self, parameters: Parameters) -> object:
        return (
            "command",
            self._recipe.identity(),
            self._reading.identity,
            parameters.identity(),
            self._seed_range,
        )

    def open(self, scratch: Path, replaying: bool) -> None:
        self._runner = Runner(self._recipe, self._reading, scratch, replaying)

    def draw(self, seed: int, cell: Cell) -> object:
        assert self._runner is not None
        inputs = self.inputs(seed, cell.start)
        self._parameters.check(inputs.parameters)
        values: dict[str, object] = {"seed": inputs.seed, "index": cell.start, **inputs.parameters}
        return self._runner.run(values, f"sample-{cell.start}-seed-{seed}")

    def inputs(self, seed: int, index: int) -> Inputs:
        # A sample's row in the records asks again for what `draw` has just used.
        if (latest := self._latest) is None or latest[0] != (seed, index):
            inputs = Inputs(
                stream.integer_seed(seed, index, self._seed_range) if self._seed_range else None,
                self._parameters.values(seed, index),
            )
            self._latest = latest = (seed, index), inputs
        return latest[1]


def _check_printable(parameters: Parameters) -> None:
    for name, value in parameters.constants.items():
        if not isinstance(value, int | float | str | os.PathLike):
            raise TypeError(f"{{{name}}} must be a number or text, not {value!r:.80}")


def _checked_read(read: Any) -> ReadFunction:
    try:
        inspect.signature(read).bind("folder", "stdout")
    except TypeError:
        raise TypeError(
            f"read must be a function that can be called as read(folder, stdout), not {read!r:.80}"
        ) from None
    except ValueError:
        pass  # It is compiled, and has no signature.
    return cast(ReadFunction, read)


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
