"""Numbers as programs print them. Where a text could be read in two ways, it is refused."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

NUMBER = (
    r"[-+−]?(?:"
    # Fortran drops the exponent's letter to make room for a third digit: 1.5-100.
    r"(?:[0-9]+\.[0-9]*|\.[0-9]+)[-+][0-9]{3}"
    r"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdDqQ][-+−]?[0-9]+)?"
    r")"
)
NOT_FINITE = r"[-+−]?(?i:nan\w*(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)|\*{2,}"

_NUMBER = re.compile(NUMBER)
_HEXADECIMAL = re.compile(r"[-+]?0[xX][0-9a-fA-F]+\.?[0-9a-fA-F]*[pP][-+]?[0-9]{1,4}")
_ANY_NUMBER = re.compile(f"{NUMBER}|{NOT_FINITE}")
_COMMA_DECIMAL = re.compile(r"[-+−]?[0-9]*,[0-9]+(?:[eEdD][-+−]?[0-9]+)?")
_EITHER = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+−]?[1-9][0-9]{0,2}(?P<mark>[.,'’\u00a0\u2009\u202f])[0-9]{3}(?:(?P=mark)[0-9]{3})*"
    r"(?:(?!(?P=mark))[.,][0-9]+)?"
)

# Each of these is matched against the text around a capture, whose two ends are marked by
# "\0" and "\1", and shows that the number goes on beyond it.
_CUT_SHORT = re.compile(
    r"""
      [0-9.] \1 [0-9]
    | \1 \. (?: [0-9] | [eEdDqQ][-+]?[0-9] | \# )
    | \1 (?: [eEdDqQ][-+−]?[0-9] | [ED]\ [0-9]{2}\b )       # the exponent
    | \. [0-9]* \1 [-+][0-9]{3} (?![0-9.])                  # Fortran's, with no letter
    | \1 (?: \# | ['’_\u00a0\u2009\u202f][0-9]{3} )         # 1.#INF, 1'000
    | \1 \ ?[x×*·]\ ?10 (?: \^ | \*\* | [⁻⁰¹²³⁴-⁹] )
    | \0 [-+]?0 \1 [xX][0-9a-fA-F]
    | [0-9] \0 [0-9.]
    | (?<![.]) \. \0 [0-9]+ (?:[eEdDqQ][-+]?[0-9]+)? \1     # only the digits after the point
    | [0-9] \. \0 [0-9]
    | [0-9] \.? [eEdDqQ] (?: [-+−]? \0 [0-9] | \0 [-+−] ) [0-9]* \1  # only the exponent
    | \. [0-9]+ (?: [-+] \0 | \0 [-+] ) [0-9]{3} \1
    | [0-9] ['’_\u00a0\u2009\u202f] \0 [0-9]{3}
    """.replace(r"\0", r"\x00").replace(r"\1", r"\x01"),
    re.VERBOSE,
)
_SIGN_BEFORE = re.compile(r"(?<!-)[-−–]\x00[0-9.]")
# 1,5 and 1,234.5 may be one number, but 1.5,2.5 and 1,2,3 are lists.
_COMMA_AFTER = re.compile(r"\x00[-+−]?[0-9]+\x01,[0-9]|\x00[0-9]{1,3}\.[0-9]{3}\x01,[0-9]+\b(?!\.)")
_COMMA_BEFORE = re.compile(r"(?<![0-9.])[0-9]+(?:\.[0-9]{3})*,\x00(?:[0-9]{3}\.|[0-9]+(?![0-9.]))")


class Unreadable(Exception):
    """A text is not one finite number. The message says why, and completes "it ..."."""


def read_number(text: str) -> float:
    text = text.strip()
    if _NUMBER.fullmatch(text):
        plain = re.sub("[dDqQ]", "e", text.replace("−", "-"))
        number = float(re.sub(r"(?<=[0-9.])(?=[-+])", "e", plain))
    elif _HEXADECIMAL.fullmatch(text):
        try:
            number = float.fromhex(text)
        except OverflowError:
            number = math.inf
    else:
        raise Unreadable(_diagnosis(text))
    if math.isinf(number):
        raise Unreadable("is too large for a float")
    return number


class DecimalMark:
    """Reads the cells of a table, which may have decimal commas or marks between thousands.

    "1,234" could be either, so it is read only as far as the table's other cells show which.
    """

    def __init__(self, cells: Iterable[str], semicolons: bool, typed: bool) -> None:
        """`typed` means that a person may have written them, and so grouped the thousands."""
        shown = {_decimal_mark(cell) for cell in cells} - {None}
        self._decimal = {"."} if not shown and not (semicolons and typed) else shown
        if semicolons and "." not in shown:
            self._decimal.add(",")
        if len(shown) == 2:
            self._decimal = set()

    def plain(self, cell: str) -> str:
        """The cell with a decimal point and no other mark, if it is a number."""
        if _EITHER.fullmatch(cell):
            if (mark := cell[-4]) not in self._decimal:
                whole = cell.replace(mark, "")
                raise Unreadable(
                    f"may mean {whole} or {cell[:-4]} and a fraction; write the table with one "
                    "decimal mark, and none between thousands"
                )
            return cell.replace(",", ".")
        return _unmarked(cell)


def is_number(cell: str) -> bool:
    """Whether a table's cell is meant as a number, be it NaN or written with a decimal comma."""
    return bool(_ANY_NUMBER.fullmatch(_unmarked(cell)))


def _unmarked(cell: str) -> str:
    if _COMMA_DECIMAL.fullmatch(cell):
        return cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell) and (match := _GROUPED.fullmatch(cell)):
        return cell.replace(match["mark"], "").replace(",", ".")
    return cell


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that a cell proves its table to have."""
    if _EITHER.fullmatch(cell) or not is_number(cell):
        return None
    marks = re.findall("[.,]", cell)
    if len(marks) > 1 and len(set(marks)) == 1:  # As in 1,234,567.
        return "," if marks[0] == "." else "."
    return marks[-1] if marks else None


def _diagnosis(text: str) -> str:
    if set(text) == {"*"}:
        return "is what Fortran prints when a number does not fit its format"
    if re.fullmatch(NOT_FINITE, text):
        return "is not a finite number"
    if re.fullmatch(r"[-+−]?[0-9.]*[0-9],[0-9.,]*[0-9]([eEdD][-+]?[0-9]+)?", text):
        return (
            "has a comma that may mark decimals, thousands or a list; "
            "LC_ALL=C in the program's env usually gives a decimal point"
        )
    return "holds several numbers" if len(_NUMBER.findall(text)) > 1 else "is not a number"


def read_capture(match: re.Match[str]) -> float:
    """The number in a match's group, provided that the group holds all of it."""
    text = re.sub(r"(?<=[0-9])[,;]$", "", match[1].strip())  # As in "loss = 1.5, step = 3".
    number = read_number(text)
    start = match.start(1) + len(match[1]) - len(match[1].lstrip())
    end = start + len(text)
    before, after = match.string[max(0, start - 40) : start], match.string[end : end + 40]
    marked = "{}\0{}\1{}".format(
        re.sub("[\0\1]", " ", before), match.string[start:end], re.sub("[\0\1]", " ", after)
    )
    source = match.re.pattern
    if _CUT_SHORT.search(marked) or (_SIGN_BEFORE.search(marked) and "-(" not in source):
        raise Unreadable(r"is only part of a number; (\S+) captures all of one")
    # A comma that the pattern spells out is a separator, by the user's own word.
    spelt = "," in re.sub(r"\{[0-9]*,[0-9]*\}", "", source)
    if (_COMMA_AFTER.search(marked) and not (spelt and match.end() > end)) or (
        _COMMA_BEFORE.search(marked) and not (spelt and match.start() < start)
    ):
        raise Unreadable(
            "may be only part of a number with a comma in it; "
            "if the comma separates two numbers, put it in the pattern"
        )
    return number
