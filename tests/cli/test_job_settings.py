"""Flags and job files, as far as the objects that they describe."""

import dataclasses
import inspect
import json
import math
import shlex
from pathlib import Path

import pytest

import distmc
from distmc.cli import main
from distmc.cli.job import Job
from distmc.cli.settings import FILE_ONLY, SETTINGS
from distmc.methods.registry import METHODS
from support import ROOT
from support.programs import SAVED, script

JOB = """\
# Résistance à 20 °C
command = ["./solver", "{seed}"]
abs_tol = 0.01
pattern = 'v = (\\S+)'
"""


def job(line="", toml=None, command="run"):
    args = shlex.split(line)
    if toml is not None:
        Path("job.toml").write_bytes(toml.encode() if isinstance(toml, str) else toml)
        args.insert(0, "job.toml")
    flags = main.commands[command].make_context(command, args).params
    if command == "replay":
        del flags["index"], flags["workers"], flags["scenario"]
    return Job.from_flags(flags)


def test_every_keyword_of_the_library_is_a_documented_setting():
    keywords = {*inspect.signature(distmc.estimate).parameters} - {"client"}
    keywords |= {*inspect.signature(distmc.Command).parameters} - {"args"}
    keywords |= {field.name for form in METHODS.values() for field in dataclasses.fields(form)}
    assert keywords <= SETTINGS.keys()
    manual = (ROOT / "docs" / "command-line.md").read_text()
    for setting in SETTINGS.values():
        assert f"`{setting.name if setting in FILE_ONLY else setting.flag}" in manual


@pytest.mark.parametrize(
    ("line", "toml", "expected"),
    [
        ("--max-samples 1e6", "max_samples = 1e6", {"max_samples": 10**6}),
        ("--seed 12345678901234567891", "seed = '12345678901234567891'", None),
        ("--abs-tol 0.1,inf", "abs_tol = [0.1, inf]", {"abs_tol": [0.1, math.inf]}),
        ("--abs-tol [0.1]", "abs_tol = [0.1]", {"abs_tol": [0.1]}),
        ("--low -1", "low = -1", {"low": -1}),
        ("--rel-tol a=0.1,b=0.2 --rel-tol c=0.3", "rel_tol = {a=0.1, b=0.2, c=0.3}", None),
        ("--abs-tol 'v(a,b)=1,c=2'", "abs_tol = {'v(a,b)' = 1, c = 2}", None),
        ("--resources GPU=1", "resources = {GPU = 1}", {"resources": {"GPU": 1}}),
        ("--env A=b=c --env N=4", "env = {A = 'b=c', N = 4}", {"env": {"A": "b=c", "N": "4"}}),
        ("--named-pattern a 'a=(.)'", "pattern = {a = 'a=(.)'}", {"pattern": {"a": "a=(.)"}}),
        ("--input a --inputs b", "inputs = ['a', 'b']", {"inputs": ["a", "b"]}),
        ("--seed-range 0 99", "seed_range = [0, 99]", {"seed_range": (0, 99)}),
        ("--no-progress --no-floor", "progress = false\nfloor = false", None),
        ("--rel-tol 7%", "rel_tol = '7 %'", {"rel_tol": 0.07}),
        ("--rel-tol a=1%,b=0.5", "rel_tol = {a = '1%', b = 0.5}", None),
        ("--abs-tol 1 --abs-tol a=inf", "abs_tol = {'*' = 1, a = inf}", None),
        ("--abs-tol 1e-3,a=2", "abs_tol = {'*' = 0.001, a = 2}", None),
        ("--abs_tol 1", "abs_tol = 1", None),
        ("--confidence 99%", "confidence = 99", {"confidence": 0.99}),
        ("--max-time 2h", "max_time = '02:00:00'", {"max_time": 7200}),
        ("--max-time 1h30m", "max_time = '90 Minutes'", {"max_time": 5400}),
        ("--sample-timeout 1-12:00:00", "sample_timeout = '1.5d'", {"sample_timeout": 129600}),
        ("--sample-timeout 250ms", "sample_timeout = 0.25", None),
        ("--max-samples 10,000", "max_samples = '10k'", {"max_samples": 10000}),
        ("--max-samples '1 500 000'", "max_samples = '1.5M'", {"max_samples": 1500000}),
        ("--method Sequential", "method = 'SEQUENTIAL'", {"method": "sequential"}),
        ("--method TwoStage", "method = 'two_stage'", {"method": "two-stage"}),
        ("--quantile 5%,p95 --quantile .99", "quantile = [0.05, 0.95, 0.99]", None),
        ("--vary r=470,1k --vary t=8:00,9:00", "vary = {r=[470, '1k'], t=['8:00', '9:00']}", None),
        ("--vary n=2,2.5,a,true", "vary = {n = [2, 2.5, 'a', true]}", None),
        ("--baseline n=1", "baseline = {n = 1}", None),
        ("--controls Parameters", "controls = 'parameters'", None),
        ("--controls a=1 --controls b=2", "controls = {a = 1, b = 2}", None),
        ("--correlation b,a=-0.5", "correlations = {'a, b' = -0.5}", None),
        ("--parameter a,b=x.csv", "parameters = {'a, b' = {file = 'x.csv'}}", None),
        ("--outputs 'a={json=\"b.c\"}'", "outputs = {a = {json = 'b.c'}}", None),
        (
            "--cluster kind=ssh --cluster max_jobs=2 --cluster 'hosts=[\"a\"]'",
            "[cluster]\nkind = 'ssh'\nmax_jobs = 2\nhosts = ['a']",
            None,
        ),
        ("--no-audit", "audit = false", {"audit": False}),
        ("--dashboard", "dashboard = true", {"dashboard": True}),
        ("--dashboard 8000", "dashboard = 8000", {"dashboard": 8000}),
        ("--scheduler tcp://127.0.0.1:1", "client = 'tcp://127.0.0.1:1'", None),
        ("--method clt --n-sigma 64", "method = {name = 'clt', n_sigma = 64}", None),
        ("-- ./solver --seed 4 -- x", "command = ['./solver', '--seed', 4, '--', 'x']", None),
    ],
)
def test_flags_and_a_job_file_say_the_same(line, toml, expected):
    values = job(line).values
    assert values
    assert values == job(toml=toml).values == (expected or values)


def test_dashboard_does_not_take_the_simulator_for_a_port():
    assert job("--dashboard m.py:f").values == {"dashboard": True, "simulator": "m.py:f"}


def test_flags_override_the_job_file():
    toml = "simulator = 'm.py:f'\nworkers = 4\nseed = 1\njson = true\nabs_tol = {a = 1, b = 2}"
    assert job("--seed 0 --no-json --abs-tol b=3 --scheduler s -- true", toml).values == {
        "command": ["true"],
        "scheduler": "s",
        "seed": 0,
        "json": False,
        "abs_tol": {"a": 1, "b": 3},
    }


def test_a_flag_makes_an_exception_to_the_job_files_tolerance():
    assert job("--abs-tol a=inf", "abs_tol = 1").get("abs_tol") == {"*": 1, "a": math.inf}


def test_a_confidence_is_the_very_alpha_that_a_person_would_write():
    assert job("--confidence 0.95", "alpha = 0.3").keywords("alpha", "confidence") == {
        "alpha": 0.05
    }


def test_a_flag_for_the_workers_tries_a_cluster_job_here():
    toml = "[cluster]\nkind = 'slurm'\nmax_jobs = 20"
    names = "workers", "scheduler_file", "cluster"
    assert job("--workers 2", toml).keywords(*names) == {"workers": 2}
    assert job("--scheduler-file s", toml).keywords(*names) == {"client": Path("s").absolute()}
    assert job("--cluster max_jobs=2", toml).keywords(*names) == {
        "client": {"kind": "slurm", "max_jobs": 2}
    }


def test_a_method_flag_replaces_the_method_of_the_job_file_with_its_parameters():
    assert job(toml="low = 0\nhigh = 1").method() == distmc.Bounded(0, 1)
    assert job("--high 2", "low = 0\nhigh = 1").method() == distmc.Bounded(0, 2)
    assert job("--method sequential", "low = 0\nhigh = 1").method() == distmc.Sequential()
    assert job("--kurtosis-max 9").method() == distmc.Sequential(9)


def test_paths_start_at_the_job_file_or_for_flags_at_the_current_folder():
    script("mön job/solver", "echo 1")
    Path("mön job/deck").write_text("{seed}")
    Path("extra").write_text("{index}")
    Path("mön job/job.toml").write_text(
        "command = ['./solver']\ninputs = ['deck']\ncheckpoint = 'run.sqlite'"
    )
    found = job("'mön job/job.toml' --samples runs.csv --stdin extra")
    assert found.keywords("checkpoint", "samples") == {
        "checkpoint": Path("mön job/run.sqlite").absolute(),
        "samples": Path("runs.csv").absolute(),
    }
    assert found.simulator().prepared(None).warnings() == []


@pytest.mark.parametrize(
    "form",
    ["'norm(10, 2)'", "'norm(loc=1e1, scale=2)'", "{distribution = 'norm', loc = 10, scale = 2}"],
)
def test_a_distribution_is_a_call_or_a_table(form):
    load = job(toml=f"[parameters]\nload = {form}").get("parameters")["load"]
    assert (load.dist.name, load.mean(), load.std()) == ("norm", 10, 2)


@pytest.mark.parametrize("saved", SAVED)
def test_a_job_file_reads_the_same_however_it_was_saved(saved):
    assert job(toml=SAVED[saved](JOB)).values == job(toml=JOB).values


@pytest.mark.parametrize("saved", ["bom", "utf16", "utf16-be-unmarked"])
def test_accents_in_values_survive(saved):
    assert job(toml=SAVED[saved]("inputs = ['données']\n")).get("inputs") == ["données"]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("abs_tool = 1", "unknown key 'abs_tool'; did you mean 'abs_tol'"),
        ("MAX-TIME = 1", "did you mean 'max_time'"),
        ("[job]\nseed = 1", r"remove the line \[job\]"),
        ("[env]\nA = 'b'\nseed = 1", r"env holds the setting seed; move it above the line \[env\]"),
        ("[parameters]\nx = 'norm()'\nalpha = 0.1", "parameters holds the setting alpha"),
        ("[abs_tol]\na = 1\nmax_time = 5", "abs_tol holds the setting max_time"),
        ("inputs = ['données']".encode("cp1252"), r"'donn\?es' in a legacy code page.*UTF-8"),
        ("seed = 1\n".encode("utf-16")[:-1], "damaged utf-16-le text"),
        ("seed = 1\nabs_tol = 0,01", "line 2.*\n    abs_tol = 0,01\nWrite a decimal point"),
        ("abs_tol = .5", "a digit on each side"),
        ("simulator = “m.py:f”", "straight quotes"),
        ("simulator = m.py:f", "Text needs quotes"),
        ("seed\u00a0= 1", "no-break"),
        ("```toml\nseed = 1\n```", "Remove the lines of backticks"),
        ("method = ''", "method must be some text"),
        ("seed: 1", "key = value"),
        ("json = True", "lower case"),
        ('pattern = "x = (\\S+)"', "single quotes"),
        ('pattern = "\\bx = (.+)"', "backspace in double quotes"),
        ("json = 'false'", "json must be true or false"),
        ("seed = 1.5", "seed must be a whole number"),
        ("alpha = true", "alpha must be a number"),
        ("command = './solver {seed}'", "command must be a list.*no shell"),
        ("command = ['./solver', 1.10]", "must be text in quotes, not 1.1"),
        ("command = ['a']\nsimulator = 'b'", "both simulator and command"),
        ("method = {low = 0}", "needs a name"),
        ("rel_tol = 1%", 'in quotes, as in "1%"'),
        ("max_time = 2h  # at most", 'in quotes, as in "1%"'),
        ("[correlations]\na, b = 0.5", "several names in quotes"),
        ("[cluster]\nkind = 'slurm'\nseed = 1", "cluster holds the setting seed"),
        ("[[levels]]\ncost = 1\nabs_tol = 1", r"abs_tol in table 1.*above the first \[\[levels"),
        ("[scenarios.a]\nx = 1\nabs_tol = 1", r"abs_tol; move it above the line .scenarios.a"),
        ("scenarios = 3", "must be a CSV file, or a table for each scenario"),
    ],
)
def test_a_mistake_in_a_job_file_is_named(toml, message):
    with pytest.raises(ValueError, match=f"(?s)^job.toml.*{message}"):
        job(toml=toml)


@pytest.mark.parametrize(
    "toml",
    [
        "abs_tol = " + "[" * 5000 + "]" * 5000,
        "env = " + "{a = " * 5000 + "1" + "}" * 5000,
        "env" + ".a" * 990 + " = 1",
        "parameters = {x = 'norm(" + "-" * 100_000 + "1)'}",
        "parameters = {x = 'norm(" + "1+" * 100_000 + "1)'}",
    ],
    ids=["lists", "tables", "keys", "signs", "sums"],
)
def test_deep_nesting_is_a_mistake_like_any_other(toml):
    with pytest.raises(ValueError, match=r"^job\.toml"):
        job(toml=toml)


def test_an_output_or_a_parameter_may_share_a_name_with_a_setting():
    toml = "env = {seed = '{seed}'}\n[abs_tol]\nhigh = 1\n[parameters]\nmax_time = 'norm()'"
    assert job(toml=toml).get("abs_tol") == {"high": 1}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--abs-tol 0,01", "--abs-tol must be a number, not '0,01'; write a decimal point"),
        ("--abs-tol a=0,5", "with decimal points"),
        ("--abs-tol 0,5,a=1", "with decimal points"),
        ("--abs-tol 1%", "for 1% of the mean, use rel_tol"),
        ("--max-time 1:30", "a time such as 90s"),
        ("--max-time 2y", "a time such as 90s"),
        ("--max-samples 10,00", "must be a number"),
        ("--confidence 100%", "between 0 and 100%"),
        ("--confidence 0.9 --alpha 0.1", "either --alpha or --confidence"),
        ("--quantile 95", "did you mean 95%"),
        ("--quantile 0,95", "decimal points"),
        ("--vary x=0,5,1,5", "has 5 twice"),
        ("--vary x=1,000,2,500", "not 1,000"),
        ("--vary x=1..3", "list each value"),
        ("--vary x=0:0.5:2", "list each value"),
        ("--vary x=range(1,4)", "list each value"),
        ("--vary 'x=1 2 3'", "list each value"),
        ("--vary 'x=0,5;1,25'", "list each value"),
        ("--vary x=1,2,y=3,4", "a --vary of its own"),
        ("""--outputs 'a={pattern="(\\S+)"}'""", "backslashes in single quotes"),
        ("--vary x=1 --vary x=2", "names x twice"),
        ("--controls params", "must be parameters, or"),
        ("--seed 1e30", "--seed must be a whole number"),
        ("--workers 2 --scheduler s", "either --workers or --scheduler, not both"),
        ("--env A", "--env must be NAME=VALUE"),
        ("--pattern a --named-pattern b c", "either --pattern or --named-pattern"),
        ("--method bonded", "unknown method 'bonded'; choose from sequential, bounded"),
        ("--method bounded --low 0", "the method bounded needs --high"),
        ("--n-sigma 64", "--n-sigma is for the method two-stage or clt, not sequential"),
        ("m.py:f -- true", "either m.py:f or a program"),
        ("m.py:f --keep runs", "--keep is for a program"),
        ("m.py:f --seeded --vectorized", "either seeded or vectorized"),
        ("--seeded -- true", "--seeded is for a Python function"),
        ("absent.toml", "cannot read the job file absent.toml: No such file"),
        ("", "name a simulator"),
    ],
)
def test_a_mistake_in_the_flags_is_named(line, message):
    def interpret():
        found = job(line)
        return found.method(), found.simulator()

    with pytest.raises(ValueError, match=message):
        interpret()


@pytest.mark.parametrize(
    "simulator",
    [
        "'my model.py:f' --seeded --seed-range -5 99 --sample-timeout 2",
        "m.py:f --vectorized --batch 4 --threads-per-sample 2",
        "m.py:integrand --method sobol",
        "--named-pattern a '$(a) (\\S+)' --input 'a b' --env A={x} -- ./solver \"it's\" {seed}",
    ],
)
def test_the_replay_line_describes_the_same_simulator(simulator):
    line = job(f"--abs-tol 1 --json --workers 2 {simulator}").replay_line(7, 1234)
    assert line.startswith("distmc replay ")
    assert "--seed 7 --index 1234" in line
    replayed = job(line.removeprefix("distmc replay "), command="replay")
    assert replayed.values == job(f"--seed 7 {simulator}").values


@pytest.mark.parametrize("method", [distmc.Bounded({"a": 0}, {"a": 1}), distmc.Sequential(9)])
def test_a_method_can_be_copied_from_a_result_into_a_job_file(method):
    entries = {"name": method.name, **vars(method)}
    table = json.dumps(entries, separators=(", ", " = "))
    assert job(toml=f"method = {table}").method() == method
