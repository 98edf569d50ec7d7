"""Data and scenario files give the clean file's rows, or a message that names the cause."""

import pytest

from distmc import DistmcWarning
from distmc.simulators.tables import read_records
from support.programs import SAVED

CLEAN = "site,load,count\nNorth,1234.5,12\nSouth,-0.25,7\n"
ROWS = [
    {"site": "North", "load": 1234.5, "count": 12},
    {"site": "South", "load": -0.25, "count": 7},
]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=()):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_records(tmp_path / "t.csv", columns)

    return read


@pytest.mark.parametrize("saved", SAVED)
def test_any_encoding_and_line_end(read, saved):
    assert read(SAVED[saved](CLEAN)) == ROWS


LAYOUTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "space after commas": CLEAN.replace(",", ", "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'site,load,count\nNorth,"1234,5",12\nSouth,"-0,25",7\n',
    "thousands": "site;load;count\nNorth;1.234,5;12\nSouth;−0,25;7\n",
    "title": "Loads of May,,\n,,\n" + CLEAN,
    "title with commas": "Loads, May\n\n" + CLEAN,
    "comments": "# exported today\n" + CLEAN + "# East,3,4\n",
    "groups above": "Where,What,\n" + CLEAN,
    "units": CLEAN.replace("\n", "\n,[kN],-\n", 1),
    "excel": "sep=;\n" + CLEAN.replace(",", ";") + ";;\n;;\n",
    "last separator": CLEAN.replace("\n", ",\n"),
    "pandas": ",site,load,count\n0,North,1234.5,12\n1,South,-0.25,7\n",
    "markdown": "```\n|site|load|count|\n|---|---|---|\n|North|1234.5|12|\n|South|-0.25|7|\n```",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(read, layout):
    assert read(LAYOUTS[layout]) == ROWS


def test_one_column_one_row_and_text_alone(read):
    assert read("load\n1,5\n2,25\n") == [{"load": 1.5}, {"load": 2.25}]
    assert read("a,b\n1,5\n") == [{"a": 1, "b": 5}]
    assert read("name,wood\nnow,oak\nnext,ash\n")[1] == {"name": "next", "wood": "ash"}
    assert read('name,on\n"a, b\nc",TRUE\n') == [{"name": "a, b\nc", "on": True}]
    assert read("name,steps\n2030,10\n2030 high,auto\nlow,\n")[1:] == [
        {"name": "2030 high", "steps": "auto"},
        {"name": "low", "steps": ""},
    ]


def test_chosen_columns_alone_are_checked_and_found_with_a_unit_or_in_capitals(read):
    assert read("LOAD [kN],note\n1.5,3\n2.5,n/a\n", ["load"]) == [{"load": 1.5}, {"load": 2.5}]
    assert read("t,T\n1,300\n", ["T"]) == [{"T": 300}]
    with pytest.raises(ValueError, match="no column 'laod'; did you mean 'load'"):
        read(CLEAN, ["laod"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "has a header and no rows"),
        ("1,2.5\n3,4.5\n", "needs a header"),
        ("a,a\n1,2\n", "more than one column called 'a'"),
        (CLEAN + "East,3\n", "has 3 columns, but 2 on line 4"),
        (CLEAN + "East,1,5,3\n", "3 columns, but 4 on line 4"),
        (CLEAN + "Total,1234.25,19\n", "row of totals on line 4"),
        (CLEAN + 'East,1.5,"1,500"\n', "'1,500' as count on line 4, which may mean 1500"),
        (CLEAN + "East,(15.75),3\n", r"'\(15.75\)' as load on line 4"),
        (CLEAN + "East,#DIV/0!,3\n", "'#DIV/0!' as load"),
        (CLEAN + "East,NaN,3\n", "'NaN' as load"),
        (CLEAN + "#3,1.5,3\n", "a row or a comment on line 4"),
        (CLEAN + '"East,1.5,3\n', "quote that is never closed"),
        (CLEAN.replace("\n", "\n,kN,pieces\n", 1), "If that line gives units"),
        (b"PK\x03\x04...", "save it as CSV"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"t.csv .*{cause}"):
        read(content)


@pytest.mark.parametrize("footer", ["Average,617,9.5\n", "Total,1234.25,19\nCount,2,2\n"])
def test_a_summary_is_not_drawn_as_data(read, footer):
    with pytest.raises(ValueError, match=r"has a row of (averages|totals) on line 4"):
        read(CLEAN + footer, ["load"])


def test_a_scenario_may_be_called_average(read):
    assert read("name,rain\ndry,1\naverage,2\n")[1] == {"name": "average", "rain": 2}


@pytest.mark.parametrize("cell", ["5%", "5.5 %", "$5", "5 €"])
def test_a_column_of_formatted_numbers_is_text_and_says_so(read, cell):
    with pytest.warns(DistmcWarning, match="as rate, which the simulator gets as text"):
        assert read(f"n,rate\n1,{cell}\n") == [{"n": 1, "rate": cell}]


def test_a_guess_at_the_code_page_is_shown(read):
    with pytest.warns(DistmcWarning, match="Western European text, as in 'Café'"):
        assert read("site,n\nCafé,1\n".encode("cp1252")) == [{"site": "Café", "n": 1}]
