import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmc.simulators.base import SampleFailed
from distmc.simulators.external.reading import Collector, Reading, log, search
from distmc.simulators.external.reading.outputs import checked_patterns
from support.programs import SAVED


def read(output, pattern=None, piece=2**16, warnings=None):
    data = output.encode() if isinstance(output, str) else output
    with Collector(Reading(checked_patterns(pattern)), None) as collector:
        for start in range(0, len(data), piece):
            collector.feed(data[start : start + piece])
        value = collector.value("", {})
    if warnings is None:
        assert not collector.warnings
    else:
        warnings += collector.warnings.values()
    return value


SPELLINGS = {
    "42": 42,
    "-1.5": -1.5,
    "−1.5": -1.5,
    "+.5": 0.5,
    "5.": 5,
    "007": 7,
    "1.5D+02": 150,
    "1.5d2": 150,
    "1.5Q-01": 0.15,
    "+1.5E-003": 0.0015,
    "1.5-100": 1.5e-100,
    "-0.15+101": -1.5e100,
    "0x1.8p+1": 3,
    "\x1b[1;32m2.5\x1b[0m": 2.5,
}


@pytest.mark.parametrize(("text", "number"), SPELLINGS.items())
def test_every_spelling_of_a_number_is_read(text, number):
    assert read(f"step 1\n   {text} \n") == number
    assert read(f"loss = 9\nloss = {text} after 3 steps\n", r"loss = (\S+)") == number


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_float_keeps_all_its_bits(number):
    assert read(repr(number)) == number
    assert read(f"{number:.16E}".replace("E", "D")) == number


@pytest.mark.parametrize("saved", SAVED)
def test_output_reads_the_same_however_it_is_encoded(saved):
    assert read(SAVED[saved]("Température 20 °C\n1.25\n")) == 1.25
    assert read(SAVED[saved]("1\n")) == 1
    text = SAVED[saved]("durée = 1.25\ndone in 3 µs\n")
    assert read(text, r"^durée = (\S+) *$") == 1.25


def test_a_progress_line_that_is_overwritten_does_not_count():
    assert read("10%\r50%\r\x1b[K0.75\n\x1b[0m\n") == 0.75


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,5", "has a comma"),
        ("1,234.5", "has a comma"),
        ("NaN", "is not a finite number"),
        ("-Infinity", "is not a finite number"),
        ("-1.#IND00", "is not a finite number"),
        ("1e999", "is too large"),
        ("*****", "does not fit its format"),
        ("1.5 2.5", "holds several numbers"),
        ("10-100", "holds several numbers"),
        ("1.5-3", "holds several numbers"),
        ("1_000", "holds several numbers"),
        ("loss = 1.5", "is not a number"),
        ("50%", "is not a number"),
        ("١٢", "is not a number"),
        ("[1] 0.5", "is neither a number nor JSON"),
        ('{"a": NaN}', "holds NaN"),
        ('{"a": 1, "a": 2}', "gives a name twice"),
    ],
)
def test_a_last_line_that_is_not_one_number_is_shown_and_refused(line, cause):
    with pytest.raises(SampleFailed, match=f"{re.escape(repr(line))}, .*{cause}"):
        read(f"3.5\n{line}\n")


def test_json_gives_several_outputs():
    assert read('log\n{"a": 1, "b": 2.5e-1}\n') == {"a": 1, "b": 0.25}
    assert read("[1, 2]") == [1, 2]
    assert read("true") is True


@pytest.mark.parametrize("pattern", [None, r"x = (\S+)"])
def test_empty_output_is_named_as_such(pattern):
    with pytest.raises(SampleFailed, match="standard output: it is empty"):
        read(" \r\n", pattern)


def test_each_named_output_takes_its_last_match():
    patterns = {"a": r"a=(\S+)", "b": re.compile(r"^B=(\S+)$", re.IGNORECASE)}
    assert read("a=1\nb=2\na=3\nend 4\n", patterns) == {"a": 3, "b": 2}


def test_a_pattern_that_matches_nothing_shows_the_end_of_the_log():
    with pytest.raises(SampleFailed, match=r"matches nothing. The text ends:\n    no vec"):
        read("no vector v(out)\n", r"v\(out\) = (\S+)")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("x = 1.5", r"x = (\d+)"),
        ("x = 15", r"x = (\d)"),
        ("x = 1.5e-07", r"x = ([\d.]+)"),
        ("x = 1.5D+02", r"x = ([-+\d.eE]+)"),
        ("x = 1.e5", r"x = (\d+)"),
        ("x = 1.5e-07", r"x = (\d\.\de-\d)"),
        ("x = 0.15E 02", r"x = ([\d.]+)"),
        ("x = 1.5-100", r"x = ([\d.]+)"),
        ("x = 1,5", r"x = ([\d.]+)"),
        ("x = 1,234.5", r"x = (\d{1,3})"),
        ("x = 1.234,5", r"x = ([\d.]+)"),
        ("x = 1'234.5", r"x = ([\d.]+)"),
        ("x = 1\u202f234", r"x = (\S+)"),
        ("x = 1.#INF", r"x = ([\d.]+)"),
        ("x = 0x1p3", r"x = ([\d.]+)"),
        ("x = 1.5 × 10^3", r"x = (\S+)"),
        ("x = -1.5", r"x\D*([\d.]+)"),
        ("x = −1.5", r"(-?[\d.]+)"),
        ("x = 12.5", r"x.*(\d\.\d+)"),
        ("x = 1.5", r"(\d+)$"),
        ("x = .5", r"(\d+)"),
        ("x = 1.5e+07", r"([\d.]+)$"),
        ("x = 1.5e-07", r"(-?[\d.]+)"),
        ("x = 1.5+100", r"([\d.]+)$"),
        ("x = 1,5", r"([\d.]+)$"),
        ("x = 1,234.5", r"([\d.]+)$"),
    ],
)
def test_a_capture_of_part_of_a_number_is_refused(text, pattern):
    with pytest.raises(SampleFailed, match=f"part of a number.*\n    {re.escape(text)}"):
        read(text + "\n", pattern)


@pytest.mark.parametrize(
    ("text", "pattern", "number"),
    [
        ("The loss is 1.5.", r"is (\d+\.\d+)", 1.5),
        ("The count is 15.", r"is (\d+)", 15),
        ("took 1.5s", r"took ([\d.]+)", 1.5),
        ("gap 1.5eV", r"gap ([\d.]+)", 1.5),
        ("x=1.5,2.5", r"x=([\d.]+)", 1.5),
        ("x=1.5,2.5", r"([\d.]+)$", 2.5),
        ("x=0.125,2.5", r"x=([\d.]+)", 0.125),
        ("x=15, y=3", r"x=(\d+)", 15),
        ("x = 1.5, y = 3", r"x = (\S+)", 1.5),
        ("1.5 s\n3 steps", r"(\d+\.\d+) s", 1.5),
        ("3,4,5", r"^\d+,(\d+),", 4),
        ("loss......15", r"loss\.+(\d+)", 15),
        ("loss ---- 15", r"loss[- ]+(\d+)", 15),
        ("gain = -1.5", r"gain = -(\S+)", 1.5),
        (" 1.5000-2.3000", r"^(.{7})", 1.5),
        (" 1.5000-2.3000", r"^.{7}(.{7})", -2.3),
        ("score 7/10", r"score (\d+)", 7),
        ("x = 1.5 (test)\nx = 2 (train)", r"x = (\S+) \(test\)", 1.5),
        ("x = 1.5\nx = information", r"x = ([\d.]+)", 1.5),
        ("1.5\ndone in 3 steps", r"(\d+\.\d+)", 1.5),
        ("result:\n  1.5", r"result:\s+(\S+)", 1.5),
    ],
)
def test_a_whole_number_is_read_whatever_stands_beside_it(text, pattern, number):
    assert read(text + "\n", pattern) == number


@pytest.mark.parametrize("last", ["NaN", "-inf", "*****", "-2.5", "3"])
@pytest.mark.parametrize(
    "pattern", [r"loss = (\d+\.\d+)", r"(?:loss|cost) = (?P<x>[0-9]+\.(?:\d+))"]
)
def test_an_earlier_line_never_stands_in_for_a_last_value_that_the_pattern_misses(last, pattern):
    with pytest.raises(SampleFailed, match=f"does not fit the last value, '{re.escape(last)}'"):
        read(f"loss = 1.5\nloss = {last}\n", pattern)


@pytest.mark.parametrize(
    ("first", "last", "pattern"),
    [
        ("loss = 1.0E+01", "loss =-1.5E+00", r"loss = (\S+)"),
        ("loss = 9.5", "loss =  2.5", r"loss = (\S+)"),
        ("loss = 9.5", "loss =*****", r"loss =\s+(\S+)"),
        ("loss = 9.5", "loss\u00a0=\u00a02.5", r"loss = (\S+)"),
        ("loss=9.5", "loss = 2.5", r"loss=(\S+)"),
        ("loss: 9.5", "loss :\t2.5", r"loss: (\S+)"),
        ("peak stress 9.5", "peak  stress 2.5", r"peak stress (\S+)"),
        ("stress 9999.5", "stress10000.5", r"stress +(\S+)"),
        ("loss = 9.5", "loss = 2.5 ", r"loss = (\S+)$"),
        ("loss = 9.5 m", "loss = 2.5  m", r"loss = ([\d.]+) m"),
        ("loss = 9.5", "loss =-2.5", r"(?<=loss = )(\S+)"),
        ("loss = 9.5", "loss =-2.5", r"(?x) loss \  = [ ] (\S+)  # the (last) one"),
        ("  99 loss 9.5", "1000 loss 2.5", r"^ +\d+ loss (\S+)"),
        ("  1 9.5", "  2-2.5", r"^\s*\d+\s+(\S+)"),
    ],
)
def test_a_later_line_that_is_missed_only_by_its_spacing_is_shown(first, last, pattern):
    assert read(f"{last}\n{first}\n", pattern) > 9
    with pytest.raises(SampleFailed, match=f"(?s)does not fit.*{re.escape(last.strip())}"):
        read(f"{first}\n{last}\n", pattern)


@pytest.mark.parametrize(
    ("later", "pattern"),
    [("x2 = 7", r"x (\S+)"), ("max=7", r"x (\S+)"), ("my_x  7", r"x (\S+)"), ("x", r"x (\S+)")],
)
def test_a_later_line_about_something_else_is_no_near_miss(later, pattern):
    assert read(f"x 1.5\n{later}\n", pattern) == 1.5


@pytest.mark.parametrize("word", ["val_loss", "val/loss", "logloss"])
def test_a_last_match_inside_a_word_gets_a_warning_if_others_are_whole(word):
    text, warnings = f"loss = 1 {word} = 2\n", []
    assert read(text, r"loss = (\S+)", warnings=warnings) == 2
    assert [f"took a value from {word!r}" in each for each in warnings] == [True]
    assert read(text, r"(?<!\S)loss = (\S+)") == 1
    assert read(f"{word} = 2\n", r"loss = (\S+)") == 2
    assert read(f"{word} = 2 loss = 1\n", r"loss = (\S+)") == 1


def test_a_later_line_that_a_caret_leaves_out_gets_a_warning():
    text, warnings = "loss = 1\n  loss = 2\n", []
    assert read(text, r"^loss = (\S+)", warnings=warnings) == 1
    assert ["indented" in each for each in warnings] == [True]
    assert read(text, r"^(?!\s)loss = (\S+)") == 1
    assert read(text, r"^\s*loss = (\S+)") == 2


@pytest.mark.parametrize("indent", [None, 0, 2])
def test_indented_json_after_a_log_is_read(indent):
    for value in ({"a]": 1, "b": 2.5}, [1, 2.5]):
        assert read(f'[info] {{"a": 0}}\n{json.dumps(value, indent=indent)}\n') == value
    with pytest.raises(SampleFailed, match="neither a number nor JSON"):
        read('{\n"a": 1\nwarning\n}')


def test_a_bad_value_that_a_later_one_replaces_does_no_harm():
    assert read("loss = NaN\nloss = 1.5\n", r"loss = (\S+)") == 1.5
    assert read("loss = NaN\nloss = 1.5\n", r"loss = ([\d.]+)") == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@given(before=st.integers(0, 900), after=st.integers(0, 900), piece=st.integers(1, 300))
def test_the_value_does_not_depend_on_where_the_output_is_cut(encoding, before, after, piece):
    value = "\x1b[32m-123.456e-2\x1b[0m"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(log, "_WINDOW", 64)
        patch.setattr(search, "LONGEST_MATCH", 40)
        text = "x = 7\r\n" + "é\r\n" * before + f"x = {value}\r\n" + "ax = 5\r\n" * after
        assert read(text.encode(encoding), r"^x = (\S+)$", piece) == -1.23456
        text = "7\r\n" * before + value + " \r\n" * after
        assert read(text.encode(encoding), None, piece) == -1.23456


def test_a_last_line_beyond_the_limit_is_refused_and_not_cut():
    with pytest.raises(SampleFailed, match="over the limit of 4,194,304 characters"):
        read("1" + "0" * 5 * 2**20 + "\n")


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"loss = \S+", "has 0 groups, and needs exactly one"),
        (r"v(out) = (\S+)", r"has 2 groups.*Write \\\( for a parenthesis"),
        ("(", "is not a regular expression"),
        ({"a": "a"}, "the pattern of 'a' 'a' has 0 groups"),
        ({}, "must have 1 to 10,000 entries"),
        ({str(n): "(a)" for n in range(10_001)}, "this one has 10,001"),
    ],
)
def test_a_bad_pattern_is_refused(pattern, message):
    with pytest.raises(ValueError, match=message):
        checked_patterns(pattern)
