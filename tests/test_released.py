"""What the first release pickled and fingerprinted keeps its meaning."""

import pickle

import pytest

import distmc
from distmc.engine.packing.fingerprint import fingerprint
from support import ROOT, released

FINGERPRINTS = {
    "vectorized": "111122ac886b55d3",
    "seeded": "f53a1e4dad57f97c",
    "integrand": "5d9dc2568b4265f1",
    "replicated": "b55abd534bcbc34e",
}


@pytest.fixture(scope="module")
def old():
    return pickle.loads((ROOT / "tests" / "fixtures" / "release-1.pickle").read_bytes())


@pytest.mark.parametrize("name", [*FINGERPRINTS, "command"])
def test_a_pickled_simulator_gives_the_same_samples(old, name):
    new = (released.simulators() | released.others())[name]
    keywords = {"seed": 7, "index": 20, "workers": 0}
    assert distmc.replay(old[name], **keywords) == distmc.replay(new, **keywords)


def test_other_pickled_objects_still_work(old):
    new = released.others()
    assert old["methods"] == new["methods"]
    assert old["layout"] == new["layout"]
    assert old["error"].index == 7
    assert "sequential" in str(old["plan"])
    assert "guaranteed if" in str(old["result"])
    assert old["result"].to_dict().keys() == new["result"].to_dict().keys()


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_simulator_keeps_its_fingerprint_also_where_a_model_refers_to_it(name):
    simulator = released.simulators()[name]
    digest = fingerprint([simulator, simulator.prepared(None).identity()]).digest
    assert digest.startswith(FINGERPRINTS[name])
