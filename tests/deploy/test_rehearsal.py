"""The rendered chart's pods, run as processes: see support/rehearsal.py."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from support import ROOT, distmc_command, wait_until
from support.helm import load, render, set_files
from support.rehearsal import Node

MODEL = '''\
"""Quotes ' ", {{ .Values }}, a\ttab and café: all must survive the chart."""

import os
import time
from pathlib import Path


def simulate(rng):
    (index,) = rng.bit_generator.seed_seq.spawn_key
    if "GATE" in os.environ:
        gate, pod = Path(os.environ["GATE"]), os.environ["POD_NAME"]
        while index >= (limit := int(os.readlink(gate / "limit"))):
            (gate / f"held-{limit}-{pod}").write_text(str(index))
            time.sleep(0.1)
        with open(gate / f"ran-{pod}", "a") as log:
            print(index, file=log)
    return rng.exponential()
'''
# The tests check that no sample runs twice, as the audit would have some do.
JOB = 'simulator = "model.py:simulate"\nabs_tol = 0.1\nseed = 7\naudit = false\n'
SIMULATOR = {
    "env": [{"name": "GATE", "value": "/gate"}],
    "volumes": [{"name": "gate", "persistentVolumeClaim": {"claimName": "gate"}}],
    "volumeMounts": [{"name": "gate", "mountPath": "/gate"}],
}

# Dask's server speaks first, so any bytes mean that the client was let in.
KNOCK = """
import socket, ssl, sys
host, port, *certificate = sys.argv[1:]
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname = False
context.load_verify_locations("/etc/distmc/tls/ca.crt")
if certificate:
    context.load_cert_chain(*certificate)
with context.wrap_socket(socket.create_connection((host, int(port)))) as server:
    try:
        print("admitted" if server.recv(1) else "refused")
    except (ssl.SSLError, ConnectionError):
        print("refused")
"""
LISTENING = """
import json, psutil, sys
sockets = psutil.Process(int(sys.argv[1])).net_connections()
print(json.dumps([found.laddr for found in sockets if found.status == "LISTEN"]))
"""
ASK_FOR_TARGET = """
from urllib.request import urlopen
print(urlopen("http://distmc-scheduler:8787/api/v1/adaptive_target").read().decode())
"""
HOLD_DATA = """
from distributed import Client
with Client("tls://distmc-scheduler:8786") as client:
    client.wait_for_workers(2)
    client.publish_dataset(kept=client.scatter(bytes(1000)))
"""


class Gate:
    """Holds every sample from an index on, so that a fault strikes in the middle of the run."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True)

    def hold_from(self, index):
        self.limit = index
        (self.folder / "next").symlink_to(str(index))
        (self.folder / "next").replace(self.folder / "limit")

    def open(self):
        self.hold_from(10**9)

    def held_in(self, pod):
        """Wait until `pod` is running a held sample, and return its index."""
        mark = self.folder / f"held-{self.limit}-{pod.name}"
        return int(wait_until(lambda: mark.exists() and mark.read_text(), timeout=120))

    def finished_in(self, pod):
        log = self.folder / f"ran-{pod.name}"
        return [int(line) for line in log.read_text().split()] if log.exists() else []


@pytest.fixture
def node(tmp_path):
    with Node(tmp_path) as node:
        yield node


@pytest.fixture
def gate(node):
    return Gate(node.claim("gate"))


@pytest.fixture
def install(node, tmp_path):
    """Renders the chart for the gated model. As in an upgrade, the certificates stay the same."""
    files = set_files(tmp_path / "laptop", {"job.toml": JOB, "model.py": MODEL})
    flags = [*node.flags, *files, f"--set-json=simulator={json.dumps(SIMULATOR)}"]
    secret = []

    def install(*more):
        objects = render(*flags, *more)
        secret[:] = secret or objects.of("Secret")
        objects.of("Secret")[0].update(secret[0])
        return objects

    return install


def start_cluster(node, objects, workers):
    scheduler = node.start(objects, "scheduler")
    scheduler.wait_until_ready()
    started = [node.start(objects, "worker") for _ in range(workers)]
    for worker in started:
        worker.wait_until_ready()
    return scheduler, *started


def wait_for_clients(scheduler, total):
    wait_until(lambda: scheduler.log().count("Receive client connection") >= total, timeout=120)


def finish(node, coordinator, name="run"):
    """The result of a coordinator that succeeds, which both its log and the volume must hold."""
    assert coordinator.wait() == 0
    data = node.claim("demo-distmc-data")
    document = (data / f"{name}.json").read_text()
    assert document in coordinator.log()
    assert (data / f"{name}.html").stat().st_size
    return json.loads(document)


def bits(result):
    names = ("mean", "interval", "std", "kurtosis", "n_samples", "status", "guaranteed", "extremes")
    return {name: result[name] for name in names}


def on_a_laptop(tmp_path, *flags):
    done = distmc_command("run", tmp_path / "laptop" / "job.toml", "--json", "--workers=1", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_a_run_that_loses_each_kind_of_pod_gets_the_same_bits_as_a_laptop(
    node, gate, install, tmp_path
):
    objects = install("--set=coordinator.connectTimeoutSeconds=10")
    gate.hold_from(100)
    scheduler, lost, survivor = start_cluster(node, objects, workers=2)
    coordinator = node.start(objects, "coordinator")
    gate.held_in(lost)
    gate.held_in(survivor)

    assert lost.kill() == 137
    gate.hold_from(200)
    gate.held_in(survivor)

    assert coordinator.kill() == 137
    coordinator = node.start(objects, "coordinator")
    wait_for_clients(scheduler, 2)
    gate.hold_from(300)
    gate.held_in(survivor)

    # An upgrade starts the new Job before the old one has gone.
    early = node.start(install("--set=job.absTol=0.05"), "coordinator")
    assert early.wait() == 75
    assert "in use" in early.log()

    scheduler.kill()
    assert coordinator.wait() == 75
    assert "kubectl" not in coordinator.log()
    survivor.wait()
    gate.hold_from(400)
    scheduler, worker = start_cluster(node, objects, workers=1)
    coordinator = node.start(objects, "coordinator")
    gate.held_in(worker)

    assert coordinator.evict() == 143
    gate.open()
    result = finish(node, node.start(objects, "coordinator"))
    assert bits(result) == bits(on_a_laptop(tmp_path))

    already = len(gate.finished_in(worker))
    tighter = finish(node, node.start(install("--set=job.absTol=0.05"), "coordinator"))
    assert bits(tighter) == bits(on_a_laptop(tmp_path, "--abs-tol=0.05"))
    assert min(gate.finished_in(worker)[already:]) >= result["n_samples"]


@pytest.mark.slow
def test_an_evicted_worker_finishes_its_sample_and_idle_workers_leave(node, gate, install):
    objects = install("--set=worker.idleSeconds=3600")
    gate.hold_from(100)
    _, evicted = start_cluster(node, objects, workers=1)
    coordinator = node.start(objects, "coordinator")
    index = gate.held_in(evicted)

    with ThreadPoolExecutor() as pool:
        eviction = pool.submit(evicted.evict)
        try:
            wait_until(lambda: "Finishing 1 running tasks" in evicted.log())
            assert not evicted.passes("readinessProbe")
            assert evicted.passes("livenessProbe")
        finally:
            gate.open()
        # Success would tell the workers' Job to replace no more pods.
        assert eviction.result() == 75
    assert index in gate.finished_in(evicted)

    replacement = node.start(objects, "worker")
    assert finish(node, coordinator)["status"] == "converged"
    assert not set(gate.finished_in(evicted)) & set(gate.finished_in(replacement))
    assert node.start(install("--set=worker.idleSeconds=1"), "worker").wait() == 0


def test_the_default_release_runs_the_example_and_admits_no_stranger(node):
    objects = render(*node.flags)
    scheduler, worker = start_cluster(node, objects, workers=1)
    coordinator = node.start(objects, "coordinator")
    result = finish(node, coordinator, "example")
    assert result["guaranteed"]
    assert result["interval"][0] < 5.5 < result["interval"][1]
    assert coordinator.log().split("\n")[-3].strip() == (
        "kubectl --namespace lab delete deployment demo-distmc-worker"
    )

    hook = node.start(objects, "test")
    assert hook.wait() == 0
    assert "The mean of a uniform number is 0." in hook.log()

    port = objects.of("Service")[0]["spec"]["ports"][0]["port"]
    own = ["/etc/distmc/tls/tls.crt", "/etc/distmc/tls/tls.key"]
    for pod, host, number in [
        (hook, scheduler.address, port),
        (hook, worker.address, 8788),
        (scheduler, "127.0.0.1", port),
    ]:
        knock = ["python", "-I", "-S", "-c", KNOCK, host, str(number)]
        assert pod.execute(knock) == (0, "refused\n")
        assert pod.execute([*knock, *own]) == (0, "admitted\n")

    for pod, tls_port in [(scheduler, port), (worker, 8788)]:
        assert listening(pod) - {("127.0.0.1", port)} == {
            (pod.address, tls_port),
            ("127.0.0.1", int(pod.env["DISTMC_HTTP_PORT"])),
        }


def listening(pod):
    """The addresses on which a pod's main process accepts connections."""
    status, output = pod.execute(["python", "-c", LISTENING, str(pod.process.pid)])
    assert status == 0, output
    return set(map(tuple, json.loads(output)))


def test_a_coordinator_alone_runs_a_program_on_the_operator_examples_pods(node, tmp_path):
    (secret,) = render().of("Secret")
    secret["metadata"]["name"] = "distmc-tls"
    files = {
        "job.toml": 'command = ["bin/solve", "{seed}"]\nmax_samples = 16\nseed = 1\n',
        "bin/solve": "#!/bin/sh\necho $(($1 % 2))\n",
    }
    objects = render(
        "--set=mode=coordinator,externalScheduler=tls://distmc-scheduler:8786",
        "--set=tls.existingSecret=distmc-tls,job.args={--method=bounded,--low=0,--high=1}",
        *set_files(tmp_path / "laptop", files),
    )
    objects.append(secret)
    cluster = load((ROOT / "deploy" / "dask-operator.yaml").read_text())[0]["spec"]
    scheduler = node.run(objects, cluster["scheduler"]["spec"], host="distmc-scheduler")
    coordinator = node.start(objects, "coordinator")
    wait_for_clients(scheduler, 1)

    def wanted():
        """The number of workers, as the operator asks for it."""
        status, output = coordinator.execute(["python", "-I", "-S", "-c", ASK_FOR_TARGET])
        assert status == 0, output
        return json.loads(output)["workers"]

    wait_until(wanted)
    worker = cluster["worker"]["spec"]
    worker["containers"][0]["env"].append({"name": "DASK_WORKER_NAME", "value": "operators"})
    node.run(objects, worker)
    assert finish(node, coordinator)["n_samples"] == 16
    assert "kubectl" not in coordinator.log()
    wait_until(lambda: wanted() == 0)

    # While the cluster holds anything, as it does a run's simulator, a spare worker must still go.
    worker["containers"][0]["env"][-1]["value"] = "spare"
    node.run(objects, worker)
    status, output = coordinator.execute(["python", "-c", HOLD_DATA])
    assert status == 0, output
    wait_until(lambda: wanted() == 1)


def test_pods_run_as_another_user_than_root(node):
    if not node.contained and os.geteuid() == 0:
        pytest.skip("without a mount namespace, another user may be unable to read this Python")
    pod = node.start(render("--set=mode=results"), "results")
    wait_until(lambda: psutil.Process(pod.process.pid).name() == "sleep")
    assert 0 not in psutil.Process(pod.process.pid).uids()
    assert pod.execute(["touch", "/data/file"]) == (0, "")
    if node.contained:
        assert "Read-only file system" in pod.execute(["touch", "/file"])[1]


def test_a_coordinator_that_crashes_is_retried_and_keeps_its_workers(node, tmp_path):
    model = "import distmc.run\ndistmc.run.Run._execute = lambda run: 1 / 0\nsimulate = abs\n"
    objects = render(*node.flags, *set_files(tmp_path / "x", {"job.toml": JOB, "model.py": model}))
    coordinator = node.start(objects, "coordinator")
    status = coordinator.wait()
    assert "ZeroDivisionError" in coordinator.log()
    assert "kubectl" not in coordinator.log()
    rules = objects.of("Job", "coordinator")[0]["spec"]["podFailurePolicy"]["rules"]
    ruled = [code for rule in rules for code in rule.get("onExitCodes", {}).get("values", [])]
    assert status not in [0, *ruled]
