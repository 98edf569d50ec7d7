"""What every command promises: a clean standard output, plain messages and the exit statuses."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TextIO

from distmc.errors import (
    CheckpointError,
    ClusterError,
    DistmcError,
    DistmcWarning,
    MismatchError,
    SimulatorError,
)

if TYPE_CHECKING:
    from distmc.cli.job import Job


class Exit(IntEnum):
    DONE = 0
    SIMULATOR_FAILED = 1
    BAD_USAGE = 2
    OUT_OF_BUDGET = 3
    IN_DOUBT = 4
    RETRY = 75  # EX_TEMPFAIL


class Console:
    """`print` writes to the real standard output, as nothing else can."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._job: Job | None = None

    def job(self, flags: dict[str, Any]) -> Job:
        """Read the job. From then on a simulator's failure says how to replay it."""
        from distmc.cli.job import Job

        self._job = Job.from_flags(flags)
        return self._job

    def print(self, text: str) -> None:
        try:
            self._write(text + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, "standard output") from None

    def explain(self, error: BaseException) -> str:
        if not isinstance(error, SimulatorError) or isinstance(error, MismatchError):
            return _problem(error)
        if self._job is None or error.seed is None or error.index is None:
            return _problem(error)
        line = self._job.replay_line(error.seed, error.index)
        return f"{_problem(error)}\nRepeat this sample with:\n{line}"


@contextlib.contextmanager
def console() -> Iterator[Console]:
    """Run a command's body. Prints go to standard error, and errors become exit statuses."""
    with _reserved_stdout() as write, warnings.catch_warnings():
        warnings.simplefilter("always", DistmcWarning)
        warnings.showwarning = _show_warning
        terminal = Console(write)
        try:
            yield terminal
        except KeyboardInterrupt as error:
            note(str(error) or "interrupted")
            sys.exit(128 + getattr(error, "signal", signal.SIGINT))
        except BrokenPipeError:
            sys.exit(128 + signal.SIGPIPE)
        except (DistmcError, ValueError, TypeError, OSError) as error:
            note(f"error: {terminal.explain(error)}")
            sys.exit(status_of(error))


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _problem(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(getattr(error, "problem", error)).rstrip()


def status_of(error: Exception) -> Exit:
    if isinstance(error, SimulatorError) and not isinstance(error, MismatchError):
        return Exit.SIMULATOR_FAILED
    if isinstance(error, ClusterError | CheckpointError) and error.retryable:
        return Exit.RETRY
    return Exit.BAD_USAGE


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: str | None = None,
) -> None:
    if issubclass(category, DistmcWarning):
        note(f"warning: {message}")
    else:
        note(warnings.formatwarning(message, category, filename, lineno, line).rstrip())


@contextlib.contextmanager
def _reserved_stdout() -> Iterator[Callable[[str], None]]:
    with contextlib.ExitStack() as stack:
        stdout: TextIO = sys.stdout
        if sys.__stdout__ is not None and stdout is sys.__stdout__:
            # C and Fortran write to the descriptor, and flush as late as the process's exit, so
            # it is never given back.
            stdout.flush()
            stdout = stack.enter_context(
                open(os.dup(1), "w", encoding=stdout.encoding, errors="backslashreplace")
            )
            os.dup2(2, 1)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        try:
            yield lambda text: print(text, end="", file=stdout, flush=True)
        finally:
            # Closing flushes, which fails a second time on a broken pipe or a full disk.
            with contextlib.suppress(OSError):
                stack.close()
