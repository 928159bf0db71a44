"""The released table: what each of its cells holds, and that in the input's own kind."""

import hashlib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import frozen

from composer.arrays import Array, Floats, Ints
from composer.frontends.release.grouping import Grouping
from composer.io.sheet import Sheet
from composer.model.table import Groups
from composer.search.neighbours.tiling import cluster_means


@frozen(eq=False)
class Release:
    """Every array has one entry for each released row, in the order of release."""

    labels: Ints
    """-1 for a suppressed row."""
    rows: Ints
    """Its own row in the input; -1 if it is suppressed."""
    sources: dict[str, Ints]
    """For each column of the input's own cells, the row whose cell it shows; -1 for none."""
    means: dict[str, Floats]
    whole: tuple[str, ...]
    """The means that are rounded."""
    mismatches: dict[str, int]
    """For each category, how many rows show another value than their own."""
    is_shuffled: bool

    def kept(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self.sources or name in self.means]


def plan_release(groups: Grouping, n_rows: int, round: bool, shuffle: bool) -> Release:
    """`n_rows` counts the input's rows, of which those with gaps may have been left out."""
    table, roles, labels = groups.table, groups.roles, groups.labels
    rng, own_rows = _secret_rng(groups), table.original_rows(np.arange(table.n_rows))
    served = np.flatnonzero(labels >= 0)
    points = np.full(n_rows, -1)
    points[own_rows[served]] = served
    points = rng.permutation(points) if shuffle else points
    rows, shown = np.append(own_rows, -1)[points], np.append(labels, -1)[points]

    sources, mismatches = dict.fromkeys(roles.exposed, rows), {}
    # One row's cell stands for each value, or the way it is written could tell rows apart.
    for name in (name for name in roles.protected if name not in roles.amounts):
        column = table.groups(name)
        modes = _modes(column, labels, rng)
        examples = np.zeros(len(column.names), np.int64)
        examples[column.codes[served]] = own_rows[served]
        sources[name] = np.append(examples[modes], -1)[shown]
        if name in roles.categories:
            mismatches[name] = int((modes[labels[served]] != column.codes[served]).sum())
    means, whole = {}, []
    for name in roles.amounts:
        values = table.numbers(name)
        found = _means(values, labels, groups.answer.task.problem.weights)
        if round and not (values % 1).any() and abs(values).max() < 2**63:
            found = np.rint(found) + 0.0  # Without -0.0.
            whole.append(name)
        means[name] = np.append(found, np.nan)[shown]
    return Release(shown, rows, sources, means, tuple(whole), mismatches, bool(shuffle))


def _secret_rng(groups: Grouping) -> np.random.Generator:
    """From the seed alone, anybody could undo the shuffle. So the raw values enter too."""
    space = groups.answer.task.problem.space
    raw = hashlib.sha256(np.ascontiguousarray(space.fingerprints(slice(None))).data).digest()
    return np.random.default_rng([groups.seed, int.from_bytes(raw)])


def _modes(column: Groups, labels: Ints, rng: np.random.Generator) -> Ints:
    """Each group's most frequent code. Ties fall at random, so that no value gains by its name."""
    width, is_served = len(column.names), labels >= 0
    cells, counts = np.unique((labels * width + column.codes)[is_served], return_counts=True)
    cells = cells[np.lexsort((rng.random(len(cells)), -counts, cells // width))]
    return cells[np.diff(cells // width, prepend=-1) != 0] % width


def _means(values: Floats, labels: Ints, weights: Floats | None) -> Floats:
    if weights is not None:  # A group without any weight gets its plain mean.
        weights = np.where(np.bincount(labels + 1, weights)[labels + 1] > 0, weights, 1.0)
    return cluster_means(values[:, None], labels, weights)[:, 0]


def released_sheet(sheet: Sheet, release: Release) -> Sheet:
    import polars as pl

    from composer.io.writing import gathered

    means = {
        name: pl.Series(values, nan_to_null=True).cast(
            pl.Int64 if name in release.whole else pl.Float64
        )
        for name, values in release.means.items()
    }
    dropped = sheet.table.columns.keys() - release.sources.keys() - means.keys()
    return gathered(sheet.without(dropped), release.sources).setting(means)


def released_array(source: Array, release: Release) -> tuple[Array, list[str]]:
    """With the names of its columns."""
    places = {f"x{at}": at for at in range(source.shape[1])}
    names = release.kept(places)
    is_empty, is_integer = release.labels < 0, source.dtype.kind in "iu"
    if is_integer and len(release.whole) == len(release.means) and not is_empty.any():
        kind = source.dtype
    else:  # Floats would change large whole numbers in the columns that stay.
        is_large = is_integer and release.sources and abs(source).max() > 2**53
        kind = np.dtype(np.float64 if source.dtype.kind in "bfiu" and not is_large else object)
    released = np.empty((len(source), len(names)), kind)
    for at, name in enumerate(names):
        is_mean = name in release.means
        released[:, at] = (
            release.means[name] if is_mean else source[release.sources[name], places[name]]
        )
    if is_empty.any():
        released[is_empty] = np.nan
    return released, names


def released_pandas(frame: Any, names: list[str], release: Release) -> Any:
    """`names` are those of the frame's columns in its table."""
    import pandas as pd

    kept = list(map(names.index, release.kept(names)))
    released, has_gaps = frame.iloc[:, kept].copy(), (release.labels < 0).any()
    for place, at in enumerate(kept):
        if (name := names[at]) in release.sources:
            column = _taken(frame.iloc[:, at], release.sources[name])
        else:
            column = pd.Series(release.means[name])
            if name in release.whole:
                column = column.astype("Int64" if has_gaps else np.int64)
        released.isetitem(place, column.set_axis(frame.index))
    index = frame.index
    if release.is_shuffled:  # Even row numbers would give the order away.
        return released.reset_index(drop=True)
    if index.names != [None] or index.dtype.kind not in "iu":  # Not just row numbers.
        warnings.warn("The frame's index is left as it was, and may identify people.", stacklevel=4)
        if has_gaps:
            levels = (index.get_level_values(at).to_series() for at in range(index.nlevels))
            released = released.set_index([_taken(level, release.rows) for level in levels])
    return released


def _taken(column: Any, rows: Ints) -> Any:
    """The cells of a pandas column in these rows, and no trace of the others."""
    if np.array_equal(rows, np.arange(len(rows))):
        return column.copy()
    column = column.iloc[rows]
    if (rows < 0).any():
        # A nullable type, so that whole numbers do not turn into floats.
        column = column.convert_dtypes() if column.dtype.kind in "biu" else column
        column = column.where(rows >= 0)
    return column.cat.remove_unused_categories() if column.dtype.name == "category" else column
