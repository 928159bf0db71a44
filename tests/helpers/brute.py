"""Optima by enumeration. It knows the constraints by their text, and shares no code with them."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from composer import InfeasibleError, NoSolutionError, solve


class Case:
    """A small problem, given by the arguments of `solve`.

    `extra` is a test of a cluster's members, for constraints that are not known here.
    """

    form = staticmethod(np.asarray)
    """How `solve` gets the points."""

    def __init__(self, points, k, constraints=(), *, extra=None, **arguments):
        self.points, self.k, self.extra = np.asarray(points, float), k, extra
        self.constraints, self.arguments = list(constraints), arguments
        self.n = len(self.points)
        self.objective = arguments.get("objective", "center")
        self.power = 2 if self.objective == "means" else arguments.get("power", 1)
        self.columns = {key: np.asarray(v) for key, v in arguments.get("columns", {}).items()}
        sites = arguments.get("sites")
        self.site_columns = dict(self.columns) if sites is None else {}
        self.site_columns |= {
            k: np.asarray(v) for k, v in arguments.get("site_columns", {}).items()
        }
        metric = arguments.get("metric", "euclidean")
        self.table = self.points
        if metric != "precomputed":
            metric = "cityblock" if metric == "manhattan" else metric
            self.table = cdist(self.points, self.points if sites is None else sites, metric)
        self.is_cosine = metric == "cosine"
        if self.is_cosine:
            self.table, self.power = (
                self.table.clip(0) * (self.table > 1e-15),
                arguments.get("power", 1),
            )
        self.weights = np.asarray(arguments.get("weights", np.ones(self.n)), float)
        self.opening = np.broadcast_to(arguments.get("opening_cost", 0.0), self.table.shape[1])
        self.specs = [_parse(text) for text in self.constraints]
        about_sites = any(
            (name == "representative" and "by" in keys)
            or ("column" in keys and name != "fault-tolerant")
            for name, keys in self.specs
        )
        is_euclidean = metric in ("euclidean", "cosine") and sites is None
        self.is_free = self.objective == "means" and is_euclidean and not about_sites

    def __repr__(self):
        return f"Case({self.points.tolist()}, {self.k}, {self.constraints}, **{self.arguments})"

    def solve(self, **how):
        return solve(
            self.form(self.points), self.k, constraints=self.constraints, **self.arguments, **how
        )

    def strict(self):
        """The case without `relax` and `essential`."""
        loosening = ("relax=", "essential=")
        texts = [
            ",".join(part for part in text.split(",") if not part.startswith(loosening))
            for text in self.constraints
        ]
        if texts == self.constraints:
            return self
        return Case(self.points, self.k, texts, extra=self.extra, **self.arguments)

    def keys(self, name):
        return [keys for other, keys in self.specs if other == name]

    def unserved(self):
        limits = [keys["max"] for keys in self.keys("outliers")]
        counts = [int(float(m[:-1]) * self.n / 100) if "%" in m else int(m) for m in limits]
        return min(counts, default=0)

    def uses(self):
        """For each point, the least and the most clusters."""
        least = np.ones(self.n, int)
        for keys in self.keys("fault-tolerant"):
            own = self.columns[keys["column"]] if "column" in keys else int(keys["copies"])
            least = np.maximum(least, own)
        most = [float(keys.get("uses", "inf")) for keys in self.keys("weak-lower-bound")]
        return least, np.full(self.n, min(most)) if most else least

    def is_valid_cluster(self, held, site, label):
        """`held` has each point's membership."""
        if self.extra is not None and not self.extra(held):
            return False
        return all(self._meets(name, keys, held, site, label) for name, keys in self.specs)

    def _meets(self, name, keys, held, site, label):
        if name in ("privacy", "capacity", "weak-lower-bound"):
            if "column" in keys:
                bound = float(self.site_columns[keys["column"]][site])
            else:
                bounds = keys["max" if name == "capacity" else "min"].split("/")
                bound = float(bounds[label if len(bounds) > 1 else 0])
            bound = math.ceil(bound * float(keys["relax"])) if "relax" in keys else bound
            size = held @ self.columns[keys["load"]] if "load" in keys else held.sum()
            return size <= bound + 1e-7 if name == "capacity" else size >= bound - 1e-7
        if name not in ("strong-privacy", "chromatic", "diversity", "fair"):
            return True
        if keys.get("essential") == "true":
            groups, codes = np.unique(self.columns[keys["by"]], return_inverse=True)
            shares = np.bincount(codes) / self.n
            ranges = (
                _count_range(name, keys, *each, 1) for each in zip(groups, shares, strict=True)
            )
            return is_rounding(tuple(np.bincount(codes, held)), *zip(*ranges, strict=True))
        for column in keys["by"].split("+"):
            for group in np.unique(self.columns[column]):
                members = self.columns[column] == group
                low, high = _count_range(name, keys, group, members.mean(), held.sum())
                if not low - 1e-7 <= held[members].sum() <= high + 1e-7:
                    return False
        return True

    def are_valid_centers(self, sites):
        if self.k is not None and len(sites) > self.k:
            return False
        if not (self.is_free or self.arguments.get("reuse_sites")) and len(set(sites)) < len(sites):
            return False
        if self._listed() not in (None, len(sites)):
            return False
        for keys in self.keys("representative"):
            column = self.site_columns.get(keys.get("by"), np.zeros(self.table.shape[1]))
            groups, sizes = np.unique(column, return_counts=True)
            for at, group in enumerate(groups):
                exact = _for_group(keys, "count", group)
                if "proportional" in keys:
                    exact = _largest_remainder(sizes, self.k)[at]
                low = _for_group(keys, "min", group, 0) if exact is None else exact
                high = _for_group(keys, "max", group, math.inf) if exact is None else exact
                if not low <= sum(column[site] == group for site in sites) <= high:
                    return False
        return True

    def _listed(self):
        lists = [v for _, keys in self.specs for v in keys.values() if "/" in v]
        return lists[0].count("/") + 1 if lists else None

    def cluster_costs(self, held, center=None):
        """At each site; a free center counts as site 0."""
        members = held > 0
        weights = (held * self.weights)[members]
        if self.is_free and self.is_cosine:
            units = self.points[members] / np.linalg.norm(self.points[members], axis=1)[:, None]
            total = weights @ units
            return [
                max(
                    weights.sum() - (np.linalg.norm(total) if center is None else total @ center), 0
                )
            ]
        if self.is_free:
            if center is None:
                center = np.average(self.points[members], 0, weights if weights.any() else None)
            return [float(weights @ ((self.points[members] - center) ** 2).sum(axis=1))]
        costs = self.table[members] ** self.power
        if self.objective == "center":
            return costs.max(axis=0).tolist()
        is_barred = np.isinf(costs).any(axis=0)
        totals = weights @ np.where(is_barred, 0, costs) + self.opening
        return np.where(is_barred, math.inf, totals).tolist()

    @cache  # noqa: B019
    def optimum(self):
        """Infinite if there is no solution. Memberships are whole."""
        least, most = self.uses()
        subsets = [np.array(bits) for bits in itertools.product((0, 1), repeat=self.n)][1:]
        sites = range(1 if self.is_free else self.table.shape[1])
        combine = max if self.objective == "center" else lambda a, b: a + b
        is_listed, spare = self._listed() is not None, self.unserved()
        depth = self._listed() or self.k or max(self.n, least.max())
        by_site, options = any("column" in keys for _, keys in self.specs), []
        for label in range(depth if is_listed else 1):
            priced = []
            for held in subsets:
                if by_site or self.is_valid_cluster(held, 0, label):
                    costs, bits = self.cluster_costs(held), _bits(held)
                    valid = (
                        s for s in sites if not by_site or self.is_valid_cluster(held, s, label)
                    )
                    priced += [(costs[site], bits, held, site) for site in valid]
            options.append(sorted(priced, key=lambda option: option[0]))
        best, are_valid_centers = math.inf, cache(self.are_valid_centers)

        def extend(start, uses, full, opened, cost):
            nonlocal best
            is_served = (uses >= least) | (uses == 0)
            if is_served.all() and (uses == 0).sum() <= spare and are_valid_centers(opened):
                best = min(best, cost)
            lacking = np.sort(least - uses)[::-1][spare:]
            if len(opened) == depth or lacking.max(initial=0) > depth - len(opened):
                return
            listed = options[len(opened) if is_listed else 0]
            # The last cluster must hold all but `spare` of the points that still need one.
            needed = _bits(uses < least) if len(opened) == depth - 1 else 0
            for at in range(start, len(listed)):
                price, bits, held, site = listed[at]
                if combine(cost, price) >= best:
                    break
                if not bits & full and (needed & ~bits).bit_count() <= spare:
                    after = uses + held
                    now_full = _bits(after + 1 > most)
                    extend(
                        0 if is_listed else at,
                        after,
                        now_full,
                        (*opened, site),
                        combine(cost, price),
                    )

        extend(0, np.zeros(self.n, int), _bits(most < 1), (), 0.0)
        return best

    def verify(self, solution):
        """The solution is valid, and its cost is what it says."""
        held, (least, most) = solution.memberships.toarray(), self.uses()
        is_served, uses = solution.labels >= 0, held.sum(axis=1)
        sites = [0] * held.shape[1] if self.is_free else solution.center_indices.tolist()
        assert (held.sum(axis=0) > 0).all(), self
        assert (~is_served).sum() <= self.unserved() and not uses[~is_served].any(), self
        assert ((least - 1e-7 <= uses) & (uses <= most + 1e-7))[is_served].all(), self
        assert (held[is_served, solution.labels[is_served]] > 0).all(), self
        assert self.are_valid_centers(sites), self
        costs = [0.0]
        for label, site in enumerate(sites):
            assert self.is_valid_cluster(held[:, label], site, label), self
            center = solution.centers[label] if self.is_free else None
            costs.append(self.cluster_costs(held[:, label], center)[site])
        cost = max(costs) if self.objective == "center" else sum(costs)
        assert solution.cost == pytest.approx(cost, rel=1e-9, abs=1e-12), self

    def hold(self, *, may_fail=False, **how):
        """Solve, and hold every claim against the optimum. Returns the solution, if there is one."""
        optimum = self.optimum()
        try:
            solution = self.solve(**how)
        except InfeasibleError:
            assert optimum == math.inf, self
            return None
        except NoSolutionError:
            assert may_fail, self
            return None
        self.verify(solution)
        assert 0 <= solution.lower_bound <= solution.cost, self
        assert solution.lower_bound <= optimum * (1 + 1e-8) + 1e-12, self
        if solution.optimal:
            assert solution.cost <= optimum * (1 + 1e-8) + 1e-12, self
        if solution.factor is not None:
            limit = solution.factor * self.strict().optimum()
            assert solution.cost <= limit * (1 + 1e-8) + 1e-12, self
        return solution


def scattered(rng, n, dimensions=2):
    """Points in clumps, on a grid with ties and duplicates, or spread over many scales."""
    kind = rng.integers(4)
    if kind == 0:
        return rng.integers(0, 4, (n, dimensions)).astype(float)
    if kind == 1:
        return rng.normal(size=(3, dimensions))[rng.integers(3, size=n)] * 10 + rng.normal(
            size=(n, dimensions)
        )
    if kind == 2:
        return np.cumsum(rng.lognormal(0, 2, (n, 1)), axis=0) * np.ones(dimensions)
    return rng.random((n, dimensions))


def _bits(flags):
    return int(flags @ (1 << np.arange(len(flags))))


def _parse(text):
    name, _, settings = text.partition(":")
    return name, dict(setting.split("=", 1) for setting in settings.split(",") if setting)


def _for_group(keys, key, group, default=None):
    value = keys.get(f"{key}.{group}", keys.get(key))
    return default if value is None else float(value)


def _count_range(name, keys, group, share, size):
    if name == "strong-privacy":
        return _for_group(keys, "min", group, 0), math.inf
    if name == "chromatic":
        return 0, 1
    if name == "diversity":
        return 0, size / float(keys["l"])
    kept = 1 - float(keys.get("tolerance", 0))
    is_free = "tolerance" not in keys and any(key.startswith(("min", "max")) for key in keys)
    low = _for_group(keys, "min", group, 0 if is_free else share * kept)
    high = _for_group(keys, "max", group, 1 if is_free else min(share / kept, 1))
    return low * size, high * size


@cache
def is_rounding(counts, low, high):
    """Whether a fair fractional cluster is off by less than 1 in each count and in the size."""
    counts, low, high = (np.array(values, float) for values in (counts, low, high))
    each = np.eye(len(counts))
    sums = np.vstack([each, np.ones(len(counts))])
    rows = np.vstack([low[:, None] - each, each - high[:, None], sums, -sums])
    errors = np.repeat([0, -1], [2 * len(each), 2 * len(sums)])
    bounds = np.concatenate([np.zeros(2 * len(each)), sums @ counts, -sums @ counts])
    least_error = linprog(np.append(0 * counts, 1), np.column_stack([rows, errors]), bounds).fun
    return least_error < 1 - 1e-7


def _largest_remainder(sizes, k):
    quotas = [Fraction(int(size) * k, int(sizes.sum())) for size in sizes]
    seats = [math.floor(quota) for quota in quotas]
    for at in sorted(range(len(seats)), key=lambda at: seats[at] - quotas[at])[: k - sum(seats)]:
        seats[at] += 1
    return seats
