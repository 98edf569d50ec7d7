"""Slips are named, messages speak of flags, and a crash has a status of its own."""

import json
import shlex
from pathlib import Path

import pytest

from distmc.cli.wording import with_flags
from distmc.engine.coordinator import Coordinator
from support.programs import in_process, script

QUICK = "--workers 0 --no-audit --seed 7"


@pytest.fixture(autouse=True)
def model(folder):
    Path("m.py").write_text(
        "def f(rng, x=0):\n    return x + rng.random()\n"
        "def pair(rng):\n    return rng.random(2)\n"
        "def fails(rng, n=0):\n    raise ValueError('max_time=3 is my own word')\n"
    )


def run(line):
    return in_process("run", *shlex.split(f"{QUICK} {line}"))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("max_samples must be at least 1", "--max-samples must be at least 1"),
        ("alpha must be less than 1", "--alpha must be less than 1"),
        ("(abs_tol or rel_tol)", "(--abs-tol or --rel-tol)"),
        ("use workers=1, not 0.", "use --workers 1, not 0."),
        ("(max_samples=2,000) ended", "(--max-samples 2,000) ended"),
        ("pass accept_changed=True (--accept-changed)", "pass --accept-changed"),
        ("audit=False, or on_failure='skip'.", "--no-audit, or --on-failure skip."),
        ("add abs_tol={'*': 0.1, 'a': math.inf}", "add --abs-tol 0.1,a=inf"),
        ("use Bounded(low, high)", "use --low and --high"),
        ("set up in distmc.Function(f, setup=...) (--setup), or", "set up in --setup, or"),
        ("raise pilot_time", "raise --pilot-time"),
        ("the output 'max_time' of the samples", None),
        ("cannot write /data/max_time/abs_tol.csv or max_time.csv", None),
        ("its log ends:\n    max_time=3", None),
        ("use other(f, setup=load) or --abs-tol seed=inf", None),
    ],
)
def test_keywords_become_flags_and_the_users_text_stays(message, expected):
    assert with_flags(message) == (expected or message)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m.py:f --samples 1000", "use --max-samples 1000; for a file of that name, write ./1000"),
        ("m.py:f --abs-tol 0,5", "For 0.5, write a decimal point"),
        ("m.py:f --rel-tol 0,1", "For 0.1, write a decimal point"),
        ("m.py:f --abs-tol 1%", "for 1% of the mean, use --rel-tol"),
        ("m.py:f --rel-tol 5", "--rel-tol must be less than 1"),
        ("m.py:f --rel-tol 5 %", "put a value that has spaces in quotes"),
        ("m.py:f --tol 1", "did you mean --abs-tol or --rel-tol?"),
        ("m.py:f -n 100", "did you mean --max-samples?"),
        ("m.py:f –abs-tol 1", "type two hyphens"),
        ("m.py:f --abs-tol 1 --report --json", "--report needs a file's name"),
        ("m.py:f --abs-tol 1 --output a.json", "--result, --table and --report save"),
        ("m.py:f --abs-tol 1 --table a.xlsx", "call it a.csv"),
        ("m.py:f --max-samples 0", "--max-samples must be at least 1"),
        ("m.py:f", "(--abs-tol or --rel-tol) or a budget (--max-samples or --max-time)"),
        ("m.py:f --abs-tol 1 --side upper", "--side is for a quantile"),
        ("m.py:f --abs-tol 1 --baseline a", "--baseline is for scenarios"),
        ("m.py:f --abs-tol 1 --quantile 0.5 --low 0", "--low is for a mean"),
    ],
)
def test_a_slip_is_named_before_anything_is_written(line, message):
    done = run(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr.splitlines()[-1]
    assert [path.name for path in Path().iterdir()] == ["m.py"]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("m.py:f --abs-tol 1 --alpha 0.95", "for 95% confidence use --alpha 0.05"),
        ("m.py:f --abs-tol 1 --confidence 0.05", "for 95% confidence use --confidence 0.95"),
        ("m.py:pair --abs-tol 1,5", "For 1.5, write a decimal point; for a list, write [1,5]"),
        ("m.py:f --abs-tol 1 --max-samples 900.000", "read as 900; for thousands, write 900000"),
        ("m.py:f --abs-tol 9 --parameter x=uniform(46,54)", "You may mean uniform(min=46, max=54)"),
    ],
)
def test_a_likely_slip_is_warned_of_on_standard_error_and_in_the_result(line, warning):
    done = run(f"{line} --json")
    assert done.returncode == 0
    [found] = json.loads(done.stdout)["warnings"]
    assert warning in found
    assert done.stderr.count(f"warning: {found}\n") == 1


def test_a_job_without_a_command_is_told_of_run():
    assert "distmc run job.toml" in in_process("job.toml").stderr


def test_a_job_files_key_keeps_its_name_and_an_overridden_slip_is_silent():
    Path("job.toml").write_text(
        "simulator = 'm.py:f'\nmax_samples = 0\nparameters = {x = 'expon(2)'}"
    )
    done = run("job.toml --parameter x=1")
    assert "warning" not in done.stderr
    assert done.stderr.endswith("error: max_samples must be at least 1, not 0\n")


def test_the_models_own_words_are_not_reworded():
    assert "ValueError: max_time=3 is my own word" in run("m.py:fails --abs-tol 1").stderr


def test_the_result_and_report_hold_a_command_line_that_repeats_the_run():
    args = ["run", "m.py:f", "--abs-tol", "0.1", "--workers", 0, "--no-audit", "--json"]
    first = json.loads(in_process(*args, "--report", "r.html").stdout)
    assert first["command"] in Path("r.html").read_text()
    again = json.loads(in_process(*shlex.split(first["command"])[1:]).stdout)
    assert (again["mean"], again["command"]) == (first["mean"], first["command"])


def test_a_command_in_one_word_is_told_that_no_shell_splits_it():
    done = in_process(
        "replay", "--seed", "1", "--index", "0", "--workers", "0", "--", "echo {seed}"
    )
    assert "give the program and each argument separately" in done.stderr


def test_replay_leaves_a_program_its_own_flag_for_a_budget():
    args = shlex.split("replay --seed 1 --index 0 --workers 0 -- sh -c 'echo $1' --max-time 5")
    assert in_process(*args).stdout == "5.0\n"


def test_the_command_line_leaves_out_what_looks_like_a_secret():
    script("solver", 'echo "$1"')
    secrets = "--env API_TOKEN=abc --env=KEY=abc --env my-key=abc --env OPTS=--password=abc"
    done = run(f"--json --max-samples 2 {secrets} -- ./solver {{seed}}")
    assert "API_TOKEN=…" in json.loads(done.stdout)["command"]
    assert "abc" not in done.stdout


@pytest.mark.parametrize("error", [RuntimeError, TypeError, MemoryError])
def test_a_crash_of_distmc_has_its_own_status_and_the_run_resumes(error, monkeypatch):
    line = "m.py:f --abs-tol 0.02 --checkpoint c.sqlite --json"
    wait = Coordinator._wait

    def crashing(self, seconds):
        if self.snapshot().n_samples:
            raise error("boom")
        wait(self, seconds)

    with monkeypatch.context() as patch:
        patch.setattr(Coordinator, "_wait", crashing)
        crashed = run(line)
    assert (crashed.returncode, json.loads(crashed.stdout)["status"]) == (70, "failed")
    assert f"{error.__name__}: boom" in crashed.stderr
    assert run(line).returncode == 0
