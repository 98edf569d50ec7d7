"""A prepared command on a worker: one folder and one run of the program for each sample."""

from __future__ import annotations

import contextlib
import errno
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from distmc.simulators.base import SampleFailed
from distmc.simulators.external.folders import Folders
from distmc.simulators.external.program import Tail, describe_status, run_program
from distmc.simulators.external.reading import Collector, Reading
from distmc.simulators.external.recipe import FOLDER, Recipe, script_problem
from distmc.simulators.external.staging import Stage, write_file
from distmc.simulators.external.text import LogDecoder, last_lines

_SHORTAGES = {errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EAGAIN, errno.EMFILE, errno.ENFILE}


class Runner:
    """Raises `SampleFailed` at once if this machine lacks the program or a folder."""

    def __init__(self, recipe: Recipe, reading: Reading, scratch: Path, replaying: bool) -> None:
        self._recipe, self._reading = recipe, reading
        self._warnings: dict[object, str] = {}
        self._warnings_taken = 0
        self._scratch = scratch.absolute()
        self._replaying = replaying
        self._lasting = replaying or recipe.keep is not None
        self._stage = Stage(recipe.bundle, self._scratch)
        self._environment = dict(os.environb)
        self._folders = Folders(self._scratch)
        host = os.uname().nodename
        if recipe.cwd and not recipe.cwd.is_dir():
            raise SampleFailed(f"cwd is {recipe.cwd}, which is not a folder on {host}")
        if recipe.keep and not replaying:
            try:
                recipe.keep.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SampleFailed(
                    f"cannot make the folder {recipe.keep} for keep on {host}: {error.strerror}"
                ) from None
        self._executable = self._find_program(host)

    def run(self, values: dict[str, object], title: str) -> object:
        """The value of the sample that has these placeholders. `title` names a kept folder."""
        try:
            folder = self._new_folder(title)
            try:
                with Collector(self._reading, self._scratch) as collector:
                    return self._run_in(folder, values | {FOLDER: folder}, collector)
            finally:
                if not self._lasting:
                    self._folders.discard(folder)
        except OSError as error:
            where = f": {os.fsdecode(error.filename)}" if error.filename else ""
            raise SampleFailed(f"could not run: {error.strerror}{where}", outside=True) from None

    def take_warnings(self) -> list[str]:
        new = list(self._warnings.values())[self._warnings_taken :]
        self._warnings_taken += len(new)
        return new

    def _find_program(self, host: str) -> str | None:
        """The program's path, unless it travels or differs from sample to sample."""
        recipe = self._recipe
        path = recipe.env.get("PATH")
        if recipe.args[0].names or (path and path.names):
            return None
        program = recipe.args[0].fill({})
        if os.sep not in program:
            if found := shutil.which(program, path=path.fill({}) if path else None):
                return os.path.abspath(found)
            raise SampleFailed(
                f"the program {program!r} is not on the PATH of {host}{_why(program)}"
            )
        if not os.path.isabs(program) and not recipe.cwd:
            return None
        program = os.path.join(recipe.cwd or "", program)
        if not os.path.exists(program):
            raise SampleFailed(f"the program {program} does not exist on {host}")
        if os.path.isdir(program) or not os.access(program, os.X_OK):
            raise SampleFailed(f"the program {program} is not executable on {host}")
        return program

    def _new_folder(self, title: str) -> str:
        if self._replaying:
            return tempfile.mkdtemp(prefix=f"distmc-{title}-", dir=self._scratch.parent)
        if not self._recipe.keep:
            return self._folders.take()
        # A retry or a later run never overwrites what was kept.
        attempt = 1
        while True:
            folder = f"{self._recipe.keep}/{title}" + (f"-{attempt}" if attempt > 1 else "")
            with contextlib.suppress(FileExistsError):
                os.mkdir(folder)
                return folder
            attempt += 1

    def _run_in(self, folder: str, values: Mapping[str, object], collector: Collector) -> object:
        recipe = self._recipe
        cwd = str(recipe.cwd or folder)
        args = [arg.fill(values) for arg in recipe.args]
        env = {key: value.fill(values) for key, value in recipe.env.items()}
        results = {name: template.fill(values) for name, template in recipe.results.items()}
        if self._replaying:
            words = [f"{key}={shlex.quote(value)}" for key, value in env.items()]
            words += [shlex.join(args), *([f"< {folder}/distmc.stdin"] if recipe.stdin else [])]
            print(f"folder: {folder}\ncommand: {' '.join(words)}", file=sys.stderr, flush=True)
        self._stage.lay_out(folder, self._lasting)
        for name, document in recipe.inputs.items():
            write_file(f"{folder}/{name}", document.fill(values))
        for name in results.values():
            if recipe.cwd or os.path.normpath(name) not in recipe.inputs:
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(os.path.join(cwd, name))  # An earlier attempt's must not be read.

        stdout, stderr = (
            Tail(Path(folder, f"distmc.{name}") if self._lasting else None)
            for name in ("stdout", "stderr")
        )

        def take_stdout(data: bytes) -> None:
            stdout.feed(data)
            collector.feed(data)

        with contextlib.ExitStack() as stack:
            stdin = subprocess.DEVNULL
            if recipe.stdin:
                # A file, not a pipe, so that a program need not read it all, and may rewind it.
                path = f"{folder if self._lasting else self._scratch}/distmc.stdin"
                write_file(path, recipe.stdin.fill(values)._replace(executable=False))
                stdin = stack.enter_context(open(path, "rb", buffering=0)).fileno()
            environment = self._environment | {
                os.fsencode(key): os.fsencode(value) for key, value in ({"PWD": cwd} | env).items()
            }
            try:
                status = run_program(
                    args, self._executable, cwd, environment, stdin, take_stdout, stderr.feed
                )
            except OSError as error:
                raise self._not_started(args[0], cwd, error) from None

        if status:
            problem, outside = describe_status(status)
            logs = _log("error", stderr) or _log("output", stdout)
            raise SampleFailed(problem + logs + self._oddities(), outside)
        try:
            value = collector.value(cwd, results)
        except SampleFailed as failure:
            if failure.fatal:
                raise
            logs = _log("output", stdout) if results or self._reading.function else ""
            raise SampleFailed(
                f"{failure}{logs}{_log('error', stderr)}{self._oddities()}"
            ) from None
        for subject, warning in collector.warnings.items():
            self._warnings.setdefault(subject, warning)
        return value

    def _not_started(self, program: str, cwd: str, error: OSError) -> SampleFailed:
        problem = f"could not start {program}: {error.strerror}"
        if " " in program and not os.path.exists(self._executable or os.path.join(cwd, program)):
            problem += ". No shell is involved, so give the program and each argument separately"
        with contextlib.suppress(OSError):
            with open(self._executable or os.path.join(cwd, program), "rb") as file:
                cause = script_problem(file.read(512))
            if cause:
                problem += f". It {cause}"
            elif error.errno == errno.ENOEXEC:
                problem += ". It is a script with no #! line, or was built for another system"
            elif error.errno == errno.ENOENT:
                problem += ". The interpreter or loader that it names is missing"
            elif error.errno == errno.EACCES and not self._executable:
                problem += ". If the temporary folder forbids programs, set TMPDIR to another"
        return SampleFailed(problem, outside=error.errno in _SHORTAGES)

    def _oddities(self) -> str:
        return "".join(f"\nNote that {oddity}." for oddity in self._recipe.oddities[:3])


def _log(stream: str, tail: Tail) -> str:
    text = LogDecoder(tail.start).decode(tail.end, final=True)
    return f"\nIts standard {stream} ends:\n{last_lines(text)}" if text.strip() else ""


def _why(program: str) -> str:
    if " " in program:
        return "; no shell is involved, so give each argument separately"
    return f"; install it there, or write ./{program} for a file in the job's folder"
