"""The exceptions and the warning that distmc raises."""

from __future__ import annotations

from typing import Any


class DistmcError(Exception):
    """The base of distmc's errors. `result` is the partial result, if a run had begun."""

    result: Any = None


class SimulatorError(DistmcError):
    """A sample failed.

    `index` and the run's `seed` replay it. `sample_seed` is the integer seed that the simulator
    was given, if it takes one. `problem` is the message without its closing `hint`. In a sweep,
    `scenario` names the scenario.
    """

    scenario: str | None = None

    def __init__(
        self,
        message: str,
        index: int | None = None,
        seed: int | None = None,
        sample_seed: int | None = None,
        hint: str = "",
    ) -> None:
        super().__init__(f"{message}\n{hint}" if hint else message)
        self.problem = message
        self.index = index
        self.seed = seed
        self.sample_seed = sample_seed

    def explain(self, words: str) -> None:
        """Add what has been learnt about the cause, before the hint."""
        hint = str(self).removeprefix(self.problem)
        self.problem += f"\n{words}"
        self.args = (self.problem + hint,)


class MismatchError(SimulatorError, ValueError):
    """An argument does not fit the outputs that the first sample turned out to have."""


class ClusterError(DistmcError):
    """The cluster is unreachable or lost, or its workers cannot run the simulator.

    `retryable` says whether the same call may succeed later with nothing changed.
    """

    def __init__(self, message: str, retryable: bool = True) -> None:
        super().__init__(message)
        self.retryable = retryable


class CheckpointError(DistmcError):
    """A checkpoint was refused or could not be written. `retryable` means that it is in use."""

    def __init__(self, message: str, retryable: bool = False) -> None:
        super().__init__(message)
        self.retryable = retryable


class Interrupted(DistmcError, KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended the run. `signal` is the signal's number."""

    def __init__(self, message: str, signal: int = 2) -> None:
        super().__init__(message)
        self.signal = signal


class DistmcWarning(UserWarning):
    """Something about a run that its result alone would not make obvious."""
