"""The rules on which centers open, in the form that local search checks move by move."""

import numpy as np
from attrs import evolve, frozen

from composer.arrays import Bools, Ints
from composer.compiled import lean_kernel
from composer.model.problem import Problem
from composer.model.rules import OpeningRule

_NO_LIMIT = 1 << 40


@frozen(eq=False)
class CenterQuota:
    """Bounds on the number of centers in each group of sites."""

    groups: Ints
    """Sites × rules: the site's group, or -1. Group 0 holds every site."""
    low: Ints
    """For each group, numbered through all the rules."""
    high: Ints
    openings: tuple[OpeningRule, ...] = ()
    """The kernels do not see these, so what they find must pass `allows`."""

    @classmethod
    def of(cls, problem: Problem, least: int, most: int) -> "CenterQuota":
        """For `least` to `most` centers in all, and never none."""
        columns = [np.zeros(problem.space.n_sites, np.int64)]
        lows, highs = [np.array([max(least, 1.0)])], [np.array([float(most)])]
        for codes, low, high in problem.rulebook.center_groups():
            columns.append(np.where(codes < 0, -1, codes + sum(map(len, lows))))
            lows.append(low)
            highs.append(high)
        bounds = (
            np.concatenate(side).clip(0, _NO_LIMIT).astype(np.int64) for side in (lows, highs)
        )
        return cls(
            np.column_stack(columns),
            next(bounds),
            next(bounds),
            tuple(problem.rulebook.opening_rules),
        )

    @property
    def most(self) -> int:
        return int(self.high[0])

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints]:
        return self.groups, self.low, self.high

    def take(self, sites: Ints) -> "CenterQuota":
        return evolve(
            self,
            groups=self.groups[sites],
            openings=tuple(r.take_sites(sites) for r in self.openings),
        )

    def held(self, sites: Ints) -> Ints:
        """How many of these centers each group has."""
        return np.bincount(self.groups[sites].ravel() + 1, minlength=len(self.low) + 1)[1:]

    def allows(self, sites: Ints) -> bool:
        held = self.held(sites)
        fits = all((r.weights[:, sites].sum(axis=1) <= r.high).all() for r in self.openings)
        return fits and bool(((self.low <= held) & (held <= self.high)).all())

    def completing(self, sites: Ints, candidates: Ints) -> Bools:
        """Which of the candidates make an allowed set when they join `sites`."""
        held, groups = self.held(sites), self.groups[candidates]
        is_short, is_full = np.append(held < self.low, False), np.append(held >= self.high, False)
        return (is_short[groups].sum(axis=1) == is_short.sum()) & (is_full[groups].sum(axis=1) == 0)


@lean_kernel
def may_exchange(quota: tuple[Ints, Ints, Ints], held: Ints, leaving: int, joining: int) -> bool:
    """Whether the counts of centers stay in bounds; see `CenterQuota.arrays`. -1 is no site."""
    groups, low, high = quota
    for rule in range(groups.shape[1]):
        old = groups[leaving, rule] if leaving >= 0 else -1
        new = groups[joining, rule] if joining >= 0 else -1
        if old != new and (
            (old >= 0 and held[old] <= low[old]) or (new >= 0 and held[new] >= high[new])
        ):
            return False
    return True


@lean_kernel
def count_center(groups: Ints, held: Ints, site: int, amount: int) -> None:
    for rule in range(groups.shape[1]):
        if site >= 0 and groups[site, rule] >= 0:
            held[groups[site, rule]] += amount
