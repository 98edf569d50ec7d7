"""`outputs` and `read`: the clean file's value, or a failure that names the cause."""

import gzip
import json
import tracemalloc
from pathlib import Path

import pytest

import distmc
from distmc.engine.packing.fingerprint import fingerprint
from distmc.simulators.base import SampleFailed
from distmc.simulators.external import text
from distmc.simulators.external.reading import Collector, Reading, json_values, xml_values
from distmc.simulators.external.reading.outputs import checked_outputs
from support.programs import SAVED, Opened

pytestmark = pytest.mark.filterwarnings("ignore::distmc.DistmcWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, **output):
        (tmp_path / "r").write_bytes(content.encode() if isinstance(content, str) else content)
        outputs = checked_outputs({"y": {"file": "r", **output}})
        with Collector(Reading(outputs=outputs), tmp_path) as collector:
            return collector.value(str(tmp_path), {"r": "r"})["y"]

    return read


# Each holds 2.5, -1 and 1.5.
TABLE = "Time,Cd,Cl\n0.1,2.5,7\n0.2,-1,8\n0.3,1.5,9\n"
XML = '<?xml version="1.0"?>\n<all>\n<é d="2.5"/>\n<in><é d="-1"/></in>\n<é d="1.5"/>\n</all>\n'
KINDS = {
    "column": (TABLE.replace("Cl", "é"), {"column": "Cd"}),
    "json": ('{"é": [\n{"x": 2.5},\n{"x": -1},\n{"x": "1.5"}]}\n', {"json": "é[*].x"}),
    "json lines": ('{"x": 2.5}\n[é] log\n{"x": [-1, 1.5]}\n{"done": true}\n', {"json": "x"}),
    "xml": (XML, {"xml": ".//é", "attribute": "d"}),
    "pattern": ("é = 2.5\né =-1\nother\né = 1.5\n", {"pattern": r"é\s*=\s*(\S+)"}),
}
REDUCED = {"first": 2.5, "last": 1.5, "min": -1, "max": 2.5, "mean": 1, "sum": 3}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_under_each_reduction_and_in_each_encoding(read, kind):
    content, output = KINDS[kind]
    assert {how: read(content, **output, reduce=how) for how in REDUCED} == REDUCED
    for save in [*SAVED.values(), lambda content: gzip.compress(content.encode())]:
        assert read(save(content), **output, reduce="sum") == 3


@pytest.mark.parametrize("kind", KINDS)
def test_the_value_does_not_depend_on_the_pieces_in_which_a_file_is_read(read, kind, monkeypatch):
    content, output = KINDS[kind]
    for size in range(4, 30):
        monkeypatch.setattr(text, "_PIECE", size)
        assert {how: read(content, **output, reduce=how) for how in REDUCED} == REDUCED


TABLES = {
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": TABLE.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": TABLE.replace(",", " ").replace(".", ","),
    "openfoam": "# Force coefficients\n# dragDir : (1 0 0)\n# magUInf : 2e+01\n#\n# "
    + TABLE.replace(",", "   \t"),
    "titles": "Run 7 of 12\nDrag and lift\n\n" + TABLE.replace(",", "  "),
    "units in the header": TABLE.replace(",", " ").replace("Time Cd", "Time (s) Cd [-]"),
    "a row of units": TABLE.replace("\n", "\ns,-,-\n", 1),
    "su2": TABLE.replace("Time,Cd,Cl", '"Time" ,   "CD"  , "CL"'),
    "ruled": "+---+---+\n" + "".join(f"| {row} |\n" for row in TABLE.replace(",", "|").split()),
    "restarted": TABLE.replace("0.3", "Time,Cd,Cl\n0.3"),
    "a message": TABLE.replace("0.3", "Writing fields\n0.3") + "End\n",
    "fortran": "Time Cd Cl\n1 2.5D+00 *****\n2 -1.0D+00 NaN\n3 .15E+01 3\n",
    "one column": "Cd\n2,5\n-1\n1,5\n",
    "labels": "Part,Cd\nfront wing,2.5\nbody,-1\ntail,1.5\n",
}


@pytest.mark.parametrize("layout", TABLES)
def test_a_column_in_any_layout(read, layout):
    assert {how: read(TABLES[layout], column="Cd", reduce=how) for how in REDUCED} == REDUCED


def test_a_column_by_number_with_or_without_a_header(read):
    assert read(TABLE, column=2) == read(TABLE.partition("\n")[2], column=2) == 1.5
    assert read("1 2.5\n2 7\n", column=2, reduce="first") == 2.5
    assert read("# Time forces\n1 ((1 2 3) (4 5 6))\n", column=6) == 5


@pytest.mark.parametrize(
    ("path", "value"),
    [("a.b", 1), ("$.a.b", 1), ("r[1]", 3), ("r.0", 2), ("r[-1]", 3), ('["x.y"]', 4), ("ok", 1)],
)
def test_json_paths(read, path, value):
    document = {"a": {"b": 1}, "r": [2, 3], "x.y": 4, "ok": True, "other": float("nan")}
    assert read(f"[12:00] start\n{json.dumps(document, indent=2)}\ndone\n", json=path) == value


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("case/drag", 2),
        ("/out/case/drag", 2),
        ("out/case[@name='a:1']/drag", 1),
        ("//n:case[1]/drag/text()", 1),
        ("case[drag='2']/@id", 8),
        ("./@time", 9),
    ],
)
def test_xml_paths_ignore_namespaces(read, path, value):
    cases = '<case name="a:1"><drag> 1 </drag></case><case n:id="8"><drag>2</drag></case>'
    assert read(f'<out xmlns="urn:x" xmlns:n="urn:n" time="9">{cases}</out>', xml=path) == value


MEAN = {"reduce": "mean"}


@pytest.mark.parametrize(
    ("content", "output", "cause"),
    [
        (TABLE, {"column": "Cdd"}, r"no column 'Cdd'; did you mean 'Cd'\? \(its columns: Time,"),
        (TABLE, {"column": 4}, "no column 4: it has 3"),
        (TABLE + "0.4,1.2", {"column": "Cd"}, "3 columns, but 2 on line 5"),
        (TABLE + "0.4,NaN,1\n", {"column": "Cd"}, "line 5 has 'NaN' in the column 'Cd'"),
        (TABLE.replace("-1", ""), {"column": "Cd", **MEAN}, "line 3 has ''"),
        (TABLE + "Time,Cl,Cd\n1,2,3\n", {"column": "Cd"}, "a line unlike the rows above"),
        (TABLES["labels"] + "Total,3\n", {"column": "Cd", **MEAN}, "row of totals"),
        (TABLES["labels"] + "Mean,1.5\n", {"column": "Cd", **MEAN}, "row of averages"),
        ("t x Cd\n1 2 3\n1 2 3\n2-2 4\n", {"column": "Cd"}, "3 columns, but 2 on line 4"),
        ("Part Cd\nwing 1\nbody n/a\ntail 2\n", {"column": 2, **MEAN}, "line 3 has 'n/a'"),
        ("t Cd\n1 2.0-1.0\n", {"column": "Cd"}, "'2.0-1.0'"),
        ("t\tCd\n1\t1,234\n", {"column": "Cd"}, "may mean 1234"),
        ("Time,Cd\n", {"column": "Cd"}, "a header and no rows"),
        ("", {"column": "Cd"}, "it is empty"),
        ('{"x": 1}\n{"x": 2', {"json": "x"}, "broken or cut short on line 2"),
        ('{"r": [\n{"x": 1}\n,]}', {"json": "x"}, "broken or cut short on line 3"),
        ('{"x": 1}\n{"x": null}', {"json": "x"}, "x is null"),
        ('{"x": NaN}', {"json": "x"}, "not a finite number"),
        ('{"x": 1, "x": 2}', {"json": "x"}, "'x' twice"),
        ('{"a": {"loss": 1}}', {"json": "a.los"}, "a has no 'los'; did you mean 'loss'"),
        ('{"a": {"loss": 1}}', {"json": "a"}, "a is an object; add one of loss"),
        ('{"a.b": 1}', {"json": "a.b"}, r'write \["a.b"\]'),
        ('[{"x": 1}, {}]', {"json": "[*].x", **MEAN}, r"\[1\] has no 'x'"),
        ("{'x': 1}", {"json": "x"}, "no line starts a JSON object"),
        ('{"x":' * 10**5, {"json": "x"}, "nested too deeply"),
        (XML[:-8], {"xml": ".//é/@d"}, "broken or cut short"),
        (XML, {"xml": ".//trip"}, "its elements are called all, é, in"),
        (XML, {"xml": ".//é"}, "no text; name an attribute or element of it: d"),
        (XML, {"xml": ".//*", "attribute": "d", **MEAN}, r"end the path with \[@d\]"),
        (XML.replace("1.5", "1,5"), {"xml": ".//é/@d"}, "has a comma"),
        ("x = 1\nx =-2\nx = 3\n", {"pattern": r"x = (\S+)", **MEAN}, "(?s)does not fit.*x =-2"),
        ("x =-2\nx = 3\n", {"pattern": r"x = (\S+)", "reduce": "first"}, "does not fit"),
        ("x = nan\nx = 3\n", {"pattern": r"x = (\S+)", "reduce": "max"}, "not a finite number"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-9], {"column": "Cd"}, "compressed, and broken"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_doubtful_result_is_a_failure_that_names_the_cause(read, content, output, cause):
    with pytest.raises(
        SampleFailed, match=f"(?s)no value in the file r: .*{cause.removeprefix('(?s)')}"
    ):
        read(content, **output)


def test_xml_entities_neither_read_files_nor_fill_memory(read, tmp_path):
    (tmp_path / "five").write_text("5")
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    for definition in (f'<!ENTITY e10 SYSTEM "{tmp_path}/five">', f'<!ENTITY e0 "1">{entities}'):
        with pytest.raises(SampleFailed, match="XML is broken"):
            read(f"<!DOCTYPE a [{definition}]><a>&e10;</a>", xml=".")


@pytest.mark.parametrize(
    ("start", "row", "end", "output"),
    [
        ("x,y\n", "2,{}\n", "", {"column": "x"}),
        ("", '{{"x": 2, "y": "{}"}}\n', "", {"json": "x"}),
        ("<a><b>", '<c x="2" y="{}"/>\n', "</b></a>", {"xml": "b/c[@y]/@x"}),
    ],
    ids=["column", "json", "xml"],
)
def test_a_large_file_streams(read, start, row, end, output):
    content = (start + row.format("y" * 2000) * 8000 + end).encode()
    tracemalloc.start()
    try:
        assert read(content, **output, reduce="sum") == 16000
        assert tracemalloc.get_traced_memory()[1] < len(content) / 2
    finally:
        tracemalloc.stop()


def test_what_cannot_stream_has_a_limit(read, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 64)
    monkeypatch.setattr(json_values, "LONGEST_DOCUMENT", 200)
    monkeypatch.setattr(xml_values, "LONGEST_HELD", 200)
    for indent in (None, 1):
        with pytest.raises(SampleFailed, match="over the limit of 200"):
            read(json.dumps({"x": [1] * 200}, indent=indent), json="x")
    with pytest.raises(SampleFailed, match="needs over 200 characters"):
        read("<a>" + "<b>1</b>" * 200 + "</a>", xml="b[last()]")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"outputs": {"y": {"file": "f"}}}, "'y': give exactly one of .* it has none"),
        ({"outputs": {"y": {"column": "a", "json": "a"}}}, "it has column and json"),
        ({"outputs": {"y": {"colum": "a"}}}, "did you mean 'column'"),
        ({"outputs": {"y": {"column": "a", "reduce": "average"}}}, "did you mean 'mean'"),
        ({"outputs": {"y": {"column": 0}}}, "numbered from 1"),
        ({"outputs": {"y": {"json": "a..b"}}}, "not a JSON path"),
        ({"outputs": {"y": {"xml": "a[@"}}}, "not an XML path"),
        ({"outputs": {"y": {"json": "a", "attribute": "b"}}}, "attribute goes with xml"),
        ({"outputs": {"file": "f", "column": "a"}}, "each output has a name"),
        ({"outputs": {"y": {"json": "a"}}, "pattern": "(a)"}, "outputs and pattern both"),
        ({"read": lambda folder: 1}, r"read\(folder, stdout\)"),
    ],
)
def test_a_bad_description_is_refused_at_once(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        distmc.Command(["true"], **keywords)


SOLVER = r"""printf 't,Cd\n1,9\n2,%s\n' $0 > post/f-$0.csv; echo "<a b='$0'/>" > t.xml
echo peak = 4; echo peak = 3; printf '{\n "r": {"loss": 0.5}\n}\n'"""
OUTPUTS = {
    "peak": {"pattern": r"peak = (\S+)", "reduce": "max"},
    "drag": {"file": "post/f-{index}.csv", "column": "Cd"},
    "loss": {"json": "r.loss"},
    "trip": {"file": "t.xml", "xml": ".", "attribute": "b"},
}


def test_several_files_and_standard_output_give_one_sample_on_workers(remote):
    solver = distmc.Command(["sh", "-c", SOLVER, "{index}"], outputs=OUTPUTS)
    result = distmc.estimate(solver, max_samples=8, client=remote.address, audit=False)
    assert list(result.mean.items()) == [("peak", 4), ("drag", 3.5), ("loss", 0.5), ("trip", 3.5)]
    assert sum("'drag' has several values" in each for each in result.warnings) == 1


def test_a_result_left_from_a_run_by_hand_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/f.csv").write_text(TABLE)
    outputs = {"y": {"file": "case/f.csv", "column": "Cd"}}
    solver = distmc.Command(["touch", "f.csv"], files=["case"], outputs=outputs)
    with pytest.raises(SampleFailed, match=r"write the file case/f.csv; its folder holds f.csv"):
        Opened(solver, tmp_path)()


def test_read_gets_the_folder_and_the_text_and_shows_its_own_errors(tmp_path):
    def read(folder, stdout):
        return {"file": float((folder / "x").read_text()), "printed": float(stdout)}

    solver = distmc.Command(["sh", "-c", "echo 2; echo {index} > x"], read=read)
    value = distmc.replay(solver, seed=1, index=5, workers=1)
    assert value == {"file": 5, "printed": 2}
    with pytest.raises(
        SampleFailed, match=r"(?s)read failed.*NotFoundError.*\n    said"
    ) as failure:
        Opened(distmc.Command(["echo", "said"], read=read), tmp_path)()
    assert not failure.value.outside


def test_a_checkpoint_notices_another_way_of_reading():
    ways = [{"outputs": {"y": output}} for _, output in KINDS.values()]
    ways += [{"outputs": {"y": {"column": "Cd", **more}}} for more in (MEAN, {"file": "f"})]
    ways += [{"read": lambda folder, stdout: 1}, {"read": lambda folder, stdout: 2}, {}]
    commands = [distmc.Command(["true"], **way).prepared(None) for way in ways]
    assert len({fingerprint(each.identity()).digest for each in commands}) == len(ways)


def test_a_pattern_that_backtracks_ends_the_run_and_is_blamed_itself():
    solver = distmc.Command(["echo", "converged" * 9, "{seed}"], pattern=r"(?:\w+\s*)+= (\S+)")
    with pytest.raises(
        distmc.SimulatorError, match=r"backtracks.*fault is in the pattern"
    ) as error:
        distmc.estimate(solver, max_samples=200, workers=1, on_failure="skip", sample_timeout=60)
    assert error.value.index == 0


@pytest.mark.parametrize(
    ("start", "count"), [(r"(?:\w+\s*)+", 1), (r"(?:\w+\s+)+", 0), (r"(?:\w++)+", 0), ("(?:)", 0)]
)
def test_a_repeat_inside_a_repeat_gets_a_warning_before_the_run(start, count):
    solver = distmc.Command(["echo", "{seed}"], pattern=start + r"= (\S+)").prepared(None)
    assert ["may backtrack" in each for each in solver.warnings()] == [True] * count
