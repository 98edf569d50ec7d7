"""The front door: `estimate`, `submit`, `replay` and `load`."""

from __future__ import annotations

import inspect
import os
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeAlias

import numpy as np

from distmc.checks import real_number, whole_number
from distmc.engine.fewer.choose import analysis_for
from distmc.engine.messages import Job
from distmc.engine.storage.checkpoint import load_result
from distmc.methods import registry
from distmc.methods.base import Method
from distmc.options import Options
from distmc.result import Result
from distmc.run import Run
from distmc.simulators.base import Simulator
from distmc.simulators.functions import as_simulator
from distmc.simulators.multilevel import Multilevel

P = ParamSpec("P")
Tolerance: TypeAlias = float | Sequence[float] | np.ndarray | Mapping[str, float]
Controls: TypeAlias = Literal["parameters"] | Mapping[str, float] | Mapping[int, float] | None
PathLike: TypeAlias = str | os.PathLike[str]


def estimate(
    simulator: Simulator | Callable[..., Any],
    *,
    abs_tol: Tolerance = 0,
    rel_tol: Tolerance = 0,
    alpha: float = 0.05,
    method: Method | str | None = None,
    controls: Controls = None,
    allow_constant: bool = False,
    max_samples: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    client: Any = None,
    workers: int | None = None,
    threads_per_sample: int = 1,
    cores_per_sample: int | None = None,
    max_concurrent: int | None = None,
    resources: Mapping[str, float] | None = None,
    checkpoint: PathLike | None = None,
    accept_changed: bool = False,
    samples: PathLike | None = None,
    on_failure: Literal["raise", "skip"] = "raise",
    retries: int = 0,
    sample_timeout: float | None = None,
    progress: bool | None = None,
    dashboard: bool | int = False,
    audit: bool = True,
) -> Result:
    """Estimate the mean μ of a simulator's output, with an interval proved for finite samples.

    Parameters
    ----------
    simulator
        `f(rng)`, which returns a number, or several in dicts, arrays or pandas objects; or one of
        `vectorized`, `seeded`, `Function`, `Command`, `Integrand`, `replicated` and `multilevel`.
    abs_tol, rel_tol
        The aim is |mean − μ| ≤ max(abs_tol, rel_tol·|μ|). Each is one number or has the sample's
        shape. An output with an infinite tolerance is only reported. With a budget and no
        tolerance, the aim is the narrowest interval that the budget buys.
    alpha
        The chance that the guarantee may fail, for all outputs together.
    method
        A method or its name. The default is `Sequential()`.
    controls
        Take fewer runs by subtracting what is known. "parameters" fits the output to the
        simulator's uncertain parameters; `{name: mean}` fits it to other outputs, whose exact
        means you give and which are only reported. See docs/fewer-runs.md.
    allow_constant
        Accept an output that never varies as constant. By default it casts doubt on the
        guarantee, since a rare event or an unused seed looks the same.
    max_samples, max_time
        Budgets, of 10⁹ samples and unlimited seconds by default. Falling short of the tolerance
        is a status and a warning.
    seed
        The same seed gives the same bits on any number of workers. None takes the checkpoint's,
        or draws one.
    client
        A `distributed.Client`, a cluster, a scheduler's address or the `Path` of its scheduler
        file; or a dict such as `{"kind": "slurm", "cores": 32, ...}` for a cluster to start and
        end. See docs/clusters.md. With neither this nor `workers`, the active Dask client is used
        if there is one.
    workers
        The size of the embedded cluster, by default every usable core. 0 runs in the calling
        thread, for debuggers.
    threads_per_sample
        The BLAS and OpenMP threads of one run of the simulator.
    cores_per_sample
        The cores to set aside for one run of the simulator, such as the ranks of `mpirun`. It
        does not change the threads.
    max_concurrent
        A cap on simultaneous runs across the cluster.
    resources
        The Dask worker resources that one run needs, such as `{"GPU": 1}`.
    checkpoint
        An SQLite file that keeps finished work. The same call resumes from it.
    accept_changed
        Use the checkpoint although the simulator's fingerprint has changed.
    samples
        A CSV file to write, with a row for each run of the simulator.
    on_failure
        "raise", or "skip" to estimate the mean of the runs that succeed.
    retries
        How often a failed sample is tried again, with the same seed.
    sample_timeout
        The seconds after which a call of the simulator is killed and fails.
    progress
        None shows a bar in a terminal or notebook, once a run takes over a second.
    dashboard
        True or a port serves a live page on loopback.
    audit
        Check that the samples follow from the seed, by making a few of them again in fresh
        processes. False makes no extra run, and the result says that it was not audited.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any sample is drawn.
    SimulatorError, ClusterError, CheckpointError, Interrupted
        Whatever ends a run early has the partial result as `.result`.

    References
    ----------
    F. J. Hickernell, L. Jiang, Y. Liu and A. B. Owen, "Guaranteed Conservative Fixed Width
    Confidence Intervals Via Monte Carlo Sampling".

    Examples
    --------
    >>> import distmc
    >>> result = distmc.estimate(lambda rng: rng.random(), abs_tol=0.02, seed=7, workers=0)
    >>> result.status, result.guaranteed, abs(result.mean - 0.5) <= 0.02
    ('converged', True, True)
    """
    return _new_run(dict(locals()))._here()


def _with_arguments_of(
    original: Callable[P, object],
) -> Callable[[Callable[..., Run]], Callable[P, Run]]:
    def decorate(function: Callable[..., Run]) -> Callable[P, Run]:
        signature = inspect.signature(original).replace(return_annotation="Run")
        function.__signature__ = signature  # type: ignore[attr-defined]
        return function

    return decorate


@_with_arguments_of(estimate)
def submit(*args: Any, **kwargs: Any) -> Run:
    """Start what `estimate` does, with the same arguments, and return a `Run` at once.

    Examples
    --------
    >>> import distmc
    >>> run = distmc.submit(lambda rng: rng.random(), abs_tol=0.02, seed=7, workers=0)
    >>> run.result().status
    'converged'
    """
    arguments = inspect.signature(estimate).bind(*args, **kwargs)
    arguments.apply_defaults()
    run = _new_run(arguments.arguments, blocking=False)
    run._in_background()
    return run


def options_from(
    keywords: Mapping[str, Any], caller: str, without: Collection[str] = ()
) -> Options:
    """The options of a function that takes the keywords of `estimate`, other than `without`."""
    _, *parameters = inspect.signature(estimate).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    for name in keywords:
        if name not in defaults or name in without:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    return Options(**(defaults | dict(keywords)))


def _new_run(arguments: dict[str, Any], blocking: bool = True) -> Run:
    simulator = as_simulator(arguments.pop("simulator"))
    options = Options(**arguments)
    options.check_suits(simulator)
    simulator = simulator.prepared(options.method.sequence)
    return Run(simulator, options, blocking, analysis_for(simulator, options))


def replay(
    simulator: Simulator | Callable[..., Any],
    *,
    seed: int,
    index: int,
    method: Method | str | None = None,
    sample_timeout: float | None = None,
    threads_per_sample: int = 1,
    workers: int = 1,
    scenario: Mapping[str, Any] | None = None,
) -> Any:
    """Return the value of sample `index` of the run with this `seed`, or raise its failure.

    The sample runs in a process of its own, as it did in the run, unless `workers` is 0. For a
    `Command`, the filled-in arguments are shown and the scratch folder is kept. `method` matters
    only for `Sobol` and `Lattice`, which choose the points. `scenario` gives the values of one of
    a sweep's scenarios. For `multilevel`, the index in an error or in the samples file stands for
    one run of one level.

    Examples
    --------
    >>> import distmc
    >>> distmc.replay(lambda rng: rng.integers(100), seed=7, index=1234, workers=0)
    40.0
    """
    from distmc.engine.replay import replay_sample

    simulator = as_simulator(simulator)
    if scenario is not None:
        simulator = simulator.bind(scenario)
    prepared = simulator.prepared(registry.resolve(method).sequence)
    index = whole_number("index", index)
    if isinstance(prepared, Multilevel):
        prepared, index = prepared.located(index)
    if prepared.max_samples is not None and index >= prepared.max_samples:
        raise ValueError(f"index must be below {prepared.max_samples}, not {index}")
    if sample_timeout is not None:
        sample_timeout = real_number("sample_timeout", sample_timeout, above=0)
    inline = whole_number("workers", workers) == 0
    if inline and sample_timeout is not None:
        raise ValueError("sample_timeout needs a child process; use workers=1, not 0")
    job = Job(
        uuid.uuid4().hex,
        whole_number("seed", seed),
        threads=whole_number("threads_per_sample", threads_per_sample, least=1),
        timeout=sample_timeout,
        replaying=True,
    )
    return replay_sample(prepared, job, index, inline)


def load(checkpoint: PathLike) -> Result:
    """Return the last result stored in a checkpoint, which a run may still be writing.

    Its status is "running" if the run is still going or was killed.
    """
    result: Result = load_result(Path(checkpoint).expanduser().resolve())
    return result
