"""Where a run's result goes: standard output, and the files that were asked for."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmc.cli.console import Console, note

if TYPE_CHECKING:
    from distmc.cli.job import Job


def check_destinations(job: Job) -> None:
    """Refuse now what would otherwise fail, or destroy a file, after the run is paid for."""
    from distmc.cli.simulator import sources

    uses = {path.resolve(): "the job's own source" for path in sources(job)}
    for name, path in job.keywords("checkpoint", "samples", "result", "table", "report").items():
        if path.resolve() in uses:
            raise ValueError(
                f"{job.spelt(name)} would overwrite {path}, which is {uses[path.resolve()]}"
            )
        uses[path.resolve()] = f"the {name} file"
    for name, path in job.keywords("result", "table").items():
        check_writable(name, path)
    if path := job.get("report"):
        from distmc.display.page.report import check_path

        check_path(path)


def check_writable(what: str, path: Path) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write the {what} to {path}: it is not an ordinary file")
    if what == "table" and path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise ValueError(f"the table is CSV, so call it {path.with_suffix('.csv').name}")
    try:
        draft = _draft(path)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise ValueError(f"cannot write the {what} to {path}: {error.strerror}") from None


def deliver(result: Any, job: Job, terminal: Console) -> bool:
    """Send any kind of result everywhere that it should go. False if a file of figures failed."""
    document = json.dumps(result.to_dict(), allow_nan=False)
    text = str(result)
    if job.get("seed") is None:
        text += ("\n" if "\n" in text else " ") + f"(seed {result.seed})"
    writers: dict[str, Callable[[Path], object]] = {
        "result": lambda path: path.write_text(document + "\n", encoding="utf-8"),
        "table": lambda path: save_table(result, path),
    }
    try:
        terminal.print(document if job.get("json") else text)
    finally:
        saved = [_save(name, path, writers[name]) for name, path in job.keywords(*writers).items()]
        if path := job.get("report"):
            _save_report(result, path)
    return all(saved)


def save_table(result: Any, path: Path) -> None:
    result.save_table(path)


def _save(what: str, path: Path, write: Callable[[Path], object]) -> bool:
    draft = _draft(path)
    try:
        write(draft)
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        note(f"error: cannot write the {what} to {path}: {error.strerror}")
        draft.unlink(missing_ok=True)
        return False
    return True


def _draft(path: Path) -> Path:
    """A name on the same file system, so that renaming it is atomic."""
    return path.resolve().with_name(f".distmc-{os.urandom(6).hex()}.tmp")


def _save_report(result: Any, path: Path) -> None:
    try:
        result.save_report(path)
    except Exception as error:
        note(f"warning: the report {path} was not written: {error}")
    else:
        note(f"report: {path}")
