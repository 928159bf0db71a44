"""The points on the workers, and the passes over them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from attrs import frozen

from composer.arrays import Bools, Floats, Ints
from composer.backends.dask.graphs import Partitions, name_of
from composer.backends.dask.statistics import Kind, Reader, Statistics, checksum
from composer.errors import InputError
from composer.model.answer import Layout
from composer.space.coordinates import on_sphere
from composer.space.passes import added

Result = TypeVar("Result")

# Points are kept on the workers only if they need at most this part of their memory.
_KEPT_SHARE = 0.2


@frozen(eq=False)
class Chunk:
    start: int
    """The number of its first row in the whole data."""
    points: Floats
    """As the space has them: scaled, or on the sphere."""
    kinds: Ints

    def holds(self, rows: Ints) -> Bools:
        return (self.start <= rows) & (rows < self.start + len(self.kinds))


@frozen(eq=False)
class Rows:
    """A few rows, on the driver."""

    numbers: Ints
    originals: Floats
    kinds: Ints

    @classmethod
    def joined(cls, parts: "list[Rows]") -> "Rows":
        fields = ((part.numbers, part.originals, part.kinds) for part in parts)
        return cls(*map(np.concatenate, zip(*fields, strict=True)))


@frozen
class _Extent:
    """What the first pass saw of a partition."""

    place: int
    start: int
    length: int
    checksum: int


@frozen(eq=False)
class _Loader:
    reader: Reader
    numbers: Mapping[Kind, int]
    layout: Layout

    def place(self, originals: Floats) -> Floats:
        layout = self.layout
        if layout.metric == "haversine":
            return on_sphere(originals)
        is_scaled = layout.shift.any() or (layout.spread != 1).any()
        return (originals - layout.shift) / layout.spread if is_scaled else originals

    def read(self, part: Any, extent: _Extent) -> tuple[Floats, Ints]:
        originals, positions, kinds = self.reader.read(part, extent.place)
        if (
            len(originals) != extent.length
            or checksum(originals, positions, kinds) != extent.checksum
        ):
            raise changed()
        return originals, np.array([self.numbers[kind] for kind in kinds], np.int64)[positions]

    def load(self, part: Any, extent: _Extent) -> Chunk:
        originals, kinds = self.read(part, extent)
        return Chunk(extent.start, self.place(originals), kinds)


def changed() -> InputError:
    return InputError(
        "The data changed between two passes. Every partition must give the same rows in the same "
        "order each time it is computed, which merge, set_index, sort_values and repartition do not "
        "promise. Call .persist() on the collection, or write it to Parquet first."
    )


class Chunks:
    """The partitions that have rows."""

    def __init__(
        self, parts: Partitions, reader: Reader, statistics: Statistics, layout: Layout
    ) -> None:
        lengths = statistics.lengths
        self.statistics, self.metric = statistics, layout.metric
        self.places = np.flatnonzero(lengths)
        self.starts, self.n_rows = (np.cumsum(lengths) - lengths)[self.places], int(lengths.sum())
        self._parts = parts.only(self.places)
        seen = [self.places, self.starts, lengths[self.places], statistics.checksums[self.places]]
        self._extents = [_Extent(*values) for values in np.column_stack(seen).tolist()]
        self._loader = _Loader(
            reader, {kind: at for at, kind in enumerate(statistics.kinds)}, layout
        )
        self._kept = None
        if 8 * self.n_rows * (len(reader.features) + 2) <= _KEPT_SHARE * _worker_memory():
            self._kept = self._parts.map(self._loader.load, self._extents).persisted()

    def release(self) -> None:
        """Free the workers' memory. Later passes read the source."""
        self._kept = None

    def place(self, originals: Floats) -> Floats:
        return self._loader.place(originals)

    def map(self, job: Callable[..., Any], *beside: Sequence[Any], name: str = "") -> Partitions:
        """`job(chunk, *others)` for each chunk, lazily."""
        name = name or name_of(job)
        if self._kept is not None:
            return self._kept.map(job, *beside, name=name)
        # In one task, so that a chunk never waits in a worker's memory.
        loading = partial(_load_and_run, self._loader, job)
        return self._parts.map(loading, self._extents, *beside, name=name)

    def checked(self, frames: Partitions, columns_of: Callable[[Any], Any]) -> Partitions:
        """Those of `frames` that have rows. Each fails unless its rows are those of its chunk."""
        if len(frames) != len(self.statistics.lengths):
            raise changed()
        job = partial(_checked, self._loader, columns_of)
        return frames.only(self.places).map(job, self._extents)

    def total(
        self, job: Callable[[Chunk], Result], merge: Callable[[list[Result]], Result] = added
    ) -> Result:
        """One pass."""
        return self.map(job).merged(merge)

    def fetch(self, numbers: Ints) -> Rows:
        """The rows with these numbers, which ascend. Only their partitions are read."""
        owners = np.searchsorted(self.starts, numbers, "right") - 1
        chunks, firsts = np.unique(owners, return_index=True)
        extents = [self._extents[at] for at in chunks]
        wanted = np.split(numbers - self.starts[owners], firsts[1:])
        picked = self._parts.only(chunks).map(partial(_pick, self._loader), extents, wanted)
        return picked.merged(Rows.joined)


def _load_and_run(
    loader: _Loader, job: Callable[..., Any], part: Any, extent: Any, *others: Any
) -> Any:
    return job(loader.load(part, extent), *others)


def _checked(loader: _Loader, columns_of: Callable[[Any], Any], frame: Any, extent: _Extent) -> Any:
    loader.read(columns_of(frame), extent)
    return frame


def _pick(loader: _Loader, part: Any, extent: Any, rows: Ints) -> Rows:
    originals, kinds = loader.read(part, extent)
    return Rows(extent.start + rows, originals[rows], kinds[rows])


def _worker_memory() -> int:
    """The sum of the workers' limits; 0 without a client."""
    from distributed import get_client

    try:
        client = get_client()
    except ValueError:
        return 0
    try:
        workers = client.scheduler_info(n_workers=-1)["workers"]
    except TypeError:  # Older versions always list all.
        workers = client.scheduler_info()["workers"]
    return sum(worker["memory_limit"] or 0 for worker in workers.values())
