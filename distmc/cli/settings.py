"""Every setting, once. Each is both a flag and a key of the job file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from distmc.cli import values
from distmc.cli.distributions import distribution


class Kind(NamedTuple):
    """How a value is read. A flag takes `parts` words, and a path is relative to its source."""

    read: Callable[[Any], Any]
    metavar: str | None = None
    parts: int = 1
    repeats: bool = False
    is_path: bool = False


class Setting(NamedTuple):
    """`name` is the job file's key. `aliases` are further flags."""

    name: str
    kind: Kind
    help: str
    aliases: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


SWITCH = Kind(values.switch, parts=0)
_NUMBER = Kind(values.number, "X")
_SECONDS = Kind(values.number, "SECONDS")
_WHOLE = Kind(values.whole, "N")
_PER_OUTPUT = Kind(values.per_output, "X", repeats=True)
_FILE = Kind(values.text, "FILE", is_path=True)
_PATHS = Kind(values.paths, "PATH", repeats=True)

GOAL = (
    Setting(
        "abs_tol",
        _PER_OUTPUT,
        "Absolute tolerance. For several outputs: X,Y,... or NAME=X,NAME=Y; inf only reports one.",
    ),
    Setting("rel_tol", _PER_OUTPUT, "Relative tolerance, below 1. The looser of the two counts."),
    Setting("alpha", _NUMBER, "The chance that the guarantee may fail. [default: 0.05]"),
    Setting("max_samples", _WHOLE, "Stop at this many samples."),
    Setting("max_time", _SECONDS, "Stop after this long."),
    Setting("seed", _WHOLE, "The run's seed. The same seed gives the same result."),
)
METHOD_PARAMETERS = (
    Setting("kurtosis_max", _NUMBER, "The kurtosis bound of sequential (50) and two-stage."),
    Setting("low", _PER_OUTPUT, "The least possible sample, for bounded."),
    Setting("high", _PER_OUTPUT, "The greatest possible sample, for bounded."),
    Setting("n_sigma", _WHOLE, "The size of the pilot, for two-stage and clt."),
    Setting("inflation", _NUMBER, "The safety factor of two-stage, clt, sobol and lattice."),
    Setting("floor", SWITCH, "Whether two-stage's second stage is at least as long as its first."),
    Setting("n_min", _WHOLE, "The least number of points, for sobol and lattice."),
)
METHOD = (
    Setting(
        "method",
        Kind(values.text, "NAME"),
        "sequential (the default), bounded, two-stage, clt, sobol or lattice.",
    ),
    *METHOD_PARAMETERS,
)
FUNCTION = (
    Setting("seeded", SWITCH, "The function is f(seed), and takes an integer."),
    Setting("vectorized", SWITCH, "The function is f(rng, n), and returns n samples."),
    Setting("batch", _WHOLE, "The n of every call to a vectorized function."),
    Setting(
        "seed_range",
        Kind(values.whole_pair, "LOW HIGH", parts=2),
        "The least and greatest seed for --seeded or {seed}. [default: 1 2147483647]",
    ),
)
PROGRAM = (
    Setting(
        "pattern",
        Kind(values.patterns, "REGEX"),
        "Its one group captures the value; the last match counts. [default: the last line]",
    ),
    Setting(
        "parameters",
        Kind(values.table(distribution), "NAME=DIST", repeats=True),
        "A random value for {NAME} from scipy.stats, such as 'load=norm(10, 2)'.",
        ("--parameter",),
    ),
    Setting("inputs", _PATHS, "A text file to fill in for each sample.", ("--input",)),
    Setting("files", _PATHS, "A file or folder that each sample needs as it is.", ("--file",)),
    Setting("stdin", _FILE, "A text file to fill in and give as standard input."),
    Setting("output", Kind(values.text, "FILE"), "Read the value from this file of the sample's."),
    Setting(
        "env",
        Kind(values.table(values.word), "NAME=VALUE", repeats=True),
        "An environment variable to fill in.",
    ),
    Setting("cwd", Kind(values.text, "FOLDER"), "Run in this folder on the workers."),
    Setting("keep", Kind(values.text, "FOLDER", is_path=True), "Keep the samples' folders here."),
)
CLUSTER = (
    Setting("workers", _WHOLE, "Samples to run at once here; 0 is in-process. [default: cores]"),
    Setting("scheduler", Kind(values.text, "ADDRESS"), "Use this Dask cluster instead."),
    Setting("threads_per_sample", _WHOLE, "The cores that one sample uses. [default: 1]"),
    Setting("max_concurrent", _WHOLE, "A cap on simultaneous samples, as for licences."),
    Setting(
        "resources",
        Kind(values.table(values.number), "NAME=X", repeats=True),
        "A Dask worker resource that a sample needs, such as GPU=1.",
    ),
)
FAILURES = (
    Setting("sample_timeout", _SECONDS, "A sample that takes longer has failed."),
    Setting("retries", _WHOLE, "Try a failed sample again this many times. [default: 0]"),
    Setting(
        "on_failure",
        Kind(values.text, "raise|skip"),
        "End the run (the default), or estimate the mean of the runs that succeed.",
    ),
    Setting("audit", SWITCH, "Check a few samples by making them again. [default: audit]"),
)
RECORDS = (
    Setting("checkpoint", _FILE, "Save progress here. The same command then resumes."),
    Setting("accept_changed", SWITCH, "Resume although the simulator has changed."),
    Setting("samples", _FILE, "Write a CSV row for each run of the simulator."),
    Setting("progress", SWITCH, "Show progress on standard error. [default: in a terminal]"),
    Setting("dashboard", Kind(values.port, "[PORT]"), "Serve a live page on loopback."),
)
RESULT = (
    Setting("json", SWITCH, "Print the result as JSON."),
    Setting("result", _FILE, "Write the result as JSON to this file too."),
    Setting("report", _FILE, "Write an HTML report that works offline."),
)

SECTIONS = {
    "Goal": GOAL,
    "Method": METHOD,
    "Python function": FUNCTION,
    "Program": PROGRAM,
    "Workers": CLUSTER,
    "Failures": FAILURES,
    "Output": RESULT + RECORDS,
}

# On the command line these two are the argument and what follows "--".
_SOURCES = (Setting("simulator", Kind(values.text), ""), Setting("command", Kind(values.words), ""))

SETTINGS = {
    setting.name: setting for section in (_SOURCES, *SECTIONS.values()) for setting in section
}


def names(*sections: tuple[Setting, ...]) -> list[str]:
    return [setting.name for section in sections for setting in section]


SIMULATOR = names(FUNCTION, PROGRAM)
"""The settings that say what the simulator is."""
