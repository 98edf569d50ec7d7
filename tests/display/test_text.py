import math
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from distmc.display import formatting
from distmc.display.estimates import student_quantile
from support.results import HOSTILE, empty, made_up, unbounded

floats = st.floats(allow_nan=False, allow_infinity=False)


def test_a_converged_result_reads_as_one_line():
    assert str(made_up()) == (
        "1.0031 ± 0.0099 (95% confidence, guaranteed if kurtosis ≤ 50), 4,660 samples"
    )


@settings(max_examples=300)
@given(st.lists(floats, min_size=3, max_size=3).map(sorted), floats)
@example([-1.7e308, 1.7e308, 1.7e308], 0.0)
@example([0.0, 0.0, 5e-324], 0.0)
@example([math.nextafter(0.1, 0), 0.1, math.nextafter(0.1, 1)], 0.0)
@example([0.99315, 1.00314, 1.01313], 0.01)
def test_what_is_printed_contains_the_interval(ordered, tolerance):
    low, mean, high = ordered
    # A float may stand for its shortest decimal, unless the interval is only a few floats wide.
    narrow = 0 < high - low <= 200 * math.ulp(high)
    ends = [Fraction(end if narrow else repr(end)) for end in (low, high)]
    centre, width = map(Fraction, formatting.plus_minus(mean, low, high, tolerance))
    assert centre - width <= ends[0] <= ends[1] <= centre + width
    assert width <= Fraction(6, 5) * (ends[1] - ends[0] + narrow * Fraction(math.ulp(mean)))
    start, end = map(Fraction, formatting.bounds(low, high).strip("[]").split(", "))
    assert start <= ends[0] <= ends[1] <= end


@pytest.mark.parametrize(
    ("mean", "width", "expected"),
    [
        (1.00314, 0.009996, "1.00314 ± 0.01000 "),
        (0.99677866, 0.009999999, "0.99678 ± 0.01001 "),
        (56789.0, 1234.0, "56789 ± 1234 "),
        (1.5e300, 1.234e297, "1.5000e+300 ± 1.3e+297 "),
        (-1.5e-300, 1.234e-303, "-1.5000e-300 ± 1.3e-303 "),
        (-1e-9, 0.00985, "0.0000 ± 0.0099 "),
        (0.1, 0.0, "0.1 ± 0 "),
    ],
)
def test_digits_suit_the_width_and_a_met_tolerance_looks_met(mean, width, expected):
    assert str(made_up(mean, width)).startswith(expected)


@given(st.floats(min_value=0, max_value=1, exclude_min=True, exclude_max=True))
def test_the_confidence_is_never_rounded_up(alpha):
    level = Fraction(formatting.confidence(alpha).rstrip("%"))
    assert level <= 100 * (1 - Fraction(Decimal(repr(alpha)))) < level + Fraction(1, 50)


def test_a_lopsided_interval_is_spelt_out():
    result = made_up(0.0, 0.001, interval=(0.0, 0.001))
    assert str(result).startswith("0.0000 ± 0.0010 within [0.00000, 0.00100] (95% confidence")


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (unbounded(), "1.003 ± 0.030 (approximate 95% interval, not guaranteed"),
        (unbounded(std_error=0.0), "1.0031 (no interval, not guaranteed"),
        (unbounded(n_samples=1, std_error=math.nan), "(no interval, not guaranteed"),
        (empty(), "no estimate, 0 samples; still running"),
        (empty(abs_tol={"a": 0.1}), "no estimate"),
        (made_up(guaranteed=False, assumption=None), "a heuristic with no guarantee"),
        (made_up(guaranteed=False, doubts=("Heavy tails.",)), "not guaranteed: in doubt"),
        (made_up(guaranteed=False, status="max_time"), "(nominal 95% confidence, not guaranteed)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_proved_says_so(result, words):
    assert words in str(result)
    assert "guaranteed if" not in (str(result) + result._repr_html_()).lower()
    assert not re.search(r"\b(nan|inf)\b", str(result) + result._repr_html_())


@pytest.mark.parametrize(
    ("status", "words", "label"),
    [
        ("max_samples", "max_samples reached before the tolerance was met", "Tolerance not met"),
        ("max_time", "max_time reached before the tolerance was met", "Tolerance not met"),
        ("cancelled", "cancelled before the end", "Cancelled"),
        ("failed", "the run failed before the end", "Failed"),
        ("running", "still running", "Unfinished"),
    ],
)
def test_a_run_short_of_its_tolerance_says_why(status, words, label):
    assert str(made_up(status=status)).endswith(f"4,660 samples; {words}")
    assert label in made_up(status=status)._repr_html_()


def test_a_spent_budget_is_no_shortfall_without_a_tolerance():
    result = made_up(status="max_samples", abs_tol=0.0, max_samples=4660)
    assert str(result).endswith("4,660 samples")
    assert "Budget spent" in result._repr_html_()


@pytest.mark.parametrize(("failed", "share"), [(1, "0.021%"), (1165, "25%"), (4659, "over 99%")])
def test_skipped_samples_are_disclosed_with_their_share(failed, share):
    result = made_up(n_failed=failed)
    for shown in (str(result), result._repr_html_()):
        assert "mean is of the runs that succeed" in shown
        assert f"{failed:,} failed ({share})" in shown


def test_a_report_only_output_stands_outside_the_guarantee():
    result = made_up(
        {"wait": 1.0, "queue": 5.0},
        abs_tol={"wait": 0.01, "queue": math.inf},
        interval=({"wait": 0.991, "queue": -math.inf}, {"wait": 1.009, "queue": math.inf}),
    )
    assert str(result).splitlines() == [
        "wait: 1.0000 ± 0.0090",
        "queue: 5.0000 ± 0.0057 (report only, approximate)",
        "2 outputs (95% confidence, guaranteed if kurtosis ≤ 50), 4,660 samples",
    ]
    assert "not marked “report only”" in result._repr_html_()


def test_many_outputs_print_briefly_with_the_guaranteed_ones_kept():
    result = made_up(np.arange(1000.0), abs_tol=(math.inf,) * 998 + (0.01, 0.01))
    lines = str(result).splitlines()
    assert len(lines) == 22
    assert lines[-3:-1] == ["[999]: 999.0000 ± 0.0099", "… and 980 more"]
    assert "95% joint confidence" in lines[-1]
    assert len(result._repr_html_()) < 10_000


def test_names_cannot_steer_a_terminal_or_flood_it():
    printed = str(made_up({"a\x1b[2J\n\udc80": 1.0, "b" * 5000: 2.0}))
    assert printed.startswith(r"a\x1b[2J\n\udc80: 1.0000")
    assert len(printed) < 300


def test_markup_in_names_and_warnings_stays_text_in_a_notebook():
    markup = made_up({HOSTILE: 1.0}, warnings=(HOSTILE,), assumption=HOSTILE)._repr_html_()
    assert markup.count("&lt;/script&gt;") == 3
    assert "<img" not in markup
    assert markup.startswith('<div class="tex2jax_ignore mathjax_ignore">')


@pytest.mark.parametrize("freedom", [2, 3, 9, 100, 10**9])
@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.01])
def test_approximate_intervals_use_students_t(alpha, freedom):
    expected = stats.t.isf(alpha / 2, freedom)
    assert student_quantile(alpha, freedom) == pytest.approx(expected, rel=0.15 / freedom + 1e-6)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.25, "0.25 s"), (59.7, "1 min 0 s"), (7300, "2 h 1 min"), (1e6, "12 days")],
)
def test_durations_read_in_everyday_units(seconds, words):
    assert formatting.duration(seconds) == words


@pytest.mark.parametrize(
    ("rate", "words"), [(2.5e7, "25M/s"), (999.9, "1k/s"), (0.5, "30/min"), (0.001, "3.6/h")]
)
def test_rates_read_in_everyday_units(rate, words):
    assert formatting.rate(rate) == words


def test_an_interval_a_few_floats_wide_is_not_printed_narrower_than_it_is():
    high = 1 + 2.0**-52
    assert Decimal(formatting.bounds(1.0, high).strip("[]").split(", ")[1]) >= Decimal(high)
    centre, width = map(Decimal, formatting.plus_minus(1.0, 1.0, high))
    assert centre + width >= Decimal(high)
