"""distmc in a real Jupyter kernel, where an event loop is already running."""

import json
import sys

import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

SETUP = """
import pathlib, time, distmc

def model(rng):
    return rng.exponential()

def gated(rng):
    while not pathlib.Path({gate!r}).exists():
        time.sleep(0.02)
    return model(rng)

options = dict(abs_tol=0.2, seed=7, workers=1)
expected = str(distmc.estimate(model, **options | dict(workers=0), progress=False))
"""


class Notebook:
    def __init__(self, client, gate):
        self.client = client
        self.gate = gate

    def run(self, code, on_output=lambda message: None):
        """Run a cell to its end, and return the messages that it sent."""
        messages = []

        def note(message):
            messages.append(message)
            on_output(message)

        reply = self.client.execute_interactive(code, output_hook=note, timeout=120)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return messages


def bundles(messages, kind):
    return [message["content"]["data"] for message in messages if message["msg_type"] == kind]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "here").mkdir()
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "language": "python", "env": {"IPYTHONDIR": str(folder / "ipython")}}
    (folder / "here" / "kernel.json").write_text(json.dumps(spec))
    manager = KernelManager(
        kernel_name="here",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(folder)]),
        connection_file=str(folder / "connection.json"),
        transport="ipc",  # Another test could take a TCP port before the kernel binds it.
        ip=str(folder / "k"),
    )
    manager.start_kernel(cwd=folder)
    client = manager.blocking_client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        notebook = Notebook(client, folder / "gate")
        notebook.run(SETUP.format(gate=str(notebook.gate)))
        yield notebook
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(kernel):
    kernel.gate.unlink(missing_ok=True)
    return kernel


def test_estimate_shows_a_bar_by_itself_and_then_the_result(notebook):
    def open_gate(message):
        if "<progress" in str(message["content"].get("data")):
            notebook.gate.touch()

    messages = notebook.run("result = distmc.estimate(gated, **options)\nresult", open_gate)
    assert len(bundles(messages, "display_data")) == 1
    assert 'value="1.0000"' in bundles(messages, "update_display_data")[-1]["text/html"]
    (shown,) = bundles(messages, "execute_result")
    assert "Guaranteed if kurtosis ≤ 50" in shown["text/html"]
    assert not [message for message in messages if message["msg_type"] == "stream"]
    notebook.run("assert str(result) == expected")


def test_a_submitted_run_keeps_its_bar_in_its_own_cell_and_can_be_awaited(notebook):
    first = notebook.run("run = distmc.submit(gated, **options)")
    (bar,) = [message for message in first if message["msg_type"] == "display_data"]
    later = notebook.run("assert not run.done() and run.snapshot().status == 'running'")
    notebook.gate.touch()
    later += notebook.run("assert str(await run) == str(run.result()) == expected")
    assert not bundles(later, "display_data")
    assert bar["content"]["transient"]["display_id"]
