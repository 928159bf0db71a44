"""Inside other people's programs: threads, forks, scikit-learn's tools, and their graphs."""

import os
import pickle
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from composer import InputError, solve
from composer.model.columns import is_instance
from composer.plugin import using
from composer.registry import installed
from composer.sklearn import ConstrainedClustering

POINTS, SEX = np.random.default_rng(0).random((60, 2)), ["secret f", "secret m"] * 30
START = """
import multiprocessing, numpy as np, threading
from concurrent.futures import ThreadPoolExecutor
from composer import ComposerError, solve

points, sex = np.random.default_rng(0).random((60, 2)), np.array(["f", "m"] * 30)

def job(k, data=points, columns={"sex": sex}):
    return solve(data, k, constraints=["strong-privacy:by=sex,min=5"], columns=columns, effort="fast")
"""
THREADS = """
with ThreadPoolExecutor(4) as pool:
    costs = [found.cost for found in pool.map(job, [2, 3, 4, 5])]
assert costs == [job(k).cost for k in [2, 3, 4, 5]]

def late():
    from composer.compiled import in_threads
    threading.main_thread().join()
    print(in_threads(abs, [-1, -2]))

threading.Thread(target=late).start()
"""
FORK = """
import pandas as pd, polars as pl, sys

frame = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "sex": sex})
pl.DataFrame({"x": points[:, 0], "sex": sex}).write_csv(sys.argv[1])
job(3, sys.argv[1], None)
with multiprocessing.get_context("fork").Pool(1) as pool:
    for arguments in ([3], [3, frame, None]):
        found, expected = pool.apply_async(job, arguments).get(60), job(*arguments)
        assert found.to_frame().equals(expected.to_frame())
    try:
        pool.apply_async(job, [3, sys.argv[1], None]).get(60)
    except ComposerError as error:
        print(error)
"""


def output(program, *arguments):
    command = [sys.executable, "-c", START + program, *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_threads_in_a_fresh_process_and_after_the_main_one():
    assert output(THREADS) == "[1, 2]\n"


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="needs Linux")
def test_a_forked_child_solves_or_says_why_not(tmp_path):
    assert "spawn" in output(FORK, tmp_path / "in.csv")


def test_a_half_imported_package_has_no_instances(monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", types.ModuleType("polars"))
    assert not is_instance([], "polars", "Series")


def test_a_plugin_stays_until_the_last_thread_leaves():
    plugin, entered, left = types.ModuleType("shared"), threading.Event(), threading.Event()

    def count():
        return [entry.name for entry in installed().plugins].count("shared")

    def stay():
        with using(plugin):
            entered.set()
            left.wait()
            return count()

    with ThreadPoolExecutor(1) as pool:
        with using(plugin):
            staying = pool.submit(stay)
            entered.wait()
        left.set()
        assert staying.result() == 1
    assert count() == 0


def test_using_leaves_an_installed_plugin_in_place():
    before = list(installed().plugins)
    with using(before[-1].implementation):
        pass
    assert installed().plugins == before


def estimator(**options):
    constraints = ["strong-privacy:by=sex,min=3"]
    return ConstrainedClustering(
        2, constraints=constraints, effort="fast", random_state=0, **options
    )


def test_score_with_frames_as_output():
    model = estimator().fit(POINTS, columns={"sex": SEX})
    assert model.score(POINTS) == model.set_output(transform="pandas").score(POINTS) < 0


def test_cross_validation_splits_frames_and_refuses_dicts():
    def scores(columns):
        params = {"columns": columns}
        return list(cross_val_score(estimator(), POINTS, cv=2, params=params, error_score="raise"))

    assert scores(pd.DataFrame({"sex": SEX})) == scores(np.rec.fromarrays([SEX], names="sex"))
    with pytest.raises(InputError, match="pass columns as a frame"):
        scores({"sex": SEX})


def test_an_estimator_without_its_data():
    full, bare = (
        estimator(keep_data=keep).fit(POINTS, columns={"sex": SEX}) for keep in (True, False)
    )
    saved = pickle.dumps(bare)
    assert b"secret" not in saved and not any(cell.tobytes() in saved for cell in POINTS.ravel())
    opened = pickle.loads(saved)
    assert (opened.predict(POINTS) == full.predict(POINTS)).all()
    assert (opened.solution_.memberships != full.solution_.memberships).nnz == 0
    assert opened.solution_.summary().startswith("60 points in 2 clusters")
    for show in (opened.solution_.to_frame, bare.solution_.plot):
        with pytest.raises(InputError, match="keep_data=True"):
            show()


@pytest.mark.parametrize("values", [{"length": 500.0}, {"length": "500"}])
def test_edges_with_another_number_and_no_weight_are_pointed_out(values):
    (graph := nx.Graph()).add_edges_from([(0, 1), (1, 2)], **values)
    with pytest.warns(UserWarning, match="no 'weight' on 2 of the 2 edges.*'length'"):
        assert solve(graph, 1, effort="fast").cost <= 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_hops_need_no_warning_unless_other_edges_have_a_weight():
    graph = nx.path_graph(4)
    assert not solve(graph, 1, effort="fast").notes
    graph.edges[0, 1]["weight"] = 9
    with pytest.warns(UserWarning, match="2 of the 3 edges"):
        solve(graph, 1, effort="fast")


@pytest.mark.parametrize(
    ("data", "sites", "metric"),
    [
        (nx.path_graph(5), [0, 2], "euclidean"),
        (abs(np.arange(5.0)[:, None] - np.arange(5)), [0, 2], "precomputed"),
        (np.arange(5.0), [[0], [2]], "euclidean"),
    ],
)
def test_sites_as_an_iterator(data, sites, metric):
    found = solve(data, 1, sites=iter(sites), metric=metric)
    assert (found.cost, found.center_indices.tolist()) == (2, [1])
