"""Tables as people save them, and output that loses nothing."""

import datetime
import gzip
import os
import sys
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from composer import InputError
from composer.io.destinations import replacing
from composer.io.reading import read_sheet
from composer.io.sheet import Hints
from helpers.terminal import read_rows, run, run_json

CLEAN = "zip,x,y,town\n007,1234.5,-2,Zürich\n010,3.25,4,St. Gallen\n020,5,6,Zürich\n"
GERMAN = CLEAN.replace(",", ";").replace("4.5", "4,5").replace("3.25", "3,25")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **hints):
    Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sheet("in.csv", Hints(**hints)).table


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("St. Gallen", '"St. Gallen"').replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-2", "−2"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ü", "u\u0308", 1),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("St. Gallen", ' "St. Gallen" '),
    "capitals": CLEAN.replace("zip,x,y,town", "ZIP,X,Y,Town"),
    "title": "Our towns\nExported on,2024-01-02\n\n" + CLEAN,
    "title with separators": "Our towns,,,\n,,,\n" + CLEAN,
    "comment": "# made by hand, long ago\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n") + ",,,\n",
    "last separator": CLEAN.replace("\n", ",\n"),
    "last separator in the data": CLEAN.replace("h\n", "h,\n"),
    "line for excel": "sep=;\n" + GERMAN,
    "totals": CLEAN + "Total,1242.75,8,\n",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(way):
    table = read(SAVED[way])
    assert len(table.columns) == 4
    assert table.numbers("x").tolist() == [1234.5, 3.25, 5]
    assert table.numbers("y").tolist() == [-2, 4, 6]
    assert table.groups("zip").names == ("007", "010", "020")
    assert table.groups("town").names == ("St. Gallen", "Zürich")
    assert table.groups("town").codes.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1,2\n3,4\n", {"x0": [1, 3], "x1": [2, 4]}),
        ("1,5;2\n3,5;4\n", {"x0": [1.5, 3.5], "x1": [2, 4]}),
        ("1.5,a\n3.5,b\n", {"x0": [1.5, 3.5]}),
        ("0,1\n0.5,2.5\n", {"0": [0.5], "1": [2.5]}),
        ("name,2019,2020\nAl,1,2\nBo,3,4\n", {"2019": [1, 3]}),
        ("x\n1,5\n2\n3,25\n", {"x": [1.5, 2, 3.25]}),
        ("x\n7", {"x": [7]}),
        ("# x y\n1e0 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ('x,size\n1,5" disk\n2,3" disk\n', {"x": [1, 2]}),
        ("x,y\n1.234,2\n5.678,3\n", {"x": [1.234, 5.678]}),
        ("x;y\n1.234;2,5\n999;3\n", {"x": [1234, 999]}),
        ("x,tags\n1,a;b\n2,c;d\n", {"x": [1, 2]}),
        ("x,y,z\n,,5\n2,3,6\n4,5,7\n", {"z": [5, 6, 7]}),
    ],
)
def test_layouts(content, columns):
    table = read(content)
    assert {name: table.numbers(name).tolist() for name in columns} == columns


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Line 3 of in.csv has 3 cells"),
        ('x,y\n1,a\n2,"b\n3,c\n', "Line 3 of in.csv opens a double quote"),
        ("x\ty\n1,234\t1\n5,678\t2\n", "'1,234' in row 0 .* --decimal"),
        ("x;y\n1.234;1\n5.678;2\n", "'1.234' in row 0 .* --decimal"),
        ("x;y\n1,5;1\n2,5;1\n3.5;2\n", "'3.5' in row 2"),
        ('Title\n\nx,y\n1,"a\nb"\n\n2,c\noops,d\n3,e\n', r"'oops' in row 2 \(line 8\)"),
        ("x,y\n1,1\nNA,2\n,3\n", r"missing value .* rows 1, 2 \(lines 3, 4\)"),
        ("x,x\n1,2\n", "2 columns are called 'x'"),
        ('[{"x": 1}]', "JSON"),
        (b"\x89PNG\0\0\0\rIHDR\0\xff", "not a table"),
        (b"PK\x03\x04xl/", "cannot be read as a workbook"),
        (b"PAR1\0PAR1", "cannot be read as Parquet"),
        (b"\x93NUMPY\x01", "cannot be read"),
        (b"\xd0\xcf\x11\xe0", ".xlsx"),
    ],
)
def test_a_refusal_names_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        read(content).numbers("x")


def test_hints_settle_what_is_ambiguous():
    assert read("x;y\n1.234;1\n", decimal=",").numbers("x").tolist() == [1234]
    assert read("x;y\n1.234;1\n", decimal=".").numbers("x").tolist() == [1.234]
    assert read("1,2\n3,4\n", header=True).numbers("2").tolist() == [4]
    assert read("Al,1\nBo,2\n", header=False).numbers("x1").tolist() == [1, 2]
    assert read("x:y\n1:2\n", separator=":").numbers("y").tolist() == [2]
    russian = "x,town\n1,Тверь\n".encode("cp1251")
    assert read(russian, encoding="cp1251").groups("town").names == ("Тверь",)
    assert "--encoding" in read(russian).notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_output_keeps_the_cells_and_the_way_they_were_saved(encoding):
    text = ';zip;x;note;note\r\n1;007; 1,50;"a;""b""\nc";=1+1\r\n2;1e3;2,75 ;Тверь;\r\n'
    Path("in.csv").write_bytes(text.encode(encoding))
    run("assign in.csv --features x --centers 0 -o out.csv")
    before, after = (read_rows(name, encoding, delimiter=";") for name in ("in.csv", "out.csv"))
    assert [row[:5] for row in after] == before
    assert after[2][5:] == ["0", "1,25", "0"]
    assert Path("out.csv").read_bytes()[:16] == text.encode(encoding)[:16]


def test_new_columns_never_replace_the_users():
    read("x,Distance\n1,far\n2,near\n")
    assert "end in _2" in run("solve in.csv -k 1 -o out.csv").stderr
    assert read_rows("out.csv")[0] == ["x", "Distance", "cluster_2", "distance_2", "center_2"]


def test_output_replaces_an_input_only_on_request():
    read(CLEAN)
    os.symlink("in.csv", "link.csv")
    os.chmod("in.csv", 0o600)
    assert "is an input" in run("solve in.csv -k 1 -o link.csv", 2).stderr
    run("solve in.csv -k 1 -o link.csv --overwrite-input")
    assert read_rows("in.csv")[0][-1] == "center"
    assert os.stat("in.csv").st_mode & 0o777 == 0o600


def test_a_failed_write_leaves_the_old_file():
    Path("out.csv").write_text("old")
    with pytest.raises(InputError, match="No space"), replacing("out.csv") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert os.listdir() == ["out.csv"]
    assert Path("out.csv").read_text() == "old"


def test_text_stays_text_in_a_workbook():
    read("x,zip,=A1,long\n1,007,=1+1,12345678901234567\n0.30000000000000004,10,#N/A,1\n")
    run("solve in.csv --features x -k 1 -o out.xlsx")
    cells = [row[:4] for row in openpyxl.load_workbook("out.xlsx").active.iter_rows()]
    assert [[cell.value for cell in row] for row in cells] == [
        ["x", "zip", "=A1", "long"],
        [1, "007", "=1+1", "12345678901234567"],
        [0.1 + 0.2, "10", "#N/A", 1],
    ]
    assert {row[2].data_type for row in cells} == {"s"}
    read("x,note\n1,a\x07b\n")
    assert "control character" in run("solve in.csv -o bell.xlsx", 2).stderr
    assert not Path("bell.xlsx").exists()


def test_a_workbook_keeps_its_types_and_formats():
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 2, 1)
    book.active.append(["Read me first"])
    page = book.create_sheet("Data")
    for row in [
        ["Title"],
        [],
        [None, "zip", "x", "day"],
        [None, 7, 1.234, day],
        [None, 10, 3.234, day],
    ]:
        page.append(row)
    page["B4"].number_format = "00000"
    book.save("in.xlsx")
    assert "'Data' is read" in run("solve in.xlsx --features x -k 1 -o out.xlsx").stderr
    row = openpyxl.load_workbook("out.xlsx").active[2]
    assert [cell.value for cell in row[:4]] == [7, 1.234, day, 0]
    assert row[0].number_format == "00000"
    run("solve in.xlsx --sheet data --features x -k 1 -o out.csv")
    assert read_rows("out.csv")[1][:3] == ["00007", "1.234", "2024-02-01"]


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    read(CLEAN)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert 'pip install ".[excel]"' in run("solve in.csv -o out.xlsx", 2).stderr


def test_parquet_keeps_its_types():
    frame = pl.DataFrame(
        {
            "x": [1.0, 4.0],
            "zip": ["10", "20"],
            "tags": [[1], [2, 3]],
            "wait": [datetime.timedelta(1), None],
        }
    )
    frame.write_parquet("in.parquet")
    run("solve in.parquet --features x -k 1 -o out.parquet")
    assert pl.read_parquet("out.parquet").select(frame.columns).equals(frame)
    run("solve in.parquet --features x -k 1 -o out.tsv")
    assert read_rows("out.tsv", delimiter="\t")[2][:4] == ["4.0", "20", "[2, 3]", ""]


def test_arrays():
    np.save("points.npy", [[0, 0], [3, 4]])
    assert run_json("solve points.npy -k 1")["cost"] == 5
    assert run_json("solve points.npy -k 1 --features 1")["cost"] == 4
    np.save("matrix.npy", [[0, 7], [7, 0]])
    assert run_json("solve matrix.npy -k 1 --metric precomputed")["cost"] == 7
    np.save("objects.npy", np.array([{}], object))
    assert "array of numbers" in run("solve objects.npy", 2).stderr


def test_group_names_may_hold_punctuation():
    read('x,g\n1,"Smith, J"\n2,<=50K\n3,St. Gallen\n')
    found = run_json(
        """solve in.csv -c 'strong-privacy:by=g,min."Smith, J"=1,min.<=50K=1,min.St. Gallen=1'"""
    )
    assert found["sizes"] == [3]
