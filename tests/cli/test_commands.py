import re
import runpy
import signal
import subprocess
import sys
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
from attrs import frozen

import composer
from composer.cli import main, progress
from composer.errors import PluginWarning
from composer.plugin import Constraint, Offer, SizeRule, hookimpl
from composer.registry import using
from helpers import ROOT
from helpers.terminal import PEOPLE, read_rows, run, run_json

LINE = "x,sex,seats\n0,f,2\n1,m,2\n2,f,2\n10,m,3\n11,f,3\n12,m,3\n50,f,1\n"
SOLVE = "solve line.csv --features x"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("line.csv").write_text(LINE)


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom composer.cli import main\n"
        "for name in ['', *main.list_commands(None)]:\n"
        "    main([*name.split(), '--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'numpy', 'numba', 'polars', 'rich', 'scipy'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_every_argument_of_solve_is_a_flag():
    flags = {flag for option in main.get_command(None, "solve").params for flag in option.opts}
    for name in composer.solve.__kwdefaults__:
        assert f"--{name.replace('_', '-')}" in flags


def test_json_agrees_with_python():
    found = run_json(f"{SOLVE} -k 2 -c outliers:max=1 --route exact")
    solution = composer.solve(
        "line.csv", 2, features="x", constraints=["outliers:max=1"], route="exact"
    )
    assert found == {
        "format": 1,
        "objective": "center",
        "cost": 1,
        "lower_bound": 1,
        "factor": 1,
        "route": "exact",
        "optimal": True,
        "center_indices": solution.center_indices.tolist(),
        "centers": solution.centers.tolist(),
        "sizes": [3, 3],
        "outliers": 1,
    }
    assert sorted(found["center_indices"]) == [1, 4]


def test_summary_names_each_constraint_at_its_tightest():
    constraints = (
        "-c privacy:min=2 -c strong-privacy:by=sex,min=1 -c outliers:max=1 "
        "-c diversity:by=sex,l=1.25"
    )
    text = run(f"assign line.csv --features x --centers 1,4 {constraints}").stdout
    assert "7 points in 2 clusters, with 1 outlier" in text
    assert "cluster 0 has 3 points (at least 2)" in text
    assert "cluster 0 has 1 point with sex = m (at least 1)" in text
    assert "1 point left out (at most 1)" in text
    assert "cluster 0 has 66.7% sex = f (at most 80%)" in text
    assert "this is optimal" in text


def test_summary_says_what_a_factor_compares_with_when_loosened():
    assert "strict problem" in run(f"{SOLVE} -k 2 -c privacy:min=3,relax=0.5 --route exact").stdout
    assert "strict problem" not in run(f"{SOLVE} -k 2 -c privacy:min=3 --route exact").stdout


def test_a_third_party_constraint_gets_its_tightest_cluster_from_its_rules():
    @frozen
    class Crowd(Constraint):
        """No more than five."""

        name = "crowd"

        def check(self, clusters):
            return ["too many"] * bool((clusters.sizes > 5).any())

        def rules(self, data):
            return [SizeRule(high=5)]

    class Plugin:
        @hookimpl
        def kcomposer_constraints(self):
            return [Crowd]

    with using(Plugin()):
        assert (
            "cluster 1 has 4 points (at most 5)"
            in run("assign line.csv --features x --centers 1,4 -c crowd").stdout
        )
        assert "crowd: No more than five." in run("constraints").stdout


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("solv line.csv", 2, "Did you mean 'solve'"),
        ("solve lime.csv", 2, "Did you mean line.csv"),
        ("solve .", 2, "cannot be read"),
        (f"{SOLVE} -k 0", 2, "k must be"),
        (f"{SOLVE} -c privcy:min=2", 2, "Did you mean 'privacy'"),
        (f"{SOLVE} -c fair:by=sx", 2, "Did you mean 'sex'"),
        (f"{SOLVE},sex", 2, "'f' in row 0 (line 2)"),
        (f"{SOLVE} --time-limit nan", 2, "time_limit"),
        (f"{SOLVE} --route nope", 2, "Unknown route"),
        (f"{SOLVE} --encoding nope", 2, "Unknown encoding"),
        (f"{SOLVE} -o no/out.csv", 2, "no folder"),
        (f"{SOLVE} -o out.xls", 2, ".xlsx"),
        (f"{SOLVE} -o - --json", 2, "same place"),
        (f"{SOLVE} -o a --report ./a", 2, "same place"),
        (f"{SOLVE} --report line.csv", 2, "is an input"),
        (f"{SOLVE} -k 2 -c capacity:max=3 -o out.csv", 3, "capacity:max=3"),
        ("assign line.csv --features x --centers 1,7", 2, "from 0 to 6"),
        ("check line.csv", 2, "Unknown column 'cluster'"),
        ("check line.csv --labels sex -c capacity:column=seats", 2, "--centers"),
        ("check line.csv --labels sex --centers seats", 2, "different centers"),
        ("check line.csv --labels sex --centers x", 2, "'10' in row 3"),
        ("sweep line.csv --vary privacy=3", 2, "NAME.KEY"),
        ("sweep line.csv --vary privacy.min=2,many", 2, "'many'"),
        ("sweep line.csv --vary privacy.min=8,9", 3, "No value"),
        ("example line.csv", 2, "would be lost"),
    ],
)
def test_failures_are_a_message_and_a_status(line, status, words):
    assert words in run(line, status).stderr
    assert [path.name for path in Path().iterdir()] == ["line.csv"]
    assert Path("line.csv").read_text() == LINE


@pytest.mark.parametrize(
    "problem",
    [
        "-k 2 -c privacy:min=3 -c outliers:max=1",
        "-k 3 -c capacity:column=seats",
        "-k 2 -c representative:by=sex,count=1",
        "-k 3 -c fault-tolerant:copies=2",
        "-k 4 -c fault-tolerant:copies=2 -c capacity:max=5 -c representative:by=sex,min=1 "
        "-c outliers:max=1",
        "-k 2 -c weak-lower-bound:min=5",
    ],
)
@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
def test_check_confirms_what_solve_wrote(problem, name):
    run(f"{SOLVE} {problem} --route exact -o {name}")
    assert "every constraint holds" in run(f"check {name} {problem}").stdout
    assert (
        "every constraint holds"
        in run(f"check {name} --labels cluster --centers center {problem}").stdout
    )
    assert not run_json(f"check {name} {problem} -c privacy:min=8", 1)["valid"]


def test_check_confirms_parts_of_memberships():
    Path("parts.csv").write_text("g,all\n0,0+1(0.5)\n1,1+0(0.5)\n")
    line = "check parts.csv --labels g --memberships all -c weak-lower-bound:min=1,uses="
    run(f"{line}1.5")
    assert "1.5 times" in run(f"{line}1.25", 1).stdout
    run(
        f"{SOLVE} -k 2 --objective median -c weak-lower-bound:min=4,uses=1.25 "
        "-c representative:min=2 --route exact -o out.csv"
    )
    assert "(0.25)" in Path("out.csv").read_text()
    run("check out.csv -c weak-lower-bound:min=4,uses=1.25")


def test_check_takes_clusters_in_the_order_of_their_numbers():
    Path("many.csv").write_text("cluster\n" + "".join(f"{at}\n" * (at + 1) for at in range(12)))
    run(f"check many.csv -c privacy:min={'/'.join(map(str, range(1, 13)))}")


def test_check_takes_labels_of_any_spelling():
    assert (
        "cluster m has 3 points, less than 4"
        in run("check line.csv --labels SEX -c privacy:min=4", 1).stdout
    )


def test_assign_to_a_table_of_centers():
    Path("schools.csv").write_text("name;X;seats\nEast;11,0;3\nWest;1,0;4\n")
    found = run_json("assign line.csv --centers schools.csv --features x -c capacity:column=seats")
    assert (found["cost"], found["sizes"], found["centers"]) == (39, [3, 4], [[11], [1]])


@pytest.mark.parametrize(("cost", "total"), [("3", 13), ("seats", 10)])
def test_opening_cost_is_a_number_or_a_column(cost, total):
    assert (
        run_json(f"{SOLVE} --objective facility --opening-cost {cost} --route exact")["cost"]
        == total
    )


def test_plan_says_why_other_routes_do_not_apply():
    found = run_json("plan line.csv --features x -k 2 -c privacy:min=3")
    planned = composer.plan("line.csv", 2, features="x", constraints=["privacy:min=3"])
    assert [route["chain"] for route in found["routes"]] == [route.chain for route in planned]
    assert "it does not handle privacy:min=3" in [
        other["reason"] for other in found["not_applicable"]
    ]
    assert "why it does not apply" in run("plan line.csv --features x -k 2 -c privacy:min=3").stdout


def test_plugins_lists_one_that_failed():
    class Broken:
        @hookimpl
        def kcomposer_constraints(self):
            raise OSError("no disk")

    with pytest.warns(PluginWarning), using(Broken()):
        text = run("plugins").stdout
    assert "failed to load: OSError: no disk" in text
    assert "constraints: privacy" in text


def test_sweep_replaces_one_key_and_goes_on_past_an_infeasible_value():
    line = "sweep line.csv --features x -k 3 --route exact"
    found = run_json(
        f"{line} -c strong-privacy:by=sex,min=5 --vary strong-privacy.min=0,9,1 "
        "--chart c.svg --report r.html -o t.csv"
    )
    assert [(r["value"], r["status"], r["cost"]) for r in found["results"]] == [
        (0, "solved", 1),
        (9, "infeasible", None),
        (1, "solved", 38),
    ]
    assert "lower bound" in Path("c.svg").read_text()
    assert "infeasible" in Path("r.html").read_text()
    assert read_rows("t.csv")[0][:3] == ["strong-privacy.min", "status", "cost"]
    assert "█" in run(f"{line} --vary k=1,3 --chart c.png").stdout
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


class Stopping:
    """A base that gets Ctrl-C, before or after it has found something."""

    name = route = "stopping"

    def __init__(self, finds):
        self.finds = finds

    def offer(self, problem):
        return Offer(1)

    def run(self, problem, context):
        if self.finds:
            context.keep(problem, context.partition(problem, np.array([1, 4])).clustering)
            context.prove(problem, 26)
            status = progress.Progress()
            status.watch(context)
            assert status.status() == "stopping: cost 39, bound 26, gap 50%"
        signal.default_int_handler(signal.SIGINT, None)

    @hookimpl
    def kcomposer_bases(self):
        return [self]


def test_ctrl_c_keeps_the_best_solution_so_far():
    line = f"{SOLVE} -k 2 -c privacy:min=3 --route stopping -o out.csv"
    with using(Stopping(finds=False)):
        assert run(line, 130).stdout == ""
    assert not Path("out.csv").exists()
    with using(Stopping(finds=True)):
        found = run_json(line, 130)
    assert (found["cost"], found["factor"], found["interrupted"]) == (39, None, True)
    run("check out.csv -c privacy:min=3")


STUCK = """
import signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
import numpy as np
from composer.cli import main
from composer.plugin import Offer, hookimpl
from composer.registry import using

class Stuck:
    name = route = "stuck"
    def offer(self, problem):
        return Offer(1)
    def run(self, problem, context):
        context.keep(problem, context.partition(problem, np.array([1, 4])).clustering)
        solver = threading.Thread(target=threading.Event().wait, daemon=True)
        solver.start()
        solver.join()
    @hookimpl
    def kcomposer_bases(self):
        return [self]

with using(Stuck()):
    main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGINT to send.")
def test_a_long_run_shows_progress_and_a_real_ctrl_c_ends_it():
    line = [sys.executable, "-c", STUCK, *f"{SOLVE} -k 2 --route stuck -o out.csv".split()]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert any("stuck: cost 39, bound 0" in said for said in child.stderr)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
        assert "interrupted" in child.stdout.read()
    assert len(read_rows("out.csv")) == 8


def test_missing_values_are_dropped_only_on_request():
    Path("gaps.csv").write_text("x,sex\n?,f\n0,m\n1,\n2,f\n10,?\n11,m\n12,f\n")
    line = "solve gaps.csv -k 2 -c strong-privacy:by=sex,min=1 --route exact"
    assert "--missing drop" in run(line, 2).stderr
    result = run(f"{line} --missing drop -o out.csv")
    assert "rows 2, 4 (lines 4, 6)" in result.stderr
    assert "row 0 (line 2)" in result.stderr
    rows = read_rows("out.csv")[1:]
    assert [row[:2] for row in rows] == read_rows("gaps.csv")[1:]
    assert [at for at, row in enumerate(rows) if not row[2]] == [0, 2, 4]
    assert all(rows[int(row[4])][2] == row[2] for row in rows if row[2])
    run("check out.csv --missing drop --centers center -c strong-privacy:by=sex,min=1")
    assert run_json("assign gaps.csv --missing drop --centers 2,5")["center_indices"] == [2, 5]
    assert "Row 0 is a center" in run("assign gaps.csv --missing drop --centers 0,5", 2).stderr


def test_standard_input_and_output():
    result = run("solve - --features x -k 1 -o -", stdin=LINE)
    assert result.stdout.splitlines()[0] == "x,sex,seats,cluster,distance,center"
    assert len(result.stdout.splitlines()) == 8
    assert "lower bound" in result.stderr


def test_the_example_is_what_its_script_makes():
    made = StringIO()
    runpy.run_path(str(ROOT / "examples" / "make_people.py"))["write_people"](made)
    suggestion = run("example").stdout.split("kcomposer ")[-1]
    assert Path("people.csv").read_text() == PEOPLE.read_text() == made.getvalue()
    assert "600 points" in run(f"{suggestion} --effort fast").stdout


def test_the_survey_is_what_its_script_makes():
    made = StringIO()
    runpy.run_path(str(ROOT / "examples" / "make_survey.py"))["write_survey"](made)
    suggestion = run("example --survey").stdout.split("kcomposer ")[-1]
    assert Path("survey.csv").read_text() == made.getvalue()
    assert "at least 5 times" in run(f"{suggestion} --effort fast").stdout


def test_the_commands_in_the_manual_run():
    manual = (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", manual, re.S)).replace("\\\n", "")
    assert len(script.splitlines()) >= 6
    for line in script.splitlines():
        assert run(line.removeprefix("kcomposer ")).stdout
