"""Each feature from a job file or flags, through run, plan, replay and report."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest
from scipy import stats

import distmc
from support.programs import SAVED, in_process, script

MODEL = """\
from pathlib import Path

def load():
    global OFFSET
    OFFSET = float(Path("offset.txt").read_text())

def shifted(rng, x):
    return OFFSET + x

def ward(rng, beds=20, staff=3):
    return 100 / beds + 3 / staff + rng.normal(0, 10 / beds)

def fragile(rng, beds):
    x = rng.random()
    return 1 / 0 if beds == 24 and x > 0.9 else x

def echo(rng, **values):
    return values

def product(rng, a, b):
    return a * b + rng.normal(0, 0.01)

def with_control(rng):
    u = rng.random()
    return {"y": u + 0.05 * rng.random(), "u": u}

def curve(rng):
    return {"mass": 5.0, "cost": 1 + rng.random(), "wait": 2 + rng.random()}

def nested(rng):
    import pandas
    return {"grid": [[1, 2], [3, 4]], "frame": pandas.DataFrame({"x": [5.0]}, index=["a"])}

def mesh(rng, cells):
    return rng.normal() * (1 + 0.1 / cells) + 1 / cells

def read(folder, stdout):
    return float((folder / "out.csv").read_text().split(",")[-1])
"""
HERE = "--workers 0 --seed 7"


@pytest.fixture(autouse=True)
def model(folder):
    Path("m.py").write_text(MODEL)


def command(line, status=0):
    done = in_process(*shlex.split(line))
    assert done.returncode == status, done.stderr
    return done


def run(line, status=0):
    return json.loads(command(f"run {HERE} --no-audit --json {line}", status).stdout)


def replay(line):
    return json.loads(command(f"replay {HERE} {line}").stdout)


def table(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("setup", ["load", "m.py:load"])
def test_a_function_has_a_setup_files_and_parameters(setup):
    Path("offset.txt").write_text("100")
    job = f"m.py:shifted --setup {setup} --file offset.txt --parameter 'x=uniform(min=1, max=3)'"
    found = run(f"{job} --abs-tol 0.2 --checkpoint c --samples s.csv")
    assert found["mean"] == pytest.approx(102, abs=0.2)
    assert replay(f"{job} --index 5") == float(table("s.csv")[5]["value"])
    Path("offset.txt").write_text("200")
    assert "--accept-changed" in command(f"run {HERE} {job} --abs-tol 1 --checkpoint c", 2).stderr


def test_the_parameters_are_shown_on_standard_error_and_in_the_report():
    line = "m.py:product --parameter a=uniform(46,54) --parameter 'b=2 * a' --max-samples 20"
    done = command(f"run {HERE} --no-audit {line} --checkpoint c.sqlite")
    heading, a, b = [line.split() for line in done.stderr.splitlines()[1:4]]
    assert heading == ["Parameter", "Range", "Mean", "Std.", "deviation"]
    assert a == ["a", "46", "to", "100", "73", "15.588"]
    assert float(b[-2]) == pytest.approx(146, rel=0.03)
    command("report c.sqlite")
    page = Path("c.html").read_text()
    assert "46 to 100" in page
    assert "distmc run --workers 0" in page


def test_a_job_file_draws_the_same_values_as_python():
    Path("job").mkdir()
    Path("job/rows.csv").write_text("Site A\n\nWind [m/s];T;note\n1,5;10;x\n2,5;20;y\n")
    Path("job/job.toml").write_text(
        'simulator = "../m.py:echo"\n[parameters]\nx = "normal(mean=1, sd=2)"\nn = 3\n'
        '"wind, temp" = { file = "rows.csv", columns = ["wind", "T"] }\n'
    )
    twin = distmc.Function(
        lambda rng, **values: values,
        parameters={"x": stats.norm(1, 2), "n": 3, ("wind", "temp"): [(1.5, 10), (2.5, 20)]},
    )
    for index in range(4):
        expected = distmc.replay(twin, seed=7, index=index, workers=0)
        assert replay(f"job/job.toml --index {index}") == expected
    Path("here.csv").write_text("z\n8\n")
    assert replay("""job/job.toml --index 0 --parameter 'z={file="here.csv"}'""")["z"] == 8


@pytest.mark.parametrize(
    "reading", ["[outputs]\nv = { file = 'out.csv', column = 'Cd' }", "read = 'm.py:read'"]
)
def test_a_programs_value_is_read_from_its_own_file(reading):
    script("solver", 'printf "t,Cd\\n0,9\\n1,%s\\n" "$1" > out.csv')
    Path("job.toml").write_text(
        "command = ['./solver', '{area}']\nparameters = { r = 3, area = 'r^2 / 2' }\n" + reading
    )
    assert replay("job.toml --index 0") in (4.5, {"v": 4.5})


def test_a_constant_output_gets_the_text_that_lets_it_pass():
    doubted = command(f"run {HERE} --no-audit m.py:curve --rel-tol 5%", 4).stderr
    assert "--allow-constant" in doubted
    for way_out in ("--abs-tol mass=inf", "--allow-constant"):
        assert run(f"m.py:curve --rel-tol 5% {way_out}")["guaranteed"]
    found = run("m.py:curve --abs-tol 0.1,mass=inf --table t.csv")
    rows = {row["output"]: float(row["mean"]) for row in table("t.csv")}
    assert rows == found["mean"]


def test_replay_prints_nested_outputs_as_a_result_holds_them():
    assert replay("m.py:nested --index 0") == run("m.py:nested --max-samples 2")["mean"]


def test_controls_take_fewer_runs_and_plan_says_so():
    job = "m.py:product --parameter 'a=normal(5, 1)' --parameter 'b=normal(3, 1)' --abs-tol 0.02"
    found = run(f"{job} --controls parameters")
    assert found["mean"] == pytest.approx(15, abs=0.02)
    assert found["n_samples"] < 5000
    plan = command(f"plan {HERE} {job} --controls parameters --pilot-samples 300 --json")
    assert json.loads(plan.stdout)["n_samples"] < 5000
    found = run("m.py:with_control --controls u=0.5 --abs-tol 0.003")
    assert found["mean"]["y"] == pytest.approx(0.525, abs=0.003)
    assert found["n_samples"] < 5000


def test_levels_share_the_job_and_each_keeps_its_own_settings():
    def write(costs):
        Path("job.toml").write_text(
            'simulator = "m.py:mesh"\nabs_tol = 0.1\n'
            + "".join(
                f"[[levels]]\n{cost}\nparameters = {{ cells = {cells} }}\n"
                for cost, cells in zip(costs, (1, 4), strict=True)
            )
        )

    write(["cost = 1", "cost = 64"])
    found = run("job.toml --parameter cells=9")
    assert found["mean"] == pytest.approx(0.25, abs=0.1)
    assert found["n_calls"][0] > found["n_calls"][1]
    assert isinstance(replay("job.toml --index 0"), float)
    write(["cost = 1", ""])
    assert "table 2 of [[levels]] needs a cost" in command("run job.toml", 2).stderr
    write(["", ""])
    assert "cost" in command(f"plan {HERE} job.toml --pilot-samples 50").stdout


def test_vary_compares_scenarios_with_a_baseline():
    job = "m.py:ward --vary beds=20,25 --baseline beds=20 --abs-tol 0.1"
    found = run(f"{job} --table t.csv --checkpoint c.sqlite")
    expected = distmc.sweep(
        lambda rng, beds: 100 / beds + 1 + rng.normal(0, 10 / beds),
        {"beds=20": {"beds": 20}, "beds=25": {"beds": 25}},
        baseline="beds=20",
        abs_tol=0.1,
        seed=7,
        workers=0,
        audit=False,
    )
    assert found["differences"]["beds=25"]["mean"] == expected.differences["beds=25"].mean
    assert {row["scenario"] for row in table("t.csv")} == {"beds=20", "beds=25"}
    command("report c.sqlite --table again.csv")
    assert "beds=25" in Path("c.html").read_text()
    assert table("again.csv") == table("t.csv")
    assert "beds=25" in command(f"plan {HERE} {job} --pilot-samples 50").stdout


@pytest.mark.parametrize(
    "saved",
    [
        b"name,beds,staff\nnow,20,\nm\xc3\xa1s,24,4.5\n",
        SAVED["utf16"]("Designs\t\t\n\t\t\nName\tbeds\tstaff\nnow\t20\t\nmás\t24\t4.5\n"),
        SAVED["cp1252"]("Scenario;beds;staff\r\nnow;20;\r\n;;\r\nmás;24;4,5\r\n"),
        "name,beds [count],staff (FTE),Notes\nnow,20,,as built\nmás,24,4.5,\n".encode(),
    ],
    ids=["clean", "unicode-text", "semicolons", "units-and-notes"],
)
def test_scenarios_come_from_a_spreadsheet(saved):
    Path("d.csv").write_bytes(saved)
    assert replay("m.py:echo --scenarios d.csv --scenario now --index 0") == {"beds": 20}
    found = replay("m.py:echo --scenarios d.csv --vary n=1,2 --scenario 'más, n=2' --index 0")
    assert found == {"beds": 24, "staff": 4.5, "n": 2}


def test_a_scenario_may_change_a_distribution_or_what_a_parameter_is_derived_from():
    Path("job.toml").write_text(
        'simulator = "m.py:product"\nabs_tol = 1\nparameters = { b = "2 * k" }\n'
        '[scenarios.low]\na = "normal(1, 1)"\nk = 1\n[scenarios.high]\na = 3\nk = 5\n'
    )
    found = run("job.toml")["results"]
    assert [found[name]["mean"] for name in ("low", "high")] == pytest.approx([2, 30], abs=1)


def test_a_spreadsheet_may_have_a_distribution_among_numbers_and_keeps_its_names():
    Path("d.csv").write_text('name,a\n1.10,"uniform(min=5, max=6)"\n1.1,3\n')
    assert 5 < replay("m.py:echo --scenarios d.csv --scenario 1.10 --index 0")["a"] < 6
    assert replay("m.py:echo --scenarios d.csv --scenario 1.1 --index 0") == {"a": 3}


@pytest.mark.parametrize(
    ("value", "warning"),
    [
        ("2*k", "a = 2*k reaches the simulator as text"),
        ("nromal(1,2)", "did you mean 'normal'"),
        ("uniform(46,54)", "has scipy's meaning"),
        ("k-omega", None),
        ("k", None),
    ],
)
def test_replay_warns_of_a_scenarios_value_that_is_easily_mistaken(value, warning):
    line = f"--parameter k=1 --vary a={value} --scenario a={value} --env A={{a}} -- echo {{k}}"
    warned = re.findall("warning: a = .*", command(f"replay {HERE} --index 0 {line}").stderr)
    assert [warning in each for each in warned] == ([True] if warning else [])


def test_a_scenarios_failure_ends_with_the_line_that_repeats_it():
    done = command(f"run {HERE} --no-audit m.py:fragile --vary beds=20,24 --abs-tol 0.1", 1)
    line = done.stderr.splitlines()[-1].removeprefix("distmc ")
    assert "--scenario beds=24" in line
    assert "ZeroDivisionError" in command(f"{line} --workers 0", 1).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--vary beds=1,2 --baseline beds=3", "none of the scenarios; they are 'beds=1', 'beds=2'"),
        ("--vary beds=1,2 --vary staff=1,2 --baseline beds=1", "fits several scenarios"),
        ("--vary beds=choice(1,2),3", "only a parameter can be"),
        ("--vary bed=1,2", "did you mean 'beds'"),
        ("--scenarios twice.csv", "twice.csv has the scenario 'a' twice"),
        ("--scenarios absent.csv", "absent.csv: No such file"),
        ("--scenarios fine.csv --table fine.csv", "--table would overwrite"),
        ("--scenarios fine.csv --vary beds=1,2", "beds is both in --vary and in the scenarios"),
        (" ".join(f"--vary x{n}=1,2" for n in range(40)), "the limit is 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_scenarios_is_named(line, message):
    Path("twice.csv").write_text("name,beds\na,1\na,2\n")
    Path("fine.csv").write_text("name,beds\na,1\nb,2\n")
    assert message in command(f"run {HERE} m.py:ward --abs-tol 1 {line}", 2).stderr


def test_a_quantile_is_the_librarys():
    found = run("m.py:ward --quantile 95% --side Upper --max-samples 59 --checkpoint c.sqlite")
    expected = distmc.quantile(
        lambda rng: 6 + rng.normal(0, 0.5), 0.95, side="upper", max_samples=59, seed=7, workers=0
    )
    assert found["interval"] == [None, expected.interval[1]]
    command("report c.sqlite")
    run("m.py:ward --quantile 0.1,0.9 --abs-tol 0.2 --table t.csv")
    assert len(table("t.csv")) == 2
    run("m.py:ward --quantile 0.9 --abs-tol 0.001 --max-samples 500", status=3)
    command(f"plan {HERE} m.py:ward --quantile 0.9 --abs-tol 0.1 --pilot-samples 200")


def test_a_scheduler_file_leads_to_its_cluster(remote):
    Path("scheduler.json").write_text(json.dumps({"address": remote.address}))
    line = "run m.py:ward --abs-tol 0.2 --seed 7 --no-audit"
    assert (
        command(f"{line} --scheduler-file scheduler.json --cores-per-sample 1").stdout
        == command(f"{line} --workers 0").stdout
    )


def test_a_bad_cluster_table_is_refused_before_anything_starts():
    Path("job.toml").write_text('simulator = "m.py:ward"\nabs_tol = 1\n[cluster]\nkind = "slurn"')
    assert "slurm" in command("run job.toml", 2).stderr
