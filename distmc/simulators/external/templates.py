"""Text with placeholders: `{seed}`, `{index}` and the names of parameters."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

# A format has no quote, and no space but as a number's sign, so that {"seed": 1}, {seed: 1} and
# {index: i, x: 2} stay the JSON, YAML and JavaScript that they are.
_FORMAT = r"""(?::(?:[^{}\s"']*| [0-9.]*[defgEFG]))?"""
_BRACED_WORD = re.compile(r"(?<![${])\{ *(\w+) *(?::[^{}\n]{0,16})?\}")
_BRACED_FORMULA = re.compile(r"(?<!\$)\{([-+*/%^(),.!\[\]\w ]{1,200})(?::[^{}\s]{0,16})?\}")


class Field(NamedTuple):
    name: str
    format: str = ""


@dataclass(frozen=True)
class Template:
    """Literal text and fields, in turn."""

    parts: tuple[str | Field, ...]

    @classmethod
    def parse(cls, text: str, examples: Mapping[str, object], where: str) -> Template:
        """Find the placeholders named in `examples`, whose values test each format."""
        inner = f"(?:{'|'.join(map(re.escape, examples))}){_FORMAT}"
        placeholder = re.compile(
            r"\{(?:\{\{(?P<wrapped>@)\}\}|\{(?P<literal>@)\}|(?P<plain>@))\}".replace("@", inner)
        )
        parts: list[str | Field] = []
        position = 0
        for match in placeholder.finditer(text):
            parts.append(text[position : match.start()])
            position = match.end()
            if match["literal"]:
                parts.append("{" + match["literal"] + "}")
                continue
            name, _, spec = (match["plain"] or match["wrapped"]).partition(":")
            try:
                format(examples[name], spec)
            except (ValueError, OverflowError) as error:
                raise ValueError(
                    f"{match[0]}{_line(text, match.start())} {where} has a format that does not "
                    f"fit: {error}. Double the braces to leave it as it is"
                ) from None
            # As in Python, three braces give the value between single ones.
            parts += ["{", Field(name, spec), "}"] if match["wrapped"] else [Field(name, spec)]
        parts.append(text[position:])
        return cls(tuple(part for part in parts if part != ""))

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts if isinstance(part, Field)}

    def fill(self, values: Mapping[str, object]) -> str:
        return "".join(
            part if isinstance(part, str) else format(values[part.name], part.format)
            for part in self.parts
        )


def near_misses(text: str, names: Collection[str], where: str) -> Iterator[str]:
    """A warning for each thing in braces that looks like a misspelt placeholder, or a formula."""
    lowered = {name.lower(): name for name in names}
    seen = set()
    for match in _BRACED_WORD.finditer(text):
        word = match[1]
        exact = word in names and re.fullmatch(rf"\{{\w+{_FORMAT}\}}", match[0])
        if exact or word in seen:
            continue
        seen.add(word)
        for nearest in difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.75):
            yield (
                f"{match[0]}{_line(text, match.start())} {where} is not a placeholder and stays "
                f"as it is; did you mean {{{lowered[nearest]}}}?"
            )
    for match in _BRACED_FORMULA.finditer(text):
        formula = match[1].strip()
        used = [word for word in re.findall(r"(?<![\w.])\w+", formula) if word in names]
        # Two words side by side are a statement in a script, as in awk's {print x}.
        if not used or match[1] in names or formula in seen or re.search(r"\w +[\w(]", formula):
            continue
        seen.add(formula)
        yield (
            f"{match[0]}{_line(text, match.start())} {where} is not a placeholder and stays as it "
            f"is. Unless the program works it out itself, write {{{used[0]}}}, or define a "
            "parameter as that expression and put its name in the braces"
        )


def _line(text: str, position: int) -> str:
    number = text.count("\n", 0, position) + 1
    return f" on line {number}" if "\n" in text else ""
