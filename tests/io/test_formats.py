"""Parquet and Excel: what a run does not use comes out as it went in."""

import datetime as dt
import json
import uuid
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from composer.io.reading import read_sheet
from helpers.terminal import read_rows, run

X = [0.0, 1.0, 10.0, 11.0]
SPARK = "org.apache.spark.sql.parquet.row.metadata"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(column, metadata=None, **options):
    pq.write_table(pa.table({"x": X, "c": column}, metadata=metadata), "in.parquet", **options)


def assign(source, target, status=0):
    return run(f"assign {source} --features x --centers 0,2 --effort fast -o {target}", status)


def workbook(values, number_format="General"):
    book = openpyxl.Workbook()
    for row in [("x", "c"), *zip(X, values, strict=True)]:
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = number_format
    book.save("in.xlsx")
    return book


def written_cells():
    return [cell.value for cell in openpyxl.load_workbook("out.xlsx").active["B"][1:]]


COLUMNS = {
    "offset": pa.array([1, 2, 3, None], pa.timestamp("us", "+05:30")),
    "zone": pa.array([1, 2, 3, None], pa.timestamp("ns", "Asia/Kolkata")),
    "offset in a list": pa.array([[1], [], [3], None], pa.list_(pa.timestamp("ms", "+05:30"))),
    "far date": pa.array([1, 2, 3_000_000, None], pa.date32()),
    "far time": pa.array([1, 2, 2**58, None], pa.timestamp("us")),
    "json": pa.array(["{}", "[1]", "[]", None], pa.json_()),
    "uuid": pa.array([uuid.UUID(int=n).bytes for n in range(4)], pa.uuid()),
    "wide decimal": pa.array([Decimal(10**50), 1, 2, None], pa.decimal256(60, 0)),
    "map": pa.array([[("a", 1)], [], None, []], pa.map_(pa.string(), pa.int8())),
    "struct": pa.array([{"a": 1}, {"a": None}, None, {"a": 2}]),
    "bytes": pa.array([b"\xff", b"a", b"b", None], pa.binary(1)),
    "nothing": pa.nulls(4),
    "time": pa.array([1, 2, 3, None], pa.time32("ms")),
    "duration": pa.array([1, 2, 3, None], pa.duration("s")),
    "categories": pa.array(["b", "a", "b", None]).dictionary_encode(),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_any_type_passes_through(kind, capfd):
    store(COLUMNS[kind], {"owner": "us"})
    for target in ("out.parquet", "out.csv", "out.xlsx"):
        assign("in.parquet", target)
    run("plan in.parquet -k 2 --missing drop" + " --features x" * (kind == "wide decimal"))
    found = pq.read_table("out.parquet").select(["x", "c"])
    assert found.equals(pq.read_table("in.parquet"), check_metadata=True)
    assert "panicked" not in capfd.readouterr().err


@pytest.mark.parametrize(
    "column",
    [
        pa.array([dt.datetime(9999, 12, 31), dt.datetime(1600, 1, 1), None, None]),
        pa.array([1, 2, 10**18 + 1, None], pa.timestamp("ns")),
    ],
)
def test_the_timestamps_of_spark_survive(column):
    store(column, use_deprecated_int96_timestamps=True, store_schema=False)
    assign("in.parquet", "out.parquet")
    found = pq.ParquetFile("out.parquet", coerce_int96_timestamp_unit=column.type.unit)
    assert found.read()["c"].combine_chunks().equals(column)
    assert found.schema.column(1).physical_type == "INT96"


def test_the_schema_of_spark_lists_the_new_columns():
    store(X, {SPARK: json.dumps({"type": "struct", "fields": [{"name": "x"}, {"name": "c"}]})})
    assign("in.parquet", "out.parquet")
    found = pq.read_schema("out.parquet")
    assert [f["name"] for f in json.loads(found.metadata[SPARK.encode()])["fields"]] == found.names


def test_a_pandas_frame_comes_back_and_its_index_is_no_feature():
    levels = pd.Categorical(["lo", "hi", "lo", "top"], ["lo", "hi", "top"], ordered=True)
    columns = {"x": pd.array([0, 1, 2, 900], "Int64"), " note ": list("abcd"), "level": levels}
    frame = pd.DataFrame(columns, pd.Index([700, 9, 800, 3], name="visit"))
    frame.to_parquet("in.parquet")
    assert "are used: x." in run("assign in.parquet --centers 0 -o out.parquet").stderr
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet").iloc[:, :3], frame)
    run("anonymize in.parquet --min-size 3 -c outliers:max=1 -o out.parquet")
    released = pd.read_parquet("out.parquet")
    assert released["x"].tolist()[:3] == [1, 1, 1] and released.iloc[3].isna().all()
    assert list(released["level"].cat.categories) == ["lo", "hi"]


def test_a_frame_with_numbered_columns_still_opens():
    pd.DataFrame([[0.0, 1.0], [2.0, 3.0]]).to_parquet("in.parquet")
    run("assign in.parquet --centers 0 -o out.parquet")
    assert list(pd.read_parquet("out.parquet"))[:3] == ["0", "1", "cluster"]


def test_long_decimals_are_distinct_groups():
    store(pa.array([Decimal(10**18 + n) for n in (10, 1, 10, 1)], pa.decimal128(38, 2)))
    groups = read_sheet("in.parquet").table.groups("c")
    assert groups.names == (str(10**18 + 1), str(10**18 + 10))
    assert groups.codes.tolist() == [1, 0, 1, 0]


def test_what_a_workbook_cannot_hold_is_text_or_refused():
    store([Decimal("1.25"), Decimal(10**17 + 1), Decimal("0.12345678901234567"), None])
    assign("in.parquet", "out.xlsx")
    assert [type(value) for value in written_cells()] == [float, str, str, type(None)]
    store([dt.date(1850, 1, 1), dt.date(1899, 12, 31), dt.date(1950, 1, 1), None])
    assign("in.parquet", "out.xlsx")
    assert written_cells() == ["1850-01-01", "1899-12-31", dt.datetime(1950, 1, 1), None]
    store(["a\uffff", "b", "c", "d"])
    assert "cannot hold" in assign("in.parquet", "out.xlsx", 2).stderr


def test_too_many_columns_for_a_workbook(monkeypatch):
    monkeypatch.setattr("composer.io.writing.MOST_COLUMNS", 4)
    store(X)
    assert "4 columns, not 5" in assign("in.parquet", "out.xlsx", 2).stderr
    assert not Path("out.xlsx").exists()


def test_a_visible_sheet_comes_first():
    book = workbook(X)
    hidden = book.create_sheet("Lookup")
    hidden.sheet_state = "hidden"
    for at in range(30):
        hidden.append([at, at])
    book.save("in.xlsx")
    table = read_sheet("in.xlsx").table
    assert table.n_rows == 4 and "'Lookup' (hidden)" in table.notes[0]


def test_formulas_without_a_value_are_named():
    workbook(["=A2*2", "=A3*2", None, 4], "0.0")
    assert "not written: B2, B3." in assign("in.xlsx", "out.xlsx").stderr


def test_a_number_that_is_too_large_for_its_date_format_stays():
    workbook([20240131, 45000, 45001, 45002], "yyyy-mm-dd")
    assign("in.xlsx", "out.csv")
    assert [row[1] for row in read_rows("out.csv")[1:3]] == ["20240131", "2023-03-15"]


def test_a_decimal_comma_in_text_does_not_change_a_workbooks_numbers():
    book = workbook(["1,5", "2,5", "3,5", "4,5"])
    book.active["A2"] = 1.234
    book.save("in.xlsx")
    table = read_sheet("in.xlsx").table
    assert (table.numbers("x")[0], table.numbers("c")[0]) == (1.234, 1.5)
