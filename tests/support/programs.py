"""Small real programs, the command line in process, and the ways in which people save text."""

import codecs
import subprocess
import sys
import tempfile
from pathlib import Path

from click.testing import CliRunner

from distmc.cli import main
from distmc.engine.packing.local_modules import is_local
from distmc.samples.stream import Cell

SAVED = {
    "clean": lambda text: text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "doubled-cr": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "utf16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf16-be-unmarked": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "latin1": lambda text: text.encode("latin-1"),
    "no-final-newline": lambda text: text.rstrip("\n").encode(),
    "trailing-blank-lines": lambda text: (text + "\n  \n\t\n").encode(),
    "trailing-spaces": lambda text: text.replace("\n", "  \n").encode(),
    "ctrl-z": lambda text: (text + "\x1a").encode(),
}


def script(path, body):
    """Write an executable shell script."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


class Opened:
    """A command as a simulator process holds it, without the engine around it."""

    def __init__(self, command, parent, replaying=False):
        self.simulator = command.prepared(None)
        self.scratch = Path(tempfile.mkdtemp(dir=parent))
        self.simulator.open(self.scratch, replaying)

    def __call__(self, index=0, seed=7):
        return self.simulator.draw(seed, Cell(index, index, index + 1))


def in_process(*args):
    """Like `distmc_command` but far quicker, for tests that need no descriptors or signals."""
    modules, path = set(sys.modules), list(sys.path)
    try:
        done = CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
    finally:
        sys.path[:] = path
        for name in sys.modules.keys() - modules:
            if is_local(sys.modules[name]):
                del sys.modules[name]
    return subprocess.CompletedProcess(args, done.exit_code, done.stdout, done.stderr)
