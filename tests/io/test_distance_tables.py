"""Distance tables, wide and long."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from composer import InputError, assign, solve
from composer.io.distance_tables import read_distances
from composer.io.reading import read_sheet
from helpers.terminal import read_rows, run, run_json

MATRIX = [[1, 5], [2, 6], [9, 3]]
LONG = (
    "distance,name,DestinationName,demand\n"
    "1,A,01.10,10\n2,A,01.1,20\n9,A,02.00,30\n5,B,01.10,10\n6,B,01.1,20\n3,B,02.00,30\n"
)
WIDE = "tract,A,B\n01.10,1,5\n01.1,2,6\n02.00,9,3\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("long.csv").write_text(LONG)
    Path("wide.csv").write_text(WIDE)
    Path("turned.csv").write_text("store,01.10,01.1,02.00\nA,1,2,9\nB,5,6,3\n")
    Path("tracts.csv").write_text('"",NAME,people\n1,02.00,1\n2,01.10,5\n3,01.1,1\n')
    Path("stores.csv").write_text("NAME,seats\nB,2\nA,1\n")


def read(text):
    Path("in.csv").write_text(text)
    return read_distances(read_sheet("in.csv").table)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        WIDE,
        "1,5\n2,6\n9,3\n",
        "A,B,tract,side,demand\n1,5,p,east,7\n2,6,q,east,8\n9,3,r,west,9\n",
        "A,B\n1,5\n2,6\n9,3\n",
        ",11,12\n1,1,5\n2,2,6\n3,9,3\n",
        "id;11;12\n7;1,0;5\n8;2;6\n9;9;3\n",
        "site,client,km\n1,1,1\n1,2,2\n1,3,9\n2,1,5\n2,2,6\n2,3,3\n",
        "i,j,cost\n1,1,1\n1,2,5\n2,1,2\n2,2,6\n3,1,9\n3,2,3\n",
        "p,A,1\np,B,5\nq,A,2\nq,B,6\nr,A,9\nr,B,3\n",
        "Kunde,Lager,Weg\np,A,1\np,B,5\nq,A,2\nq,B,6\nr,A,9\nr,B,3\n",
    ],
)
def test_every_layout_gives_the_same_matrix(text):
    assert read(text).matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n1,0,1\n2,1,0\n",
        "0,1,2\n0,1,2\n1,0,1\n2,1,0\n",
        ",0,1,2\n0,0,1,2\n1,1,0,1\n2,2,1,0\n",
        "a,b,c\n0,1,2\n1,0,1\n2,1,0\n",
        ",c,a,b\na,2,0,1\nb,1,1,0\nc,0,2,1\n",
        "from,to,distance\na,b,1\na,c,2\nb,c,1\n",
        "from,to,distance\na,b,1\nb,a,1\na,c,2\nc,a,2\nb,c,1\nc,b,1\n",
    ],
)
def test_square_tables_have_the_clients_as_sites(text):
    found = read(text)
    assert found.matrix.tolist() == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
    assert found.sites is None


def test_a_pair_that_is_not_listed_is_forbidden():
    found = read(LONG.replace("9,A,02.00,30\n", ""))
    assert found.matrix.tolist() == [[1, 5], [2, 6], [np.inf, 3]]
    assert "forbidden: 1 of 6" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG + "4,B,02.00,30\n", "different distances in rows 5, 6"),
        (LONG.replace("6,B", "-6,B"), r"'-6' in row 4 \(line 6\)"),
        (LONG.replace("6,B", "6,"), "no id"),
        (WIDE.replace(",6", ","), "an empty cell in row 1 .* inf"),
        ("distance,name,demand\n1,A,5\n2,A,6\n", "no two hold the ids"),
        ("tract,A,B\np,1,\nq,2,\n", "column 'B' in rows 0, 1"),
        ("a,b,road,air\np,A,1,2\np,B,3,4\nq,A,5,6\n", "--distance-columns"),
    ],
)
def test_a_refusal_names_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("distances", ["long.csv", "wide.csv", "turned.csv"])
def test_ids_match_the_clients_and_the_sites_in_any_order(distances):
    problem = f"--distances {distances} --sites stores.csv -c capacity:column=seats"
    found = run_json(
        f"solve tracts.csv {problem} --objective median --weights people --route exact -o out.csv"
    )
    assert found["cost"] == 3 + 5 * 1 + 6
    assert [(row[1], *row[-3:]) for row in read_rows("out.csv")[1:]] == [
        ("02.00", "3.0", "0", "B"),
        ("01.10", "1.0", "1", "A"),
        ("01.1", "6.0", "0", "B"),
    ]
    run(f"check out.csv {problem}")
    run("check out.csv --centers center_id --sites stores.csv -c capacity:column=seats")
    solution = solve(
        distances,
        metric="precomputed",
        columns="tracts.csv",
        sites="stores.csv",
        constraints=["capacity:column=seats"],
        objective="median",
        weights="people",
        route="exact",
    )
    assert solution.to_frame()["center_id"].to_list() == ["B", "A", "B"]


def test_a_long_table_alone_brings_its_clients_columns():
    found = run_json(
        "solve long.csv --metric precomputed -k 1 --objective median --weights demand "
        "--route exact -o out.csv"
    )
    assert (found["cost"], found["center_ids"]) == (260, ["B"])
    assert [row[:2] for row in read_rows("out.csv")] == [
        ["DestinationName", "demand"],
        ["01.10", "10"],
        ["01.1", "20"],
        ["02.00", "30"],
    ]
    flipped = run_json(
        "solve long.csv --metric precomputed "
        "--distance-columns name,DestinationName,distance -k 1 --route exact"
    )
    assert (flipped["cost"], flipped["center_ids"]) == (5, ["01.10"])


def test_centers_by_id():
    Path("open.csv").write_text("store\nB\n")
    assert run_json("assign tracts.csv --distances long.csv --centers open.csv")["cost"] == 6
    with pytest.warns(UserWarning, match="left out: A"):
        assert assign("long.csv", "open.csv", metric="precomputed").cost == 6


@pytest.mark.parametrize(
    ("clients", "words"),
    [
        ("NAME\n2\n1.1\n1.1\n", "zeros count"),
        ("NAME\n02.00\n01.10\n03.00\n", "no client '03.00'"),
        ("NAME\n02.00\n01.10\n01.10\n", "more than once"),
        ("NAME\nx\ny\nz\n", "no column has their ids"),
    ],
)
def test_ids_that_do_not_match(clients, words):
    Path("tracts.csv").write_text(clients)
    assert words in run("solve tracts.csv --distances long.csv -k 1", 2).stderr


def test_a_dropped_client_leaves_the_distances():
    Path("tracts.csv").write_text("NAME,people\n02.00,\n01.10,1\n01.1,1\n")
    line = (
        "solve tracts.csv --distances wide.csv -k 1 --objective median "
        "--weights people --route exact"
    )
    assert run_json(f"{line} --missing drop")["cost"] == 3


def test_a_pandas_index_holds_the_ids():
    frame = pd.DataFrame([[2, 0, 1], [1, 1, 0], [0, 2, 1]], list("abc"), list("cab"))
    solution = solve(frame, 1, metric="precomputed", route="exact")
    assert (solution.cost, solution.center_indices.tolist()) == (1, [1])
    plain = pd.DataFrame([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    assert solve(plain, 1, metric="precomputed", route="exact").center_indices.tolist() == [1]
