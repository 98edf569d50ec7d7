import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmc.simulators.external import text
from distmc.simulators.external.templates import Template, near_misses

VALUES = {"seed": 12, "index": 3, "load": 0.1 + 0.2, "σ": 2.5}


def fill(source):
    return Template.parse(source, VALUES, "in deck").fill(VALUES)


@pytest.mark.parametrize(
    ("source", "filled"),
    [
        ("--seed={seed} {index}{index}", "--seed=12 33"),
        ("{load} {σ}", "0.30000000000000004 2.5"),
        ("{load:10.4e}|{load: .2f}|{seed:05d}", "3.0000e-01| 0.30|00012"),
        ("{{seed}} {{load:.2f}}", "{seed} {load:.2f}"),
        ("R1 {{{load:.1f}}}", "R1 {0.3}"),
        ('{"a":{"seed":{seed}}}', '{"a":{"seed":12}}'),
        ("{unif({load:.1f},0.5)}", "{unif(0.3,0.5)}"),
    ],
)
def test_placeholders_are_filled_in(source, filled):
    assert fill(source) == filled


@pytest.mark.parametrize(
    "source",
    ["{unif(1k,0.5)}", "{{other}} {} {0} }{", "{seed: 1}", "{index: i, x: 2}", "${HOME} %s \\1"],
)
def test_all_other_braces_stay(source):
    assert fill(source) == source


def test_a_format_that_does_not_fit_is_refused_with_its_line():
    with pytest.raises(
        ValueError, match=r"\{load:d\} on line 2 in deck has a format that does not"
    ):
        fill("title\n{load:d}\n")


@given(st.binary())
def test_decoding_and_encoding_keep_every_byte(data):
    data = b"# title " * 80 + data
    assert text.encode(*text.decode(data)) == data


@pytest.mark.parametrize("slip", ["{sede}", "{Seed}", "{ seed }", "{seeds:d}", "{laod}"])
def test_a_near_miss_gets_one_warning(slip):
    [warning] = near_misses(f"a\n{slip} {slip}", VALUES, "in deck")
    assert warning.startswith(f"{slip} on line 2 in deck is not a placeholder")
    assert warning.endswith("did you mean {load}?" if "a" in slip else "did you mean {seed}?")


def test_placeholders_and_unrelated_braces_get_no_warning():
    source = "{seed} {load:.2f} {{seed}} ${SEED} {print load} {unif(1k,0.5)} ${load%.*}"
    assert not list(near_misses(source, VALUES, "in deck"))


@pytest.mark.parametrize(
    "formula", ["{load*2}", "{load / 1e3:.2f}", "{sqrt(load)}", "{-load}", "{{ load }}", "{load!r}"]
)
def test_a_formula_in_braces_stays_and_gets_one_warning(formula):
    assert fill(formula) == formula
    [warning] = near_misses(f"a\n{formula} {formula}", VALUES, "in deck")
    assert "on line 2 in deck is not a placeholder" in warning
    assert "define a parameter as that expression" in warning
