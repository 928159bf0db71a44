"""The scikit-learn estimator."""

import importlib
import re
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from composer import InfeasibleError, InputError, check
from composer.sklearn import ConstrainedClustering
from helpers import ROOT

POINTS = np.random.default_rng(0).normal(size=(60, 2))
SEX = np.where(POINTS[:, 0] > 0, "f", "m")


METRICS = ["euclidean", "cosine", "precomputed"]
NEEDS_COORDINATES = {"check_clustering": "It passes coordinates, whatever the metric."}


@pytest.mark.filterwarnings("ignore:The metric cosine compares directions")
@parametrize_with_checks(
    [ConstrainedClustering(3, metric=metric, effort="fast") for metric in METRICS],
    expected_failed_checks=lambda model: NEEDS_COORDINATES if model.metric == "precomputed" else {},
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_precomputed_distances_predict_from_the_columns_of_the_centers():
    model = ConstrainedClustering(3, 20, 20, metric="precomputed", effort="fast")
    model.fit(cdist(POINTS, POINTS))
    centers, new = POINTS[model.solution_.center_indices], POINTS[:7] + 0.1
    assert model.inertia_ == pytest.approx(((POINTS - centers[model.labels_]) ** 2).sum())
    assert model.transform(cdist(new, POINTS)) == pytest.approx(cdist(new, centers))
    assert (model.predict(cdist(new, POINTS)) == cdist(new, centers).argmin(axis=1)).all()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_rows_are_fitted_and_measured(metric):
    rows = sparse.random_array((60, 20_000), density=0.01, format="csr", rng=0)
    model = ConstrainedClustering(3, 20, 20, metric=metric, effort="fast").fit(rows)
    distances = cdist(rows.toarray(), model.cluster_centers_, metric)
    costs = distances ** (2 if metric == "euclidean" else 1)
    assert model.transform(rows) == pytest.approx(distances)
    assert (model.predict(rows[:5]) == distances[:5].argmin(axis=1)).all()
    assert model.inertia_ == pytest.approx(costs[np.arange(60), model.labels_].sum())
    assert model.score(rows) == pytest.approx(-costs.min(axis=1).sum())


def test_a_zero_row_is_named_in_a_warning():
    with pytest.warns(UserWarning, match="rows 60 of X"):
        ConstrainedClustering(3, metric="cosine", effort="fast").fit(np.vstack([POINTS, [0, 0]]))


def test_sizes_centers_and_inertia():
    model = ConstrainedClustering(n_clusters=4, size_min=14, size_max=16, random_state=0).fit(
        POINTS
    )
    assert set(np.bincount(model.labels_)) <= {14, 15, 16}
    assert model.cluster_centers_.shape == (4, 2)
    assert model.inertia_ == pytest.approx(
        ((POINTS - model.cluster_centers_[model.labels_]) ** 2).sum()
    )


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
@pytest.mark.parametrize("count", [1, 500])
def test_predict_takes_any_number_of_points(count, metric):
    model = ConstrainedClustering(3, 20, 20, objective="center", metric=metric, effort="fast")
    new = np.random.default_rng(1).normal(size=(count, 2))
    distances = cdist(new, model.fit(POINTS).cluster_centers_, metric)
    assert (model.predict(new) == distances.argmin(axis=1)).all()
    assert model.transform(new) == pytest.approx(distances)
    assert model.score(new) == pytest.approx(-distances.min(axis=1).max())


def test_haversine_predicts_across_the_date_line():
    model = ConstrainedClustering(2, objective="center", metric="haversine").fit([[0, 179], [0, 0]])
    assert model.predict([[0, -179]])[0] == model.labels_[0]


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_columns_pass_through_a_pipeline(frame):
    constraints = ["fair:by=sex,tolerance=0.2", "outliers:max=2"]
    model = ConstrainedClustering(3, constraints=constraints, effort="fast", random_state=0)
    labels = make_pipeline(StandardScaler(), model).fit_predict(
        POINTS, constrainedclustering__columns=frame({"sex": SEX})
    )
    assert not check(POINTS, labels, constraints, columns={"sex": SEX})


def test_columns_pass_by_metadata_routing():
    with config_context(enable_metadata_routing=True):
        model = ConstrainedClustering(3, constraints="strong-privacy:by=sex,min=5", effort="fast")
        pipeline = make_pipeline(StandardScaler(), model.set_fit_request(columns=True))
        pipeline.fit(POINTS, columns={"sex": SEX})
    assert np.bincount(model.labels_[SEX == "f"], minlength=3).min() >= 5


def test_there_are_exactly_n_clusters_unless_fewer_are_allowed():
    equal = np.zeros((6, 2))
    assert np.bincount(ConstrainedClustering(3, size_min=2).fit_predict(equal)).tolist() == [2] * 3
    with pytest.raises(InfeasibleError, match="allow_fewer=True"):
        ConstrainedClustering(3, size_min=3).fit(equal)
    assert ConstrainedClustering(9, size_min=4, allow_fewer=True).fit(equal).labels_.max() == 0


@pytest.mark.filterwarnings("error")
def test_no_warning_points_to_an_argument_that_it_lacks():
    model = ConstrainedClustering(2, effort="fast").fit(POINTS * [1, 1000])
    assert "swamps" in " ".join(model.solution_.notes)


def test_a_list_bounds_each_cluster():
    model = ConstrainedClustering(3, size_max=[10, 20, 30], effort="fast").fit(POINTS)
    assert np.bincount(model.labels_).tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    "wrong",
    [
        {"size_min": -1},
        {"size_max": 2.5},
        {"size_max": "9"},
        {"size_max": np.inf},
        {"n_clusters": 0},
        {"metric": "jaccard"},
    ],
)
def test_a_bad_parameter_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        ConstrainedClustering(**wrong).fit(POINTS)


def test_without_scikit_learn_the_import_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "composer.sklearn")
    with pytest.raises(ImportError, match=r'pip install scikit-learn.*"\.\[sklearn\]"'):
        importlib.import_module("composer.sklearn")


def test_the_examples_of_the_docs_run():
    page = (ROOT / "docs" / "sklearn.md").read_text(encoding="utf-8")
    scope = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), scope)
    assert len(scope["labels"]) == 200
