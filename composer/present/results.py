"""An answer as data: the columns that join the input's rows, and the JSON object."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from composer.arrays import Floats, Ints
from composer.model.answer import Answer
from composer.model.forking import require_polars_threads
from composer.model.rules import KeptRule
from composer.model.table import Table

if TYPE_CHECKING:
    import polars as pl

ADDED = ("cluster", "distance", "center", "center_id", "memberships", "membership_centers")


def earlier_suffixes(table: Table) -> list[str]:
    """For each run whose output the table holds, what its columns end in; the newest is last."""
    found = (re.fullmatch(r"cluster(_\d+|)", name) for name in table.columns)
    return [match[1] for match in found if match and f"distance{match[1]}" in table.columns]


def center_rows(answer: Answer) -> Ints | None:
    """Each cluster's row in the sites as the user gave them, before any was dropped."""
    centers = answer.clustering.centers
    return answer.task.data.sites.original_rows(centers) if centers.ndim == 1 else None


def center_ids(answer: Answer) -> "pl.Series | None":
    sites, centers = answer.task.data.sites, answer.clustering.centers
    if sites.id_column is None or centers.ndim != 1:
        return None
    return sites.texts(sites.id_column).gather(centers)


def distances(answer: Answer) -> Floats:
    """From each point to its center; NaN for an outlier."""
    clustering = answer.clustering
    space = answer.task.problem.space
    found = space.to_user_units(space.to_own_centers(clustering.centers, clustering.labels))
    return np.where(clustering.labels < 0, np.nan, found)


def result_columns(answer: Answer) -> dict[str, "pl.Series"]:
    """One row for each point. An outlier has the cluster -1, and nothing else."""
    import polars as pl

    labels, sites = answer.clustering.labels, center_rows(answer)
    columns = {
        "cluster": pl.Series(labels, dtype=pl.Int64),
        "distance": pl.Series(distances(answer), nan_to_null=True),
    }
    places = _places(labels)
    if sites is not None:
        columns["center"] = pl.Series(sites, dtype=pl.Int64).gather(places)
    if (ids := center_ids(answer)) is not None:
        columns["center_id"] = ids.gather(places)
    if answer.clustering.memberships is not None:
        columns |= _membership_columns(answer, sites)
    return columns


def _membership_columns(answer: Answer, sites: Ints | None) -> dict[str, "pl.Series"]:
    """All of a point's clusters, the main one first: 2+0, or with parts 2+0(0.25)."""
    import polars as pl

    require_polars_threads("Listing memberships")
    labels = answer.clustering.labels
    points, clusters, amounts = answer.clustering.pairs()
    listed = pl.DataFrame({"point": points, "cluster": clusters, "amount": amounts})
    listed = listed[np.lexsort((clusters, clusters != labels[points], points))]
    whole, part = pl.col("cluster").cast(pl.String), pl.format("{}({})", "cluster", "amount")
    cells = {"memberships": pl.when(pl.col("amount") == 1).then(whole).otherwise(part)}
    if sites is not None:
        listed = listed.with_columns(site=sites[listed["cluster"].to_numpy()])
        cells["membership_centers"] = pl.col("site").cast(pl.String)
    joined = listed.select("point", **cells).group_by("point", maintain_order=True)
    served = joined.agg(pl.col(name).str.join("+") for name in cells)
    return {name: spread(served[name], served["point"].to_numpy(), len(labels)) for name in cells}


def spread(column: "pl.Series", rows: Ints, n_rows: int) -> "pl.Series":
    """A column of `n_rows` cells that has these in `rows`, and is empty elsewhere."""
    places = np.full(n_rows, -1)
    places[rows] = np.arange(len(rows))
    return column.gather(_places(places))


def _places(rows: Ints) -> "pl.Series":
    """With a gap for each -1. Unlike `replace`, this works in a forked process."""
    import polars as pl

    return pl.Series(np.where(rows < 0, np.nan, rows), nan_to_null=True).cast(pl.Int64)


def result_frame(answer: Answer) -> Any:
    from composer.io.writing import free_suffix, typed_frame

    table, layout, added = answer.task.data.points, answer.task.layout, result_columns(answer)
    if layout is not None and table.frame is None and not layout.is_packed:
        features = dict(zip(layout.features, layout.points.T, strict=True))
        if not features.keys() <= table.columns.keys():  # The input was an array.
            table = Table(table.n_rows, {**features, **table.columns})
        elif table.lines is not None:
            table = table.adding(features)
    suffix = free_suffix(table, added)
    if table.frame is None:
        return typed_frame(table, {name + suffix: column for name, column in added.items()})
    import pandas as pd

    # Two columns for the place stand for a frame's geometry.
    n_own = table.frame.shape[1] + (table.shapes is not None)
    further = dict(list(table.columns.items())[n_own:])
    further |= {name + suffix: column for name, column in added.items()}
    frame = table.frame.copy(deep=False)
    for name, column in further.items():
        has_gaps = name == "center" + suffix and column.null_count()
        frame[name] = pd.array(column.to_list(), "Int64") if has_gaps else np.array(column)
    return frame


def result_object(answer: Answer) -> dict[str, Any]:
    guarantee, sites, centers = answer.guarantee, center_rows(answer), answer.center_coordinates
    sizes = answer.clustering.sizes().tolist()
    centers = None if sparse.issparse(centers) else centers
    found = {
        "format": 1,
        "objective": answer.task.problem.objective,
        "cost": guarantee.cost,
        "lower_bound": guarantee.lower_bound,
        "factor": guarantee.factor,
        "route": guarantee.route,
        "optimal": guarantee.optimal,
        "center_indices": None if sites is None else sites.tolist(),
        "centers": None if centers is None else centers.tolist(),
        "sizes": [int(size) if float(size).is_integer() else size for size in sizes],
        "outliers": answer.clustering.n_unserved,
    }
    if (ids := center_ids(answer)) is not None:
        found["center_ids"] = ids.to_list()
    if any(isinstance(r, KeptRule) for d in answer.task.problem.demands for r in d.stated):
        found["idle_sites"] = answer.task.data.sites.original_rows(answer.idle_sites).tolist()
    if answer.interrupted:
        found["interrupted"] = True
    return found
