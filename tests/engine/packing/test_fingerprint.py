import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest

from distmc.engine.packing.fingerprint import fingerprint
from support import require_program
from support.runs import python, write

MODEL = '''
    """A model."""
    import dataclasses, enum, functools, logging, re, threading
    from pathlib import Path

    import numpy as np

    import helper

    RATE = 0.5
    DATA = Path(__file__).parent / "data.csv"
    NAMES = {"north", "south", "east", "west"}
    TABLE = np.arange(2000.0)
    UNSEEDED = np.random.default_rng()
    LOG = logging.getLogger(__name__)
    LOCK = threading.Lock()

    VIEW = {"k": 6}.values()

    class Settings(dict):
        __getattr__ = dict.__getitem__

    SETTINGS = Settings(gain=8)

    class Kind(enum.Enum):
        FAST = 1

    @dataclasses.dataclass
    class Pump:
        power: float = 2.0

        @property
        def flow(self):
            return 3 * self.power

    @functools.lru_cache
    def cached(n):
        return 1 if n < 2 else n * cached(n - 1)

    def make(offset):
        def simulate(rng, scale=1.25):
            import lazy
            try:
                used = DATA, NAMES, TABLE, UNSEEDED, LOG, LOCK, VIEW, SETTINGS
                used += Kind.FAST, re.compile("a+")
            except KeyError:
                pass
            return helper.draw(rng, RATE) * scale + Pump().flow + cached(3) + offset + lazy.LATE
        return simulate

    simulate = make(10)
'''
FILES = {
    "model.py": MODEL,
    "helper.py": "def draw(rng, rate):\n    return rng.exponential(rate)\n",
    "lazy.py": "LATE = 4\n",
}
PRINT = """
    import importlib, sys
    from distmc.engine.packing.fingerprint import fingerprint

    for folder in sys.argv[1:]:
        sys.path.insert(0, folder)
        print(fingerprint(importlib.import_module("model").simulate).digest)
        del sys.path[0], sys.modules["model"], sys.modules["helper"]
"""
SAME = [
    ('"""A model."""', '"""The model."""\n    # A comment.\n\n'),
    (
        "            import lazy",
        '            """New words."""\n            # More.\n            import lazy',
    ),
    ("rng.exponential(rate)", "rng.exponential(\n        rate,  # per hour\n    )"),
    ("LATE = 4", '"""Late."""\nLATE = 4  # comment'),
    ("    simulate = make(10)", "    simulate = make(10)\n    UNUSED = 3"),
]
DIFFERENT = [
    ("RATE = 0.5", "RATE = 0.6"),
    ("data.csv", "other.csv"),
    ('"west"', '"up"'),
    ("arange(2000.0)", "arange(2000.0) * (np.arange(2000) != 1000)"),
    ("FAST = 1", "FAST = 2"),
    ("power: float = 2.0", "power: float = 2.5"),
    ("3 * self.power", "4 * self.power"),
    ("n * cached", "n + cached"),
    ("scale=1.25", "scale=1.5"),
    ("make(10)", "make(11)"),
    ("except KeyError", "except OSError"),
    ("rng.exponential", "rng.normal"),
    ("LATE = 4", "LATE = 5"),
    ("default_rng()", "default_rng(3)"),
    ('{"k": 6}', '{"k": 7}'),
    ("gain=8", "gain=9"),
]


def digests(root, edits, hash_seed):
    folders = [root / f"{hash_seed}-{number}" for number in range(len(edits))]
    for folder, (old, new) in zip(folders, edits, strict=True):
        assert any(old in source for source in FILES.values())
        for name, source in FILES.items():
            write(folder / name, source.replace(old, new))
    environment = {**os.environ, "PYTHONHASHSEED": str(hash_seed)}
    return python(write(root / "print.py", PRINT), *folders, env=environment).stdout.split()


def test_the_fingerprint_follows_what_is_computed_and_not_the_process_folder_or_layout(tmp_path):
    (original,) = digests(tmp_path, [("", "")], hash_seed=1)
    assert digests(tmp_path, SAME, hash_seed=2) == [original] * len(SAME)
    changed = digests(tmp_path, DIFFERENT, hash_seed=3)
    assert [
        edit for edit, digest in zip(DIFFERENT, changed, strict=True) if digest == original
    ] == []


def test_a_scipy_distribution_counts_by_its_name_and_parameters():
    from scipy import stats

    before = fingerprint(stats.gamma(2, scale=3))
    np.random.random()
    assert fingerprint(stats.gamma(2, scale=3)) == before
    assert fingerprint(stats.gamma(2, scale=4)) != before
    assert fingerprint(stats.lognorm(2, scale=3)) != before


def test_a_library_that_the_user_built_counts_by_its_bytes(tmp_path):
    def built(value):
        command = [require_program("cc"), "-shared", "-xc", "-", "-o", tmp_path / f"{value}.so"]
        subprocess.run(command, input=f"int f() {{ return {value}; }}", text=True, check=True)
        return ctypes.CDLL(str(tmp_path / f"{value}.so"))

    assert fingerprint(built(1)) == fingerprint(built(1)) != fingerprint(built(2))


def test_the_recipe_for_data_never_changes():
    value = ("command", [1, 2.5, None, b"bytes"], {"k": np.arange(3.0)}, {True})
    assert (
        fingerprint(value).digest
        == "0d95198ecaf8517eedec2998b887777d366b27f1a180aa2e689b80ff91759621"
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="bytecode differs between Pythons")
def test_the_recipe_for_code_never_changes():
    assert (
        fingerprint(lambda rng: 2 * rng.random()).digest
        == "0303eaf043408a355528c8362d3100e18fb701541f5b830f3b273d8c4a24254f"
    )
