"""Reports: one page each, with nothing to load and no script."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from composer.io.destinations import replacing
from composer.model.answer import Answer
from composer.model.clustering import Clusters
from composer.model.problem import Demand
from composer.present import charts, summary
from composer.present.gauges import Gauge, gauge, tightest
from composer.present.markup import Markup, page, table, tag
from composer.present.projection import COLORS, project
from composer.present.sweep import Sweep

_MOST_POINTS = 5_000
_MOST_CLUSTERS = 200
_MOST_PANELS = 12


def write_report(answer: Answer, path: str, source: str) -> None:
    _write(path, page(f"Clusters of {_name(source)}", _sections(answer, source)))


def write_sweep_report(sweep: Sweep, path: str, source: str) -> None:
    title = f"The cost as {sweep.target} varies"
    failures = [f"{sweep.target}={s.value}: {s.message}" for s in sweep.steps if s.message]
    body = [
        tag("h1", title),
        tag("p", f"{_name(source)}, objective {sweep.objective}", class_="quiet"),
        _section(
            "Chart",
            tag("div", charts.sweep_lines(sweep), class_="scrolls"),
            _caption("Each optimum lies between the lines."),
        ),
        _section("Values", table(sweep.rows(), "figures"), *map(_caption, failures)),
    ]
    _write(path, page(title, body))


def write_sweep_chart(sweep: Sweep, path: str) -> None:
    if (kind := Path(path).suffix.lower()[1:]) == "svg":
        _write(path, charts.sweep_lines(sweep))
        return
    from composer.present.plots import plot_sweep

    with replacing(path) as file:
        plot_sweep(sweep).savefig(file, format=kind, dpi=150)


def _sections(answer: Answer, source: str) -> Iterator[Markup]:
    guarantee, clusters = answer.guarantee, answer.task.view(answer.clustering)
    yield tag("h1", summary.headline(answer))
    yield tag("p", f"{_name(source)}, objective {answer.task.problem.objective}", class_="quiet")
    facts = [tag("tr", tag("th", name), tag("td", text)) for name, text in summary.facts(answer)]
    cost = _fitting(partial(charts.cost_beside_bound, guarantee.cost, guarantee.lower_bound))
    yield _section("Cost and bound", cost, tag("table", facts))
    if answer.notes:
        yield _section("Notes", tag("ul", (tag("li", note) for note in answer.notes)))
    picture = project(answer, _MOST_POINTS)
    legend = " Rings are centers." * charts.shows_centers(picture)
    legend += " Crosses are outliers." * bool(clusters.n_unserved)
    legend *= picture.regions is None
    legend += " Colors repeat." * (len(clusters) > len(COLORS))
    yield _section(
        "Picture", _fitting(partial(charts.scatter, picture)), _caption(picture.caption + legend)
    )
    if not len(clusters):
        return
    if demands := answer.task.problem.demands:
        parts = [part for demand in demands for part in _constraint(demand, clusters)]
        legend = "Each bar is a cluster. Green is the allowed range, and a black line is a bound."
        has_bars = any("<svg" in part for part in parts)
        yield _section("Constraints", *[_caption(legend)] * has_bars, *parts)
    yield _section("Clusters", *_clusters(answer, clusters))


def _constraint(demand: Demand, clusters: Clusters) -> Iterator[Markup]:
    yield tag("h3", str(demand))
    yield tag("p", f"At its tightest: {tightest(demand, clusters)}.")
    gauges = [found for rule in demand.rules if (found := gauge(rule, clusters))]
    subjects = [
        (slack, found, at) for found in gauges for at, slack in enumerate(found.slack().min(axis=0))
    ]
    shown = np.sort(np.argsort([slack for slack, *_ in subjects], kind="stable")[:_MOST_PANELS])
    if len(shown):
        yield tag("div", (_panel(*subjects[at][1:]) for at in shown), class_="panels")
    if len(shown) < len(subjects):
        yield _caption(f"Only the {len(shown)} tightest groups are drawn.")


def _panel(found: Gauge, subject: int) -> Markup:
    chart, count = charts.bars(found, subject)
    name = "share of " * found.is_share + found.subjects[subject]
    sides = [np.nan_to_num(side[:, subject], nan=-1) for side in found.bounds()]
    if not any(np.ptp(side) for side in sides):
        name += f": {found.range_at(0, subject)}"
    if count < len(found.values):
        ends = map(
            found.show, (np.nanmin(found.values[:, subject]), np.nanmax(found.values[:, subject]))
        )
        name += f" (the {count} tightest clusters; all have {' to '.join(dict.fromkeys(ends))})"
    return tag("figure", tag("figcaption", name), chart)


def _clusters(answer: Answer, clusters: Clusters) -> Iterator[Markup]:
    head, *rows = summary.cluster_rows(answer, _MOST_CLUSTERS)
    marked = [
        (
            tag("span", name, tag("span", class_="swatch", style=f"background:{charts.color(at)}")),
            *cells,
        )
        for at, (name, *cells) in enumerate(rows)
    ]
    yield table([head, *marked], "figures")
    if len(clusters) > _MOST_CLUSTERS:
        yield _caption(summary.further_clusters(answer, _MOST_CLUSTERS))


def _fitting(draw: Callable[[int], Markup]) -> Markup:
    """A picture for each width of the page: a wide one would shrink until its text is unreadable."""
    wide, narrow = draw(charts.WIDE), draw(charts.NARROW)
    return tag("div", tag("div", wide, class_="wide"), tag("div", narrow, class_="narrow"))


def _section(title: str, *parts: Markup) -> Markup:
    return tag("section", tag("h2", title), parts)


def _caption(text: str) -> Markup:
    return tag("p", text, class_="quiet")


def _name(source: str) -> str:
    """Without its folders, which are nobody's business when the page is passed on."""
    return "standard input" if source == "-" else Path(source).name


def _write(path: str, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
