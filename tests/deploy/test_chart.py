"""What the Helm chart renders, and what it refuses."""

import functools
import json
import re

import kubernetes_validate
import pytest
import yaml

import distmc
from support import ROOT
from support.helm import CHART, component_of, helm, render, set_files
from support.manifests import assert_restricted

# Generating keys is the slow part of rendering.
OWN_TLS = "--set=tls.existingSecret=mine"
EXTERNAL = ("--set=mode=coordinator,externalScheduler=tls://dask.example:8786", OWN_TLS)
PLACEMENT = {
    "nodeSelector": {"pool": "spot"},
    "tolerations": [{"key": "spot", "operator": "Exists", "effect": "NoSchedule"}],
    "affinity": {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}},
    "priorityClassName": "low",
}
EVERYTHING = {
    "image": {"repository": "registry.example:5000/model", "tag": "7", "pullSecrets": ["pull"]},
    "job": {"path": "/opt/job/job.toml", "name": "big", "relTol": 1e-7, "args": ["--retries", 2]},
    "scheduler": {"port": 9000, **PLACEMENT},
    "coordinator": {"podLabels": {"team": "a"}, "podAnnotations": {"note": "b"}, **PLACEMENT},
    "worker": {
        "replicas": 100,
        "threads": 4,
        "daskResources": {"GPU": 1, "licence": 0.5},
        "resources": {"limits": {"memory": "8Gi", "nvidia.com/gpu": 1}},
        **PLACEMENT,
    },
    "simulator": {
        "env": [{"name": "TMPDIR", "value": "/scratch"}],
        "envFrom": [{"secretRef": {"name": "licence"}}],
        "volumes": [{"name": "scratch", "emptyDir": {}}],
        "volumeMounts": [{"name": "scratch", "mountPath": "/scratch"}],
    },
    "persistence": {"size": "5Gi", "storageClass": "fast"},
    "networkPolicy": {"clients": [{"podSelector": {"matchLabels": {"app": "notebook"}}}]},
    "podSecurityContext": {"runAsUser": 1000660000, "runAsGroup": None},
    "serviceAccountName": "reader",
}
CLUSTER = {"scheduler", "worker", "test"}
MODES = {
    "default": ((), {*CLUSTER, "coordinator"}),
    "cluster": (("--set=mode=cluster", OWN_TLS), CLUSTER),
    "coordinator": (EXTERNAL, {"coordinator", "test"}),
    "results": (("--set=mode=results",), {"results"}),
    "idle workers leave": (("--set=worker.idleSeconds=900", OWN_TLS), {*CLUSTER, "coordinator"}),
    "unprotected": (
        ("--set=tls.enabled=false,networkPolicy.enabled=false,persistence.existingClaim=mine",),
        {*CLUSTER, "coordinator"},
    ),
    "everything": (
        (*(f"--set-json={key}={json.dumps(value)}" for key, value in EVERYTHING.items()), OWN_TLS),
        {*CLUSTER, "coordinator"},
    ),
}


@functools.cache
def rendered(mode):
    return render(*MODES[mode][0])


def container(objects, component):
    return objects.pods()[component]["spec"]["containers"][0]


def refusal(*flags):
    return helm("template", "demo", CHART, *flags, error=True)


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_lints_and_renders_valid_restricted_pods(mode):
    flags, components = MODES[mode]
    helm("lint", "--strict", CHART, *flags)
    objects = rendered(mode)
    for manifest in objects:
        for version in ("1.29", "1.37"):
            kubernetes_validate.validate(manifest, version, strict=True)
    assert objects.pods().keys() == components
    for pod in objects.pods().values():
        assert_restricted(pod["spec"])
        (only,) = pod["spec"]["containers"]
        assert len({variable["name"] for variable in only["env"]}) == len(only["env"])
        mounted = sorted(mount["name"] for mount in only["volumeMounts"])
        assert mounted == sorted(volume["name"] for volume in pod["spec"]["volumes"])
    for deployment in objects.of("Deployment"):
        selector = deployment["spec"]["selector"]["matchLabels"].items()
        pods = objects.pods().items()
        selected = [name for name, pod in pods if selector <= pod["metadata"]["labels"].items()]
        assert selected == [component_of(deployment)]


def test_the_chart_and_the_examples_name_this_version_of_distmc():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == distmc.__version__
    for name in ("dask-operator.yaml", "simulator.Dockerfile"):
        text = (ROOT / "deploy" / name).read_text()
        assert set(re.findall(r"distmc:(\d\S*)", text)) == {distmc.__version__}


def test_only_the_releases_pods_reach_it_and_only_on_its_tls_ports():
    objects = rendered("default")
    (service,) = objects.of("Service")
    assert service["spec"]["type"] == "ClusterIP"
    assert [port["port"] for port in service["spec"]["ports"]] == [8786]
    (policy,) = (found["spec"] for found in objects.of("NetworkPolicy"))
    ports = [{"port": 8786}, {"port": 8788}]
    assert policy["ingress"] == [{"from": [{"podSelector": policy["podSelector"]}], "ports": ports}]
    assert policy["podSelector"]["matchLabels"]["app.kubernetes.io/instance"] == "demo"
    for pod in objects.pods().values():
        assert policy["podSelector"]["matchLabels"].items() <= pod["metadata"]["labels"].items()


def test_values_reach_the_pods():
    objects = rendered("everything")
    for component in ("scheduler", "worker", "coordinator"):
        assert PLACEMENT.items() <= objects.pods()[component]["spec"].items()
        assert container(objects, component)["image"] == "registry.example:5000/model:7"
    worker = container(objects, "worker")
    assert objects.of("Deployment", "worker")[0]["spec"]["replicas"] == 100
    assert {"--nthreads=4", "--resources=GPU=1,licence=0.5"} <= set(worker["args"])
    assert worker["resources"]["requests"] == {"cpu": "4", "memory": "512Mi"}
    assert {"name": "TMPDIR", "value": "/scratch"} in worker["env"]
    assert container(objects, "coordinator")["args"] == [
        *("distmc", "run", "/opt/job/job.toml"),
        "--scheduler=tls://demo-distmc-scheduler.lab.svc:9000",
        *("--checkpoint=/data/big.sqlite", "--result=/data/big.json", "--report=/data/big.html"),
        *("--json", "--progress", "--rel-tol=1e-07", "--retries", "2"),
    ]
    security = objects.pods()["worker"]["spec"]["securityContext"]
    assert (security["runAsUser"], security.get("runAsGroup")) == (1000660000, None)


def test_arguments_stay_as_they_were_written():
    words = ["--max-samples", 1000000, 0.25, "$(HOME) {{ .Values }}", "a: 'b' # \"é\"\n", "no"]
    objects = render(f"--set-json=job.args={json.dumps(words)}", "--set=job.absTol=0", OWN_TLS)
    assert container(objects, "coordinator")["args"][-7:] == [
        *("--abs-tol=0", "--max-samples", "1000000", "0.25"),
        *("$$(HOME) {{ .Values }}", "a: 'b' # \"é\"\n", "no"),
    ]


def test_a_coordinator_restarts_only_when_that_can_help():
    (job,) = rendered("default").of("Job")

    def action(status, *conditions):
        for rule in job["spec"]["podFailurePolicy"]["rules"]:
            if status in rule.get("onExitCodes", {}).get("values", []) or any(
                pattern["type"] in conditions for pattern in rule.get("onPodConditions", [])
            ):
                return rule["action"]
        return "Count"

    assert job["spec"]["template"]["spec"]["restartPolicy"] == "Never"
    assert {action(status) for status in (1, 2, 3, 4)} == {"FailJob"}
    assert action(143) == action(137, "DisruptionTarget") == "Ignore"
    assert action(75) == action(137) == "Count"


def test_files_arrive_byte_for_byte(tmp_path):
    files = {
        "job.toml": b'\xef\xbb\xbfsimulator = "model.py:f"\r\n',
        "model.py": "def f(rng):\n\treturn '\"{{ .Values }}' \\ $(é) 模型 🎲 \u2028\n\n\n".encode(),
        "latin-1.txt": "  indented, café\n---\n".encode("latin-1"),
        # Helm 3 refuses any value that holds DEL.
        "data/modèle 1.bin": bytes(range(256)).replace(b"\x7f", b""),
        "data/modéle 1.bin": b"",
        "1.10": b"true",
        "no": b"null",
        "mesh.tar.gz": b"0123",
    }
    objects = render(*set_files(tmp_path, files), OWN_TLS)
    assert objects.job_files() == files
    (config,) = objects.of("ConfigMap", "coordinator")
    assert all(re.fullmatch(r"[-._a-zA-Z0-9]+", key) for key in config["binaryData"])


def test_a_files_dots_may_be_escaped_too(tmp_path):
    (tmp_path / "model.py").write_text("pass")
    flag = rf"--set-file=files.model\.py={tmp_path / 'model.py'}"
    assert render(flag, "--set=job.path=model.py:f", OWN_TLS).job_files() == {"model.py": b"pass"}


def test_files_too_large_for_a_release_are_refused(tmp_path):
    flags = set_files(tmp_path, {"job.toml": "", "mesh": bytes(520_000)})
    assert "520000 bytes, and the limit for such content is 286720; put" in refusal(*flags, OWN_TLS)


@pytest.mark.parametrize("release", ["1.study", "a" * 53, "123"])
def test_any_release_name_gives_names_that_kubernetes_accepts(release):
    for manifest in render("--set=worker.idleSeconds=900", OWN_TLS, release=release):
        assert re.fullmatch(r"[a-z][-a-z0-9]{0,61}[a-z0-9]", manifest["metadata"]["name"])
        assert manifest["metadata"]["labels"]["app.kubernetes.io/instance"] == release


def test_a_misspelt_key_is_refused_in_every_section():
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    sections = [key for key, value in values.items() if isinstance(value, dict) and key != "files"]
    typos = ["workers", "worker.resources.request", "worker.tolerations[0].efect"]
    typos += ["worker.resources.limits.memroy", *(f"{key}.typo{key}" for key in sections)]
    message = refusal(*(f"--set={typo}=1" for typo in typos))
    assert [typo for typo in typos if typo.rpartition(".")[2] not in message] == []


def test_a_value_of_the_wrong_type_is_refused():
    wrong = {
        "mode": "ful",
        "externalScheduler": "dask:8786",
        "image.tag": "1",
        "job.absTol": "small",
        "job.relTol": "-0.1",
        "job.name": "../run",
        "job.args": "{--seed,9007199254740993}",
        "worker.replicas": "many",
        "worker.threads": "0",
        "worker.nodeSelector.spot": "true",
        "scheduler.port": "8787",
        "persistence.size": "1GB",
        "tls.enabled": "no",
        "podSecurityContext.runAsUser": "0",
    }
    message = refusal(*(f"--set={key}={value}" for key, value in wrong.items()))
    assert [key for key in wrong if not re.search(key.replace(".", "[./]"), message)] == []


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("mode=coordinator", "set externalScheduler=tls://HOST:PORT"),
        ("externalScheduler=tls://a:1", "set mode=coordinator"),
        ("mode=coordinator,externalScheduler=tcp://a:1", "use tls:// with TLS"),
        (
            "mode=coordinator,externalScheduler=tls://a:1,tls.existingSecret=",
            "would not trust a generated certificate",
        ),
        ("tls.enabled=false", "tls.existingSecret is set, but tls.enabled is false"),
        ("image.repository=example/model:1", "put that in image.tag"),
        ("files.model.py=x", "has [model.py]; add --set-file files.job.toml=job.toml"),
        ("files.job.toml=x,job.path=model.py:f", "the job needs model.py"),
        ("files.job.toml=x,files./etc/passwd=x", "use a plain relative path"),
        (r"files.job.toml=x,files.job\.toml=y", 'has "job.toml" twice'),
    ],
)
def test_values_that_contradict_each_other_are_refused(values, message):
    assert message in refusal(OWN_TLS, f"--set={values}")
