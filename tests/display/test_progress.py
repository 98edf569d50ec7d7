import io
import os
import sys
import threading
from contextlib import redirect_stdout

import pytest

from distmc.display import progress
from distmc.display.eta import Pace
from distmc.result import Milestone
from support import wait_until
from support.results import empty, made_up
from support.terminal import Terminal


def running(**changes):
    figures = {"n_samples": 2000, "n_evaluated": 2000, "n_forecast": 8000, "elapsed": 20.0}
    return made_up(**{"width": 0.0195, "status": "running", "history": ()} | figures | changes)


def watchers():
    return [thread for thread in threading.enumerate() if thread.name == "distmc-progress"]


def test_a_line_has_the_estimate_the_forecast_the_rate_the_workers_and_the_time_left():
    assert progress.line(running()) == (
        "distmc: 25%, 2,000 of ~8,000 samples, 1 min 0 s left, 100/s, 2 workers; "
        "mean 1.003 ± 0.020 (aiming for ± 0.01)"
    )


def test_an_empty_cluster_is_named_as_the_cause_of_the_wait():
    assert "waiting for workers; no estimate yet" in progress.line(empty(workers=0))


def test_samples_from_a_checkpoint_do_not_count_towards_the_rate():
    assert Pace.of(running(n_evaluated=0)) == Pace(8000, 0.25, None, None)
    assert Pace.of(running(n_evaluated=200)) == Pace(8000, 0.25, 10, 600)


def test_the_rate_follows_a_cluster_that_has_grown():
    slow_start = (Milestone(200, 200, 14.0, (1.0,), (0.0,), (2.0,)),)
    assert Pace.of(running(history=slow_start)).per_second == 300


def test_the_nearest_of_the_tolerance_and_the_budgets_sets_the_progress():
    assert Pace.of(running(max_samples=4000)) == Pace(4000, 0.5, 100, 20)
    assert Pace.of(running(max_time=25.0)) == Pace(None, 0.8, 100, 5, timed=True)
    assert Pace.of(running(n_forecast=None)) == Pace(None, None, 100, None)
    assert Pace.of(running(n_forecast=10**400)).total == 10**9


def test_a_share_of_the_time_limit_is_not_put_beside_a_share_of_the_samples():
    assert "80% of the time, 2,000 samples, 5 s left" in progress.line(running(max_time=25.0))
    assert "25%, 2,000 of ~8,000 samples" in progress.line(running(max_time=500.0))


def test_the_output_furthest_from_its_tolerance_is_the_one_shown():
    result = running(mean={"a": 1.0, "b": 2.0}, abs_tol={"a": 0.1, "b": 0.01})
    assert "; b 2.000 ± 0.020 (aiming for ± 0.01, 1 of 2 outputs)" in progress.line(result)


def test_without_a_terminal_plain_lines_end_with_the_final_state(capsys):
    states = iter([running(), made_up()])
    with progress.watch(lambda: next(states, made_up()), True):
        pass
    out, err = capsys.readouterr()
    assert (out, err.splitlines()) == ("", [progress.line(running()), progress.line(made_up())])
    assert not watchers()


@pytest.mark.parametrize("wanted", [None, False])
def test_without_a_terminal_nothing_runs_unless_asked_for(wanted, capsys):
    with progress.watch(running, wanted):
        assert not watchers()
    assert capsys.readouterr() == ("", "")


def test_a_failing_display_is_logged_and_the_runs_own_error_passes(caplog):
    with pytest.raises(KeyError, match="the run's own"), progress.watch(lambda: 1 / 0, True):
        raise KeyError("the run's own")
    assert "progress is no longer shown" in caplog.text
    assert not watchers()


def test_a_quick_run_draws_nothing(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 3600)
    with Terminal() as terminal, progress.watch(running, None):
        assert watchers()
    assert terminal.received == b""


def test_a_longer_run_gets_a_bar_that_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    with Terminal() as terminal:
        streams = sys.stdout, sys.stderr
        with progress.watch(running, None):
            terminal.wait_for("mean 1.003 ± 0.020")
            assert (
                "25% 2,000 of ~8,000 samples · 1 min 0 s left · 100/s · 2 workers" in terminal.text
            )
        assert (sys.stdout, sys.stderr) == streams
    assert terminal.lines == []


def test_output_during_a_run_scrolls_above_the_bar_unchanged():
    with Terminal(rows=8) as terminal, progress.watch(running, True):
        for i in range(6):
            terminal.wait_for("mean 1.003")
            print(f"[/b] {i}", end="", file=sys.stderr)
            terminal.wait_for(f"[/b] {i}")
            terminal.wait_for("mean 1.003")
            print(" and more")
            terminal.wait_for(f"{i} and more")
        sys.stderr.buffer.write(b"bytes\n")
        terminal.wait_for("bytes")
        terminal.wait_for("mean 1.003")
        os.write(sys.stderr.fileno(), b"another process\n")
    assert terminal.lines[-4:] == ["[/b] 4 and more", "[/b] 5 and more", "bytes", "another process"]


def test_several_runs_share_the_screen():
    with Terminal() as terminal, progress.watch(lambda: running(mean=5.0), True):
        with progress.watch(lambda: running(mean=7.0), True):
            wait_until(lambda: "mean 5.0" in terminal.text and "mean 7.0" in terminal.text)
        wait_until(lambda: "mean 5.0" in terminal.text and "mean 7.0" not in terminal.text)
    assert terminal.lines == []


def test_a_redirected_standard_output_is_left_alone():
    with Terminal() as terminal, redirect_stdout(io.StringIO()) as out:
        with progress.watch(running, True):
            terminal.wait_for("mean 1.003")
            print("result")
        assert out.getvalue() == "result\n"
    assert b"result" not in terminal.received


@pytest.mark.parametrize(
    "result", [running(mean={"待ち時間" * 9: 1.0}), empty()], ids=["wide", "empty"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_bar_keeps_to_two_lines_of_a_narrow_terminal(result, encoding):
    terminal = Terminal(columns=36, encoding=encoding)
    with terminal, progress.watch(lambda: result, True):
        wait_until(lambda: len(terminal.lines) == 3)
        assert "samples" in terminal.lines[1]
    assert b"\\" not in terminal.received
    assert terminal.lines == []
