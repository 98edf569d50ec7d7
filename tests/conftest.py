import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from distmc.engine import coordinator
from distmc.engine.processes import handle
from support.cluster import Cluster

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws constants from the modules imported so far, which vary from run to run.
providers.is_local_module_file = lambda path: False


@pytest.fixture(scope="session")
def remote(tmp_path_factory):
    """A scheduler and two one-thread worker processes, which tests share and must not harm."""
    with Cluster(tmp_path_factory.mktemp("remote"), workers=2) as cluster:
        yield cluster


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler process with no workers yet, for one test to use as it likes."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def patient_stop(monkeypatch):
    """A run that stops waits for its tasks' samples, however busy this machine is."""
    monkeypatch.setattr(coordinator, "_WIND_DOWN_SECONDS", 60)
    monkeypatch.setattr(handle, "_HAND_OVER_SECONDS", 60)
