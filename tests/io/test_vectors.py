"""Rows that come whole: columns of lists, and .npz files."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from composer import InputError, solve
from helpers.terminal import read_rows, run, run_json

ROWS = np.random.default_rng(0).normal(size=(12, 5)).astype(np.float32)
FLAGS = "-k 2 --metric cosine --effort fast"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cost(rows=ROWS, **arguments):
    return pytest.approx(solve(rows, 2, metric="cosine", effort="fast", **arguments).cost)


@pytest.mark.parametrize(
    "kind", [pl.List(pl.Float32), pl.Array(pl.Float32, 5), pl.List(pl.Float64)]
)
def test_a_parquet_column_of_lists_is_the_features(kind):
    frame = pl.DataFrame({"year": range(12), "text": pl.Series(ROWS.tolist(), dtype=kind)})
    frame.write_parquet("in.parquet")
    assert run_json(f"solve in.parquet {FLAGS} -o out.parquet --report out.html")["cost"] == cost()
    assert pl.read_parquet("out.parquet").select("year", "text").equals(frame)
    named = run_json("solve in.parquet -k 2 --effort fast --features text")
    assert named["cost"] == pytest.approx(solve(ROWS, 2, effort="fast").cost)
    assert "To use the lists in 'text'" in run("solve in.parquet -k 2 --effort fast").stderr
    assert "only feature" in run("solve in.parquet -k 2 --features text,year", 2).stderr


def test_a_pandas_column_of_arrays_is_the_features():
    found = solve(pd.DataFrame({"id": range(12), "text": list(ROWS)}), 2, effort="fast")
    assert (found.centers == ROWS[found.center_indices]).all()
    assert list(found.to_frame()) == ["id", "text", "cluster", "distance", "center"]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("cell", [None, [], [1.0], [1.0, None], [1.0, np.inf]])
def test_a_bad_list_is_named(frame, cell):
    with pytest.raises(InputError, match=r"'text' .* in row 1\."):
        solve(frame({"text": [[1.0, 2.0], cell, [3.0, 1.0]]}), 2)


def test_a_row_without_a_list_can_be_dropped():
    pl.DataFrame({"text": [None, *ROWS.tolist()]}).write_parquet("in.parquet")
    assert run_json(f"solve in.parquet {FLAGS} --missing drop")["cost"] == cost()


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, sparse.csc_array])
def test_a_sparse_npz_file_is_the_features(form):
    rows = sparse.hstack([sparse.csr_array(ROWS), sparse.csr_array((12, 200_000))])
    sparse.save_npz("in.npz", form(rows))
    pl.DataFrame({"load": [1, 2] * 6}).write_csv("more.csv")
    rule = "capacity:max=10,load=load"
    found = run_json(f"solve in.npz {FLAGS} --columns more.csv -c {rule} -o out.csv")
    assert found["cost"] == cost(constraints=[rule], columns={"load": [1, 2] * 6})
    assert read_rows("out.csv")[0] == ["cluster", "distance", "center"]
    assert run_json(f"solve in.npz {FLAGS} --features 0,2,4")["cost"] == cost(ROWS[:, ::2])
    assert "looks like no distance" in run("solve in.npz --metric precomputed", 2).stderr
    assert cost("in.npz") == cost().expected


def test_other_npz_files():
    np.savez("one.npz", ROWS)
    assert run_json(f"solve one.npz {FLAGS}")["cost"] == cost()
    np.savez("two.npz", a=ROWS, b=ROWS)
    assert "several arrays: a, b" in run("solve two.npz -k 2", 2).stderr
    np.savez("bad.npz", format="csr", shape=[1, 2], data=[1.0], indices=[7], indptr=[0, 1])
    assert "cannot be read" in run("solve bad.npz -k 1", 2).stderr
