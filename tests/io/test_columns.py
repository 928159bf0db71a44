"""Numbers as people write them, and the columns that a run chooses by itself."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from composer import InfeasibleError, InputError, solve
from composer.api.features import default_features
from composer.io.reading import read_sheet
from composer.model.table import WarningNote
from helpers.terminal import run, run_json


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def column(cells, name="v", separator=","):
    rows = [f'{at}{separator}"{cell}"' for at, cell in enumerate(cells.split("|"), 5)]
    Path("in.csv").write_text("\n".join([f"x{separator}{name}", *rows]))
    return read_sheet("in.csv").table


@pytest.mark.parametrize(
    ("cells", "separator", "numbers", "note"),
    [
        ("$21,000.00|-$5.50|0", ",", [21000, -5.5, 0], "'$'"),
        ("($1,200.50)|$(3.00)|$4", ",", [-1200.5, -3, 4], "negative"),
        ("1.000,50 €|2,5 €|3\u00a0€", ";", [1000.5, 2.5, 3], "'€'"),
        ("CHF 1'200|CHF 3|CHF 4", ",", [1200, 3, 4], "'CHF'"),
        ("21.5%|3 %|0", ",", [21.5, 3, 0], "'%'"),
        ("12kg|3.5 kg|4 kg", ",", [12, 3.5, 4], "'kg'"),
        ("12 years|3 years|4 years", ",", [12, 3, 4], "'years'"),
        ("(0.3)|0.5|1", ",", [-0.3, 0.5, 1], "negative"),
        ("$3.50-|$4|$5", ",", [-3.5, 4, 5], "'$'"),
        ("21,000|23,500|990", ",", [21000, 23500, 990], "--decimal"),
    ],
)
def test_amounts_are_read_with_a_note(cells, separator, numbers, note):
    table = column(cells, separator=separator)
    assert default_features(table, set())[0] == ["x", "v"]
    assert table.numbers("v").tolist() == numbers
    assert any(note in found and not isinstance(found, WarningNote) for found in table.notes)


@pytest.mark.parametrize("cells", ["$5|€6|£7", "5 kg|6 lb|7 kg", "<5|<10|>20", "1.5k|2M|3k"])
def test_numbers_that_cannot_be_read_are_not_skipped_in_silence(cells):
    features, notes = default_features(column(cells), set())
    assert features == ["x"]
    assert isinstance(notes[1], WarningNote) and repr(cells.split("|")[0]) in notes[1]


@pytest.mark.parametrize(
    "cells",
    ["A1|A2|A3", "12B|14B|3B", "1990s|2000s|1980s", "1.2.2024|3.4.2024|5.6.2024", "1-4|5-9"],
)
def test_labels_with_digits_are_no_numbers(cells):
    features, notes = default_features(column(cells), set())
    assert features == ["x"] and len(notes) == 1


def test_a_share_beside_percentages_is_an_error():
    with pytest.raises(InputError, match="'50%'"):
        column("0.5|0.2|50%").numbers("v")


@pytest.mark.parametrize(
    ("cells", "is_doubtful"),
    [("21.000|72.500|990", True), ("1.234|5.678|990", True), ("1.234|5.678|3", False),
     ("1.250|5.500|3.000", False), ("0.500|72.500|990", False)],
)  # fmt: skip
def test_points_that_may_set_off_thousands(cells, is_doubtful):
    table = column(cells, separator="\t")
    table.numbers("v")
    assert any("--decimal" in note for note in table.notes) == is_doubtful


@pytest.mark.parametrize(
    ("name", "cells", "is_feature"),
    [(name, "7|12|99", False) for name in ("CustomerID", "userid", "ZIP Code", "order_no", "PLZ")]
    + [(name, "7|12|99", True) for name in ("lipid", "HUMID", "uric acid", "zip_population", "NO")]
    + [("pipe_ID", "7.5|12.25|9", True), ("area", "01234|90210|00501", False)]
    + [("month", "01|02|12", True), ("pay", "21000|90210|50100", True)],
)
def test_ids_and_codes_are_no_features(name, cells, is_feature):
    features, notes = default_features(column(cells, name), set())
    assert features == ["x", name][: 1 + is_feature]
    assert name in notes[0]


def test_a_second_run_reads_no_output_and_check_audits_it():
    column("1|2|30|31")
    run("assign in.csv --centers 0 -o once.csv")
    run("assign once.csv --centers 0,2 -o twice.csv")
    assert "are used: x, v." in run("plan twice.csv -k 2").stderr
    assert "'cluster_2' is audited" in run("check twice.csv -c privacy:min=4", 1).stderr
    run("check twice.csv -c privacy:min=4 --labels cluster")


def test_a_closed_pipe_is_no_violation():
    Path("in.csv").write_text("x,cluster\n0,0\n1,0\n")
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "composer", "check", "in.csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_run_that_nothing_limits_says_so():
    column("1|2|30|31")
    assert "warning: Nothing limits" in run("solve in.csv -c capacity:max=3").stderr
    for limit in ("-k 2", "-c privacy:min=2", "--objective facility --opening-cost 1"):
        assert "Nothing limits" not in run(f"solve in.csv --effort fast {limit}").stderr


def test_ids_that_differ_in_case_are_named():
    Path("in.csv").write_text("client,site,distance\nana,A,1\nAna,B,2\nbo,A,3\nbo,B,1\n")
    assert "'ana' and 'Ana'" in run("plan in.csv --metric precomputed -k 2").stderr


def test_a_client_that_reaches_no_site_is_named():
    Path("in.csv").write_text("house,A,B\nh1,2,inf\nh2,inf,3\nh3,inf,inf\n")
    assert "'h3'" in run("solve in.csv --metric precomputed -k 2", 3).stderr
    assert run_json("solve in.csv --metric precomputed -k 2 -c outliers:max=1")["cost"] == 3
    with pytest.raises(InfeasibleError, match="no site for row 1"):
        solve([[1, 2, 3], [np.inf] * 3], 1, metric="precomputed")


@pytest.mark.parametrize("noise", [-2.2e-16, 2.2e-16, -6e-8])
def test_rounding_noise_is_zero(noise):
    matrix = np.array([[noise, 0.3, 0.9], [0.3, 0, 0.8], [0.9, 0.8, 0]])
    np.savetxt("in.csv", matrix, delimiter=",")
    assert run_json("solve in.csv --metric precomputed -k 3")["cost"] == 0
    with warnings.catch_warnings(action="error"):
        assert solve(matrix, 3, metric="precomputed").cost == 0
    assert matrix[0, 0] == noise


def test_a_negative_distance_is_no_noise_beside_a_huge_one():
    with pytest.raises(InputError, match="negative"):
        solve([[-1, 1e13], [1e13, 1e13]], 1, metric="precomputed")


@pytest.mark.parametrize(
    "text", ["house,A,B\nh1,,5\nh2,1,4\n", "client,site,distance\nh,A,\nh,B,5\ni,A,1\ni,B,4\n"]
)
def test_missing_forbid_bars_a_pair_without_a_distance(text):
    Path("in.csv").write_text(text)
    line = "solve in.csv --metric precomputed -k 1"
    assert "--missing forbid" in run(line, 2).stderr
    assert run_json(f"{line} --missing forbid")["center_ids"] == ["B"]
