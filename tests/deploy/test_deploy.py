"""The Dockerfiles and the example for the Dask operator."""

import shutil
import subprocess
import sysconfig

import jsonschema
import kubernetes_validate
import pytest

from support import ROOT, require_program
from support.helm import load
from support.manifests import assert_restricted, validate_custom_resource


@pytest.fixture
def example():
    return load((ROOT / "deploy" / "dask-operator.yaml").read_text())


@pytest.mark.parametrize("name", ["Dockerfile", "simulator.Dockerfile"])
def test_the_dockerfiles_pass_hadolint(name):
    hadolint = shutil.which("hadolint", path=sysconfig.get_path("scripts"))
    command = [hadolint or require_program("hadolint"), ROOT / "deploy" / name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_operator_example_is_valid_and_restricted(example):
    cluster, autoscaler, policy = example
    validate_custom_resource(cluster)
    validate_custom_resource(autoscaler)
    kubernetes_validate.validate(policy, "1.37", strict=True)
    assert autoscaler["spec"]["cluster"] == cluster["metadata"]["name"]
    for role in ("scheduler", "worker"):
        assert_restricted(cluster["spec"][role]["spec"])


def test_a_typo_in_the_operator_example_would_be_caught(example):
    (cluster,) = example.of("DaskCluster")
    cluster["spec"]["worker"]["spec"]["containers"][0]["resource"] = {}
    with pytest.raises(jsonschema.ValidationError, match="'resource' was unexpected"):
        validate_custom_resource(cluster)
