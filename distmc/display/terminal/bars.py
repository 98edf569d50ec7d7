"""The progress bars of a terminal.

They float below the cursor's line, and the cursor stays where it was. So a prompt, a partial line
or the output of another process is never erased, and a killed run leaves the terminal in order.
rich draws the bars, but its `Live` is not used: that moves up over lines that others wrote, and
rewraps, delays and reroutes what the program prints.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.text import Text

from distmc.display.eta import Pace, facts
from distmc.display.kinds import view_of

if TYPE_CHECKING:
    from distmc.result import Result

_ERASE_BELOW, _DOWN, _SAVE, _RESTORE = "\x1b[J", "\x1bD", "\x1b7", "\x1b8"
_ASCII = str.maketrans({"±": "+/-", "·": "|", "–": "-", "−": "-", "…": "..."})


class Bar:
    """One run's two lines on the screen that all runs share."""

    def show(self, result: Result) -> float:
        _screen.update(self, result)
        return 0.2

    def close(self, snapshot: Callable[[], Result]) -> None:
        _screen.remove(self)


class _Screen:
    def __init__(self) -> None:
        self.lock = threading.RLock()  # A signal handler may print in the middle of a print.
        self._bars: dict[Bar, list[str]] = {}
        self._streams: dict[str, _Considerate] = {}
        self._terminal: Any = None
        self._drawn = False

    def update(self, bar: Bar, result: Result) -> None:
        with self.lock:
            if self._terminal is None:
                self._attach()
            columns, _ = self._size()
            self._bars[bar] = _lines(result, Console(file=self._terminal, width=columns - 1))
            self._draw()

    def remove(self, bar: Bar) -> None:
        with self.lock:
            self._bars.pop(bar, None)
            if self._bars:
                self._draw()
            else:
                self._detach()

    def erase(self) -> None:
        if self._drawn:
            self._drawn = False
            with suppress(OSError, ValueError, RuntimeError):  # It must not fail another's print.
                self._send(_ERASE_BELOW)

    def _draw(self) -> None:
        _, rows = self._size()
        lines = [line for bar in self._bars.values() for line in bar][: max(rows - 2, 1)]
        # Scroll first to make room, because a saved position does not move with the text.
        room = f"{_DOWN * len(lines)}\x1b[{len(lines)}A"
        body = "".join(f"\r\n{line}" for line in lines)
        self._drawn = True
        self._send(f"{_ERASE_BELOW}{room}{_SAVE}{body}{_RESTORE}")

    def _send(self, codes: str) -> None:
        self._terminal.write(codes)
        self._terminal.flush()

    def _size(self) -> tuple[int, int]:
        columns, rows = os.get_terminal_size(self._terminal.fileno())
        return max(columns or 80, 2), rows or 24

    def _attach(self) -> None:
        self._terminal = _bare(sys.stderr)
        for name in ("stdout", "stderr"):
            stream = _bare(getattr(sys, name))
            with suppress(AttributeError, ValueError):  # Absent or closed.
                if stream.isatty():
                    self._streams[name] = _Considerate(stream)
                    setattr(sys, name, self._streams[name])

    def _detach(self) -> None:
        self.erase()
        for name, stream in self._streams.items():
            if getattr(sys, name) is stream:  # Otherwise the program has redirected it since.
                setattr(sys, name, stream.wrapped)
        # The wrappers are kept alive: before Python 3.12, print() only borrows sys.stdout.
        _retired[:] = [*_retired[-8:], *self._streams.values()]
        self._streams, self._terminal = {}, None


class _Considerate:
    """A stream that clears the bars away before it writes, and is otherwise unchanged."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped

    def write(self, data: Any) -> Any:
        with _screen.lock:
            _screen.erase()
            written = self.wrapped.write(data)
            self.wrapped.flush()
            return written

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    @property
    def buffer(self) -> _Considerate:
        return _Considerate(self.wrapped.buffer)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.wrapped, name)


def _bare(stream: Any) -> Any:
    return stream.wrapped if isinstance(stream, _Considerate) else stream


def _lines(result: Result, console: Console) -> list[str]:
    """The bar with the run's pace, and under it the estimate. Neither is wider than the console."""

    def legible(words: str) -> str:
        if console.options.ascii_only:
            return words.translate(_ASCII).encode("ascii", "replace").decode()
        return words

    view = view_of(result)
    pace = Pace.of(view.run)
    length = min(max(console.width // 6, 4), 30)
    wanted = facts(view.run, pace)
    while True:
        figures = legible(f" {pace.percent:>3} {' · '.join(wanted)}")
        if length + cell_len(figures) <= console.width or len(wanted) == 1:
            break
        wanted.pop()
    bar = ProgressBar(
        total=None
        if pace.fraction is None and console.color_system and not console.no_color
        else 1,
        completed=pace.fraction or 0,
        width=length,
        complete_style="blue",
        pulse_style="blue",
    )
    first = Text.assemble(*((piece.text, piece.style or "") for piece in console.render(bar)))
    first.align("left", length)
    first.append(figures)
    second = Text(legible(view.glance()), style="yellow" if result.doubts else "")
    with console.capture() as capture:
        for line in (first, second):
            console.print(line, no_wrap=True, overflow="crop")
    return capture.get().splitlines()


def _reset() -> None:
    """In a forked child the bars are not ours, and their lock may be held for ever."""
    global _screen
    _screen = _Screen()


_screen = _Screen()
_retired: list[_Considerate] = []
os.register_at_fork(after_in_child=_reset)
