"""What Dask reads: rows that change their order, default features, and folders named key=value."""

import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from composer import InputError, Solution, solve
from composer.backends.dask.parquet import ParquetSource
from helpers.dask_data import cut, dask, dd, pd, people

pytestmark = pytest.mark.usefixtures("in_process")
ROWS, OPTIONS = people(60), {"features": ["x", "y"], "effort": "fast"}
ORDER = {"step": 1}


def in_order(start):
    return ROWS.iloc[start : start + 30].iloc[:: ORDER["step"]]


def test_rows_in_another_order_are_refused(monkeypatch):
    frame = dd.from_delayed([dask.delayed(in_order)(at) for at in (0, 30)], ROWS.iloc[:0])
    found = solve(frame, 2, **OPTIONS)
    monkeypatch.setitem(ORDER, "step", -1)
    for lazy in (found.labels, found.to_frame()):
        with pytest.raises(InputError, match="persist"):
            lazy.compute()


def heaps():
    rng = np.random.default_rng(0)
    rows = {"x": rng.integers(0, 2, 120) * 100 + rng.random(120), "key": rng.integers(0, 9, 120)}
    return dd.from_pandas(pd.DataFrame(rows).assign(note="z" * 50), npartitions=4)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.merge(dd.from_pandas(pd.DataFrame({"key": range(9)}), 3), on="key"),
        lambda frame: frame.set_index("key"),
        lambda frame: frame.sort_values("key"),
        lambda frame: frame.repartition(partition_size="2kB"),
    ],
)
def test_labels_stay_with_their_rows_after_a_shuffle(change):
    def farthest(frame):
        found = solve(frame, 2, features=["x"], constraints=["privacy:min=5"], effort="fast")
        rows = found.to_frame().compute()
        return abs(rows.x.to_numpy() - found.centers[rows.cluster.to_numpy(), 0]).max()

    with dask.config.set(scheduler="threads"):
        assert farthest(change(heaps()).persist()) < 1
        try:
            assert farthest(change(heaps())) < 1
        except InputError as error:
            assert "persist" in str(error)


def test_default_features_are_those_in_memory():
    rows = ROWS.assign(
        price=[Decimal(n % 7) for n in range(60)], text=[f"{n % 5}" for n in range(60)]
    )
    found, expected = (solve(data, 2, effort="fast") for data in (cut(rows, [0, 0, 30, 60]), rows))
    assert found.centers.shape == expected.centers.shape == (2, 5)


def test_a_stored_solution_has_computed_labels():
    found = solve(cut(ROWS, [0, 30, 60]), 2, **OPTIONS)
    opened = pickle.loads(saved := pickle.dumps(found))
    assert type(opened) is Solution and b"composer." not in saved
    assert (opened.labels == found.labels.compute()).all() and opened.summary() == found.summary()
    with pytest.raises(InputError, match="Parquet"):
        opened.to_frame()


def cells(folder, name):
    pieces = ParquetSource.of(str(folder)).pieces
    return [
        cell
        for piece in pieces
        for cell in pickle.loads(pickle.dumps(piece)).table()[name].to_pylist()
    ]


@pytest.mark.parametrize("keys", [["01234", "90210"], [7, 2**40], ["a b", "c/d"], [1, None]])
@pytest.mark.parametrize("writer", ["pyarrow", "polars"])
def test_folder_keys_come_back_as_they_were(keys, writer, tmp_path):
    columns = {"x": [0.0, 1.0], "key": keys}
    if writer == "polars":
        pl.DataFrame(columns).write_parquet(tmp_path / "in", partition_by="key")
    else:
        pq.write_to_dataset(pa.table(columns), tmp_path / "in", partition_cols=["key"])
    assert cells(tmp_path / "in", "key") == keys


def test_far_dates_as_spark_writes_them(tmp_path):
    days = [dt.datetime(9999, 12, 31), dt.datetime(1600, 1, 1)]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table({"day": days}), tmp_path / "part.parquet", **options)
    assert cells(tmp_path, "day") == days
