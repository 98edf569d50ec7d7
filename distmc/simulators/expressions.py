"""A parameter that is arithmetic on others. The text is parsed, and never run as Python."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

MAX_LENGTH = 1000
_MAX_DEPTH = 100

Tree: TypeAlias = float | str | tuple[Any, ...]
"""A number, a name, or an operation and the trees of its arguments."""


def _power(base: float, exponent: float) -> float:
    value = math.pow(base, exponent)  # Python's own would compute 9^9^9 exactly.
    exact = isinstance(base, int) and isinstance(exponent, int) and abs(value) < 2**53
    return round(value) if exact and exponent >= 0 else value


_OPERATORS: dict[str, Callable[..., float]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": _power,
    "USub": operator.neg,
    "UAdd": operator.pos,
}
_OF_ONE = (
    "sqrt exp log log10 log2 floor ceil radians degrees "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    **{name: (getattr(math, name), 1, 1) for name in _OF_ONE.split()},
    "ln": (math.log, 1, 1),
    "abs": (abs, 1, 1),
    "round": (round, 1, 1),
    "atan2": (math.atan2, 2, 2),
    "hypot": (math.hypot, 2, math.inf),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
}
"""Each with the least and greatest number of its arguments."""
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


class Expression:
    """Arithmetic on other parameters, such as "pi * radius^2".

    It may use numbers, `pi`, parentheses, `+ - * / // %`, `^` or `**` for a power, and the usual
    functions. Whole numbers stay whole where the operation allows.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"an expression must be text, not {text!r:.80}")
        if len(text) > MAX_LENGTH:
            raise ValueError(f"an expression may have {MAX_LENGTH:,} characters: {text!r:.80}")
        self.text = " ".join(text.split())
        self.names: list[str] = []
        """The names that it uses. `pi` is the number, unless a parameter has that name."""
        # Stand-ins let a parameter be called "lambda", and keep every keyword from the parser.
        words = {word: f"_{n}" for n, word in enumerate(dict.fromkeys(_NAME.findall(text)))}
        source = _NAME.sub(lambda word: words[word[0]], self.text).replace("^", "**")
        try:
            node = ast.parse(source.replace("−", "-").replace("#", "?"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("is not arithmetic") from None
        self.tree = self._tree(node, {new: word for word, new in words.items()}, 0)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def value(self, values: Mapping[str, Any]) -> float:
        """NaN where there is none, as for the root of a negative number."""
        try:
            return _evaluate(self.tree, values)
        except (ArithmeticError, ValueError):
            return math.nan

    def _tree(self, node: ast.expr, words: dict[str, str], depth: int) -> Tree:
        if depth > _MAX_DEPTH:
            raise self._refusal("is nested too deeply")
        match node:
            case ast.Constant(value=int() | float() as number):
                return number
            case ast.Name(id=name) if name in words:
                if words[name] not in self.names:
                    self.names.append(words[name])
                return words[name]
            case ast.BinOp(op=ast.Mod(), right=ast.UnaryOp()):  # As in "5% + load".
                raise self._refusal("takes % as a remainder; for 5%, write 0.05")
            case ast.BinOp(op=op) if type(op).__name__ in _OPERATORS:
                operation, arguments = type(op).__name__, [node.left, node.right]
            case ast.UnaryOp(op=sign) if type(sign).__name__ in _OPERATORS:
                operation, arguments = type(sign).__name__, [node.operand]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in words:
                if (operation := words[name]) not in FUNCTIONS:
                    known = ", ".join(sorted(FUNCTIONS))
                    raise self._refusal(f"calls {operation}, which is not one of {known}")
                _, least, most = FUNCTIONS[operation]
                if not least <= len(arguments) <= most:
                    needed = f"{least}" if least == most else f"at least {least}"
                    raise self._refusal(
                        f"gives {operation} {len(arguments)} arguments, and it takes {needed}"
                    )
            case _:
                raise self._refusal("is not arithmetic")
        return operation, *(self._tree(each, words, depth + 1) for each in arguments)

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(
            f"the expression {self.text!r:.120} {problem}. It may use parameters, numbers with a "
            "decimal point, + - * / ^ and functions, as in 'pi * max(radius, 0.1)^2'"
        )


def _evaluate(tree: Tree, values: Mapping[str, Any]) -> float:
    if isinstance(tree, tuple):
        function = _OPERATORS.get(tree[0]) or FUNCTIONS[tree[0]][0]
        value = function(*(_evaluate(each, values) for each in tree[1:]))
    else:
        value = values.get(tree, math.pi) if isinstance(tree, str) else tree
    if not math.isfinite(value):  # min and max would hide it.
        raise ValueError
    return value
