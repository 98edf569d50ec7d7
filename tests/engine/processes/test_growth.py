"""A simulator that leaks memory, or prints without end, harms nothing."""

import re

import psutil
import pytest

import distmc
from distmc.engine.processes import printing
from support.runs import bits, index_of, note, noted

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


def test_a_process_that_leaks_is_replaced_and_no_sample_is_lost_or_made_twice(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("distmc.engine.cluster.task.MEMORY_LIMIT", 100e6)
    leaked = []

    def simulator(rng):
        leaked.append(b"." * 1_000_000)
        note(tmp_path / "calls", index_of(rng))
        note(tmp_path / "sizes", psutil.Process().memory_info().rss)
        return rng.random()

    keywords = {"max_samples": 500, "seed": 7, "audit": False}
    with pytest.warns(distmc.DistmcWarning, match="memory keeps growing"):
        result = distmc.estimate(simulator, workers=1, **keywords)
    assert sorted(noted(tmp_path / "calls")) == list(range(500))
    assert max(noted(tmp_path / "sizes")) < 300e6
    assert bits(result) == bits(distmc.estimate(lambda rng: rng.random(), workers=0, **keywords))


def test_a_large_cache_that_the_first_call_fills_is_no_leak(tmp_path, monkeypatch):
    monkeypatch.setattr("distmc.engine.cluster.task.MEMORY_LIMIT", 100e6)
    cache = []

    def simulator(rng):
        cache[:] = cache or [b"." * 100_000_000]
        note(tmp_path / "pids")
        return rng.random()

    distmc.estimate(simulator, max_samples=500, workers=1, audit=False)
    assert len(set(noted(tmp_path / "pids"))) == 1


@pytest.mark.parametrize(
    "line", ["step\n", "é" * 999 + "\n", "\r50%"], ids=["short", "long", "bar"]
)
def test_the_first_lines_of_what_is_printed_are_shown_and_the_rest_counted(line, capsys):
    def chatty(rng):
        print(line * 100, end="")
        return rng.random()

    distmc.estimate(chatty, max_samples=100, workers=1, audit=False)
    shown, _, last = capsys.readouterr().err.split("distmc: ")
    n_shown = min(printing.CHARACTERS, printing.LINES * len(line) if "\n" in line else 10**9)
    everything = line * 10_000
    assert shown.rstrip("\n") == everything[:n_shown].rstrip("\n")
    lines, characters = re.findall(r"[\d,]+", last.replace(",", ""))
    assert (int(lines), int(characters)) == (
        everything[n_shown:].count("\n"),
        len(everything) - n_shown,
    )


def test_a_failure_still_shows_the_end_of_what_was_printed(capsys):
    def chatty(rng):
        print("step\n" * 100)
        if index_of(rng) == 50:
            print("the matrix is singular")
            psutil.Process().kill()
        return rng.random()

    with pytest.raises(distmc.SimulatorError, match="the matrix is singular"):
        distmc.estimate(chatty, max_samples=100, workers=1, audit=False)
    assert "singular" not in capsys.readouterr().err
