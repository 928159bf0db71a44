"""Opening sites one at a time, within the upper bounds of the rules on centers."""

import numpy as np

from composer.arrays import Ints
from composer.model.problem import Problem
from composer.search.sites import usable_sites
from composer.space.limited import unlimited


class OpenSites:
    """`is_free` says which sites may open next."""

    def __init__(self, problem: Problem) -> None:
        self._rows, self._low, self._high = problem.rulebook.center_rows(
            np.arange(problem.space.n_sites)
        )
        self._by_site, self._held = self._rows.tocsc(), np.zeros(len(self._high))
        self._is_reused, self.sites = problem.reuse_sites, list[int]()
        self.is_free = usable_sites(problem)
        self._bar(np.arange(len(self._high)))

    def open(self, site: int) -> None:
        own = slice(*self._by_site.indptr[site : site + 2])
        self._held[rows := self._by_site.indices[own]] += self._by_site.data[own]
        self.sites.append(int(site))
        self.is_free[site] &= self._is_reused
        if len(rows):
            self._bar(rows)

    @property
    def is_enough(self) -> bool:
        """Whether the lower bounds hold too."""
        return bool((self._held >= self._low).all())

    def strain(self) -> np.ndarray:
        """For each site, the largest part of a row's remaining room that it would take."""
        wide = np.flatnonzero(np.diff(self._rows.indptr) > 2)  # Pairs have no room to share out.
        if not len(wide):
            return np.zeros(len(self.is_free))
        room = np.maximum(self._high - self._held, 1e-300)[wide]
        return (self._rows[wide] / room[:, None]).max(axis=0).toarray().ravel()

    def _bar(self, rows: Ints) -> None:
        entries = self._rows[rows].tocoo()
        is_over = self._held[rows][entries.row] + entries.data > self._high[rows][entries.row]
        self.is_free[entries.col[is_over]] = False


def fitting_sites(problem: Problem, anchors: Ints, rng: np.random.Generator) -> Ints | None:
    """The nearest site that still fits for each anchor point, until none does."""
    chosen, space = OpenSites(problem), unlimited(problem.space)
    everywhere, daring = np.arange(space.n_sites), rng.uniform(1, 3)
    for done, anchor in enumerate(rng.permutation(anchors)):
        if not chosen.is_free.any():
            break
        # Leave room for the other anchors, if any site does.
        strain = np.where(chosen.is_free, chosen.strain(), np.inf)
        sites = everywhere[strain <= max(daring / (len(anchors) - done), strain.min())]
        chosen.open(sites[space.block(np.array([anchor]), sites)[0].argmin()])
    return np.array(chosen.sites, np.int64) if chosen.sites and chosen.is_enough else None
