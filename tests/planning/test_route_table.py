"""The table in docs/routes.md says what the planner reports."""

import json
import re

import numpy as np
import pytest

from composer import InputError, plan
from composer.registry import installed
from helpers import ROOT
from helpers.terminal import run

PAGE = (ROOT / "docs" / "routes.md").read_text(encoding="utf-8")
ROWS = [
    [cell.strip(" `") if at != 1 else cell for at, cell in enumerate(line.split("|")[1:-1])]
    for line in PAGE.splitlines()
    if re.match(r"\| (center|median|means|facility) ", line)
]
THEOREMS = re.findall(r"^\| ([^|]*) \| `(-[^|]*)` \| [^|]* \| ([^|]*) \|$", PAGE, re.M)
# Points and k, past every limit in turn. The steps are short enough that another route is left.
LARGE = [(9_000, 2_500), (60_000, 1_200), (240_000, 150_000)]


def planned(row, n, k, n_sites=None):
    objective, problem, route, base, _, _ = row
    rng, rows, n_places = np.random.default_rng(0), np.arange(n), n_sites or n
    places = np.arange(n_places)
    return plan(
        rng.random((n, 2)),
        None if "no k" in problem else k,
        objective=objective,
        constraints=[text.replace("=n", f"={n}") for text in re.findall("`(.*?)`", problem)],
        columns={
            "half": rows % 2,
            "third": rows % 3 == 0,
            "fifths": rows % 5 < 2,
            "team": rows // 2,
        },
        sites=None if n_sites is None else rng.random((n_sites, 2)),
        site_columns={"seats": n - places % 2, "least": 1 + places % 3, "kind": places % k},
        opening_cost=1 if objective == "facility" else None,
        reuse_sites="reused sites" in problem,
        route=route,
        base=base,
    )[0]


def name(row):
    return "-".join(row[:4]).replace("`", "").replace(" ", "")


def test_the_table_names_every_route_and_base():
    assert {row[2] for row in ROWS} >= {part.route for part in installed().addons}
    assert {row[3] for row in ROWS} >= {base.name for base in installed().bases}


@pytest.mark.parametrize("row", ROWS, ids=name)
def test_factor(row):
    for stated, n_sites in zip(row[4].split(" / "), (None, 8), strict=True):
        if stated == "–":
            with pytest.raises(InputError, match="does not apply"):
                planned(row, 30, 3, n_sites)
        else:
            expected = None if stated == "None" else pytest.approx(float(stated), rel=1e-3)
            assert planned(row, 30, 3, n_sites).factor == expected


@pytest.mark.parametrize("row", ROWS, ids=name)
def test_size_limit(row):
    if row[5].startswith("none"):
        assert planned(row, *LARGE[1]).route == row[2]
        return
    with pytest.raises(InputError, match=f"size limit: .*at most {row[5].split()[0]} "):
        for size in LARGE:
            planned(row, *size)


@pytest.mark.parametrize(("result", "options", "ours"), THEOREMS, ids=[row[1] for row in THEOREMS])
def test_each_theorem_s_command_plans_its_factor(result, options, ours, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "x,y,half,third,fifths,team,seats,least,kind"
    for name, at in (("points.csv", np.arange(30)), ("sites.csv", np.arange(8))):
        groups = at % 2, at % 3 == 0, at % 5 < 2, at // 2, 20 + at % 2 * 5, 1 + at % 3, at % 3
        table = np.column_stack(
            [np.random.default_rng(len(at)).integers(99, size=(len(at), 2)), *groups]
        )
        np.savetxt(name, table, "%d", ",", header=header, comments="")
    k = "" if "without `-k`" in result else "-k 3"
    for stated, sites in zip(ours.split(" / "), ("", "--sites sites.csv"), strict=False):
        printed = run(f"plan points.csv --features x,y {k} {sites} {options} --json").stdout
        expected = None if stated == "earned" else pytest.approx(float(stated), rel=1e-3)
        assert json.loads(printed)["routes"][0]["factor"] == expected
