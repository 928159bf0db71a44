"""Opening sites one at a time, within the upper bounds of the rules on centers."""

import numpy as np

from composer.arrays import Bools, Floats, Ints
from composer.model.problem import Problem
from composer.search.sites import usable_sites
from composer.space.limited import unlimited

# A row with more sites than this has room to share out, unlike a pair or the copies of one site.
_NARROW, _MOST_WIDE = 2, 16


class OpenSites:
    def __init__(self, problem: Problem) -> None:
        n_sites = problem.space.n_sites
        self._rows, self._low, self._high = problem.rulebook.center_rows(np.arange(n_sites))
        self._by_site, self._held = self._rows.tocsc(), np.zeros(len(self._high))
        self._is_reused, self.sites = problem.reuse_sites, list[int]()
        self._bars = (~usable_sites(problem)).astype(np.int64)
        """For each site, the number of reasons why it cannot open."""
        self._bar(np.arange(len(self._high)), 1)
        lengths = np.where(self._high < np.inf, np.diff(self._rows.indptr), 0)
        self._wide = np.argsort(-lengths, kind="stable")[
            : min((lengths > _NARROW).sum(), _MOST_WIDE)
        ]
        self._wide_rows = self._rows[self._wide].toarray()

    @property
    def is_free(self) -> Bools:
        """Which sites may open next."""
        return self._bars == 0

    @property
    def is_enough(self) -> bool:
        """Whether the lower bounds hold too."""
        return bool((self._held >= self._low).all())

    def open(self, site: int) -> None:
        self.sites.append(int(site))
        self._count(site, 1)

    def close(self, site: int) -> None:
        self.sites.remove(site)
        self._count(site, -1)

    def strain(self) -> Floats:
        """For each site, the largest part of a row's remaining room that it would take."""
        room = np.maximum(self._high - self._held, 1e-100)[self._wide]
        return (self._wide_rows / room[:, None]).max(axis=0, initial=0.0)

    def _count(self, site: int, sign: int) -> None:
        own = slice(*self._by_site.indptr[site : site + 2])
        self._bars[site] += sign * (not self._is_reused)
        if len(rows := self._by_site.indices[own]):
            self._bar(rows, -1)
            self._held[rows] += sign * self._by_site.data[own]
            self._bar(rows, 1)

    def _bar(self, rows: Ints, sign: int) -> None:
        starts, lengths = (
            self._rows.indptr[rows],
            self._rows.indptr[rows + 1] - self._rows.indptr[rows],
        )
        entries = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(
            lengths.sum()
        )
        owners = np.repeat(rows, lengths)
        is_over = self._held[owners] + self._rows.data[entries] > self._high[owners]
        np.add.at(self._bars, self._rows.indices[entries[is_over]], sign)


def fitting_sites(problem: Problem, anchors: Ints, rng: np.random.Generator) -> Ints | None:
    """The nearest site that still fits for each anchor point, until none does."""
    chosen, space = OpenSites(problem), unlimited(problem.space)
    daring = rng.uniform(1, 3)
    for done, anchor in enumerate(rng.permutation(anchors)):
        if not chosen.is_free.any():
            break
        # Leave room for the other anchors, if any site does.
        strain = np.where(chosen.is_free, chosen.strain(), np.inf)
        sites = np.flatnonzero(strain <= max(daring / (len(anchors) - done), strain.min()))
        chosen.open(sites[space.block(np.array([anchor]), sites)[0].argmin()])
    return np.array(chosen.sites, np.int64) if chosen.sites and chosen.is_enough else None
