"""Rows that are no data are left out with a word, and rows that are data stay."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from composer import InputError, anonymize
from composer.io.reading import read_sheet
from composer.model.table import WarningNote
from helpers.terminal import read_rows, run

HEAD = "name,age,pay\n"
FIRST, SECOND = "Al,20,110\nBo,31,250\nCy,45,320\n", "Di,52,470\nEd,58,530\nFy,67,90\n"
PEOPLE, TOTAL, MEAN = FIRST + SECOND, "Total,273,1770\n", "Average,45.5,295\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text):
    Path("in.csv").write_text(text)
    return read_sheet("in.csv").table


def warnings_of(table):
    return [note for note in table.notes if isinstance(note, WarningNote)]


@pytest.mark.parametrize(
    "rows",
    [
        TOTAL + PEOPLE,
        FIRST + TOTAL + SECOND,
        FIRST + MEAN + SECOND,
        PEOPLE + TOTAL + MEAN,
        PEOPLE + MEAN,
        MEAN + PEOPLE + TOTAL,
        PEOPLE + ",273,1770\n",
        PEOPLE + ",273,1770\n,45.5,295\n",
        PEOPLE + ",,1770\n",
        PEOPLE + "Sum,273,1770\n",
        PEOPLE + "TOTAL:,45.5,1770\n",
        PEOPLE + "Total (6 people),273,1770\n",
        PEOPLE + 'Grand total,,"$1,770.00"\n',
        PEOPLE + "Mean,46,295\nMedian,48.5,285\nMin,20,90\nMax,67,530\n",
        FIRST + "North total,96,680\n" + SECOND + "South total,177,1090\n" + TOTAL,
        "Subtotal,96,680\n" + FIRST + "Subtotal,177,1090\n" + SECOND,
        PEOPLE + TOTAL + "\nSource: our census,,\n",
        PEOPLE + "\nFigures are rounded\n",
        PEOPLE + "* before tax\n",
    ],
)
def test_summaries_and_remarks_are_left_out_with_a_warning(rows):
    table = read(HEAD + rows)
    assert table.numbers("age").tolist() == [20, 31, 45, 52, 58, 67]
    assert all("Left out" in note for note in warnings_of(table)) and warnings_of(table)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + PEOPLE + "Sum,40,300\n",
        HEAD + PEOPLE + "Sum,40,1770\n",
        HEAD + PEOPLE + "Max,67,530\n",
        HEAD + PEOPLE + "Total Wine,40,300\n",
        HEAD + PEOPLE + ",40,300\n",
        HEAD + PEOPLE + "Gil de Sá,,\n",
        "grade,x\nPoor,1\nAverage,2\nGood,3\n",
        "grade,x,y\n" + "Poor,1,1\nGood,3,3\nAverage,2,2\n" * 3,
        "x,y\n1,1\n2,2\n3,3\n6,6\n",
        "name,x\na,0\nb,1\nc,10\n,11\n",
        "name,x,y\n" + "a,1,1\nb,1,1\nc,1,1\n,3,3\n" + "d,1,2\ne,2,2\nf,1,1\n,1,2\n" * 3,
        "name,x\na,1\nb,2\n,3\n",
        'name,address,x\nA,"1 High St, Flat 2\nLeeds, UK",5\nB,none,6\nC,none,7\n',
    ],
)
def test_honest_rows_stay_without_a_warning(text):
    table = read(text)
    assert table.n_rows == pl.read_csv("in.csv", infer_schema=False).height
    assert not warnings_of(table)


def test_totals_in_a_table_of_numbers_alone():
    rows = [line.partition(",")[2] for line in (HEAD + PEOPLE + TOTAL).splitlines()]
    assert read("\n".join(rows)).n_rows == 6


def test_a_mean_for_each_region():
    rows = [f"N,{row}" for row in [*FIRST.split(), "Average,32,226.7"]]
    rows += [f"S,{row}" for row in [*SECOND.split(), "Average,59,363.3"]]
    assert read("region," + HEAD + "\n".join(rows)).n_rows == 6


def test_a_row_of_units_is_left_out():
    table = read(HEAD + ",,EUR\n" + PEOPLE + TOTAL)
    assert table.n_rows == 6 and "units: line 2" in table.notes[0]


def test_a_person_called_sum_counts_towards_the_total():
    table = read(HEAD + PEOPLE + "Sum,40,300\nTotal,313,2070\n")
    assert table.texts("name").to_list()[-2:] == ["Fy", "Sum"]


@pytest.mark.parametrize("label", ["Total", "Average"])
def test_a_summary_that_does_not_fit_stays_with_a_warning(label):
    table = read(HEAD + PEOPLE + f"{label},500,9000\n")
    assert table.n_rows == 7 and "counts as a point" in warnings_of(table)[0]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_anonymize_fills_no_group_with_a_total(kind):
    read(HEAD + PEOPLE + TOTAL + MEAN)
    pl.read_csv("in.csv").write_parquet("in.parquet")
    assert "Total, Average" in run(f"anonymize in.{kind} --min-size 3 -o out.csv").stderr
    assert [row[0] for row in read_rows("out.csv")[1:]] == ["Al", "Bo", "Cy", "Di", "Ed", "Fy"]


@pytest.mark.parametrize(
    "rows", ['"Al,20,110\nBo,31,250\nCy",45,320\n', '"Al,20,110\nBo",31,250\n']
)
def test_rows_inside_a_cell_are_never_released(rows):
    read(HEAD + rows + SECOND)
    refused = run("anonymize in.csv --min-size 2 -o -", 2)
    assert "line 2" in refused.stderr and not refused.stdout
    with pytest.raises(InputError, match="stray double quotes"):
        anonymize("in.csv", 2)
    assert "warning: A quoted cell" in run("plan in.csv -k 2").stderr


def test_missing_values_names_what_is_missing():
    read("x,land\n1,NA\n2,ZA\n,ZA\n-99.0,NA\n5,none\n")
    line = "assign in.csv --centers 1 -c strong-privacy:by=land,min=1 --missing drop -o out.csv"

    def kept():
        return [row[2] != "" for row in read_rows("out.csv")[1:]]

    assert "'NA'. To keep such a name" in run(line).stderr
    assert kept() == [False, True, False, False, True]
    assert "'NA'" not in run(f"{line} --missing-values ''").stderr
    assert kept() == [True, True, False, True, True]
    run(f"{line} --missing-values -99,None")
    assert kept() == [True, True, False, False, False]


def test_rows_called_sum_or_average_do_not_fit_by_chance():
    random = np.random.default_rng(1)
    names = ["Al", "Bo", "Cy", "Di", "Ed", "Sum", "Max", "Min", "Average", ""]
    for n_rows in range(5, 65):
        rows = zip(random.choice(names, n_rows), *random.integers(0, 9, (2, n_rows)), strict=True)
        assert read(HEAD + "".join(f"{a},{b},{c}\n" for a, b, c in rows)).n_rows == n_rows
