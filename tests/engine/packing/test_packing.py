"""Scripts as people write them, run in real processes."""

import os
import sys

import pytest

from support.runs import python, write

PINT = """
    import functools, threading
    import pint
    import distmc

    ureg = pint.UnitRegistry()
    SETTINGS = {"name": "a", "locks": [1, threading.Lock()]}

    def metres(x):
        return metres(-x) if x < 0 else x * ureg.metre

    class Plant:
        def __init__(self):
            self.size, self.lock = 3, threading.Lock()

        def run(self, rng):
            return self.size

    for model in (
        lambda rng: metres(rng.normal()).m_as("cm"),
        distmc.seeded(lambda seed: len(SETTINGS)),
        distmc.Function(Plant().run),
        functools.partial(lambda rng, rows: 1, rows=(n for n in range(3))),
    ):
        try:
            distmc.replay(model, seed=1, index=0, workers=1)
        except TypeError as error:
            print(error)

    def setup():
        global ureg
        ureg = pint.UnitRegistry(None)
        ureg.define("metre = [length]")

    ureg = None
    print(distmc.replay(distmc.Function(lambda rng: metres(2).m, setup=setup), seed=1, index=0))
"""


def test_the_variable_that_cannot_be_pickled_is_named_and_a_setup_can_make_it(tmp_path):
    pytest.importorskip("pint")
    *errors, value = python(write(tmp_path / "script.py", PINT)).stdout.splitlines()
    names = ["`ureg` (pint.UnitRegistry)", "`SETTINGS['locks'][1]`", "`self.lock`", "`rows`"]
    assert [name in error for name, error in zip(names, errors, strict=True)] == [True] * 4
    assert float(value) == 2


POOLS = """
    import dataclasses, multiprocessing, os, sys
    from concurrent.futures import ProcessPoolExecutor
    import distmc
    import helper

    @dataclasses.dataclass
    class Part:
        value: float

    def start(scale):
        global SCALE
        SCALE = scale

    def part(x):
        return Part(SCALE * helper.double(x))

    def model(rng):
        with multiprocessing.get_context("spawn").Pool(1, start, [10]) as pool:
            [first] = pool.map(part, [1])
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            return isinstance(first, Part) and first.value + pool.submit(helper.double, 2).result()

    os.unlink(__file__)
    keywords = {"client": sys.argv[1], "audit": False, "sample_timeout": 100}
    print(distmc.estimate(model, max_samples=2, **keywords).mean)
"""


def test_a_model_may_spawn_a_pool_over_its_own_functions_on_workers_that_lack_them(
    tmp_path, remote
):
    write(tmp_path / "helper.py", "def double(x):\n    return 2 * x\n")
    script = write(tmp_path / "script.py", POOLS)
    assert float(python(script, remote.address).stdout) == 24


TARGET = """
    import sys
    sys.path.append("vendor")
    import distmc, mine, solverlib
    from distmc.engine.packing import local_modules
    from distmc.engine.packing.earlier_fingerprints import had_fingerprint
    from distmc.engine.packing.fingerprint import fingerprint

    solverlib.SESSION = solverlib.connect()
    mine.RATE = 3
    model = lambda rng: solverlib.solve(mine.RATE)
    print(distmc.estimate(model, max_samples=2, client=sys.argv[1], audit=False).mean)
    with local_modules.ignoring_targets():
        earlier = fingerprint(model).digest
    print(earlier != fingerprint(model).digest, had_fingerprint(model, [earlier]))
"""


def test_packages_installed_into_a_target_folder_are_not_the_users_code(tmp_path, remote):
    vendor = tmp_path / "vendor"
    library = "from threading import Lock as connect\nSESSION = None\nsolve = lambda x: 2 * x\n"
    write(vendor / "solverlib" / "__init__.py", library)
    write(vendor / "solverlib-1.0.dist-info" / "RECORD", "solverlib/__init__.py,sha256=x,9\n")
    write(vendor / "mine.py", "RATE = 1\n")
    printed = python(write(tmp_path / "script.py", TARGET), remote.address).stdout
    assert printed.split() == ["6.0", "True", "True"]


SETS = """
    import sys
    import distmc
    from distmc.engine.packing import pickling

    NAMES = {f"site {n}" for n in range(40)}
    ALIAS = NAMES
    model = distmc.Function(lambda rng: [*NAMES, ALIAS is NAMES]).prepared(None)
    open(sys.argv[1], "wb").write(pickling.pack(model))
"""
UNPACK = """
    import sys
    from distmc.engine.packing import pickling

    for path in sys.argv[1:]:
        print(pickling.unpack(open(path, "rb").read())[0].form.function(None))
"""


def hashed(seed):
    return {**os.environ, "PYTHONHASHSEED": str(seed)}


def test_the_order_of_a_set_on_the_workers_does_not_depend_on_the_callers_hash_seed(tmp_path):
    for seed in (1, 2):
        python(write(tmp_path / "script.py", SETS), seed, env=hashed(seed))
    first, second = python(write(tmp_path / "unpack.py", UNPACK), 1, 2).stdout.splitlines()
    assert first == second
    assert first.endswith("True]")


LINKED = """
    import enum
    from pathlib import Path

    HERE = Path(__file__).resolve().parent
    Kind = enum.Enum("Kind", "FAST SLOW IDLE")
    BUSY = {Kind.FAST, Kind.SLOW}

    class Node:
        def __init__(self, name):
            self.name, self.others = name, set()

    GRAPH = {Node("a"), Node("b")}
    for node in GRAPH:
        node.others = GRAPH - {node}

    def simulate(rng):
        return float((HERE / "rate.txt").read_text()) * rng.random() + len(BUSY) + len(GRAPH)
"""
# What the first release gave under the hash seeds 1 to 12.
RELEASED = [
    "354f4bdc1b094096434976b082ee963cb11491f382b2ad644b3b45f0006489bf",
    "48522132b9c5d5cba26a3fd87ebe210855f770e8cde8889cae5b2c6656d329c5",
    "8fec79c44bd26a0652f0fa32c30f377616de1654a43e6fa7b15ac371f8d18695",
    "ea2a205a78136388c1b81bcb57463dc9adcb41d3460e41aa7a888663a8627582",
    "f55262d7424eea52a613dd1b4872f0b09eff7416cbb03e65f8bdd5abea6837f0",
]
DIGESTS = """
    import sys
    import model
    from distmc.engine.packing.earlier_fingerprints import had_fingerprint
    from distmc.engine.packing.fingerprint import fingerprint

    identity = "plain", model.simulate
    print(fingerprint(identity).digest, *(had_fingerprint(identity, [d]) for d in sys.argv[1:]))
"""


def mount(folder, dated):
    """Files as Kubernetes shows a ConfigMap."""
    write(folder / dated / "model.py", LINKED)
    write(folder / dated / "rate.txt", "2")
    (folder / "..data").symlink_to(dated)
    for name in ("model.py", "rate.txt"):
        (folder / name).symlink_to(f"..data/{name}")
    return folder


def test_a_fingerprint_depends_on_neither_hash_order_nor_where_a_link_leads(tmp_path):
    printed = set()
    for seed in range(1, 5):
        script = write(mount(tmp_path / str(seed), f"..2026_0{seed}") / "digests.py", DIGESTS)
        printed.add(python(script, env=hashed(seed)).stdout)
    assert len(printed) == 1


RESUME = """
    import sys
    import distmc, model
    from distmc.engine.packing.earlier_fingerprints import _EarlierWalk
    from distmc.engine.packing.fingerprint import Fingerprint, fingerprint
    from distmc.engine.storage import run_files

    def resolved_folder_last(identity):
        return Fingerprint(_EarlierWalk({}).digest(identity).hex(), {})

    keywords = {"max_samples": 8, "workers": 0, "checkpoint": "run.sqlite", "audit": False}
    for recipe in (resolved_folder_last, fingerprint):
        run_files.fingerprint = recipe
        print(distmc.estimate(model.simulate, **keywords).n_evaluated)
        print(recipe(("plain", model.simulate)).digest)
"""


def test_a_checkpoint_that_was_written_the_other_way_resumes(tmp_path):
    script = write(mount(tmp_path, "..2026_01") / "resume.py", RESUME)
    first, earlier, second, today = python(script).stdout.split()
    assert (first, second) == ("8", "0")
    assert earlier != today


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="bytecode differs between Pythons")
def test_each_fingerprint_that_the_first_release_gave_is_recognized(tmp_path):
    script = write(mount(tmp_path, "..2026_01") / "digests.py", DIGESTS)
    assert python(script, *RELEASED, "0" * 64).stdout.split()[1:] == [
        *["True"] * len(RELEASED),
        "False",
    ]


UNITS = """
    import weakref
    import pint

    ureg = pint.UnitRegistry()

    class Slotted:
        __slots__ = {"north", "south", "east"}

        def __init__(self, n):
            self.north, self.south, self.east = n, 2, 3

    class Watched:
        def __init__(self, n):
            self.parts = Slotted(n)

    KEPT = [Watched(n) for n in range(5)]
    WATCHED = weakref.WeakSet(KEPT)

    def model(rng):
        return (len(WATCHED) * ureg.km).m_as("hm")
"""
USE_UNITS = """
    import distmc, units
    from distmc.engine.packing.fingerprint import fingerprint

    units.model(None)
    print(distmc.replay(units.model, seed=1, index=0, workers=1))
    before = fingerprint(units.model)
    units.ureg.define("bag = 25 kg")
    print(fingerprint(units.model) != before)
"""


def test_a_module_with_a_used_unit_registry_is_the_same_in_a_process_of_another_hash_seed(tmp_path):
    pytest.importorskip("pint")
    write(tmp_path / "units.py", UNITS)
    printed = python(write(tmp_path / "script.py", USE_UNITS), env=hashed(12345)).stdout
    assert printed.split() == ["50.0", "True"]
