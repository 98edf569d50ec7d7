"""One sample's value, from its standard output and its result files."""

from __future__ import annotations

import contextlib
import gzip
import itertools
import os
import tempfile
import traceback
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from distmc.simulators.base import SampleFailed
from distmc.simulators.external.reading.columns import read_columns
from distmc.simulators.external.reading.json_values import read_json
from distmc.simulators.external.reading.log import Log
from distmc.simulators.external.reading.outputs import Output, Patterns
from distmc.simulators.external.reading.reduction import NoValue, Reduction
from distmc.simulators.external.reading.search import Search
from distmc.simulators.external.reading.xml_values import read_xml
from distmc.simulators.external.text import pieces_of

LONGEST_STDOUT = 256 * 2**20
"""Bytes of standard output that a `read` function may be given."""

ReadFunction: TypeAlias = Callable[[Path, str], object]
_Outputs: TypeAlias = dict[str | None, Output]
"""By name. The name None means that the sample is this output itself."""

_PARSERS: dict[str, Callable[[IO[bytes], Any], list[Reduction[Any]]]] = {
    "column": read_columns,
    "json": read_json,
    "xml": read_xml,
}


class Reading:
    """How a command's value is got: by `function`, by `outputs`, or by `patterns` in `file`."""

    def __init__(
        self,
        patterns: Patterns = None,
        file: str | None = None,
        outputs: Mapping[str, Output] | None = None,
        function: ReadFunction | None = None,
    ) -> None:
        self.function = function
        given: _Outputs
        if function or outputs:
            given = dict(outputs.items() if outputs else ())
            self.identity: object = function or [(n, each.identity()) for n, each in given.items()]
        else:
            named = patterns.items() if isinstance(patterns, dict) else [(None, patterns)]
            given = {name: Output(file, "pattern" if p else "last", p) for name, p in named}
            self.identity = [(n, p.strict.pattern, int(p.strict.flags)) for n, p in named if p]
        self.names = list(given)
        sought = (each.query for each in given.values() if each.kind == "pattern")
        self.warnings = [warning for pattern in sought for warning in pattern.warnings()]
        self.groups: dict[tuple[str | None, str], _Outputs] = {}
        """The outputs by file and kind. Each group is read in one pass."""
        for name, output in given.items():
            self.groups.setdefault((output.file, output.kind), {})[name] = output


class Collector(contextlib.ExitStack):
    """Takes standard output as it comes, and gives the value once the program has ended."""

    def __init__(self, reading: Reading, scratch: Path) -> None:
        super().__init__()
        self.warnings: dict[object, str] = {}
        """By subject, so that each can be said once."""
        self._reading = reading
        self._searches = {
            name: Search(output.query, output.reduce)
            for (_, kind), group in reading.groups.items()
            for name, output in group.items()
            if kind == "pattern"
        }
        kinds = {kind for file, kind in reading.groups if file is None}
        self._log = next((self._new_log(None, kind) for kind in kinds - _PARSERS.keys()), None)
        self._copy: IO[bytes] | None = None
        if reading.function or kinds & _PARSERS.keys():
            self._copy = self.enter_context(_spool(scratch))

    def feed(self, data: bytes) -> None:
        if self._log:
            self._log.feed(data)
        if self._copy:
            self._copy.write(data)

    def value(self, folder: str, files: Mapping[str, str]) -> object:
        """`files` gives the name of each result file with its placeholders filled in."""
        if self._reading.function:
            return self._call(self._reading.function, folder)
        values: dict[str | None, object] = {}
        for (file, kind), group in self._reading.groups.items():
            try:
                with self._opened(folder, file and files[file]) as stream:
                    if kind in _PARSERS:
                        values |= self._parsed(kind, group, stream)
                    else:
                        values |= self._searched(file, kind, stream)
            except NoValue as problem:
                source = f"the file {files[file]}" if file else "its standard output"
                raise SampleFailed(f"has no value in {source}: {problem}") from None
        return values[None] if None in values else {n: values[n] for n in self._reading.names}

    @contextlib.contextmanager
    def _opened(self, folder: str, name: str | None) -> Iterator[Any]:
        if name is None:
            if self._copy:
                self._copy.seek(0)
            yield self._copy
            return
        if not os.path.isfile(path := os.path.join(folder, name)):
            raise SampleFailed(f"did not write the file {name}{_listing(folder)}")
        with open(path, "rb") as file:
            try:
                yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise NoValue(f"it is compressed, and broken or cut short ({error})") from None

    def _parsed(self, kind: str, group: _Outputs, stream: IO[bytes]) -> dict[str | None, object]:
        reductions = _PARSERS[kind](stream, [(each.query, each.reduce) for each in group.values()])
        for name, reduction in zip(group, reductions, strict=True):
            if reduction.count > 1 and group[name].reduce is None:
                self.warnings[name] = (
                    f"the output {name!r} has several values in a run, and the last is taken; "
                    'give it reduce = "last", or first, min, max, mean or sum'
                )
        return {name: each.value() for name, each in zip(group, reductions, strict=True)}

    def _new_log(self, file: str | None, kind: str) -> Log:
        names = self._reading.groups[file, kind]
        return Log([self._searches[name] for name in names if name in self._searches])

    def _searched(self, file: str | None, kind: str, stream: IO[bytes]) -> dict[str | None, object]:
        log = self._new_log(file, kind) if file else cast(Log, self._log)
        while file and (data := stream.read(2**18)):
            log.feed(data)
        log.finish()
        if kind == "last":
            return {None: log.last_value()}
        names = self._reading.groups[file, kind]
        for name in names:
            for subject, warning in self._searches[name].warnings().items():
                self.warnings[name, subject] = warning
        return {name: log.value_of(self._searches[name]) for name in names}

    def _call(self, function: ReadFunction, folder: str) -> object:
        assert self._copy is not None
        if self._copy.tell() > LONGEST_STDOUT:
            raise SampleFailed(
                f"printed more than the {LONGEST_STDOUT:,} bytes that read can be given; "
                "have the program write to a file"
            )
        self._copy.seek(0)
        stdout = "".join(pieces_of(self._copy))
        try:
            return function(Path(folder), stdout)
        except Exception as error:
            frames = error.__traceback__ and error.__traceback__.tb_next
            report = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            raise SampleFailed(
                f"has no value, because read failed:\n{report[-8000:]}",
                outside=isinstance(error, MemoryError),
            ) from None


def _spool(scratch: Path) -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(2**20, dir=str(scratch))


def _listing(folder: str) -> str:
    paths = (
        os.path.relpath(os.path.join(parent, name), folder)
        for parent, _, names in itertools.islice(os.walk(folder), 100)
        for name in names
        if not name.startswith("distmc.")
    )
    names = sorted(itertools.islice(paths, 1000))
    return f"; its folder holds {', '.join(names[:20])}{', …' * (len(names) > 20)}" if names else ""
