"""`composer.anonymize` and `kcomposer anonymize`."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from composer import InfeasibleError, InputError, anonymize
from helpers.terminal import PEOPLE, read_rows, run, run_json

pytestmark = pytest.mark.filterwarnings("ignore:.*(left as they were|are suppressed)")

PEOPLE_JOB = f"anonymize {PEOPLE} --features age,income,hours --effort fast -o out.csv"
AGES = [20, 21, 22, 50, 51, 52, 990]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_written_file_has_the_groups_the_means_and_the_reported_loss():
    found = run_json(f"{PEOPLE_JOB} --min-size 5 -c diversity:by=illness,l=3")
    before, after = read_rows(PEOPLE), read_rows("out.csv")
    assert [row[:1] + row[4:] for row in after] == [row[:1] + row[4:] for row in before]
    old, new = (np.array([row[1:4] for row in rows[1:]], float) for rows in (before, after))
    groups = defaultdict(list)
    for at, row in enumerate(after[1:]):
        groups[tuple(row[1:4])].append(at)
    for members in groups.values():
        assert len(members) >= 5
        assert new[members[0]] == pytest.approx(old[members].mean(axis=0))
        assert 3 * max(Counter(after[1 + at][6] for at in members).values()) <= len(members)
    assert found["loss_percent"] == pytest.approx(100 * (((new - old) / old.std(0)) ** 2).mean())
    assert found["unchanged"] == ["id", "sex", "region", "illness", "lat", "lon"]


def test_it_warns_of_what_it_left_and_of_what_it_suppressed():
    result = run(f"{PEOPLE_JOB} --min-size 5 -c outliers:max=1%")
    assert "left as they were: id, sex, region, illness, lat, lon." in result.stderr
    assert "6 of the 600 rows are suppressed" in result.stderr
    assert "6 rows, left empty" in result.stdout
    rows = read_rows("out.csv")
    assert len(rows) == 601
    assert Counter(sum(map(bool, row)) for row in rows[1:]) == {9: 594, 0: 6}


def test_decimal_commas_and_dropped_rows():
    Path("in.csv").write_text("id;Weight\n01;1,5\n02;2,0\n03;\n04;8,5\n05;9,0\n")
    job = "anonymize in.csv --min-size 2 --features weight -o out.csv"
    assert "--missing drop" in run(job, 2).stderr and not Path("out.csv").exists()
    assert "Dropped 1 row" in run(f"{job} --missing drop").stderr
    assert Path("out.csv").read_text() == "id;Weight\n01;1,75\n02;1,75\n;\n04;8,75\n05;8,75\n"


def test_the_cells_of_a_text_file_stay_as_written_beside_a_suppressed_row():
    lines = [f"{age},{at}.0,{at}" for at, age in enumerate(AGES)]
    Path("in.csv").write_text("\n".join(["age,a,b", *lines]))
    run("anonymize in.csv --min-size 3 --features age -c outliers:max=1 -o out.csv")
    assert [row[1:] for row in read_rows("out.csv")[1:7]] == [
        [f"{at}.0", f"{at}"] for at in range(6)
    ]


def test_a_workbook_keeps_its_formats_and_nothing_of_a_suppressed_row():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [("age", "code"), *zip(AGES, range(7), strict=True)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "000"
    book.save("in.xlsx")
    run("anonymize in.xlsx --min-size 3 --features age -c outliers:max=1 -o out.xlsx")
    page = openpyxl.load_workbook("out.xlsx").active
    rows = [row for row in page.iter_rows(min_row=2, values_only=True) if any(row)]
    assert rows == [(21, 0), (21, 1), (21, 2), (51, 3), (51, 4), (51, 5)]
    assert page["B2"].number_format == "000"


def test_standard_streams_and_the_input_is_safe():
    Path("in.csv").write_text("x\n1\n3\n")
    assert run("anonymize - --min-size 2 -o -", stdin="x\n1\n3\n").stdout == "x\n2.0\n2.0\n"
    assert "would be lost" in run("anonymize in.csv --min-size 2 -o in.csv", 2).stderr


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        ("--min-size 1", 2, "at least 2"),
        ("--min-size 601", 3, "601"),
        ("--min-size 5 -c weak-lower-bound:min=5", 2, "several groups"),
        ("--min-size 5 -c fault-tolerant:copies=2", 2, "several groups"),
        ("--min-size 5 -c representative:by=sex,min=1", 2, "centers are means"),
        ("--min-size 5 -c outliers:max=100%", 2, "nothing would be left"),
        ("--min-size 5 -c capacity:max=4", 3, "capacity:max=4"),
    ],
)
def test_refusals_write_nothing(more, status, words):
    assert words in run(f"{PEOPLE_JOB} {more}", status).stderr
    assert not Path("out.csv").exists()


def test_a_loosened_bound_does_not_loosen_the_least_size():
    assert min(run_json(f"{PEOPLE_JOB} --min-size 6 -c privacy:min=6,relax=0.5")["sizes"]) >= 6


def test_arrays():
    data = np.column_stack([AGES, np.arange(7)])
    with pytest.warns(UserWarning, match="left as they were: x1"):
        result = anonymize(data, 3, features=[0], constraints=["outliers:max=1"])
    assert result.data[:6].tolist() == [[21, 0], [21, 1], [21, 2], [51, 3], [51, 4], [51, 5]]
    assert np.isnan(result.data[6]).all() and result.suppressed.tolist() == [6]
    assert result.loss_percent == pytest.approx(100 * 4 / (6 * np.var(AGES[:6])))
    assert data[:, 0].tolist() == AGES
    assert anonymize(np.array([1, 3]), 2).data.tolist() == [2, 2]


def test_pandas_frames_keep_their_index_and_whole_numbers():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"age": AGES, "id": np.arange(7) + 2**60, "job": list("aaabbbc")})
    frame = frame.astype({"job": "category"}).set_index(np.arange(7) * 10)
    released = anonymize(frame, 3, features=["age"], constraints=["outliers:max=1"]).data
    assert released["age"].tolist()[:6] == [21, 21, 21, 51, 51, 51]
    assert released["id"].tolist()[:6] == frame["id"].tolist()[:6]
    assert released.loc[60].isna().all() and "c" not in released["job"].cat.categories
    assert frame["age"].tolist() == AGES


def test_a_pandas_index_is_named_in_the_warning_and_suppressed_too():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"age": AGES}, index=list("abcdefg"))
    with pytest.warns(UserWarning, match="index"):
        released = anonymize(frame, 3, constraints=["outliers:max=1"]).data
    assert released.index[:6].tolist() == list("abcdef") and "g" not in released.index


def test_polars_frames_paths_and_further_columns():
    frame = pl.DataFrame({"age": AGES[:6], "name": list("abcdef")})
    ill = {"ill": list("yyynnn")}
    result = anonymize(frame, 2, constraints=["diversity:by=ill,l=2"], columns=ill)
    assert result.data.columns == ["age", "name"] and result.unchanged == ("name",)
    assert result.data["age"].to_list() == [35, 36, 37, 35, 36, 37]
    released = anonymize(str(PEOPLE), 5, features=["age"], effort="fast").data
    assert released["id"][0] == "0001" and released["age"].value_counts()["count"].min() >= 5


def test_equal_values_come_back_exactly():
    result = anonymize(np.full((90, 2), 0.1), 3)
    assert (result.data == 0.1).all() and result.loss_percent == 0


@pytest.mark.parametrize("size", [1, 2.5, "3", None, True, float("nan")])
def test_bad_sizes(size):
    with pytest.raises(InputError, match="whole number of at least 2"):
        anonymize(AGES, size)


def test_too_few_rows():
    with pytest.raises(InfeasibleError):
        anonymize(AGES, 8)
