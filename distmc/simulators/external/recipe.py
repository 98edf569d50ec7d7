"""A command with its files read and its placeholders found: all that a worker needs."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

from distmc.simulators.external import text
from distmc.simulators.external.staging import Bundle, File, destination, is_inside, read_file
from distmc.simulators.external.templates import Field, Template, near_misses
from distmc.simulators.parameters import Parameters

MAX_TEMPLATE_BYTES = 64 * 2**20

FOLDER = "<folder>"
"""The field for the sample's folder, which no user's placeholder can be called."""

_SCRIPT = re.compile(r".*\.(py|sh|bash|[rR]|jl|m|pl|rb|lua|tcl|js|jar|awk)")


class Document(NamedTuple):
    """A text file that is filled in, and written in the encoding that it came in."""

    template: Template
    encoding: str
    executable: bool

    def fill(self, values: Mapping[str, object]) -> File:
        return File(text.encode(self.template.fill(values), self.encoding), self.executable)


@dataclass(frozen=True)
class Request:
    """What the user wrote. Relative paths in `args` and `cwd` start at `folder`."""

    args: tuple[str, ...]
    inputs: dict[str, Path]
    files: dict[str, Path]
    stdin: Path | None
    output: str | None
    env: dict[str, str]
    cwd: str | None
    keep: Path | None
    folder: Path
    output_files: tuple[str, ...] = ()
    """The files that `outputs` names."""

    @property
    def results(self) -> tuple[str, ...]:
        """The files that the program is to write."""
        return (self.output,) if self.output else self.output_files


class Recipe:
    """Built in the caller, where bad files and placeholders raise ValueError.

    `examples` has a typical value for each placeholder.
    """

    def __init__(
        self, request: Request, examples: Mapping[str, object], parameters: Parameters
    ) -> None:
        self.cwd = request.folder / request.cwd if request.cwd else None
        self.keep = request.keep
        self.used: set[str] = set()
        """The placeholders that reach the program."""
        self._fields: set[Field] = set()
        self.warnings: list[str] = []
        self.oddities: list[str] = []
        """What may be the cause, should the program fail."""
        self.bundle = Bundle()
        self._request, self._examples = request, examples

        self.inputs = {name: self._document(path) for name, path in request.inputs.items()}
        self.stdin = self._document(request.stdin) if request.stdin else None
        self.env = {key: self._parse(value, f"in env {key}") for key, value in request.env.items()}
        self.results = {name: self._result(name) for name in request.results}
        self._gather_files()
        self._named: set[str] = set()
        self.digests: dict[int, tuple[str, bytes]] = {}
        """By position, the name and hash of each program or script that stays where it is."""
        self.args = [self._argument(*numbered) for numbered in enumerate(request.args)]
        self._check_layout()
        self._check_placeholders(parameters)

    def identity(self) -> object:
        """What determines a sample, with no path that depends on where the project lies."""
        return (
            [self.digests.get(position) or _plain(arg) for position, arg in enumerate(self.args)],
            {
                name: (_plain(item.template), *item[1:])
                for name, item in sorted(self.inputs.items())
            },
            self.stdin and (_plain(self.stdin.template), self.stdin.encoding),
            {key: _plain(value) for key, value in sorted(self.env.items())},
            self._request.output and _plain(self.results[self._request.output]),
            *self.bundle.identity(),
            self._request.cwd,
        )

    def check_fits(self, parameters: Parameters) -> None:
        """Raise ValueError unless other parameters fill the same placeholders."""
        if unused := parameters.unused(self.used):
            raise ValueError(
                f"the parameter {unused[0]!r} is not used; the command's placeholders are "
                + ", ".join(f"{{{name}}}" for name in sorted(self.used))
            )
        values = {"seed": 1, "index": 0, **parameters.values(0, 0)}
        for field in sorted(self._fields):
            if field.name not in values:
                raise ValueError(f"the placeholder {{{field.name}}} needs a value too")
            try:
                format(values[field.name], field.format)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"{{{':'.join(field)}}} does not fit {values[field.name]!r:.80}: {error}"
                ) from None

    def _parse(self, source: str, where: str) -> Template:
        template = Template.parse(source, self._examples, where)
        self.used |= template.names
        self._fields |= {part for part in template.parts if isinstance(part, Field)}
        self.warnings += near_misses(source, self._examples, where)
        return template

    def _document(self, path: Path) -> Document:
        limit = f"a template may have {MAX_TEMPLATE_BYTES:,}, so move the fixed data to files"
        file = read_file(path, MAX_TEMPLATE_BYTES, limit)
        try:
            source, encoding = text.decode(file.data)
        except UnicodeDecodeError as error:
            raise ValueError(f"{path} is damaged {error.encoding} text; save it as UTF-8") from None
        if encoding != "utf-8" or source.startswith(text.BOM):
            # Some programs need these bytes, and others misread them without a word.
            how = "with a byte-order mark" if encoding == "utf-8" else f"as {encoding[:6].upper()}"
            self.oddities.append(f"{path.name} is saved {how}")
            self.warnings.append(
                f"{self.oddities[-1]}, and the program gets it so; unless it expects that, "
                "save the file as UTF-8 without a byte-order mark"
            )
        elif "\r" in source:
            ends = "Windows (CRLF)" if "\r\n" in source else "old Mac (CR)"
            self.oddities.append(f"{path.name} has {ends} line ends")
        elif text.UNDECODED.search(source):
            self.oddities.append(f"{path.name} is in a legacy code page, not UTF-8")
        return Document(self._parse(source, f"in {path.name}"), encoding, file.executable)

    def _result(self, output: str) -> Template:
        template = Template.parse(output, self._examples, "in a result file's name")
        if (self.cwd or not is_inside(output)) and not template.names & {"seed", "index"}:
            raise ValueError(
                f"samples that run at once would all write {output!r} in the same folder, and "
                "read one another's values; put {index} in that name, or let each sample write "
                "in its own folder, with a relative output and no cwd"
            )
        return template

    def _gather_files(self) -> None:
        request = self._request
        # A template inside a listed folder is filled in there too, or the program might read
        # the blank one.
        for (name, path), (listed, folder) in product(
            request.inputs.items(), request.files.items()
        ):
            within = os.path.relpath(path, folder)
            if within != os.curdir and is_inside(within):
                self.inputs.setdefault(os.path.normpath(f"{listed}/{within}"), self.inputs[name])
        # An output left over from a run by hand would be read if the program wrote none.
        left_out: list[str | Path] = [*self.inputs, *map(os.path.normpath, request.results)]
        if request.keep:
            left_out.append(request.keep.resolve())
        for name, source in request.files.items():
            self.bundle.add(name, source, left_out)
        for name in self.inputs:
            self.bundle.make_room_for(name)
        for output in map(os.path.normpath, request.results):
            if not self.cwd and is_inside(output) and "{" not in os.path.dirname(output):
                self.bundle.make_room_for(output)

    def _argument(self, position: int, arg: str) -> Template:
        template = self._parse(arg, f"in the argument {arg!r:.60}")
        if template.names:
            return template
        if position == 0 and os.sep not in arg:
            self._note_digest(0, shutil.which(arg, path=self._request.env.get("PATH")))
            return template
        option = re.match(r"[\w.-]+=", arg) if position else None  # As in --mesh=mesh.dat.
        for prefix in ["", *([option[0]] if option else [])]:
            path = arg.removeprefix(prefix)
            if name := self._stage(path, is_program=position == 0):
                self._named.add(name)
                if position == 0:
                    self._check_program(path, name)
                if self.cwd:
                    return Template((prefix, Field(FOLDER), os.sep + name))
                if name == os.path.normpath(path):
                    return template
                return Template((prefix + ("./" if position == 0 else "") + name,))
        local = os.path.join(self.cwd or self._request.folder, arg)
        if position == 0 or _SCRIPT.fullmatch(arg) or os.access(local, os.X_OK):
            self._note_digest(position, local)
        return template

    def _stage(self, path: str, is_program: bool) -> str | None:
        """The name in the sample's folder of the file that an argument names, if it travels."""
        request = self._request
        name, source = os.path.normpath(path), request.folder / path
        if not path or name in map(os.path.normpath, request.results):
            return None
        if name in self.inputs or name in self.bundle.files or name in self.bundle.folders:
            return name
        for listed, origin in (request.inputs | request.files).items():
            if os.path.exists(source) and os.path.samefile(source, origin):
                return listed
        if os.path.isabs(path) or (self.cwd and os.path.exists(self.cwd / path)):
            return None
        if not os.path.isfile(source):
            if is_program and not self.cwd:
                problem = "is a folder" if os.path.isdir(source) else "does not exist"
                raise ValueError(f"the program {os.path.normpath(source)} {problem}")
            if os.path.isdir(source) and name != os.curdir and not self.cwd:
                self.oddities.append(f"the folder {path} is not sent unless it is listed in files")
            return None
        name = destination(path)
        taken = self.bundle.files.get(name)
        self.bundle.add(name, source)
        if name in self.inputs or taken not in (None, self.bundle.files[name]):
            raise ValueError(f"{path} and another file would both be {name!r} in a sample's folder")
        return name

    def _check_program(self, path: str, name: str) -> None:
        if name in self.bundle.folders:
            raise ValueError(f"the program {path} is a folder")
        file = self.bundle.files.get(name) or self.inputs[name].fill(self._examples)
        if not file.executable:
            raise ValueError(
                f"the program {path} is not executable; run `chmod +x` on it, "
                "or put its interpreter before it"
            )
        if problem := script_problem(file.data[:512]):
            raise ValueError(f"the program {path} {problem}")

    def _note_digest(self, position: int, path: str | None) -> None:
        if path and os.path.isfile(path) and os.access(path, os.R_OK):
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").digest()
            self.digests[position] = os.path.basename(path), digest

    def _check_layout(self) -> None:
        if clash := self.bundle.folders & {*self.inputs, *self.bundle.files}:
            raise ValueError(f"{min(clash)!r} would be a file and a folder in a sample's folder")
        for name in [*self._request.inputs, *self._request.files] if self.cwd else ():
            related = (
                Path(name).is_relative_to(n) or Path(n).is_relative_to(name) for n in self._named
            )
            if not any(related):
                raise ValueError(
                    f"the program would never see {name}: with cwd, inputs and files stay in each "
                    "sample's own folder, so that samples cannot overwrite one another's. "
                    "Name it in an argument, or drop cwd"
                )

    def _check_placeholders(self, parameters: Parameters) -> None:
        hint = "".join(
            f". {name} holds {placeholder}, but only the files in inputs are filled in"
            for name, placeholder in list(self._unfilled())[:1]
        )
        if unused := parameters.unused(self.used):
            raise ValueError(
                f"the parameter {unused[0]!r} is not used: write {{{unused[0]}}} in an argument, "
                "env, an input or stdin" + hint + "".join(f". {line}" for line in self.warnings[:3])
            )
        if not (self.used & {"seed", "index"} or parameters.groups):
            self.warnings.append(
                "the command uses no {seed}, {index} or random parameter, so its samples are "
                f"either all the same or cannot be repeated{hint}"
            )
        elif hint:
            self.warnings.append(hint.removeprefix(". "))

    def _unfilled(self) -> Iterator[tuple[str, str]]:
        """Files that were copied as they are, but hold a placeholder that is used nowhere."""
        unused = [f"{{{name}}}" for name in self._examples if name not in {"index", *self.used}]
        for name in sorted(self._named & self.bundle.files.keys()):
            data = self.bundle.files[name].data
            # In a script it is more likely the script's own variable.
            if not _SCRIPT.fullmatch(name) and not self.bundle.files[name].executable:
                yield from ((name, word) for word in unused if word.encode() in data)


def script_problem(start: bytes) -> str | None:
    """Why the system cannot start a script that begins so, to complete "the program ..."."""
    if re.match(rb"#![^\n]*\r", start):
        return "has Windows (CRLF) line ends, which spoil its #! line; save it with LF line ends"
    if re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\0?#\0?!", start) and start[:2] != b"#!":
        return "is UTF-16 or has a byte-order mark, which hides its #! line; save it as plain UTF-8"
    return None


def _plain(template: Template) -> list[object]:
    return [part if isinstance(part, str) else tuple(part) for part in template.parts]
