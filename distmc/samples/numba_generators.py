"""The two global generators that numba's compiled code has, if the model has loaded numba.

Its public `seed` reaches them only from compiled code, and compiling would take a second.
"""

from __future__ import annotations

import hashlib
import sys
from typing import Any

_LIBRARY = "numba._helperlib"


def loaded() -> dict[str, tuple[Any, int]]:
    """By name, the module that can read and set each generator, and the address of its state."""
    if (numba := sys.modules.get(_LIBRARY)) is None:
        return {}
    return {
        "numba's `numpy.random`": (numba, numba.rnd_get_np_state_ptr()),
        "numba's `random`": (numba, numba.rnd_get_py_state_ptr()),
    }


def seed(run_seed: int, child: int) -> None:
    if _LIBRARY not in sys.modules:  # This runs for every sample.
        return
    for number, (numba, address) in enumerate(loaded().values()):
        key = f"numba:{run_seed}:{child}:{number}".encode()
        numba.rnd_seed(address, hashlib.blake2b(key, digest_size=16).digest())
