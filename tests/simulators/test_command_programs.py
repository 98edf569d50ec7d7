"""Real programs, run as a simulator process runs them."""

import os
import signal
import tracemalloc
from pathlib import Path

import pytest
from scipy import stats

from distmc import Command
from distmc.samples import stream
from distmc.simulators.base import SampleFailed
from support.programs import SAVED, Opened, script
from support.runs import python, write

SEED = stream.integer_seed(7, 0, (1, 2**31 - 1))


@pytest.fixture
def opened(tmp_path, monkeypatch):
    project = tmp_path / "mön projet"
    project.mkdir()
    monkeypatch.chdir(project)
    return lambda *args, replaying=False, **keywords: Opened(
        Command(*args, **keywords), tmp_path, replaying
    )


def shell(line, *args):
    return ["sh", "-c", line, "sh", *args]


def test_placeholders_reach_arguments_environment_inputs_and_stdin(opened):
    Path("sub").mkdir()
    Path("sub/entrée 1.in").write_text("{x}")
    Path("keys").write_text("{index}")
    run = opened(
        shell('echo "[$1, $N, $(cat "sub/entrée 1.in"), $(cat)]"', "{seed}"),
        env={"N": "{index:d}0"},
        inputs=["sub/entrée 1.in"],
        stdin="keys",
        parameters={"x": stats.norm()},
    )
    inputs = run.simulator.inputs(7, 3)
    assert run(3) == [inputs.seed, 30, inputs.parameters["x"], 3]


def test_arguments_reach_the_program_as_text(opened):
    texts = ["a b", "'q\"", "$(touch hacked)", "; echo 2", "*", "", "é\n"]
    run = opened(shell('printf "%s|" "$@" > seen; echo 1', *texts), keep="kept")
    assert run() == 1
    assert Path("kept/sample-0-seed-7/seen").read_text() == "|".join(texts) + "|"
    assert not list(Path().rglob("hacked"))


@pytest.mark.parametrize("saved", SAVED)
def test_a_template_reaches_the_program_as_it_was_saved(opened, saved):
    Path("deck").write_bytes(SAVED[saved]("* Résistance {unif(1k)}\nseed = {seed}\n"))
    run = opened(["cat", "deck"], inputs=["deck"], pattern=r"seed = (\S+)", keep="kept")
    assert run() == SEED
    expected = SAVED[saved](f"* Résistance {{unif(1k)}}\nseed = {SEED}\n")
    assert Path("kept/sample-0-seed-7/deck").read_bytes() == expected
    assert len(run.simulator.warnings()) == (saved == "bom" or saved.startswith("utf"))


@pytest.mark.parametrize(
    ("saved", "note"),
    [
        ("crlf", r"has Windows \(CRLF\) line ends"),
        ("bom", "is saved with a byte-order mark"),
        ("utf16", "is saved as UTF-16"),
        ("cp1252", "is in a legacy code page"),
    ],
)
def test_a_program_that_fails_on_an_unusual_template_gets_the_cause_named(opened, saved, note):
    Path("deck").write_bytes(SAVED[saved]("é {seed}\n"))
    with pytest.raises(SampleFailed, match=f"status 1\nNote that deck {note}"):
        opened(["grep", "-qx", "é [0-9]*", "deck"], inputs=["deck"])()


def test_the_program_and_the_files_that_arguments_name_travel(opened):
    script("bin/solver", 'echo "[$(cat "$1"), $(cat "${2#*=}"), $(cat "$3"), $(cat mesh/a/n)]"')
    Path("mesh/a").mkdir(parents=True)
    files = {"one": "1", "two": "2", "../three": "3", "mesh/a/n": "4"}
    for name, text in files.items():
        Path(name).write_text(text)
    run = opened(["bin/solver", "one", "--config=two", "../three"], files=["mesh"])
    for name in [*files, "bin/solver"]:
        Path(name).unlink()
    assert run() == [1, 2, 3, 4]


def test_a_folder_that_did_not_travel_is_pointed_out(opened):
    os.mkdir("mesh")
    with pytest.raises(SampleFailed, match="the folder mesh is not sent unless it is listed in"):
        opened(["ls", "mesh"])()


def test_a_program_from_another_folder_travels(opened):
    script("../build/solver", "echo 5")
    assert opened(["../build/solver"])() == 5


def test_an_argument_that_names_an_input_by_any_path_gets_the_filled_in_copy(opened):
    deck = Path("deck").absolute()
    deck.write_text("{seed}")
    assert opened(["cat", deck], inputs=[deck])() == SEED
    assert opened(["cat", "deck"], inputs={"renamed": "deck"})() == SEED


@pytest.mark.parametrize("place", ["case", "."])
def test_a_template_inside_a_listed_folder_is_filled_in_where_it_lies(opened, place):
    deck = Path("case/system/deck").absolute()
    deck.parent.mkdir(parents=True)
    deck.write_text("{seed}")
    run = opened(shell(f"cat {place}/system/deck"), inputs=[deck], files={place: "case"})
    assert run() == SEED


@pytest.mark.parametrize("damage", ["echo 9 >> data", "echo 9 > data", "chmod 0 data .", "rm data"])
def test_a_sample_never_sees_what_an_earlier_one_did_to_its_files(opened, damage):
    Path("data").write_text("1\n")
    run = opened(shell(f"test ! -e litter && cat data && touch litter && {damage}"), files="data")
    assert [run(0), run(1), run(2)] == [1, 1, 1]
    assert not [path for path in run.scratch.iterdir() if path.is_dir()]


def test_the_value_comes_from_the_output_file(opened):
    run = opened(shell("echo 1; echo {index} > $1", "out/x.txt"), output="out/x.txt")
    assert run(5) == 5


def test_an_output_file_left_from_a_run_by_hand_is_never_read(opened):
    Path("out").write_text("99")
    with pytest.raises(SampleFailed, match=r"did not write the file out\n.*\n    no licence"):
        opened(shell("echo no licence", "out"), output="out", files=["."])()


def test_cwd_is_where_the_program_runs_and_nothing_is_put_there(opened):
    script("install/solver", 'echo "[$(cat table), $(cat "$1")]" > "$2"')
    Path("install/table").write_text("4")
    Path("deck").write_text("{seed}")
    args = ["./solver", "deck", "out{index}"]
    assert opened(args, cwd="install", inputs=["deck"], output="out{index}")() == [4, SEED]
    assert sorted(os.listdir("install")) == ["out0", "solver", "table"]
    with pytest.raises(SampleFailed, match="did not write the file out0"):
        opened(["true", "{index}"], cwd="install", output="out{index}")()


def test_kept_folders_are_never_overwritten(opened):
    run = opened(shell("echo oops >&2; echo {index}"), keep="kept/runs")
    assert [run(2), run(2)] == [2, 2]
    assert sorted(os.listdir("kept/runs")) == ["sample-2-seed-7", "sample-2-seed-7-2"]
    assert Path("kept/runs/sample-2-seed-7/distmc.stderr").read_text() == "oops\n"


@pytest.mark.parametrize(
    ("line", "message", "outside"),
    [
        ("echo 1; echo diverged >&2; exit 3", "status 3\nIts standard error ends:\n    div", False),
        ("echo diverged; exit 1", "status 1\nIts standard output ends:\n    diverged", False),
        ("echo warning >&2", "standard output: it is empty\n.*\n    warning", False),
        ("kill -SEGV $$", "was killed by SIGSEGV", False),
        ("kill -KILL $$", "was killed by SIGKILL", True),
        ("kill -TERM $$", "was killed by SIGTERM", True),
        ("sh -c 'kill -KILL $$'; exit $?", "status 137, a shell's word for SIGKILL", True),
    ],
)
def test_a_failed_run_says_how_it_ended(opened, line, message, outside):
    with pytest.raises(SampleFailed, match=message) as failure:
        opened(shell(line))()
    assert failure.value.outside == outside


@pytest.mark.parametrize(
    ("args", "keywords", "message"),
    [
        (["no-such-solver"], {}, "'no-such-solver' is not on the PATH of .*write ./no-such-solver"),
        (["solver --fast"], {}, "no shell is involved"),
        (["/no/such/solver"], {}, "/no/such/solver does not exist on"),
        ([os.__file__], {}, "os.py is not executable on"),
        (["true"], {"cwd": "absent"}, "absent, which is not a folder on"),
    ],
)
def test_what_the_worker_lacks_is_reported_before_any_sample(opened, args, keywords, message):
    with pytest.raises(SampleFailed, match=message):
        opened(args, **keywords)


@pytest.mark.parametrize(
    ("text", "cause"), [("echo 1", "no #! line"), ("#!/no/such/shell", "interpreter or loader")]
)
def test_a_script_that_cannot_start_gets_the_cause_named(opened, text, cause):
    script("solver", "").write_text(text + "\n")
    with pytest.raises(SampleFailed, match=f"could not start ./solver.*{cause}"):
        opened(["./solver"])()


def test_a_program_that_reads_stdin_finds_it_empty(opened):
    assert opened(["wc", "-c"])() == 0


def test_a_program_need_not_read_a_long_stdin(opened):
    Path("keys").write_text("{seed}\n" + "x" * 2**20)
    assert opened(["head", "-n1"], stdin="keys")() == SEED


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("yes | head -c 100000000; echo 2.5", None),
        ("echo x = 2.5; head -c 100000000 /dev/zero", r"x = (\S+)"),
        ("echo 2.5; head -c 100000000 /dev/zero >&2", None),
    ],
)
def test_a_flood_of_output_neither_blocks_nor_takes_memory(opened, line, pattern):
    run = opened(shell(line), pattern=pattern)
    tracemalloc.start()
    try:
        assert run() == 2.5
        assert tracemalloc.get_traced_memory()[1] < 16 * 2**20
    finally:
        tracemalloc.stop()


def test_a_helper_left_in_the_background_does_not_hold_up_the_sample(opened):
    pid = opened(shell("sleep 600 & echo $!"))()
    os.kill(int(pid), signal.SIGKILL)  # It would raise if the sample had waited for the helper.


@pytest.mark.parametrize(
    "mischief", [":", "touch left", "for d in ../*/; do : > $d/left; done", "rmdir ../*/"]
)
def test_every_sample_has_a_new_empty_folder_and_they_do_not_pile_up(opened, mischief):
    line = f'echo "[$(ls -A | wc -l), $(basename "$PWD"), $(ls .. | wc -l)]"; {mischief}'
    run = opened(shell(line, "{seed}"))
    contents, names, siblings = zip(*map(run, range(100)), strict=True)
    assert (set(contents), len(set(names))) == ({0}, 100)
    assert max(siblings) <= 32


def test_a_folder_is_given_even_if_no_descriptor_is_left_to_look_into_it(tmp_path):
    source = """
        import resource
        from distmc.simulators.external.folders import Folders

        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
        print(Folders(".").take())
    """
    folder = python(write(tmp_path / "script.py", source), timeout=60).stdout.strip()
    assert os.listdir(tmp_path / folder) == []
