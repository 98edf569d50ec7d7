"""A Python function with parameters, a set-up and files: the twin of `Command`."""

from __future__ import annotations

import contextlib
import copy
import os
import random
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distmc.samples import stream
from distmc.samples.stream import Cell
from distmc.simulators.base import Inputs, SampleFailed, Simulator
from distmc.simulators.external.staging import Bundle, Paths, destinations, write_file
from distmc.simulators.functions import AnyFunction, Plain, as_simulator
from distmc.simulators.keywords import keywords_taken, refusal, required_keywords
from distmc.simulators.parameters import Parameters

_SETUP_STREAM = (0, -1)
"""No sample's, and the same under every seed, so that all runs estimate the same mean."""


class Function(Simulator):
    """A Python simulator with uncertain inputs, a one-off set-up or data files.

    Parameters
    ----------
    f
        Called as `f(rng, **values)`. It may be a `seeded` function, or a `vectorized` one if
        all the parameters are constants.
    parameters
        Distributions or constants by name, as for `Command`, which draws the same values. A key
        that is a tuple of names takes a joint distribution, or a table whose rows are drawn whole.
    setup
        Called with no arguments, once in each process, before any sample and outside
        `sample_timeout`. `random` and `numpy.random` are seeded alike for it everywhere.
    files
        Files and folders that `f` and `setup` open by relative paths. With `files`, even an
        empty list, each process works in a folder of its own that holds copies of them, and a
        checkpoint notices a change to them. A dict maps names in that folder to paths.

    Examples
    --------
    >>> import distmc
    >>> from scipy import stats
    >>> def stress(rng, load, area):
    ...     return load / area
    >>> bar = distmc.Function(stress, parameters={"load": stats.norm(1000, 100), "area": 20})
    >>> round(distmc.estimate(bar, abs_tol=0.5, seed=7, workers=0).mean)
    50
    """

    def __init__(
        self,
        f: AnyFunction,
        *,
        parameters: Mapping[Any, Any] | None = None,
        setup: Callable[[], object] | None = None,
        files: Paths | None = None,
    ) -> None:
        if not isinstance(form := as_simulator(f), Plain):
            raise TypeError(f"Function takes a plain, seeded or vectorized function, not {f!r:.80}")
        if setup is not None and not callable(setup):
            raise TypeError(
                f"setup must be a function, as in setup=load and not setup=load(): {setup!r:.80}"
            )
        self.form = form
        self.per_sample, self.cells, self.max_samples = (
            form.per_sample,
            form.cells,
            form.max_samples,
        )
        self._setup = setup
        self._files = None if files is None else destinations("files", files, Path.cwd())
        self._parameters = Parameters(parameters)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"Function({self.label})"

    @property
    def function(self) -> AnyFunction:
        return self.form.function

    @property
    def label(self) -> str:
        return self.form.label

    @property
    def parameters(self) -> Parameters:
        return self._parameters

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        bound = copy.copy(self)
        bound._parameters = self._parameters.overridden(values)
        return bound

    def prepared(self, sequence: str | None) -> Simulator:
        super().prepared(sequence)
        bundle = None
        if self._files is not None:
            bundle = Bundle()
            for name, source in self._files.items():
                bundle.add(name, source)
        return PreparedFunction(self.form, self._parameters, self._setup, bundle)


class PreparedFunction(Simulator):
    """A `Function` that holds its files' bytes."""

    def __init__(
        self,
        form: Plain,
        parameters: Parameters,
        setup: Callable[[], object] | None,
        bundle: Bundle | None,
    ) -> None:
        self.form = form
        self.per_sample, self.cells, self.max_samples = (
            form.per_sample,
            form.cells,
            form.max_samples,
        )
        self._parameters, self._passed = parameters, _passed(form, parameters)
        self._setup, self._bundle = setup, bundle
        self.sets_up = setup is not None or bundle is not None
        self._folder: str | None = None

    @property
    def label(self) -> str:
        return self.form.label

    @property
    def parameters(self) -> Parameters:
        return self._parameters

    def bind(self, values: Mapping[str, Any]) -> Simulator:
        bound = copy.copy(self)
        bound._parameters = self._parameters.overridden(values)
        bound._passed = _passed(self.form, bound._parameters)
        return bound

    def identity(self) -> object:
        return self._identity(self._parameters)

    def unbound_identity(self) -> object:
        return self._identity(self._parameters.overridden({}))

    def _identity(self, parameters: Parameters) -> object:
        if not (parameters or self._setup or self._bundle):
            return self.form.identity()
        files = self._bundle and self._bundle.identity()
        return "function", self.form.identity(), parameters.identity(), self._setup, files

    def open(self, scratch: Path, replaying: bool) -> None:
        self._folder = None
        if self._bundle is not None:
            self._folder = _laid_out(self._bundle, scratch)
        if self._setup is not None:
            start = os.getcwd()
            with _working_in(self._folder or start):
                _run_setup(self._setup)
                if os.getcwd() != start:
                    self._folder = os.getcwd()

    def draw(self, seed: int, cell: Cell) -> object:
        values = self._parameters.values(seed, cell.start)
        self._parameters.check(values)
        keywords = {name: values[name] for name in self._passed}
        with _working_in(self._folder) if self._folder else contextlib.nullcontext():
            return self.form.function(*self.form.arguments(seed, cell), **keywords)

    def inputs(self, seed: int, index: int) -> Inputs:
        values = self._parameters.values(seed, index)
        shown = {name: v for name, v in values.items() if isinstance(v, int | float | str)}
        return Inputs(self.form.inputs(seed, index).seed, shown)


def _passed(form: Plain, parameters: Parameters) -> list[str]:
    """The parameters that the function is given. Others may only serve to derive them."""
    if parameters.groups and not form.per_sample:
        raise ValueError(
            f"{form.label} is vectorized, so its parameters must be constants; draw "
            f"{parameters.groups[0][0]!r} inside it, n at a time, from its rng"
        )
    passed = keywords_taken(form.function, form.leading, parameters.names)
    if unused := parameters.unused(passed):
        raise refusal(form.function, form.label, form.leading, unused[0])
    if missing := [n for n in required_keywords(form.function, form.leading) if n not in passed]:
        raise ValueError(f"{form.label} needs {missing[0]!r}, which is not a parameter")
    return passed


def _laid_out(bundle: Bundle, scratch: Path) -> str:
    try:
        folder = tempfile.mkdtemp(prefix="files-", dir=scratch.absolute())
        for name in sorted(bundle.folders):
            os.mkdir(f"{folder}/{name}")
        for name, file in bundle.files.items():
            write_file(f"{folder}/{name}", file)
    except OSError as error:
        raise SampleFailed(f"cannot write its files in {scratch}: {error.strerror}") from None
    return folder


def _run_setup(setup: Callable[[], object]) -> None:
    python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)
    stream.seed_globals(*_SETUP_STREAM)
    try:
        setup()
    except (Exception, SystemExit) as error:
        frames = error.__traceback__ and error.__traceback__.tb_next
        report = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise SampleFailed(f"its setup failed:\n{report[-8000:]}") from None
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


@contextlib.contextmanager
def _working_in(folder: str) -> Iterator[None]:
    """With `workers=0` the process is the caller's, so each call must go back afterwards."""
    start = os.getcwd()
    # In a notebook, modules are found through an entry that means "the current folder".
    added = "" in sys.path and start not in sys.path
    if added:
        sys.path.append(start)
    try:
        with contextlib.chdir(folder):
            yield
    finally:
        if added and start in sys.path:
            sys.path.remove(start)
