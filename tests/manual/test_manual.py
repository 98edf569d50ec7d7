"""The manual's code runs, and its reference and links are complete."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import sys
from pathlib import Path

import pytest

import distmc
from check_install import follow_readme, python_blocks
from distmc.cli import main
from distmc.cli.jobfile import read_job_file
from distmc.cli.settings import SETTINGS
from support import ROOT
from support.programs import in_process
from support.runs import python, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readmes_commands_print_what_it_shows(tmp_path):
    follow_readme(tmp_path, Path(sys.executable).parent)


def test_the_tutorial_runs_from_top_to_bottom(tmp_path):
    source = "\n".join(python_blocks(ROOT / "docs" / "tutorial.md"))
    done = python(write(tmp_path / "tutorial.py", source))
    assert done.stdout.count("guaranteed if") >= 4
    assert "raised ValueError" in done.stdout
    assert done.stderr == ""
    assert (tmp_path / "project.html").exists()


def test_the_examples_in_docstrings_are_true():
    names = [module.name for module in pkgutil.walk_packages(distmc.__path__, "distmc.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    results = [doctest.testmod(module) for module in (distmc, *modules)]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 10


def test_the_reference_has_every_public_name_keyword_and_field():
    words = set(re.findall(r"`\.?(\w+)", (ROOT / "docs" / "api.md").read_text()))
    fields = [field.name for field in dataclasses.fields(distmc.Result)]
    names = {*distmc.__all__, *inspect.signature(distmc.estimate).parameters, *fields}
    assert names - words == {"__version__"}
    assert all(getattr(distmc, name).__doc__ for name in distmc.__all__)


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.M | re.S)


def test_the_readme_lists_every_page():
    manual = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in manual] == []


def test_every_job_file_in_the_manual_is_valid(tmp_path):
    jobs = [block for page in PAGES for block in blocks(page, "toml")]
    assert len(jobs) > 8
    for job in jobs:
        assert read_job_file(write(tmp_path / "job.toml", job))


def test_every_command_in_the_manual_has_valid_flags():
    text = "".join(block for page in PAGES for block in blocks(page, "sh|console"))
    lines = re.findall(r"^(?:\$ )?distmc (\w.*)", text.replace("\\\n", " "), re.M)
    assert len(lines) > 8
    for line in lines:
        name, *args = shlex.split(re.sub(r" [|>&] .*| &$", "", line), comments=True)
        flags = main.commands[name].make_context(name, args).params
        for key in flags.keys() & SETTINGS.keys():
            if isinstance(flags[key], str | tuple) and flags[key]:
                SETTINGS[key].kind.read(flags[key])


def test_the_table_of_parameters_is_what_a_run_shows(tmp_path):
    page = ROOT / "docs" / "distributions.md"
    write(tmp_path / "model.py", "def stress(rng, load, area):\n    return load / area")
    job = write(tmp_path / "job.toml", blocks(page, "toml")[0])
    done = in_process("run", job, "--workers", 0, "--seed", 7, "--no-audit")
    assert (done.returncode, done.stderr) == (0, blocks(page, "text")[0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor
