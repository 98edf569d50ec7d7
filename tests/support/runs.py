"""Comparing runs, and watching the simulator's processes."""

import contextlib
import json
import os
import sqlite3
import subprocess
import sys
import textwrap

from distmc.samples import stream

_OF_THE_CALL = {"elapsed", "n_evaluated", "workers", "history", "warnings", "simulator"}
_OF_THE_CALL |= {"n_audited", "audited", "command"}


def bits(result):
    """All of a result, or of its `to_dict()`, that the seed is to determine."""
    fields = result if isinstance(result, dict) else result.to_dict()
    return json.dumps({name: value for name, value in fields.items() if name not in _OF_THE_CALL})


def index_of(rng):
    """The index of the sample, or the number of the cell, that was given this generator."""
    return rng.bit_generator.seed_seq.spawn_key[0]


def samples(simulator, seed, start, stop):
    return [simulator(stream.generator(seed, index)) for index in range(start, stop)]


def note(path, value=None):
    """Append a number to a file, by default the id of this process."""
    with open(path, "a") as file:
        file.write(f"{os.getpid() if value is None else value}\n")


def noted(path):
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def stored_indices(checkpoint):
    with contextlib.closing(sqlite3.connect(checkpoint)) as database:
        ranges = database.execute("SELECT start, stop FROM pieces").fetchall()
    return {index for start, stop in ranges for index in range(start, stop)}


def write(path, source):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(source))
    return path


def python(script, *arguments, **options):
    """Run a script in its own folder, and return the finished process, which must succeed."""
    command = [sys.executable, script, *map(str, arguments)]
    done = subprocess.run(command, cwd=script.parent, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done
