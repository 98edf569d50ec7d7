"""The keywords of a run, checked, and the goal that they set a method."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from distmc.checks import finite_number, real_number, whole_number
from distmc.methods import registry
from distmc.methods.base import DEFAULT_BUDGET, Goal, Method, Target
from distmc.samples.outputs import Layout, Limits, Setting, as_setting, numbers_in
from distmc.simulators.base import Simulator
from distmc.simulators.multilevel import Multilevel


@dataclass
class Options:
    """The keywords of `distmc.estimate`. A bad one raises ValueError or TypeError."""

    abs_tol: Setting
    rel_tol: Setting
    alpha: float
    method: Method
    max_samples: int | None
    max_time: float | None
    seed: int | None
    client: Any
    workers: int | None
    threads_per_sample: int
    max_concurrent: int | None
    resources: dict[str, float] | None
    checkpoint: Path | None
    accept_changed: bool
    samples: Path | None
    on_failure: str
    retries: int
    sample_timeout: float | None
    progress: bool | None
    dashboard: bool | int
    audit: bool
    controls: Literal["parameters"] | dict[str, float] | None = None
    allow_constant: bool = False
    cores_per_sample: int | None = None

    def __post_init__(self) -> None:
        self._check_aim()
        self._check_cluster()
        self._check_failures()
        self._check_controls()
        self._check_outlets()

    def _check_aim(self) -> None:
        self.abs_tol = _tolerance("abs_tol", self.abs_tol, below=math.inf)
        self.rel_tol = _tolerance("rel_tol", self.rel_tol, below=1)
        self.alpha = real_number("alpha", self.alpha, above=0, below=1)
        self.method = registry.resolve(self.method)
        if self.max_samples is not None:
            self.max_samples = whole_number("max_samples", self.max_samples, least=1)
        if self.max_time is not None:
            self.max_time = real_number("max_time", self.max_time, above=0)
        if self.seed is not None:
            if isinstance(self.seed, float):
                raise TypeError(f"seed must be a non-negative int, not {self.seed!r}")
            self.seed = whole_number("seed", self.seed)

    def _check_cluster(self) -> None:
        if self.workers is not None:
            self.workers = whole_number("workers", self.workers)
            if self.client is not None:
                raise ValueError("workers sizes the embedded cluster; give it or client, not both")
        self.threads_per_sample = whole_number("threads_per_sample", self.threads_per_sample, 1)
        if self.cores_per_sample is not None:
            self.cores_per_sample = whole_number("cores_per_sample", self.cores_per_sample, 1)
            if self.cores_per_sample < self.threads_per_sample:
                raise ValueError(
                    f"cores_per_sample={self.cores_per_sample} leaves no room for "
                    f"threads_per_sample={self.threads_per_sample}; raise it or leave it out"
                )
        if self.max_concurrent is not None:
            self.max_concurrent = whole_number("max_concurrent", self.max_concurrent, least=1)
        if self.resources is not None:
            if not isinstance(self.resources, Mapping):
                raise TypeError(f"resources must be like {{'GPU': 1}}, not {self.resources!r}")
            self.resources = {
                str(name): real_number(f"resources[{name!r}]", amount, above=0)
                for name, amount in self.resources.items()
            }

    @property
    def cores(self) -> int:
        """The cores that one run of the simulator reserves."""
        return self.cores_per_sample or self.threads_per_sample

    def _check_failures(self) -> None:
        if self.on_failure not in ("raise", "skip"):
            raise ValueError(f"on_failure must be 'raise' or 'skip', not {self.on_failure!r}")
        if self.on_failure == "skip" and not self.method.can_skip:
            raise ValueError(
                f"on_failure='skip' needs the Sequential or Bounded method, not {self.method.name}"
            )
        self.retries = whole_number("retries", self.retries)
        if self.sample_timeout is not None:
            self.sample_timeout = real_number("sample_timeout", self.sample_timeout, above=0)
            if self.workers == 0:
                raise ValueError("sample_timeout needs a child process; use workers=1, not 0")

    def _check_controls(self) -> None:
        if self.controls is None:
            return
        self.controls = _controls(self.controls)
        if self.on_failure == "skip":
            raise ValueError(
                "on_failure='skip' cannot be used with controls: among the runs that succeed, a "
                "control no longer has its known mean"
            )
        if self.method.sequence:
            raise ValueError(
                f"controls need independent samples, and the {self.method.name} method chooses "
                "its own points; drop one of the two"
            )
        if self.controls == "parameters" and self._limits():
            raise ValueError(
                "Bounded cannot be used with controls='parameters': the residual (the output "
                "minus the fit) has no known limits; use Sequential"
            )

    @property
    def known_means(self) -> dict[str, float]:
        """The outputs that serve as controls, by name."""
        return self.controls if isinstance(self.controls, dict) else {}

    def stated(self, layout: Layout) -> dict[int, float]:
        """The known means by output, in order. A name that the layout lacks is passed over."""
        named = {} if layout.kind == "number" else self.known_means
        return dict(sorted((j, mean) for name, mean in named.items() for j in layout.select(name)))

    @property
    def allows_parameters(self) -> bool:
        """Whether `controls="parameters"` would suit the other keywords."""
        return self.on_failure == "raise" and not (self.method.sequence or self._limits())

    def _check_outlets(self) -> None:
        self.checkpoint = _path("checkpoint", self.checkpoint)
        self.samples = _path("samples", self.samples)
        if self.samples is not None and self.samples == self.checkpoint:
            raise ValueError(f"samples and checkpoint are the same file, {self.samples}")
        for name in ("accept_changed", "audit", "allow_constant"):
            if not isinstance(value := getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        if self.progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {self.progress!r}")
        if not isinstance(self.dashboard, bool):
            self.dashboard = whole_number("the dashboard's port", self.dashboard)
            if self.dashboard > 65535:
                raise ValueError(f"the dashboard's port must be at most 65535: {self.dashboard}")

    def warnings(self) -> list[str]:
        """What is allowed, but probably a slip."""
        if self.alpha <= 0.5:
            return []
        rest = 1 - self.alpha
        return [
            f"alpha={self.alpha:g} asks for only {100 * rest:.4g}% confidence; for "
            f"{100 * self.alpha:.4g}% confidence use alpha={rest:.4g}"
        ]

    def check_suits(self, simulator: Simulator) -> None:
        if self.samples is not None and not simulator.per_sample:
            raise ValueError(
                "samples writes a row for each call of the simulator, and a vectorized simulator "
                "or an integrand makes many samples in one"
            )
        if isinstance(simulator, Multilevel):
            self._check_levels(simulator)

    def _check_levels(self, simulator: Multilevel) -> None:
        if self.on_failure == "skip":
            raise ValueError(
                "on_failure='skip' cannot be used with multilevel: if levels fail on different "
                "samples, their differences no longer add up to the finest level"
            )
        if self.controls is not None:
            raise ValueError("controls cannot be used with multilevel; choose one of the two")
        if simulator.corrections and self._limits():
            raise ValueError(
                "Bounded cannot be used with corrections=True: the levels' differences have no "
                "known limits; use Sequential"
            )

    def implied_layout(self) -> Layout:
        """The outputs that the tolerances and limits name, before any sample has been seen."""
        return Layout.implied([self.abs_tol, self.rel_tol, *self._limits()])

    def goal(self, layout: Layout, simulator: Simulator) -> Goal:
        """The goal for samples of this layout, or ValueError if the tolerances do not fit it."""
        absolute = layout.each("abs_tol", self.abs_tol, default=0.0)
        relative = layout.each("rel_tol", self.rel_tol, default=0.0)
        controls = self.stated(layout)
        targets = tuple(
            Target(output, *tolerances)
            for output, tolerances in enumerate(zip(absolute, relative, strict=True))
            if math.inf not in tolerances and output not in controls
        )
        if not targets:
            others = " or belongs to a control" if self.known_means else ""
            raise ValueError(
                f"every tolerance is infinite{others}, so there is nothing to estimate"
            )
        aimless = [target for target in targets if not (target.abs_tol or target.rel_tol)]
        if 0 < len(aimless) < len(targets):
            raise ValueError(
                f"{layout.label(aimless[0].output)} has no tolerance; give it one, or an infinite "
                "one to report it outside the guarantee"
            )
        if aimless and self.max_samples is None and self.max_time is None:
            raise ValueError(
                "give a tolerance (abs_tol or rel_tol) or a budget (max_samples or max_time)"
            )
        budget = self.max_samples
        # A quasi-Monte Carlo method knows its own limit, and refuses a budget beyond it.
        length = None if self.method.sequence else simulator.max_samples
        if length is not None and length < (budget or DEFAULT_BUDGET):
            budget = length
        timed = self.max_time is not None
        return Goal(
            targets, self.alpha, budget, timed, layout, simulator.cells, self.allow_constant
        )

    def limits(self, layout: Layout) -> Limits | None:
        if not (limits := self._limits()):
            return None
        # A control that lacks limits is refused where the reason can be given.
        lowest, highest = (-math.inf, math.inf) if self.known_means else (None, None)
        low, high = layout.each("low", limits[0], lowest), layout.each("high", limits[1], highest)
        return tuple(zip(low, high, strict=True))

    def _limits(self) -> list[Setting]:
        return [
            getattr(self.method, side) for side in ("low", "high") if hasattr(self.method, side)
        ]


def _tolerance(name: str, value: object, below: float) -> Setting:
    setting = as_setting(name, value)
    for number in numbers_in(setting):
        if number < 0:
            raise ValueError(f"{name} must not be negative, but is {number}")
        if below <= number < math.inf:
            raise ValueError(f"{name} must be less than {below:g} (1% is 0.01), but is {number}")
    return setting


def _controls(value: object) -> Literal["parameters"] | dict[str, float]:
    forms = "'parameters' or a dict of outputs and their known means"
    if isinstance(value, str):
        if value != "parameters":
            raise ValueError(f"controls must be {forms}, not {value!r:.80}")
        return "parameters"
    if not isinstance(value, Mapping):
        raise TypeError(f"controls must be {forms}, not {value!r:.80}")
    if not value:
        raise ValueError(f"controls is empty; give {forms}")
    means = {}
    for key, mean in value.items():
        # An array's outputs are named by their positions.
        name = key if isinstance(key, str) else str(whole_number("a control's position", key))
        means[name] = finite_number(f"the mean of the control {key!r}", mean)
    return means


def _path(name: str, value: object) -> Path | None:
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return Path(value).expanduser().resolve()
