"""The code in the manual's pages on wrapping and on the command line works as printed."""

import re
from pathlib import Path

import pytest

from distmc.cli.jobfile import read_job_file
from support import ROOT
from support.programs import in_process, script


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("text", blocks("command-line.md", "toml"))
def test_each_job_file_is_accepted(text, tmp_path):
    (tmp_path / "job.toml").write_text(text)
    assert read_job_file(tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("block", "name", "low", "high"), [(0, "longest_of_ten", 0, 30), (1, "solver", 500, 1500)]
)
def test_each_python_simulator_gives_a_sample(block, name, low, high, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    script("solver", 'echo "peak stress = $(cat "$3")"')
    Path("deck.in").write_text("{load:.4e}")
    definition, _ = blocks("wrapping.md", "python")[block].split("print(distmc.estimate(")
    Path("manual.py").write_text(definition)
    done = in_process("replay", f"manual.py:{name}", "--seed", 1, "--index", 0, "--workers", 0)
    assert low < float(done.stdout) < high
