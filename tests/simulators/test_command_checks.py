"""What a `Command` finds out in the caller, before any program runs."""

import contextlib
import shutil
from pathlib import Path

import pytest
from scipy import stats

from distmc import Command, DistmcWarning, replay
from distmc.samples import stream
from distmc.simulators.external import recipe, staging
from support.programs import SAVED, script


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    script(folder / "solver", "echo 1")
    (folder / "deck.in").write_text("seed {seed}\n")
    (folder / "mesh").mkdir()
    (folder / "mesh" / "nodes").write_text("1 2 3\n")
    monkeypatch.chdir(folder)
    return folder


def prepared(*args, **keywords):
    return Command(*args, **keywords).prepared(None)


@pytest.mark.parametrize(
    ("args", "keywords", "message"),
    [
        ("./solver --seed {seed}", {}, "args must be a list.*no shell"),
        ([], {}, "args must start with a program"),
        (["echo", None], {}, "an argument must be a string, a path or a number, not None"),
        (["echo", "a\0"], {}, "cannot hold a NUL"),
        (["./absent"], {}, "the program .*/project/absent does not exist"),
        (["./mesh"], {}, "the program .*mesh is a folder"),
        (["./deck.in"], {}, "./deck.in is not executable; run `chmod \\+x`"),
        (["echo"], {"inputs": ["absent.in"]}, "cannot read .*absent.in: No such file"),
        (["echo"], {"inputs": ["mesh\\nodes"]}, "write / between folders"),
        (["echo"], {"inputs": ["mesh"]}, "mesh is a folder; list it in files"),
        (["echo"], {"inputs": {"../deck": "deck.in"}}, "outside the sample's folder"),
        (["echo"], {"inputs": {"mesh": "deck.in"}, "files": {"mesh/x": "deck.in"}}, "and a folder"),
        (["echo"], {"files": ["/a/x", "/b/x"]}, "would both be 'x'"),
        (["echo"], {"files": 3}, "files must be a list or dict of paths"),
        (["echo"], {"stdin": "/dev/null"}, "not an ordinary file"),
        (["echo"], {"env": {"A=B": "1"}}, "cannot be the name of an environment variable"),
        (["echo"], {"seed_range": (5, 5)}, "must be at least 6"),
        (["echo"], {"parameters": {"x": None}}, "'x' must be a frozen scipy distribution"),
        (["echo"], {"parameters": {"seed": stats.norm()}}, "cannot be called 'seed'"),
        (["echo"], {"parameters": {"x": stats.norm(0, -1)}}, "'x' cannot be drawn"),
        (["echo"], {"parameters": {"x": stats.norm([0, 1])}}, "'x' draws an array"),
        (["echo", "{laod}"], {"parameters": {"load": stats.norm()}}, "'load' is not used.*{laod}"),
        (["echo", "{seed}"], {"cwd": ".", "output": "out"}, "would all write 'out'"),
        (["echo", "{seed}"], {"output": "/shared/out"}, "would all write '/shared/out'"),
        (["echo"], {"cwd": ".", "inputs": ["deck.in"]}, "would never see deck.in"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(args, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        prepared(args, **keywords)


@pytest.mark.parametrize(
    ("saved", "cause"), [("crlf", "CRLF"), ("bom", "byte-order mark"), ("utf16", "UTF-16")]
)
def test_a_script_that_the_system_cannot_start_is_refused_with_its_cause(saved, cause):
    Path("solver").write_bytes(SAVED[saved]("#!/bin/sh\necho 1\n"))
    with pytest.raises(ValueError, match=cause):
        prepared(["./solver"])


def test_a_link_that_loops_is_refused():
    Path("mesh/again").symlink_to(".")
    with pytest.raises(ValueError, match="again is a link to a folder that holds it"):
        prepared(["echo"], files=["mesh"])


@pytest.mark.parametrize(
    ("keyword", "limit", "message"),
    [
        ("files", staging.MAX_BYTES, "may have 1,073,741,824 in all.*absolute path"),
        ("inputs", recipe.MAX_TEMPLATE_BYTES, "a template may have 67,108,864"),
    ],
)
def test_a_file_beyond_the_limit_is_refused_unread(keyword, limit, message):
    with open("large", "wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(ValueError, match=message):
        prepared(["echo"], **{keyword: ["large"]})


def test_too_many_files_are_refused(monkeypatch):
    monkeypatch.setattr(staging, "MAX_FILES", 2)
    with pytest.raises(ValueError, match="beyond the limit of 2 files"):
        prepared(["echo"], files=["."])


def test_a_command_that_cannot_vary_gets_a_warning():
    [warning] = prepared(["./solver"]).warnings()
    assert "uses no {seed}, {index} or random parameter" in warning
    assert prepared(["./solver"], env={"SEED": "{seed}"}).warnings() == []


def test_a_template_that_was_not_listed_in_inputs_is_pointed_out():
    [warning] = prepared(["./solver", "deck.in"]).warnings()
    assert "deck.in holds {seed}, but only the files in inputs are filled in" in warning


def test_a_replay_warns_as_a_run_does():
    with pytest.warns(DistmcWarning, match="only the files in inputs are filled in"):
        assert replay(Command(["./solver", "deck.in"]), seed=1, index=0, workers=0) == 1


def test_a_misspelt_placeholder_gets_a_warning():
    [warning] = prepared(["./solver", "{sede}", "{index}"]).warnings()
    assert "did you mean {seed}?" in warning


def test_the_seed_range_caps_only_a_command_that_takes_a_seed():
    assert prepared(["echo", "{seed}"], seed_range=(1, 100)).max_samples == 100
    assert prepared(["echo", "{index}"], seed_range=(1, 100)).max_samples is None
    assert prepared(["echo", "{index}"]).inputs(7, 0).seed is None


def test_a_parameter_depends_on_its_name_and_not_on_the_others():
    x, n = stats.norm(5, 2), stats.poisson(3)
    alone = prepared(["echo", "{x}"], parameters={"x": x}).inputs(7, 4)
    joint = prepared(["echo", "{n}{x}{y}{seed}"], parameters={"n": n, "x": x, "y": x}).inputs(7, 4)
    assert alone.parameters == {"x": x.rvs(random_state=stream.keyed_generator(7, "x", 4))}
    assert joint.parameters["x"] == alone.parameters["x"] != joint.parameters["y"]
    assert type(joint.parameters["n"]) is int
    assert joint.seed == stream.integer_seed(7, 4, (1, 2**31 - 1))


def identity(**changes):
    keywords = {"inputs": ["deck.in"], "files": [Path("mesh").absolute()], "pattern": "(.+)"}
    args = ["./solver", Path("post.py").absolute(), "table.dat"]
    return prepared(args, **keywords | changes).identity()


@pytest.fixture
def original():
    Path("post.py").write_text("print(1)")
    Path("table.dat").write_text("1")
    return identity()


def test_the_identity_survives_a_move_and_ignores_keep(original, project):
    moved = shutil.copytree(project, project.with_name("elsewhere"))
    (moved / "mesh" / "__pycache__").mkdir()
    with contextlib.chdir(moved):
        assert identity(keep="kept") == original


@pytest.mark.parametrize("name", ["solver", "deck.in", "mesh/nodes", "post.py", "table.dat"])
def test_the_identity_follows_every_file(original, name):
    with open(name, "a") as file:
        file.write("\n")
    assert identity() != original


@pytest.mark.parametrize(
    "change",
    [
        {"pattern": "x(.+)"},
        {"env": {"A": "1"}},
        {"output": "out"},
        {"stdin": "deck.in"},
        {"seed_range": (0, 99)},
    ],
)
def test_the_identity_follows_every_keyword(original, change):
    assert identity(**change) != original


def test_the_identity_follows_a_program_on_the_path(project, monkeypatch):
    monkeypatch.setenv("PATH", str(project))
    before = prepared(["solver"]).identity()
    script("solver", "echo 2")
    assert prepared(["solver"]).identity() != before
