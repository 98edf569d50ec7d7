"""The code in the manual's pages on wrapping and on the command line works as printed."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from distmc.cli.jobfile import read_job_file
from support import ROOT, distmc_command
from support.programs import in_process, script


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("text", blocks("command-line.md", "toml"))
def test_each_job_file_is_accepted(text, tmp_path):
    (tmp_path / "job.toml").write_text(text)
    assert read_job_file(tmp_path / "job.toml")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def sample(*simulator):
    done = in_process("replay", *simulator, "--seed", 1, "--index", 0, "--workers", 0)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def sample_of_block(page, number, name):
    Path("manual.py").write_text(blocks(page, "python")[number].split("print(distmc.estimate(")[0])
    return sample(f"manual.py:{name}")


@pytest.mark.parametrize(
    ("page", "number", "name", "low", "high"),
    [
        ("wrapping.md", 0, "longest_of_ten", 0, 30),
        ("wrapping.md", 1, "bar", 30, 80),
        ("wrapping.md", 2, "insurer", 0, 100),
        ("programs.md", 0, "solver", 500, 1500),
        ("program-results.md", 0, "solver", 2.9, 3.1),
    ],
)
def test_each_python_simulator_gives_a_sample(page, number, name, low, high, folder):
    write_table = r"printf '5 9\n11 2\n12 4\n' > drag.dat"
    script("solver", f'{write_table}; echo "converged: peak stress = $(cat "$3")"')
    Path("deck.in").write_text("{load:.4e}")
    Path("claims.txt").write_text("1\n2\n3\n")
    assert low < sample_of_block(page, number, name) < high


TUTORIAL = (ROOT / "docs" / "tutorial-program.md").read_text()


@pytest.fixture
def tutorial(folder):
    for name, text in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)```", TUTORIAL, re.S | re.M):
        Path(name).write_text(text)
        if name == "casting.in" and "{" not in text:
            subprocess.run(["sh", "cool.sh", name], check=True)
            assert Path("history.csv").read_text().splitlines()[-1] in TUTORIAL


def test_the_tutorials_one_sample_is_as_printed(tutorial):
    assert json.dumps(sample("job.toml")) in TUTORIAL
    assert 100 < sample_of_block("tutorial-program.md", 0, "casting")["final"] < 200


@pytest.mark.slow
def test_the_tutorials_run_holds_the_true_mean(tutorial):
    result = json.loads(distmc_command("run", "job.toml", "--json").stdout)
    low, high = result["interval"]
    assert result["guaranteed"]
    assert low["peak_flow"] < 580 * 0.05 + 0.5 * 5.77 * 0.0041 < high["peak_flow"]
