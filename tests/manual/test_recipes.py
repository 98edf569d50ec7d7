"""The manual's recipes work as printed, on the real libraries and programs."""

import json
import math
import re
import shlex
import shutil
import socket
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from support import ROOT, distmc_command, require_program
from support.runs import python, write

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "recipes.md").read_text()
UMBRIDGE, FMU = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
# It serves on a socket that the test has bound, since it would take every interface.
SERVER = """
    import socket, sys
    import umbridge
    from aiohttp import web

    class Beam(umbridge.Model):
        def get_input_sizes(self, config): return [2]
        def get_output_sizes(self, config): return [1]
        def supports_evaluate(self): return True
        def __call__(self, inputs, config): return [[inputs[0][0] / inputs[0][1]]]

    run_app = web.run_app
    web.run_app = lambda app, port: run_app(app, sock=socket.socket(fileno=int(sys.argv[1])))
    umbridge.serve_models([Beam("forward")])
"""
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="cooling" guid="1">
  <CoSimulation modelIdentifier="cooling"/>
  <ModelVariables>
    <ScalarVariable name="T" valueReference="0" causality="output" initial="exact">
      <Real start="600"/></ScalarVariable>
    <ScalarVariable name="T_air" valueReference="1" causality="parameter" variability="fixed">
      <Real start="0"/></ScalarVariable>
    <ScalarVariable name="k" valueReference="2" causality="parameter" variability="fixed">
      <Real start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure><Outputs><Unknown index="1"/></Outputs></ModelStructure>
</fmiModelDescription>
"""


def interval(recipe, folder):
    source = recipe.replace("rel_tol=0.05,", "rel_tol=0.05, seed=1,")
    source += "assert result.guaranteed\nprint(*result.interval)\n"
    return map(float, python(write(folder / "recipe.py", source)).stdout.split())


def test_a_umbridge_server(tmp_path):
    pytest.importorskip("umbridge")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        arguments = [sys.executable, write(tmp_path / "server.py", SERVER), str(listener.fileno())]
        with subprocess.Popen(arguments, pass_fds=[listener.fileno()]) as server:
            try:
                port = str(listener.getsockname()[1])
                low, high = interval(UMBRIDGE.replace("4242", port), tmp_path)
            finally:
                server.kill()
    assert low < 1000 * math.log(300 / 200) / 100 < high


def test_an_fmu(tmp_path):
    pytest.importorskip("fmpy")
    source, library = ROOT / "tests" / "fixtures" / "cooling_fmu.c", tmp_path / "cooling.so"
    compiler = [require_program("cc"), "-shared", "-fPIC", source, "-o", library, "-lm"]
    subprocess.run(compiler, check=True)
    with zipfile.ZipFile(tmp_path / "cooling.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", DESCRIPTION)
        fmu.write(library, "binaries/linux64/cooling.so")
    low, high = interval(FMU, tmp_path)
    assert low < 20 + 580 * (math.exp(-1.2) - math.exp(-1.8)) / 0.6 < high


def test_sumo_is_read_from_its_own_xml(tmp_path, monkeypatch):
    require_program("sumo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    job = shutil.copytree(ROOT / "examples" / "traffic", Path("examples/traffic")) / "job.toml"
    subprocess.run(shlex.split(re.search(r"\$ (netgenerate.*)", PAGE)[1]), check=True)

    one = distmc_command("replay", job, "--seed", 1, "--index", 0)
    trips = ElementTree.parse(re.search("folder: (.*)", one.stderr)[1] + "/trips.xml").getroot()
    assert len(trips) > 50
    assert json.loads(one.stdout) == {
        "trip_time": sum(float(trip.get("duration")) for trip in trips) / len(trips),
        "longest_wait": max(float(trip.get("waitingTime")) for trip in trips),
    }

    result = json.loads(distmc_command("run", job, "--seed", 1, "--json").stdout)
    assert (result["status"], result["guaranteed"], result["warnings"]) == ("converged", True, [])
    # 400 m take 29 s at the speed limit, and a red light lasts 45 s.
    assert 29 < result["mean"]["trip_time"] < 29 + 45
