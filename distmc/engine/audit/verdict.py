"""What the audit has found so far. A checkpoint keeps it."""

from __future__ import annotations

from typing import Literal

from distmc.engine.audit import wording
from distmc.engine.audit.inquiry import Finding
from distmc.engine.storage.run_files import RunFiles


class Verdict:
    def __init__(self, files: RunFiles) -> None:
        self._files = files
        self.doubts: list[str] = list(files.recall("doubts", []))
        self.notes: list[str] = list(files.recall("notes", []))
        self.audited: bool = files.recall("audited", False)
        self.samples_used = 0
        self._signs: set[str] = set(files.recall("audit_signs", []))
        self._processors: set[str] = set(files.recall("processors", []))
        comparable = len(self._processors) == 1 and "own randomness" not in self._signs
        self.stored_on = min(self._processors) if comparable else None
        """The type of processor on which the checkpoint's samples should come out the same."""

    def made_on(self, processor: str) -> None:
        if processor not in self._processors:
            self._processors.add(processor)
            self._files.remember("processors", sorted(self._processors))

    def note(self, finding: Finding) -> None:
        """Enter a finding. The first doubt stands for all, since one cause shows in many ways."""
        self.audited = True
        self._files.remember("audited", True)
        if finding.kind == "own randomness":
            self.warn(finding.words, unless=finding.words.partition(":")[0])
            self.enter(finding.kind)
        elif finding.kind != "agreed" and not self.doubts:
            self.doubt(finding.words, keep=finding.kind == "doubt")

    def enter(self, sign: Literal["retried", "own randomness"]) -> None:
        """Either is harmless alone. Together they mean that failures were replaced, unseen."""
        if sign not in self._signs:
            self._signs.add(sign)
            self._files.remember("audit_signs", sorted(self._signs))
            if len(self._signs) == 2:
                self.doubt(wording.REPLACED)

    def doubt(self, words: str, keep: bool = True) -> None:
        if words not in self.doubts:
            self.doubts.append(words)
            if keep:
                self._files.remember("doubts", [*self._files.recall("doubts", []), words])

    def warn(self, words: str, unless: str | None = None) -> None:
        """Add a warning, unless one that begins with `unless` is there."""
        if not any(note.startswith(unless or words) for note in self.notes):
            self.notes.append(words)
            self._files.remember("notes", list(self.notes))
