"""What every command promises: a clean standard output, plain messages and the exit statuses."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TextIO

from distmc.cli.values import complement
from distmc.cli.wording import with_flags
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
    from distmc.simulators.base import Simulator


class Exit(IntEnum):
    DONE = 0
    SIMULATOR_FAILED = 1
    BAD_USAGE = 2
    OUT_OF_BUDGET = 3
    IN_DOUBT = 4
    CRASHED = 70  # EX_SOFTWARE
    RETRY = 75  # EX_TEMPFAIL


class Console:
    """`print` writes to the real standard output, as nothing else can."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._job: Job | None = None
        self._shown: set[str] = set()
        self.slips: list[str] = []
        """The warnings about how the job was written."""

    def job(self, flags: dict[str, Any]) -> Job:
        """Read the job, and name its slips. From then on a failure says how to replay it."""
        from distmc.cli import slips
        from distmc.cli.job import Job

        self._job = Job.from_flags(flags)
        self.slips = slips.check(self._job)
        for warning in self.slips:
            note(f"warning: {warning}")
        self._shown.update(self.slips)
        return self._job

    def show_parameters(self, simulator: Simulator) -> None:
        from distmc.cli import scenarios
        from distmc.display.parameters import table
        from distmc.simulators.parameter_summary import summaries

        varied = scenarios.varied(self._job) if self._job else set()
        if shown := summaries(simulator, without=varied):
            note(table(shown))

    def print(self, text: str) -> None:
        try:
            self._write(text + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, "standard output") from None

    def explain(self, error: BaseException) -> str:
        if not isinstance(error, SimulatorError) or isinstance(error, MismatchError):
            return self.reworded(_problem(error))
        # Up to the line after its last indented one, it quotes the model's own traceback or log.
        problem = _problem(error)
        quoted = re.match(r"(?s).*\n[ \t][^\n]*\n?[^\n]*|[^\n]*", problem)
        end = quoted.end() if quoted else 0
        problem = problem[:end] + self.reworded(problem[end:])
        if self._job is None or error.seed is None or error.index is None:
            return problem
        line = self._job.replay_line(error.seed, error.index, error.scenario)
        return f"{problem}\nRepeat this sample with:\n{line}"

    def show_warning(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: object = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, DistmcWarning):
            # The run announces its result's warnings, some of them again once they are reworded.
            if (text := self.reworded(str(message))) not in self._shown:
                note(f"warning: {text}")
            if text != str(message):
                self._shown.add(text)
        else:
            note(warnings.formatwarning(message, category, filename, lineno, line).rstrip())

    def reworded(self, message: str) -> str:
        """One of the library's messages, naming flags in place of keywords."""
        job = self._job
        if (
            message in self.slips
            or message.startswith("cannot import ")
            or re.match(r"(?i).*?\.toml(:| is not)", message)
        ):
            return message  # It quotes the user's code, or it is about the job file's keys.
        if job and "confidence" in job.values:
            message = re.sub(
                r"\balpha=([\d.]+\d)", lambda m: f"confidence={complement(float(m[1])):g}", message
            )
        return with_flags(message, job.values.keys() - job.flags.keys() if job else ())


@contextlib.contextmanager
def console() -> Iterator[Console]:
    """Run a command's body. Prints go to standard error, and errors become exit statuses."""
    with _reserved_stdout() as write, warnings.catch_warnings():
        warnings.simplefilter("always", DistmcWarning)
        terminal = Console(write)
        warnings.showwarning = terminal.show_warning
        try:
            yield terminal
        except KeyboardInterrupt as error:
            note(str(error) or "interrupted")
            sys.exit(128 + getattr(error, "signal", signal.SIGINT))
        except BrokenPipeError:
            sys.exit(128 + signal.SIGPIPE)
        except Exception as error:
            if (status := status_of(error)) == Exit.CRASHED:
                traceback.print_exception(error, file=sys.stderr)
                note("error: distmc itself failed. With a checkpoint, the same command resumes.")
            else:
                note(f"error: {terminal.explain(error)}")
            sys.exit(status)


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
    if isinstance(error, DistmcError | OSError):
        return Exit.BAD_USAGE
    # Arguments are checked before a run or at its first sample, so a later error is not theirs.
    under_way = getattr(getattr(error, "result", None), "n_samples", 0)
    bad_argument = isinstance(error, ValueError | TypeError) and not under_way
    return Exit.BAD_USAGE if bad_argument else Exit.CRASHED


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
