"""Numbers for people to read, rounded so that they never claim more than is known."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal, localcontext

UNKNOWN = "–"
_EXACT = Context(prec=2000)  # Enough for the difference of any two floats.


def plus_minus(mean: float, low: float, high: float, tolerance: float = 0.0) -> tuple[str, str]:
    """A centre and a width that, as printed, contain the finite interval [low, high].

    The width has two digits, or more if rounding would make a `tolerance` that is met look missed.
    """
    if low == mean == high:
        return _shortest(mean), "0"
    with localcontext(_EXACT):
        middle, (start, end) = _decimal(mean), _ends(low, high)
        exact = max(middle - start, end - middle)
        if exact <= 100 * math.ulp(mean):
            # Digits of the mean down to the width's would be noise from its binary form.
            return _shortest(mean), f"{_rounded(exact, exact.adjusted() - 1, ROUND_CEILING):.1e}"
        size = max(abs(middle), exact)
        first = _last_place(exact, size)
        # If no length will do, the last shows how small the excess is.
        for place in (first, first - 1, first - 2, first - 1):
            centre = _rounded(middle, place, ROUND_HALF_EVEN)
            width = _rounded(max(centre - start, end - centre), place, ROUND_CEILING)
            if not float(exact) <= tolerance < float(width):
                break
        return _written(centre, size), _written(width, size)


def bounds(low: float, high: float) -> str:
    """An interval, rounded outwards to three digits of its length."""
    if low == high or not math.isfinite(high - low):
        return f"[{_shortest(low)}, {_shortest(high)}]"
    with localcontext(_EXACT):
        start, end = _ends(low, high)
        size = max(abs(start), abs(end))
        place = _last_place((end - start) / 10, size)
        start, end = _rounded(start, place, ROUND_FLOOR), _rounded(end, place, ROUND_CEILING)
        return f"[{_written(start, size)}, {_written(end, size)}]"


def confidence(alpha: float) -> str:
    """1 − alpha as a percentage, never rounded up."""
    with localcontext(_EXACT):
        risk = 100 * _decimal(alpha)
        level = _rounded(100 - risk, max(risk.adjusted() - 3, -10), ROUND_FLOOR)
        return f"{level.normalize():f}%"


def share(part: int, whole: int) -> str:
    """A percentage that reads as 0% or 100% only if it is."""
    percent = 100 * part / whole
    if 99 < percent < 100:
        return "over 99%"
    return f"{percent:.0f}%" if percent >= 10 else f"{Decimal(f'{percent:.2g}'):f}%"


def figure(value: float, digits: int = 4) -> str:
    """A number that carries no guarantee."""
    if math.isnan(value):
        return UNKNOWN
    if 1000 <= abs(value) < 10**9 and digits <= 6:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def count(n: int, noun: str) -> str:
    """A number of things. Only a forecast is so large that it needs an exponent."""
    return f"{integer(n)} {noun}{'' if n == 1 else 's'}"


def integer(n: int) -> str:
    return f"{n:,}" if n < 10**15 else f"{Decimal(n):.1e}"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.2g} s" if seconds >= 0.01 else "under 0.01 s"
    if seconds >= 100 * 365 * 86400:
        return "over 100 years"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s" if minutes else f"{rest} s"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours < 48 else f"{round(hours / 24):,} days"


def rate(per_second: float) -> str:
    """Samples in a second, or for a slow simulator in a minute or an hour."""
    for scale, suffix in ((1e9, "G/s"), (1e6, "M/s"), (1e3, "k/s"), (1, "/s"), (1 / 60, "/min")):
        if per_second >= 0.9995 * scale:
            return f"{per_second / scale:.3g}{suffix}"
    return f"{per_second * 3600:.3g}/h"


def _decimal(value: float) -> Decimal:
    """The shortest decimal that reads back as the float, so that 0.001 is not rounded up."""
    return Decimal(repr(float(value)))


def _ends(low: float, high: float) -> tuple[Decimal, Decimal]:
    """Where an interval is a few floats wide, its shortest decimals may lie well inside it."""
    if high - low <= 200 * math.ulp(high):
        return Decimal(float(low)), Decimal(float(high))
    return _decimal(low), _decimal(high)


def _shortest(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _is_plain(size: Decimal) -> bool:
    return -5 <= size.adjusted() < 9


def _last_place(width: Decimal, size: Decimal) -> int:
    """The power of ten of the width's second digit. Without an exponent, units are kept."""
    return min(width.adjusted() - 1, 0) if _is_plain(size) else width.adjusted() - 1


def _rounded(value: Decimal, place: int, rounding: str) -> Decimal:
    return value.quantize(Decimal(1).scaleb(place), rounding)


def _written(value: Decimal, size: Decimal) -> str:
    if _is_plain(size):
        return f"{value:zf}"
    return f"{value:e}" if value else "0"
