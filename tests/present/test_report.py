"""Reports, plots and result frames."""

import csv
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

from composer import assign, solve
from composer.present.wording import gap
from helpers.terminal import run

MARKED_UP = '<b onclick="x">&amp;</svg>'


class Page(HTMLParser):
    def __init__(self, path, width="wide"):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        hidden = "narrow" if width == "wide" else "wide"
        self.feed(re.sub(f'<div class="{hidden}">.*?</div>', "", path.read_text(encoding="utf-8")))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_a_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    source, report = tmp_path / "<i>.csv", tmp_path / "report.html"
    with source.open("w", newline="") as file:
        rows = [(x, x % 3, MARKED_UP if x % 2 else "plain") for x in (0, 1, 2, 3, 10, 11, 90)]
        csv.writer(file).writerows([("<u>x", "y", "<em>"), *rows])
    constraints = "-c privacy:min=2 -c 'fair:by=<em>,min=0.3' -c outliers:max=1"
    run(f"assign '{source}' --centers 1,4 {constraints} --report {report}")
    page = Page(report)
    assert not {"b", "i", "u", "em", "script", "link", "img"} & set(page.tags)
    assert not {"onclick", "src", "href"} & {name for name, _ in page.attributes}
    for text in (
        f"share of <em> = {MARKED_UP}: at least 30%",
        "<u>x",
        "<i>.csv",
        "points: at least 2",
    ):
        assert text in page.text
    assert str(tmp_path) not in page.text
    assert page.tags.count("circle") == 6 + 2


SHAPES = {
    "one point": ([[1e9, 1e9]], {}),
    "equal points": (np.ones((5, 3)), {}),
    "one feature": ([1e-9, 2e-9, 5e-9], {}),
    "far away": (1e9 + np.eye(3, 2), {}),
    "many features": (np.eye(5), {"objective": "means"}),
    "date line": ([[0, 179.5], [1, -179.5], [2, 179]], {"metric": "haversine"}),
    "forbidden pairs": ([[1, np.inf], [np.inf, 2], [3, 4]], {"metric": "precomputed"}),
    "one site": ([[1], [2]], {"metric": "precomputed"}),
    "only outliers": (np.eye(3), {"constraints": ["outliers:max=100%"]}),
    "further clusters": (np.eye(3), {"constraints": ["fault-tolerant:copies=2"]}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_answer_can_be_shown(shape, tmp_path):
    from composer.present.report import write_report

    data, arguments = SHAPES[shape]
    solution = solve(data, 2, effort="fast", **arguments)
    write_report(solution._answer, str(tmp_path / "report.html"), "data")
    page = Page(tmp_path / "report.html")
    assert solution.summary().splitlines()[0] in page.text
    places = [float(value) for name, value in page.attributes if name in ("cx", "cy")]
    assert len(places) == 2 * ((solution.labels >= 0).sum() + solution.memberships.shape[1])
    assert all(0 <= place <= 920 for place in places)
    on_phone = Page(tmp_path / "report.html", "narrow").attributes
    assert [0 <= float(at) <= 340 for name, at in on_phone if name in ("cx", "cy")] == [True] * len(
        places
    )
    ax = solution.plot(Figure().subplots())
    assert len(ax.collections[0].get_offsets()) == (solution.labels >= 0).sum()
    assert len(solution.to_frame()) == len(data)


def test_a_map_has_longitude_across_and_names_are_not_formulas(tmp_path):
    ax = assign([[47.0, 8.0], [48.0, 9.0]], [0], metric="haversine").plot(Figure().subplots())
    assert ax.collections[0].get_offsets().tolist() == [[8, 47], [9, 48]]
    ax = assign({r"$\oops$": [1, 2], "y": [1, 2]}, [0]).plot(Figure().subplots())
    ax.figure.savefig(tmp_path / "plot.png")
    assert ax.get_xlabel() == r"$\oops$"


def test_to_frame_gives_pandas_back_with_its_index():
    frame = pd.DataFrame({"x": [0, 2, 50], "zip": pd.Categorical(["007"] * 3)}, index=list("abc"))
    found = assign(frame, [0], constraints=["outliers:max=1"]).to_frame()
    pd.testing.assert_frame_equal(found[["x", "zip"]], frame)
    assert found["cluster"].tolist() == [0, 0, -1]
    assert found.loc["b", ["distance", "center"]].tolist() == [2, 0]
    assert found.loc["c", ["distance", "center"]].isna().all()
    assert list(frame.columns) == ["x", "zip"]


def test_to_frame_shows_further_clusters():
    found = assign(
        pl.DataFrame({"x": [0, 1, 5]}), [0, 2], constraints=["fault-tolerant:copies=2"]
    ).to_frame()
    assert found["memberships"].to_list() == ["0+1", "0+1", "1+0"]
    assert found["membership_centers"].to_list() == ["0+2", "0+2", "2+0"]


@pytest.mark.parametrize(
    ("cost", "bound", "shown"),
    [(1.5, 1, "50%"), (1.1201, 1, "12.1%"), (1.000001, 1, "0.01%"), (0, 0, "0%"), (1, 0, None)],
)
def test_a_gap_is_never_rounded_down(cost, bound, shown):
    assert gap(cost, bound) == shown
