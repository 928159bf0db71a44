"""An answer as lazy Dask collections."""

from functools import partial
from typing import Any

import numpy as np

from composer.arrays import Array
from composer.backends.dask.answer import DaskAnswer
from composer.backends.dask.sources import ArraySource, FrameSource, named_columns


def lazy_labels(answer: DaskAnswer) -> Any:
    """An array with a chunk for each partition of the input, also for the empty ones."""
    import dask.array as da

    labels, lengths = answer.columns().map(_labels), answer.chunks.statistics.lengths
    name = f"labels-{labels.keys[0][0]}"
    graph = dict(labels.graph) | {(name, at): np.zeros(0, np.int64) for at in range(len(lengths))}
    for at, key in zip(answer.chunks.places.tolist(), labels.keys, strict=True):
        graph[name, at] = key
    return da.Array(graph, name, (tuple(lengths.tolist()),), np.int64)


def _labels(columns: dict[str, Array]) -> Array:
    return columns["cluster"]


def lazy_frame(answer: DaskAnswer, source: ArraySource | FrameSource) -> Any:
    import dask.dataframe as dd
    import pandas as pd

    suffix, places = answer.suffix(source.numeric), answer.chunks.places
    if isinstance(source, FrameSource):
        empty, starts = source.frame._meta, [None] * len(places)
    else:
        kinds = {name: column.dtype for name, column in source.columns.items()}
        kinds = dict.fromkeys(source.numeric, source.array.dtype) | kinds
        empty = pd.DataFrame({name: np.zeros(0, kind) for name, kind in kinds.items()})
        starts = answer.chunks.starts.tolist()
    nothing = {name: np.zeros(0, float if name == "distance" else int) for name in answer.added}
    # With all its columns, a frame may be cut or ordered in another way than with a few.
    rows = answer.chunks.checked(source.whole(), partial(named_columns, list(source.numeric)))
    frames = rows.map(partial(_joined, suffix), answer.columns(), starts)
    meta = _joined(suffix, empty, nothing, None)
    return dd.from_delayed(frames.delayed(), meta, verify_meta=False)


def _joined(suffix: str, frame: Any, columns: dict[str, Any], start: int | None) -> Any:
    import pandas as pd

    if "center" in columns:
        sites = columns["center"]
        columns = columns | {"center": pd.arrays.IntegerArray(sites, sites < 0)}
    frame = frame.assign(**{name + suffix: column for name, column in columns.items()})
    return frame if start is None else frame.set_axis(pd.RangeIndex(start, start + len(frame)))
