"""`anonymize` on surveys: categories, strata, weights, rounding, order and dropped columns."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from composer import ComposerError, InfeasibleError, InputError, anonymize
from composer.frontends.release import table as release_table
from helpers import seeds
from helpers.terminal import read_rows, run, run_json

pytestmark = pytest.mark.filterwarnings("ignore:.*(left as they were|are suppressed)")

JOB = "anonymize in.csv --min-size 3 --effort fast -o out.csv"
SMALL = {"age": [20, 21, 23, 50, 51, 53], "job": list("aabccd"), "name": list("uvwxyz")}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def survey(n=150, seed=0):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "id": np.arange(n),
            "region": rng.choice(list("NES"), n),
            "job": rng.choice(["nurse", "clerk", "driver"], n),
            "roof": rng.choice([2, 4, 9], n),
            "age": rng.integers(18, 80, n),
            "income": rng.lognormal(10, 0.5, n),
            "w": rng.choice([20, 400], n),
        }
    )


@pytest.mark.parametrize("seed", seeds(2))
def test_a_survey_is_released_in_one_command(seed):
    (before := survey(seed=seed)).write_csv("in.csv")
    found = run_json(
        f"{JOB} --features age,income,job --categories roof --weights w -c strata:by=region"
    )
    after, shown = pl.read_csv("out.csv"), ["age", "income", "job", "roof", "region"]
    assert after.select("id", "region", "w").equals(before.select("id", "region", "w"))
    groups = after.group_by(shown).agg("id")
    assert found["least_count"] == groups["id"].list.len().min() >= 3
    assert after.select(shown[:2]).n_unique() == len(groups)  # No group spans two regions.
    for group in groups.iter_rows(named=True):
        for name in ("job", "roof"):
            counts = Counter(before[name].gather(group["id"]))
            assert counts[group[name]] == max(counts.values())
    assert found["categories"] == {n: (after[n] != before[n]).sum() for n in ("job", "roof")}
    totals = (pl.col("age", "income") * pl.col("w")).sum()
    old, new = (
        t.group_by("region").agg(totals).sort("region").drop("region") for t in (before, after)
    )
    assert new.to_numpy() == pytest.approx(old.to_numpy(), rel=1e-12)


def test_a_mismatch_counts_and_the_loss_is_a_share_of_each_variance():
    frame = pl.DataFrame({"age": [20, 21, 22, 23, 24, 25], "job": list("abcabc")})
    result = anonymize(frame, 2, features=["age", "job"])
    assert result.data["job"].equals(frame["job"])
    assert result.loss_percent == pytest.approx(100 * 1.5**2 / frame["age"].var(0) / 2)
    alone = anonymize(frame, 2, features=["job"])
    assert alone.data.equals(frame) and alone.loss_percent == 0 and alone.features == ("job",)


def test_codes_get_a_warning_with_the_flag():
    survey().write_csv("in.csv")
    assert "pass --categories roof (" in run(f"{JOB} --features age,roof").stderr
    assert "codes, and" not in run(f"{JOB} --categories roof --weights w").stderr
    assert set(pl.read_csv("out.csv")["roof"]) <= {2, 4, 9}


def test_columns_that_identify_rows_are_named_and_can_be_dropped():
    survey().write_csv("in.csv")
    job = f"{JOB} --features age -c diversity:by=job,l=2"
    assert "of the 150: id (150), income (150). To" in run(job).stderr
    assert "identify rows" not in run(f"{job} --drop id,income,job").stderr
    assert read_rows("out.csv")[0] == ["region", "roof", "age", "w"]


def test_cells_of_one_value_are_written_alike():
    Path("in.csv").write_text('x,job,region\n1,a,N\n2,"a ",N\n3,a,"N "\n')
    run(f"{JOB} --features x,job -c strata:by=region")
    assert len(set(map(tuple, read_rows("out.csv")[1:]))) == 1


def test_round_keeps_only_whole_columns_whole():
    Path("in.csv").write_text("a,b\n1,0.5\n2,1\n2,1.5\n,9\n")
    run(f"{JOB} --round --missing drop")
    assert Path("out.csv").read_text() == "a,b\n2,1.0\n2,1.0\n2,1.0\n,\n"
    released = anonymize(np.array([[1, 7], [2, 8], [2, 9]], np.int16), 3, drop=[1], round=True).data
    assert released.dtype == np.int16 and released.tolist() == [[2], [2], [2]]


def test_the_seed_alone_does_not_give_the_shuffle_away():
    def shuffled(frame):
        return anonymize(frame, 3, features=["income"], shuffle=True, effort="fast")

    frame = survey()
    plain, result = anonymize(frame, 3, features=["income"], effort="fast"), shuffled(frame)
    order = result.data["id"].to_list()
    assert order != sorted(order) and result.data.sort("id").equals(plain.data)
    assert result.labels.tolist() == plain.labels[order].tolist()
    assert shuffled(frame).data.equals(result.data)
    assert shuffled(survey(seed=1)).data["id"].to_list() != order


def test_pandas_frames_keep_their_types_and_lose_the_order():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(SMALL, index=list("UVWXYZ")).astype({"job": "category"})
    released = anonymize(frame, 3, features=["age", "job"], round=True, shuffle=True).data
    assert released.index.tolist() == list(range(6)) and released["age"].dtype == np.int64
    assert released["job"].cat.categories.tolist() == ["a", "c"]
    assert released.sort_values("name").to_numpy().tolist() == [
        [*group, name]
        for group, names in [((21, "a"), "uvw"), ((51, "c"), "xyz")]
        for name in names
    ]


def test_parquet_keeps_nothing_of_a_replaced_value_or_a_dropped_index():
    pd = pytest.importorskip("pandas")
    pd.DataFrame(SMALL).astype({"job": "category"}).set_index("name").to_parquet("in.parquet")
    run("anonymize in.parquet --min-size 3 --features age,job --drop name --shuffle -o out.parquet")
    written = pq.read_table("out.parquet")
    assert pa.types.is_dictionary(written["job"].type) and written.column_names == ["age", "job"]
    assert written["job"].chunk(0).dictionary.to_pylist() == ["a", "c"]
    assert sorted(pd.read_parquet("out.parquet")["job"]) == list("aaaccc")


def test_a_workbook_is_shuffled_with_its_formats():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [
        ("age", "code", "name"),
        *zip(SMALL["age"], [1, 1, 2, 3, 3, 4], "uvwxyz", strict=True),
    ]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "000"
    book.save("in.xlsx")
    run("anonymize in.xlsx --min-size 3 --categories code --round --shuffle -o out.xlsx")
    page = openpyxl.load_workbook("out.xlsx").active
    rows = {name: (age, code) for age, code, name in page.iter_rows(min_row=2, values_only=True)}
    assert rows == dict.fromkeys("uvw", (21, 1)) | dict.fromkeys("xyz", (51, 3))
    assert page["B2"].number_format == "000"


def test_a_group_without_weight_does_not_show_one_of_its_rows():
    result = anonymize(
        [1, 2, 6, 100, 102], 2, weights=[0, 0, 0, 0, 1], constraints=["capacity:max=3"]
    )
    for label in set(result.labels) - {result.labels[4]}:
        members = result.labels == label
        assert result.data[members] == pytest.approx(np.array([1, 2, 6, 100, 102])[members].mean())


def test_a_small_stratum_is_named_or_suppressed():
    frame = survey().with_columns(
        region=pl.when(pl.col("id") < 2).then(pl.lit("W")).otherwise("region")
    )
    job = {"features": ["age"], "effort": "fast"}
    with pytest.raises(InfeasibleError, match="region = W"):
        anonymize(frame, 3, constraints=["strata:by=region"], **job)
    result = anonymize(frame, 3, constraints=["strata:by=region", "outliers:max=2"], **job)
    assert result.suppressed.tolist() == [0, 1]


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("features", [["age", "income"], ["job"]])
def test_many_strata_are_searched_at_once_and_the_small_ones_suppressed(
    features, seed, monkeypatch
):
    monkeypatch.delattr("composer.reductions.strata._one_by_one")
    frame = survey(900, seed).with_columns(region=np.random.default_rng(seed).geometric(0.03, 900))
    is_small = frame.select(pl.len().over("region") < 4).to_series()
    job = {"features": features, "weights": "w", "effort": "fast"}

    def released(most):
        return anonymize(frame, 4, constraints=["strata:by=region", f"outliers:max={most}"], **job)

    assert released(is_small.sum()).suppressed.tolist() == is_small.arg_true().to_list()
    assert set(released(is_small.sum() + 30).suppressed) >= set(is_small.arg_true())
    with pytest.raises(InfeasibleError, match="strata of fewer than 4"):
        released(is_small.sum() - 1)
    assert not len(
        anonymize(frame.filter(~is_small), 4, constraints=["strata:by=region"], **job).suppressed
    )


def test_a_table_that_fails_the_recount_is_not_written(monkeypatch):
    monkeypatch.setattr(release_table, "released_sheet", lambda sheet, _: sheet)
    survey().write_csv("in.csv")
    result = run(f"{JOB} --features income", 2)
    assert "only 1 of the rows" in result.stderr and not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"features": ["age"], "drop": ["age"]}, "both replaced and dropped"),
        ({"features": ["age"], "weights": "age"}, "both replaced and the weights"),
        ({"drop": ["nmae"]}, "Did you mean 'name'"),
        ({"drop": ["age", "job", "name"]}, "No column is left"),
        ({"categories": ["job", "job"]}, "categories must name"),
        ({"weights": [0] * 6}, "All weights are 0"),
        ({"weights": [-1] * 6}, "negative"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        anonymize(SMALL, 3, **arguments)


def test_too_many_values_are_refused(monkeypatch):
    monkeypatch.setattr("composer.limits.CATEGORY_CELLS", 50)
    with pytest.raises(ComposerError, match="'name' alone has 6 values"):
        anonymize(SMALL, 3, features=["job", "name"])
