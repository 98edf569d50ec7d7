"""Every setting, once. Each is both a flag and a key of the job file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from distmc.cli import values
from distmc.cli.parameters import read_correlations, read_parameters
from distmc.cli.scenarios import read_scenarios, read_vary


class Kind(NamedTuple):
    """How a value is read. A flag takes `parts` words, and a path is relative to its source."""

    read: Callable[[Any], Any]
    metavar: str | None = None
    parts: int = 1
    repeats: bool = False
    is_path: bool = False
    per_output: bool = False


class Setting(NamedTuple):
    """`name` is the job file's key. `aliases` are further flags."""

    name: str
    kind: Kind
    help: str
    aliases: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def read_flag(self, typed: object) -> Any:
        try:
            return self.kind.read(typed)
        except ValueError as error:
            raise ValueError(f"{self.flag} {error}") from None


SWITCH = Kind(values.switch, parts=0)
_NUMBER = Kind(values.number, "X")
_TIME = Kind(values.duration, "TIME")
_WHOLE = Kind(values.whole, "N")
_PER_OUTPUT = Kind(values.per_output(values.number), "X", repeats=True, per_output=True)
_FILE = Kind(values.text, "FILE", is_path=True)
_REFERENCE = Kind(values.text, "FILE.py:NAME")
_PATHS = Kind(values.paths, "PATH", repeats=True)

GOAL = (
    Setting(
        "abs_tol",
        _PER_OUTPUT._replace(read=values.per_output(values.absolute)),
        "The error that you accept. For several outputs: X,Y or NAME=X,NAME=Y, or X,NAME=Y with X "
        "for the others. With inf an output is only reported.",
    ),
    Setting(
        "rel_tol",
        _PER_OUTPUT._replace(read=values.per_output(values.share)),
        "The same as a share of the mean, such as 1%. The looser of the two counts.",
    ),
    Setting(
        "confidence",
        Kind(values.confidence, "X"),
        "The chance that the guarantee holds. [default: 95%]",
    ),
    Setting("alpha", Kind(values.share, "X"), "Or the chance that it fails. [default: 0.05]"),
    Setting("max_samples", _WHOLE, "Stop at this many samples."),
    Setting("max_time", _TIME, "Stop after this long, such as 90s or 2h."),
    Setting("seed", _WHOLE, "The run's seed. The same seed gives the same result."),
    Setting("allow_constant", SWITCH, "Accept an output that never varies as a constant."),
)
STUDY = (
    Setting(
        "vary",
        Kind(read_vary, "NAME=X,Y,...", repeats=True),
        "A scenario for each value. Several make a grid.",
    ),
    Setting("scenarios", Kind(read_scenarios, "FILE"), "A CSV file with a row for each scenario."),
    Setting(
        "baseline",
        Kind(values.label, "NAME"),
        "Estimate each scenario's difference from this one, such as beds=20.",
    ),
    Setting(
        "quantile",
        Kind(values.quantiles, "Q", repeats=True),
        "Estimate this quantile, such as 0.95, and not the mean.",
        ("--quantiles",),
    ),
    Setting(
        "side",
        Kind(values.choice, "both|lower|upper"),
        "Which limits of the quantile to prove. [default: both]",
    ),
)
CONTROLS = Setting(
    "controls",
    Kind(values.controls, "parameters|NAME=MEAN", repeats=True),
    "Take fewer runs, by a fit to the parameters or to outputs whose means you know.",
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
        Kind(values.choice, "NAME"),
        "sequential (the default), bounded, two-stage, clt, sobol or lattice.",
    ),
    *METHOD_PARAMETERS,
)
FUNCTION = (
    Setting("seeded", SWITCH, "The function is f(seed), and takes an integer."),
    Setting("vectorized", SWITCH, "The function is f(rng, n), and returns n samples."),
    Setting("batch", _WHOLE, "The n of every call to a vectorized function."),
    Setting(
        "setup", _REFERENCE, "Call this once in each process. A bare NAME is in the same file."
    ),
)
INPUTS = (
    Setting(
        "parameters",
        Kind(read_parameters, "NAME=VALUE", repeats=True),
        "The keyword NAME, or a program's {NAME}: a distribution such as 'load=normal(mean=10, "
        "sd=2)', a constant, arithmetic on other parameters, or A,B=ROWS.csv.",
        ("--parameter",),
    ),
    Setting(
        "correlations",
        Kind(read_correlations, "A,B=X", repeats=True),
        "The rank correlation of two parameters.",
        ("--correlation",),
    ),
    Setting("files", _PATHS, "A file or folder that the simulator needs as it is.", ("--file",)),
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
        "outputs",
        Kind(values.loose_table, "NAME={...}", repeats=True),
        """Where to find an output, such as 'drag={file="forces.csv", column="Cd"}'.""",
    ),
    Setting("read", _REFERENCE, "Get the value by calling f(folder, stdout)."),
    Setting("inputs", _PATHS, "A text file to fill in for each sample.", ("--input",)),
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
    Setting("scheduler_file", _FILE, "Use the Dask cluster that wrote this file."),
    Setting(
        "cluster",
        Kind(values.cluster, "KEY=VALUE", repeats=True),
        "Start a cluster for the run, as with kind=slurm and max_jobs=20.",
    ),
    Setting("threads_per_sample", _WHOLE, "The threads that one sample uses. [default: 1]"),
    Setting("cores_per_sample", _WHOLE, "The cores to reserve for one sample, as for mpirun."),
    Setting("max_concurrent", _WHOLE, "A cap on simultaneous samples, as for licences."),
    Setting(
        "resources",
        Kind(values.table(values.number), "NAME=X", repeats=True),
        "A Dask worker resource that a sample needs, such as GPU=1.",
    ),
)
FAILURES = (
    Setting("sample_timeout", _TIME, "A sample that takes longer has failed."),
    Setting("retries", _WHOLE, "Try a failed sample again this many times. [default: 0]"),
    Setting(
        "on_failure",
        Kind(values.choice, "raise|skip"),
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
    Setting("table", _FILE, "Write the estimates as a CSV table."),
    Setting("report", _FILE, "Write an HTML report that works offline."),
)
PLAN = (
    Setting("std", _PER_OUTPUT, "The standard deviation of one sample."),
    Setting("mean", _PER_OUTPUT, "A rough mean, for --rel-tol or bounded."),
    Setting("sample_time", _TIME, "How long one sample takes."),
    Setting("cores", _WHOLE, "Give wall times for this many cores."),
    Setting(
        "pilot_samples", _WHOLE, "The size of the pilot. [default: 2000, or 2^22 if vectorized]"
    ),
    Setting("pilot_time", _TIME, "End the pilot after this long. [default: 10s]"),
)
"""The flags of `distmc plan` alone, which a job file does not hold."""

SECTIONS = {
    "Goal": GOAL,
    "Scenarios and quantiles": STUDY,
    "Method": (CONTROLS, *METHOD),
    "Inputs": INPUTS,
    "Python function": FUNCTION,
    "Program": PROGRAM,
    "Workers": CLUSTER,
    "Failures": FAILURES,
    "Output": RESULT + RECORDS,
}


def names(*sections: tuple[Setting, ...]) -> list[str]:
    return [setting.name for section in sections for setting in section]


SIMULATOR = names(INPUTS, FUNCTION, PROGRAM)
"""The settings that say what the simulator is."""

REPLAY = [*SIMULATOR, "vary", "scenarios", "sample_timeout", "threads_per_sample"]
"""Those that bear on one sample, besides the seed and the method."""


class Level(NamedTuple):
    """One table of [[levels]]."""

    cost: float | None
    settings: dict[str, Any]


def _levels(value: object) -> list[Level]:
    if not isinstance(value, list) or not value or not all(isinstance(v, dict) for v in value):
        raise ValueError("must be tables, each under a line [[levels]], from coarse to fine")
    levels = []
    for number, table in enumerate(value, 1):
        own = {}
        for key, item in table.items():
            if key not in ("cost", "simulator", "command", *SIMULATOR):
                hint = "move it above the first [[levels]]" if key in SETTINGS else "check its name"
                raise ValueError(f"has {key} in table {number}, which is not a level's own; {hint}")
            try:
                own[key] = values.duration(item) if key == "cost" else SETTINGS[key].kind.read(item)
            except ValueError as error:
                raise ValueError(f"has {key} in table {number}, which {error}") from None
        levels.append(Level(own.pop("cost", None), own))
    return levels


# On the command line the first two are the argument and what follows "--".
FILE_ONLY = (
    Setting("simulator", Kind(values.text), ""),
    Setting("command", Kind(values.words), ""),
    Setting("levels", Kind(_levels), ""),
    Setting("corrections", SWITCH, ""),
)

SETTINGS = {
    setting.name: setting for section in (FILE_ONLY, *SECTIONS.values()) for setting in section
}
