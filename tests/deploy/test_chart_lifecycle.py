"""The real Helm installs, upgrades and uninstalls the chart, in a store of objects."""

import base64
import random

import pytest

from support.helm import CHART, helm, set_files
from support.object_store import ObjectStore


class Release:
    def __init__(self, store):
        self.store = store
        self.objects = store.objects

    def helm(self, *arguments, **options):
        return helm(*arguments, "--namespace=lab", server=self.store.url, **options)

    def install(self, *flags):
        return self.helm("install", "demo", CHART, "--disable-openapi-validation", *flags)

    def upgrade(self, *flags, **options):
        flags = ("--disable-openapi-validation", "--reuse-values", *flags)
        return self.helm("upgrade", "demo", CHART, *flags, **options)

    def job(self, component="coordinator"):
        (job,) = self.objects().of("Job", component)
        return job


@pytest.fixture
def release():
    with ObjectStore() as store:
        yield Release(store)


def test_an_upgrade_replaces_the_job_only_if_the_run_changed(release, tmp_path):
    notes = release.install(*set_files(tmp_path, {"job.toml": "a", "model.py": "b"}))
    first, installed = release.job(), release.objects()
    assert f"job/{first['metadata']['name']}" in notes

    release.upgrade("--set=worker.replicas=100")
    assert release.job()["spec"] == first["spec"]
    assert release.job()["metadata"]["name"] == first["metadata"]["name"]
    assert release.objects().of("Deployment", "worker")[0]["spec"]["replicas"] == 100

    names = {first["metadata"]["name"]}
    for flags in (["--set=job.absTol=0.001"], set_files(tmp_path, {"model.py": "c"})):
        release.upgrade(*flags)
        names.add(release.job()["metadata"]["name"])
    assert len(names) == 3

    upgraded = release.objects()
    assert upgraded.job_files() == {"job.toml": b"a", "model.py": b"c"}
    assert upgraded.of("Secret")[0]["data"] == installed.of("Secret")[0]["data"]
    for component in ("scheduler", "worker"):
        assert upgraded.pods()[component] == installed.pods()[component]


def test_workers_released_as_the_notes_say_come_back_with_an_upgrade(release):
    notes = release.install("--set=tls.existingSecret=mine")
    assert "kubectl --namespace lab delete deployment demo-distmc-worker" in notes
    del release.store.stored["apis/apps/v1/namespaces/lab/deployments/demo-distmc-worker"]
    release.upgrade()
    assert release.objects().named("Deployment", "demo-distmc-worker")["spec"]["replicas"] == 2


def test_workers_that_leave_on_their_own_come_back_with_an_upgrade(release):
    release.install("--set=tls.existingSecret=mine,worker.idleSeconds=900")
    ended = release.job("worker")
    assert ended["spec"]["parallelism"] == 2
    release.upgrade()
    assert release.job("worker")["metadata"]["name"] != ended["metadata"]["name"]


def test_the_volume_outlives_the_release_and_the_next_one_adopts_it(release):
    release.install("--set=tls.existingSecret=mine")
    release.helm("uninstall", "demo")
    (claim,) = release.objects()
    assert claim["kind"] == "PersistentVolumeClaim"

    notes = release.install("--set=mode=results")
    assert "exec deployment/demo-distmc-results -- cat /data/example.json" in notes
    assert release.objects().pods().keys() == {"results"}
    volumes = release.objects().pods()["results"]["spec"]["volumes"]
    assert volumes[-1]["persistentVolumeClaim"] == {"claimName": claim["metadata"]["name"]}


NUMERALS = b"-+.,0123456789eE \n"
ASCII = bytes(range(128))


@pytest.mark.parametrize(
    "alphabet",
    [NUMERALS, NUMERALS * 7 + ASCII, ASCII, bytes(range(256))],
    ids=["numbers", "mixed", "ascii", "binary"],
)
def test_the_most_that_the_chart_accepts_fits_the_secret_that_helm_keeps(
    release, tmp_path, alphabet
):
    content = bytes(random.Random(1).choices(alphabet, k=2**19))
    share = len(content.translate(None, NUMERALS)) / len(content)
    size = int(448 * 1024 / (1 + 0.6 * share)) - 500
    release.install(*set_files(tmp_path, {"job.toml": "", "noise": content[:size]}))
    (record,) = [o for o in release.store.stored.values() if o.get("type") == "helm.sh/release.v1"]
    assert len(base64.b64decode(record["data"]["release"])) < 2**20


def test_an_upgrade_never_alters_a_file_in_silence(release, tmp_path):
    release.install(
        "--set=tls.existingSecret=mine",
        *set_files(tmp_path, {"job.toml": "\N{REPLACEMENT CHARACTER}", "deck": b"caf\xe9"}),
    )
    files = release.objects().job_files()
    assert "deck has gained the replacement character" in release.upgrade(error=True)
    release.upgrade(*set_files(tmp_path, {"deck": b"caf\xe9"}))
    assert release.objects().job_files() == files
