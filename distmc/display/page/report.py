"""The report: one page that works offline. Bokeh loads only when a page is drawn."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bokeh.models.layouts import Column


def layout(result: Any) -> Column:
    from distmc.display.page import document

    return document.layout(result)


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write the report. An existing file is replaced whole or not at all."""
    check_path(path)
    from distmc.display.page import document

    content = document.render(result).encode()
    target = Path(path).expanduser()
    if _is_stream(target):
        target.write_bytes(content)
        return
    target = target.resolve()  # Write through a link, not over it.
    with _draft_beside(target) as draft:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def check_path(path: str | os.PathLike[str]) -> None:
    """Raise ValueError unless a report can be written to `path`, and change nothing."""
    try:
        problem = _problem(path)
    except (OSError, RuntimeError, ValueError) as error:
        problem = getattr(error, "strerror", None) or str(error)
    if problem:
        raise ValueError(
            f"cannot write the report to {os.fspath(path)!r}: {problem}; choose another path"
        )


def _problem(path: str | os.PathLike[str]) -> str | None:
    target = Path(path).expanduser()
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        return "it names a folder, not a file"
    if target.exists() and not os.access(target, os.W_OK):
        return "the file is read-only"
    if _is_stream(target):
        return None
    target = target.resolve()
    if not target.parent.is_dir():
        return f"there is no folder {str(target.parent)!r}"
    if len(os.fsencode(target.name)) > os.pathconf(target.parent, "PC_NAME_MAX"):
        return "File name too long"
    with _draft_beside(target):
        return None


def _is_stream(path: Path) -> bool:
    """A pipe or device, such as /dev/null, must be written to and never replaced."""
    return path.is_fifo() or path.is_char_device()


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    # Unlike tempfile's, this file gets the permissions that the user's umask asks for.
    draft = target.with_name(f".distmc-{secrets.token_hex(6)}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
