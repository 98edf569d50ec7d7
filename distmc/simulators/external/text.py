"""Text as editors save it and as programs print it."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
BOM = "\ufeff"
_PIECE = 2**18

UNDECODED = re.compile("[\udc80-\udcff]")
"""What `decode` leaves in place of a byte that is not UTF-8."""

# Colour and cursor codes, window titles and links, and character-set switches.
_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-~])")
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def encoding_of(start: bytes) -> str:
    """The encoding of text that starts so. "utf-8" stands for all that extend ASCII."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero high bytes of its ASCII characters.
    even, odd = start[0:512:2], start[1:512:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 16:
            return encoding
    return "utf-8"


def decode(data: bytes) -> tuple[str, str]:
    """The text of a file and its encoding. `encode` gives back the very same bytes."""
    encoding = encoding_of(data)
    return data.decode(encoding, _lossless(encoding)), encoding


def encode(text: str, encoding: str) -> bytes:
    return text.encode(encoding, _lossless(encoding))


def _lossless(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


class LogDecoder:
    """Decodes a program's output piece by piece, whatever its encoding and line ends."""

    def __init__(self, start: bytes) -> None:
        encoding = encoding_of(start)
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)

    def decode(self, data: bytes, final: bool) -> str:
        text = self._decoder.decode(data, final)
        if text.isascii():
            return text
        # No digit depends on the code page, so a wrong guess can only spoil a word of the log.
        return (text.translate(_WESTERN) if UNDECODED.search(text) else text).replace(BOM, "")


def pieces_of(file: IO[bytes]) -> Iterator[str]:
    """The text of a file, piece by piece, with plain line ends."""
    data = file.read(_PIECE)
    decoder = LogDecoder(data)
    while data:
        yield decoder.decode(data, final=False)
        data = file.read(_PIECE)
    yield decoder.decode(b"", final=True)


def without_escapes(text: str) -> str:
    return _ESCAPES.sub("", text) if "\x1b" in text else text


def last_lines(text: str, count: int = 20, width: int = 300) -> str:
    """The end of a log, indented for an error message and harmless to a terminal."""
    lines = without_escapes(text[-count * width :]).rstrip().split("\n")[-count:]
    lines = [line if len(line) <= width else "…" + line[-width:] for line in lines]
    return "\n".join("    " + re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", line) for line in lines)


def shown(text: str) -> str:
    return repr(text if len(text) <= 200 else f"{text[:100]} … {text[-100:]}")
