"""What constraints see of data that is elsewhere: one row for each kind, with its count."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse

from composer.arrays import Floats, Ints
from composer.backends.dask.statistics import Statistics
from composer.errors import InputError
from composer.model.clustering import Clusters, Data
from composer.model.table import Groups, Table


class NeedsRows(InputError):
    """A constraint asks for something that counts do not show."""


@frozen(eq=False)
class CountedTable(Table):
    counts: Ints = field(kw_only=True)
    """How many rows of the data each row stands for."""

    @classmethod
    def of(
        cls, statistics: Statistics, names: Sequence[str], numeric: Mapping[str, bool]
    ) -> "CountedTable":
        columns = {
            name: _column([kind[at] for kind in statistics.kinds], numeric[name])
            for at, name in enumerate(names)
        }
        return cls(len(statistics.kinds), columns, counts=statistics.kind_sizes)

    def groups(self, name: str) -> Groups:
        groups = Table.groups(self, name)
        sizes = np.bincount(groups.codes, self.counts, len(groups.names))
        return evolve(groups, sizes=sizes.astype(np.int64))

    def parsed(self, name: str) -> NoReturn:
        raise NeedsRows(f"it reads a number for each row from {name!r}")

    def partial_groups(self, name: str) -> NoReturn:
        raise NeedsRows("it is about single rows")

    def as_data(self, k: int | None) -> Data:
        return _CountedData(int(self.counts.sum()), k, self, self)

    def expanded(self, kinds: Ints) -> Table:
        """An ordinary table of rows of these kinds."""
        return Table(len(kinds), {name: column[kinds] for name, column in self.columns.items()})


class _CountedData(Data):
    def pair_rows(self, pairs: object) -> NoReturn:
        raise NeedsRows("it is about single rows")

    def neighbours(self, on: object = None) -> NoReturn:
        raise NeedsRows("it needs the neighbours of every row at once")


def _column(names: list[str], is_numeric: bool) -> Any:
    """Numbers stay numbers, so that their groups come in the same order as in memory."""
    for kind in (int, float) if is_numeric else ():
        try:
            return np.array(list(map(kind, names)))
        except ValueError:
            continue
    return np.array(names, object)


class _Absent:
    """Stands for the labels, so that a check that reads them fails and does not mislead."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NeedsRows("its check reads the label of each row")

    __array__ = __len__ = __iter__ = __getitem__ = __getattr__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __add__ = _refuse


@frozen(eq=False, slots=False)
class CountedClusters(Clusters):
    """The rows are kinds, and a center's index is its kind."""

    held: Ints = field(kw_only=True)
    """Kinds × clusters."""

    @classmethod
    def of(cls, data: Data, held: Ints, center_kinds: Ints | None) -> "CountedClusters":
        labels: Any = _Absent()
        return cls(data, labels, tuple(map(str, range(held.shape[1]))), center_kinds, held=held)

    @property
    def memberships(self) -> sparse.csr_array:
        return sparse.csr_array(self.held.astype(np.float64))

    @property
    def sizes(self) -> Floats:
        return self.held.sum(axis=0).astype(np.float64)

    @property
    def n_unserved(self) -> int:
        return self.data.n_points - int(self.held.sum())

    def _measured(self) -> NoReturn:
        raise NeedsRows("its check reads distances")

    def totals(self, values: Floats) -> Floats:
        return values @ self.held.astype(np.float64)

    def counts(self, groups: Groups) -> Floats:
        counts = np.zeros((len(groups.names) + 1, len(self)))
        np.add.at(counts, groups.codes, self.held)
        return counts[:-1].T
