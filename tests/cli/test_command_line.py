"""The `distmc` command."""

import json
import os
import shlex
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import distmc
from support import DISTMC, distmc_command, hear_ctrl_c, wait_until
from support.programs import in_process, script

MODEL = """\
import distmc

def uniform(rng):
    return rng.random()

def constant(rng):
    return 1.0

def pair(rng):
    return {"a": rng.random(), "b": 100 * rng.random()}

def fragile(rng):
    x = rng.random()
    return 1 / 0 if x > 0.99 else x

def from_seed(seed):
    return seed

def many(rng, n):
    return rng.random((n, 2))

product = distmc.Integrand(lambda x: x.prod(axis=1), 2)
answer = 42
"""
QUICK = ["--abs-tol", 0.1, "--seed", 7, "--workers", 0]


@pytest.fixture(autouse=True)
def project(folder):
    Path("model.py").write_text(MODEL)


def run_json(*args, status=0):
    done = in_process("run", "--json", *args)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


def test_help_and_version_import_neither_numpy_nor_dask():
    code = """
        import sys
        from distmc.cli import main
        for args in [["--version"], ["--help"], *([name, "--help"] for name in main.commands)]:
            main(args, prog_name="distmc", standalone_mode=False)
        assert not {"numpy", "scipy", "dask", "distributed", "bokeh", "rich"} & sys.modules.keys()
    """
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)
    assert printed.startswith(f"distmc {distmc.__version__}\n")
    for command in ("run", "replay", "report", "plan"):
        assert f"Usage: distmc {command} " in printed


def test_the_result_is_the_librarys():
    expected = distmc.estimate(lambda rng: rng.random(), abs_tol=0.1, seed=7, workers=0)
    done = distmc_command("run", "model.py:uniform", *QUICK)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{expected}\n", "")


@pytest.mark.parametrize("workers", [0, 1])
def test_standard_output_holds_the_result_alone(workers):
    Path("noisy.py").write_text(
        "import atexit, ctypes, os, sys\n"
        "print('importing'); print('directly', file=sys.__stdout__); os.system('echo shell')\n"
        "atexit.register(print, 'leaving')\n"
        "def f(rng):\n"
        "    ctypes.CDLL(None).puts(b'from C')\n"
        "    print('from Python')\n"
        "    return rng.random()\n"
    )
    done = distmc_command("run", "noisy.py:f", *QUICK, "--workers", workers, "--json", "--progress")
    assert json.loads(done.stdout)["status"] == "converged"
    for noise in ("importing", "directly", "shell", "leaving", "from C", "from Python"):
        assert noise in done.stderr


@pytest.mark.parametrize("name", ["queue.py", "distributed.py", "my modèle-v1.2"])
def test_a_model_with_any_file_name_and_a_sibling_runs_on_workers_that_lack_it(name, remote):
    Path("helper.py").write_text("SCALE = 2")
    Path(name).write_text(
        "import dataclasses, helper\n"
        "@dataclasses.dataclass\n"
        "class Point:\n"
        "    x: 'float'\n"
        "def f(rng):\n"
        "    return helper.SCALE * Point(rng.random()).x\n"
    )
    expected = distmc.estimate(lambda rng: 2 * rng.random(), abs_tol=0.2, seed=7, workers=0)
    done = distmc_command(
        "run", f"{name}:f", "--abs-tol", 0.2, "--seed", 7, "--scheduler", remote.address
    )
    assert (done.stdout, done.stderr) == (f"{expected}\n", "")


def test_a_job_file_elsewhere_names_a_module_beside_it():
    Path("job/package").mkdir(parents=True)
    Path("job/package/queues.py").write_text(MODEL)
    Path("job/job.toml").write_text(
        'simulator = "package.queues:pair"\nresult = "result.json"\nabs_tol = {a = 0.1, b = inf}'
    )
    found = run_json("job/job.toml", "--workers", 0, "--seed", 7)
    assert found["half_width"]["a"] <= 0.1
    assert found["half_width"]["b"] is None
    assert json.loads(Path("job/result.json").read_text()) == found
    assert not list(Path("job").glob(".distmc*"))


def test_seeded_and_vectorized_mark_a_plain_function():
    found = run_json("model.py:from_seed", "--seeded", "--seed-range", 1, 9, *QUICK, status=3)
    assert (found["n_samples"], found["extremes"]["max"]) == (9, 9)
    found = run_json("model.py:many", "--vectorized", "--batch", 50, *QUICK, "--abs-tol", "0.1,0.2")
    assert found["mean"] == pytest.approx([0.5, 0.5], abs=0.1)


@pytest.mark.parametrize(
    ("args", "status", "warning"),
    [
        (["model.py:uniform", "--max-samples", 2000], 0, None),
        (["model.py:uniform", "--max-samples", 2000, "--abs-tol", 1e-4], 3, "max_samples"),
        (["model.py:constant", "--abs-tol", 0.1], 4, "identical"),
    ],
)
def test_the_exit_status_tells_how_a_run_ended(args, status, warning):
    done = in_process("run", *args, "--workers", 0, "--seed", 7, "--json")
    assert done.returncode == status
    messages = json.loads(done.stdout)["warnings"]
    assert sorted(done.stderr.splitlines()) == sorted(f"warning: {text}" for text in messages)
    assert bool(messages) == bool(warning)


def test_a_failure_gives_the_partial_result_and_ends_with_the_line_that_repeats_it():
    done = in_process(
        "run", "model.py:fragile", *QUICK, "--json", "--result", "r.json", "--report", "r.html"
    )
    partial = json.loads(done.stdout)
    assert (done.returncode, partial["status"]) == (1, "failed")
    assert json.loads(Path("r.json").read_text()) == partial
    assert Path("r.html").exists()
    assert "return 1 / 0 if x > 0.99 else x" in done.stderr
    assert str(Path(distmc.__file__).parent) not in done.stderr
    line = done.stderr.splitlines()[-1]
    assert line == f"distmc replay model.py:fragile --seed 7 --index {partial['n_samples']}"

    again = in_process(*shlex.split(line)[1:])
    assert (again.returncode, again.stdout) == (1, "")
    assert f"sample {partial['n_samples']} (seed 7) raised ZeroDivisionError" in again.stderr
    assert "return 1 / 0 if x > 0.99 else x" in again.stderr


def test_the_replay_line_of_a_program_repeats_its_failure_and_keeps_its_folder():
    script("my solver", 'echo "$2" > seen; [ "$1" != 3 ] || exit 9; echo "v = $1"')
    program = ["--pattern", r"v = (\S+)", "--", "./my solver", "{index}", "a; b"]
    done = in_process("run", *QUICK, *program)
    assert done.returncode == 1
    again = in_process(*shlex.split(done.stderr.splitlines()[-1])[1:])
    folder, command, problem = again.stderr.splitlines()
    assert Path(folder.removeprefix("folder: "), "seen").read_text() == "a; b\n"
    assert command == "command: './my solver' 3 'a; b'"
    assert problem == "error: sample 3 (seed 7) exited with status 9"


def test_replay_prints_the_value():
    done = in_process("replay", "model.py:pair", "--seed", 7, "--index", 12, "--workers", 0)
    a = distmc.replay(lambda rng: rng.random(), seed=7, index=12, workers=0)
    assert json.loads(done.stdout)["a"] == a


def test_replay_takes_the_seed_and_the_point_set_from_a_job_file():
    Path("job.toml").write_text("simulator = 'model.py:product'\nmethod = 'sobol'\nseed = 7")
    done = in_process("replay", "job.toml", "--index", 12, "--workers", 0)
    product = distmc.Integrand(lambda x: x.prod(axis=1), 2)
    assert float(done.stdout) == distmc.replay(product, seed=7, index=12, method="sobol", workers=0)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["absent.py:f"], "cannot read absent.py: No such file"),
        (["model.py"], "name the simulator, as in model.py:NAME; the file defines uniform, "),
        (["model.py:unifrom"], "has no 'unifrom'; did you mean 'uniform'?"),
        (["model.py:answer"], "is not a function or a simulator, but 42"),
        (["absent.module:f"], "no module 'absent.module'"),
        (["./solver"], "put -- before a program"),
        (["./solver", "--seed", "{seed}"], "put -- before a program"),
        (["./solver", "fast"], "put -- before a program"),
        (["model.py:uniform", "--alpha", 5], "alpha must be"),
        (["model.py:uniform", "--batch", 5], "--batch is for a vectorized function"),
        (["model.py:product", "--seeded"], "already another kind of simulator"),
        (["model.py:uniform", "--result", "absent/r.json"], "absent/r.json: No such file"),
        (["model.py:uniform", "--report", "absent/r.html"], "absent"),
        (["model.py:uniform", "--samples", "model.py"], "model.py, which is the job's own source"),
        (["model.py:uniform", "--checkpoint", "a", "--result", "a"], "is the checkpoint file"),
        (["--", "no-such-solver", "{seed}"], "'no-such-solver' is not on the PATH"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(args, message):
    done = in_process("run", *QUICK, *args)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert Path("model.py").read_text() == MODEL


def test_a_tolerance_that_does_not_fit_the_outputs_is_bad_usage():
    done = in_process("run", "model.py:pair", "--workers", 0, "--abs-tol", "a=1,c=1")
    assert done.returncode == 2
    assert "unknown output, 'c'" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import absent_package", "line 1, in <module>\n    import absent_package\nModuleNotFound"),
        ("def f(:", "SyntaxError"),
        ("import sys; sys.exit(0)", "called sys.exit(0) while it was imported"),
    ],
)
def test_a_model_that_cannot_be_imported_shows_only_its_own_traceback(source, message):
    Path("broken.py").write_text(source)
    done = in_process("run", "broken.py:f", *QUICK)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.count('File "') <= 1


def test_a_model_cannot_silence_the_warnings_or_move_the_files():
    os.mkdir("data")
    Path("rude.py").write_text(
        "import os, warnings\nwarnings.simplefilter('ignore')\nos.chdir('data')\n" + MODEL
    )
    result = Path("r.json").absolute()
    done = in_process("run", "rude.py:constant", *QUICK, "--result", "r.json")
    [warning] = json.loads(result.read_text())["warnings"]
    assert done.stderr == f"warning: {warning}\n"


def test_a_report_that_fails_after_the_run_does_not_cost_the_result():
    os.mkdir("reports")
    Path("tidy.py").write_text(
        "import shutil\n"
        "def f(rng):\n"
        "    shutil.rmtree('reports', ignore_errors=True)\n"
        "    return rng.random()\n"
    )
    done = in_process("run", "tidy.py:f", *QUICK, "--json", "--report", "reports/r.html")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "converged")
    assert "reports/r.html was not written" in done.stderr


def test_a_closed_pipe_does_not_cost_the_result_file():
    reader, writer = os.pipe()
    os.close(reader)
    args = ["run", "model.py:uniform", *map(str, QUICK), "--result", "r.json"]
    done = subprocess.run([*DISTMC, *args], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")
    assert json.loads(Path("r.json").read_text())["status"] == "converged"


def test_a_checkpoint_resumes_refuses_a_change_and_gives_a_report():
    args = ["model.py:uniform", *QUICK, "--checkpoint", "run.sqlite"]
    first = run_json(*args)
    Path("model.py").write_text(MODEL.replace("return rng.random()", "return 0 + rng.random()"))
    refused = in_process("run", *args)
    assert refused.returncode == 2
    resumed = run_json(*args, "--accept-changed")
    assert (resumed["mean"], resumed["n_evaluated"]) == (first["mean"], 0)

    assert in_process("report", "run.sqlite").stdout == "run.html\n"
    assert "<html" in Path("run.html").read_text()
    assert in_process("report", "model.py").returncode == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_the_result_so_far_and_frees_a_busy_checkpoint(number):
    script("solver", f'[ "$1" != 20 ] || {{ touch "{Path.cwd()}/stuck"; sleep 600; }}; echo "$1"')
    args = ["run", "--json", *map(str, QUICK), "--checkpoint", "c", "--", "./solver", "{index}"]
    with subprocess.Popen(
        [*DISTMC, *args], stdout=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        try:
            wait_until(Path("stuck").exists)
            busy = in_process(*args)
        finally:
            process.send_signal(number)
        partial = json.load(process.stdout)
    assert (process.returncode, partial["status"]) == (128 + number, "cancelled")
    assert busy.returncode == 75


def test_a_drawn_seed_is_printed_and_repeats_the_run():
    args = "run", "model.py:uniform", "--abs-tol", 0.1, "--workers", 0
    result, _, seed = in_process(*args).stdout.rstrip(")\n").rpartition(" (seed ")
    assert in_process(*args, "--seed", seed).stdout == f"{result}\n"


def test_a_tolerance_after_the_program_is_pointed_out():
    done = in_process("run", "--", "echo", "{seed}", "--abs-tol", "0.1")
    assert done.returncode == 2
    assert "--abs-tol comes after --, so it goes to the program" in done.stderr
