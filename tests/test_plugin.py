"""Third-party plugins: the guide, the example, and plugins that fail."""

import json
import os
import re
import subprocess
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from attrs import frozen

import composer.plugin
from composer import ComposerError, InfeasibleError, InputError, NoSolutionError, check, solve
from composer.errors import PluginWarning
from composer.plugin import (
    Clustering,
    Constraint,
    Offer,
    Outcome,
    Partition,
    SizeRule,
    hookimpl,
    using,
)
from composer.registry import installed
from composer.testing import check_algorithm
from helpers import ROOT, seeds
from helpers.brute import Case, scattered
from helpers.example_plugin import FOLDER, example

GUIDE = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
REFERENCE = (ROOT / "docs" / "plugin-reference.md").read_text(encoding="utf-8")
POINTS = np.random.default_rng(0).random((40, 2))


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def test_the_examples_of_the_guide_run(monkeypatch):
    first, *others = blocks("python")
    assert len(first.splitlines()) <= 40
    monkeypatch.setitem(sys.modules, "average", average := ModuleType("average"))
    exec(first, vars(average))
    exec("\n".join(others), scope := {})
    assert scope["solution"].route == "threshold"
    check_algorithm(scope["KeepTogether"](), [example.Link(must=[(0, 1)])], trials=12)
    means = [average.Average("income", 30)]
    assert solve(scope["points"], 4, constraints=means, columns=scope["columns"]).factor <= 3


def test_the_guide_names_all_that_a_plugin_may_import():
    assert [
        name for name in composer.plugin.__all__ if not re.search(rf"\b{name}\b", GUIDE + REFERENCE)
    ] == []


@pytest.mark.parametrize("seed", seeds(4))
def test_the_privacy_add_on_wraps_the_example_base(seed):
    case = Case(scattered(np.random.default_rng(seed), 8), 3, ["privacy:min=3"])
    with using(example):
        assert case.hold(route="threshold", base="bottleneck", effort="fast").factor == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link", "needs must or cannot"),
        ("link:must=1-1", "pairs of two rows"),
        ("link:cannot=0-40", "there is no row 40"),
        ("link:must=a-b", "must be a whole number"),
    ],
)
def test_the_example_refuses_bad_pairs(text, message):
    with using(example), pytest.raises(InputError, match=message):
        solve(POINTS, 3, constraints=[text])


def test_links_that_contradict_each_other_are_proved_to():
    with pytest.raises(InfeasibleError, match="link:must=0-1/1-2,cannot=0-2"):
        solve(POINTS, 3, constraints=[example.Link([(0, 1), (1, 2)], [(0, 2)])])


@pytest.fixture(scope="module")
def kcomposer(tmp_path_factory):
    """The command, with the example and the guide's plugin installed, and one that is broken."""
    pytest.importorskip("hatchling")
    home = tmp_path_factory.mktemp("plugins")
    (guide := home / "guide").mkdir()
    (guide / "average.py").write_text(blocks("python")[0])
    (guide / "pyproject.toml").write_text(blocks("toml")[0])
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps"]
    install += ["--no-build-isolation", "--target", home / "site", FOLDER, guide]
    subprocess.run(install, check=True, capture_output=True)
    (broken := home / "site" / "broken-1.0.dist-info").mkdir()
    (broken / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    (broken / "entry_points.txt").write_text("[kcomposer]\nbroken = no_such_module\n")
    rows = [f"{x},{y},{'fm'[at % 2]},{at}" for at, (x, y) in enumerate(POINTS)]
    (home / "people.csv").write_text("\n".join(["x,y,sex,income", *rows]))
    path = os.pathsep.join(filter(None, [str(home / "site"), os.environ.get("PYTHONPATH")]))

    def run(line):
        return subprocess.run(
            [sys.executable, "-m", "composer", *line.split()],
            cwd=home,
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
        )

    return SimpleNamespace(run=run, home=home)


def test_installed_constraints_are_listed_and_the_broken_plugin_is_named(kcomposer):
    listed = kcomposer.run("constraints")
    assert listed.returncode == 0 and "Traceback" not in listed.stderr
    assert all(name in listed.stdout for name in ("link", "cannot", "average", "privacy"))
    assert "broken" in listed.stderr and "no_such_module" in listed.stderr


def test_installed_constraints_work_with_the_built_in_ones(kcomposer):
    others = ["privacy:min=6", "fair:by=sex,tolerance=0.3", "outliers:max=2"]
    texts = ["link:must=0-1/2-3,cannot=0-2", "average:of=income,min=15", *others]
    line = "solve people.csv -k 4 --features x,y --effort fast -o out.csv -c " + " -c ".join(texts)
    solved = kcomposer.run(line)
    assert solved.returncode == 0, solved.stderr
    table = np.genfromtxt(kcomposer.home / "out.csv", delimiter=",", names=True)
    labels = table["cluster"].astype(int)
    assert not check(POINTS, labels, others, columns={"sex": list("fm" * 20)})
    assert labels[0] == labels[1] and labels[2] == labels[3]
    assert labels[0] != labels[2] or labels[0] == -1
    assert all(table["income"][labels == at].mean() >= 15 for at in range(labels.max() + 1))


def test_the_installed_base_is_wrapped(kcomposer):
    line = "solve people.csv -k 4 --features x,y -c privacy:min=6 --base bottleneck --json"
    answer = json.loads(kcomposer.run(f"{line} --route threshold --effort fast").stdout)
    assert (answer["route"], answer["factor"]) == ("threshold", 4)


def plugin(**hooks):
    module = ModuleType("faulty")
    for kind, parts in hooks.items():
        setattr(module, f"kcomposer_{kind}", hookimpl(returning(parts)))
    return module


def returning(parts):
    return lambda: parts() if callable(parts) else parts


def fail(*_):
    raise RuntimeError("out of order")


def base(**changes):
    """It promises the best factor, so the planner picks it."""
    members = {"name": "boaster", "route": "base", "offer": lambda _: Offer(1), "run": fail}
    return SimpleNamespace(**members | changes)


def partitioner(partition):
    return SimpleNamespace(name="dealer", partition=partition)


def all_to_first(problem, centers, *_):
    return Partition(Clustering(centers, np.zeros(problem.n_points, np.int64)), 0.0, True)


ONE_CLUSTER = Outcome(Clustering(np.array([0]), np.zeros(40, np.int64)), 1)


@pytest.mark.parametrize(
    ("hooks", "reason"),
    [
        ({"bases": fail}, "out of order"),
        ({"bases": sys.exit}, "SystemExit"),
        ({"basis": []}, "unknown hook"),
        ({"bases": [object()]}, "lacks name"),
        ({"bases": [base(name="exact")]}, "'exact' is taken"),
        ({"bases": [base(), base()]}, "'boaster' is taken"),
        ({"bases": [base(offer=fail)]}, "out of order"),
        ({"bases": [base(offer=lambda _: 2)]}, "must return an Offer"),
        ({"bases": [base()]}, "out of order"),
        ({"bases": [base(run=lambda *_: None)]}, "failed"),
        ({"bases": [base(run=lambda *_: ONE_CLUSTER)]}, "invalid solution. capacity"),
        ({"addons": [base(inner=fail)]}, "out of order"),
        ({"partitioners": [partitioner(fail)]}, "out of order"),
        ({"partitioners": [partitioner(lambda *_: None)]}, "must return a Partition"),
        ({"partitioners": [partitioner(all_to_first)]}, "breaks a rule on what a cluster holds"),
    ],
)
def test_a_plugin_that_fails_is_named_and_the_work_goes_on(hooks, reason):
    with pytest.warns(PluginWarning, match=f"faulty.*{reason}"), using(plugin(**hooks)):
        solution = solve(POINTS, 4, constraints=["capacity:max=12"], effort="fast")
    assert np.bincount(solution.labels).max() <= 12 and solution.factor != 1
    assert "faulty" not in [entry.name for entry in installed().plugins]


def test_an_unknown_constraint_points_to_the_plugins_that_failed():
    message = r"Unknown constraint 'mine'.*faulty \(RuntimeError: out of order\)"
    with pytest.warns(PluginWarning), using(plugin(constraints=fail)):  # noqa: SIM117
        with pytest.raises(InputError, match=message):
            solve(POINTS, 4, constraints=["mine"])


@pytest.mark.parametrize(
    "methods",
    [
        {"rules": fail},
        {"check": fail},
        {"strict": fail},
        {"__attrs_post_init__": fail},
        {"rules": lambda *_: ["at most three"]},
        {"rules": lambda *_: [SizeRule(high=3, load=[1, 2])]},
        {"rules": lambda *_: [SizeRule(high=np.nan)]},
        {"check": lambda *_: ["never content"]},
    ],
)
@pytest.mark.filterwarnings("ignore::composer.errors.PluginWarning")
def test_a_constraint_that_fails_is_named_and_never_dropped(methods):
    members = {"name": "mine", "check": lambda *_: [], "rules": lambda *_: []} | methods
    mine = frozen(type("Mine", (Constraint,), members))
    with using(plugin(constraints=[mine])), pytest.raises(ComposerError, match="mine"):
        solve(POINTS[:8], 2, constraints=["mine"], route="exact", effort="fast")


def test_a_check_that_says_more_than_its_rules_is_named():
    @frozen
    class Fussy(Constraint):
        name = "fussy"

        def check(self, clusters):
            yield "nothing will do"

        def rules(self, data):
            return ()

    with pytest.raises(NoSolutionError, match=r"fussy: nothing will do.*check_constraint"):
        solve([0, 1, 2, 3], 2, constraints=[Fussy()])
