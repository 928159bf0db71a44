"""Pickles: today's name nothing private, and those of version 0.1.0 in released/ still open."""

import copy
import inspect
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import attrs
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

from composer import InputError, Solution, anonymize, solve
from composer.plugin import Constraint
from composer.sklearn import ConstrainedClustering
from composer_plugins import Privacy

RELEASED = Path(__file__).parent / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())
# These pickles hold objects of a library, whose earlier versions cannot read them.
WRITTEN_WITH = {"pandas": "3.1", "polars": "2.2"}
POINTS, GROUPS = np.random.default_rng(0).random((20, 2)), ["a", "b"] * 10
FAST = {"effort": "fast"}
MADE = {
    "array": lambda: solve(POINTS * [1, 99], 2, constraints=["outliers:max=1"], **FAST),
    "graph": lambda: solve(nx.path_graph(6), 2, **FAST),
    "memberships": lambda: solve(POINTS, 3, constraints=["fault-tolerant:copies=2"], **FAST),
    "pandas": lambda: solve(pd.DataFrame({"x": POINTS[:, 0]}, index=GROUPS), 2, **FAST),
    "polars": lambda: solve(pl.DataFrame({"x": POINTS[:, 0], "g": GROUPS}), 2, **FAST),
}


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("composer"):
            assert module in ("composer", "composer.sklearn", "composer_plugins")
        assert not module.startswith(("polars", "scipy"))
        return super().find_class(module, name)


def again(value):
    return PublicOnly(io.BytesIO(pickle.dumps(value))).load()


def drawn(solution):
    ax = solution.plot(Figure().subplots())
    return ax.get_title(), [marks.get_offsets().tolist() for marks in ax.collections]


@pytest.mark.filterwarnings("ignore:.*swamps")
@pytest.mark.parametrize("name", MADE)
def test_a_stored_solution_shows_the_same(name):
    first = MADE[name]()
    for second in (again(first), again(again(first)), copy.deepcopy(first)):
        assert (repr(second), second.notes) == (repr(first), first.notes)
        assert second.summary() == first.summary() and drawn(second) == drawn(first)
        assert (second.labels == first.labels).all() and second.to_frame().equals(first.to_frame())
        assert (second.memberships != first.memberships).nnz == 0


def test_estimators_and_releases_name_nothing_private():
    model = ConstrainedClustering(2, constraints=[Privacy(min=5)], **FAST).fit(POINTS)
    assert again(model).get_params() == model.get_params()
    assert (again(model).predict(POINTS) == model.predict(POINTS)).all()
    release = anonymize(POINTS, 5, **FAST)
    assert (again(release).data == release.data).all()


def test_a_later_format_is_refused():
    solution, model = MADE["graph"](), ConstrainedClustering()
    for value, key in ((solution, "format"), (model, "_format")):
        with pytest.raises(InputError, match="Upgrade"):
            value.__setstate__(value.__getstate__() | {key: 99})


def test_a_stored_constraint_gains_new_keys():
    @attrs.frozen
    class Grown(Constraint):
        name, check, rules = "grown", None, None
        size: int = 7

    state = ConstrainedClustering(constraints=[Grown.__new__(Grown)]).__getstate__()
    (model := ConstrainedClustering()).__setstate__(state)
    assert model.constraints == [Grown(7)]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickle_of_the_first_release_opens(name):
    if name in WRITTEN_WITH:
        pytest.importorskip(name, WRITTEN_WITH[name])
    opened, expected = pickle.loads((RELEASED / f"{name}.pkl").read_bytes()), EXPECTED[name]
    if isinstance(opened, ConstrainedClustering):
        assert opened.keep_data and opened.constraints[0] == Privacy(min=3)
        assert opened.predict(opened.cluster_centers_).tolist() == [0, 1]
    for value in (opened, again(opened)):
        solution = getattr(value, "solution_", value)
        frame = solution.to_frame()
        assert (solution.labels.tolist(), solution.cost) == (expected["labels"], expected["cost"])
        assert list(frame.columns) == expected["columns"]
        assert np.nansum(frame["distance"].to_numpy()) == pytest.approx(expected["distance"])
        assert solution.memberships.sum() == expected["memberships"]
        assert solution.summary().split("\n\n")[2:] == expected["summary"].split("\n\n")[2:]
        assert drawn(solution)[0] == expected["summary"].splitlines()[0]


GONE = """
import pickle, sys
import composer.api.old_answers, composer.present.summary
from composer import Solution, old_names

class Changed:
    def __setstate__(self, state):
        pass

# Every old class is now another, or is gone from its module, or its module is gone.
for path, names in old_names._CLASSES.items():
    if path.startswith(("model.", "space.")):
        module = __import__(f"composer.{path}", fromlist=["_"])
        for at, name in enumerate(names.split()):
            vars(module).pop(name, None)
            if at % 2 and name not in ("Caution", "Trait"):
                setattr(module, name, type(name, (Changed,), {}))
composer.Solution = Solution
del sys.modules["composer.api.solution"]
sys.modules["composer.api"].__path__ = []
print(pickle.load(open(sys.argv[1], "rb")).summary())
"""


def test_old_pickles_need_no_class_or_module_of_that_time():
    ran = subprocess.run(
        [sys.executable, "-c", GONE, RELEASED / "matrix.pkl"], capture_output=True, text=True
    )
    assert ran.stdout.startswith("12 points in 2 clusters"), ran.stderr


def test_the_hooks_for_pickles_leave_the_signature_alone():
    assert list(inspect.signature(Solution).parameters)[:2] == ["labels", "center_indices"]
