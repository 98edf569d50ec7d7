"""Reading a study's result back from a checkpoint, which finds this module by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distmc.result import Result
from distmc.studies.quantile_result import Quantile
from distmc.studies.study import Study


def decode(record: dict[str, Any], decode_result: Callable[[str], Result]) -> Study | Quantile:
    kinds: dict[str, type[Study | Quantile]] = {Study.kind: Study, Quantile.kind: Quantile}
    return kinds[record["kind"]].from_record(record, decode_result)
