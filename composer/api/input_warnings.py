"""Warnings about input that is valid, and probably not what the user meant."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy import sparse

from composer.arrays import Floats
from composer.model.answer import Layout
from composer.model.geography import degree_columns
from composer.model.problem import Problem
from composer.model.rules import (
    CenterRule,
    GroupRule,
    OpeningRule,
    Rule,
    ShareRule,
    SizeRule,
    TogetherRule,
)
from composer.model.table import WarningNote

_SAMPLE, _SAMPLE_CELLS = 20_000, 1_000_000
# At this ratio of spreads, a feature adds 1% to a squared distance.
_SWAMPING = 10
# Few people live this far south, and hardly any this far north.
_FAR_SOUTH, _FAR_NORTH = -60, 72

_is_settled = ContextVar("scaling_is_settled", default=False)


@contextmanager
def scaling_settled() -> Iterator[None]:
    """In this thread, uneven scales are a note and no warning. A filter would bind all threads."""
    token = _is_settled.set(True)
    try:
        yield
    finally:
        _is_settled.reset(token)


def input_warnings(layout: Layout, is_scaled: bool) -> list[str]:
    if sparse.issparse(layout.points):
        return []
    size = min(_SAMPLE, max(_SAMPLE_CELLS // len(layout.features), 10))
    points, sites = (
        np.asarray(rows[:: len(rows) // size + 1], np.float64)
        for rows in (layout.points, layout.sites)
    )
    if layout.metric == "haversine":
        found = list(_swapped(layout.features, points, sites))[:1]
    elif len(layout.features) == 2 and degree_columns(layout.features):
        return [
            "Latitude and longitude are used as a flat plane. For kilometres on the globe, use "
            "the metric haversine."
        ]
    else:
        found = [] if is_scaled else list(_swamping(layout.features, points))
        if _is_settled.get():
            return found
    return [WarningNote(sentence) for sentence in found]


def unlimited_clusters(problem: Problem) -> list[str]:
    """A remark where every site may open for free, so that there is nothing to choose."""
    if problem.k is not None or problem.opening_costs is not None or problem.is_coverage:
        return []
    if any(map(_limits_clusters, problem.rules)):
        return []
    start, fix = (
        "Nothing limits the number of clusters, so",
        "Pass -k (in Python, k) to limit it, or --objective count to get the fewest.",
    )
    if problem.space.sites_are_points:
        return [WarningNote(f"{start} each point may be its own center. {fix}")]
    return [WarningNote(f"{start} every site may open. {fix}")]


def _limits_clusters(rule: Rule) -> bool:
    if isinstance(rule, SizeRule) and rule.per == "cluster":
        return True
    if isinstance(rule, SizeRule | GroupRule):
        return bool(np.any(rule.low > 0))
    if isinstance(rule, CenterRule):
        return bool(np.isfinite(rule.high).any())
    return isinstance(rule, ShareRule | TogetherRule | OpeningRule)


def _swamping(names: tuple[str, ...], points: Floats) -> Iterator[str]:
    if len(names) < 2 or len(points) < 10:
        return
    spreads = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 0)
    second, first = np.argsort(spreads)[-2:]
    if spreads[first] >= _SWAMPING * spreads[second] > 0:
        yield (
            f"The feature {names[first]!r} swamps the others: its spread is "
            f"{spreads[first] / spreads[second]:,.0f} times that of {names[second]!r}, the next "
            "widest. Unless that is meant, pass --scale standard (in Python, scale='standard')."
        )


def _swapped(names: tuple[str, ...], points: Floats, sites: Floats) -> Iterator[str]:
    start, order = "Latitude and longitude look swapped", "haversine takes latitude first."
    named = degree_columns(names)
    if named and named != names:
        yield f"{start}: the features are {names[0]!r}, then {names[1]!r}, and {order}"
    here, there = np.median(points, axis=0), np.median(sites, axis=0)
    if abs(here[1]) <= _FAR_NORTH and not _FAR_SOUTH <= here[0] <= _FAR_NORTH:
        yield f"{start}: {names[0]!r} puts most points near a pole, at {here[0]:.1f}°, and {order}"
    if 5 * np.linalg.norm(here - there[::-1]) + np.ptp(points, axis=0).max() < np.linalg.norm(
        here - there
    ):
        yield (
            f"{start} in the sites: they lie around {there[0]:.1f}, {there[1]:.1f}, and the points "
            f"around {here[0]:.1f}, {here[1]:.1f}."
        )
