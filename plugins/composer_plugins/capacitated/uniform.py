"""One capacity for all sites: factor 6, or 5 with reused sites.

Khuller and Sussmann, "The capacitated k-center problem". For a guessed radius, a maximum flow gives
each monarch a *domain* of points within two hops. A monarch whose domain is not full is *light*. Its
optimal cluster can be no larger, so each tree needs a center for every light monarch, and full ones
for all other points. That many are enough: from the leaves up, the points outside the domains fill
new centers, their monarch takes the rest, and passes the overflow of its domain to its parent.

Where the sites are not just the points, parents are one hop farther. With reused sites that gives 6
if every point is a site and 7 if not. With distinct sites it clusters the points among themselves,
where the optimum may be twice as large: 12 if each point has a site of its own, and else no factor.

Time and memory n × sites for each of about 2 log n guesses.
"""

import numpy as np
from attrs import frozen

from composer.plugin import (
    Bools,
    Context,
    Floats,
    Ints,
    Network,
    Offer,
    Outcome,
    Problem,
    Space,
    require,
    size_limit,
)
from composer_plugins import _limits, _work
from composer_plugins._monarchs import Forest, grow_forest, hop_lengths, least_threshold
from composer_plugins.capacitated.capacities import assigned, site_capacities


class UniformCapacity:
    name = "khuller-sussmann"
    route = "base"

    def offer(self, problem: Problem) -> Offer:
        require(np.ptp(site_capacities(problem)) == 0, "it needs one capacity for all sites")
        columns = problem.space.n_sites if problem.reuse_sites else problem.n_points
        pairs = problem.n_points * columns
        assignments = problem.n_points * problem.max_clusters
        too_large = size_limit(pairs, _limits.TABLE_PAIRS, "pairs of a point and a site")
        return Offer(_factor(problem), _work.uniform_capacity(pairs, assignments), too_large)

    def run(self, problem: Problem, context: Context) -> Outcome:
        capacity = int(site_capacities(problem)[0])
        is_direct = problem.reuse_sites or problem.space.sites_are_points
        space = problem.space if is_direct else problem.space.among_points()
        table = hop_lengths(space)

        def attempt(radius: float) -> _Domains | None:
            forest = grow_forest(table <= radius, space.sites_are_points, problem.max_clusters)
            domains = forest and _Domains.of(forest, capacity)
            return domains if domains and domains.centers_needed() <= problem.max_clusters else None

        guess = least_threshold(table, attempt, context)
        if problem.reuse_sites:
            sites = problem.space.nearest_sites(_stacked_centers(guess.result))[0]
        else:
            sites = _distinct_sites(
                problem.space, _spread_centers(guess.result, table, guess.radius)
            )
        lower_bound = guess.floor if is_direct else guess.floor / 2
        return assigned(problem, sites, _factor(problem), lower_bound, context)


@frozen(eq=False)
class _Domains:
    forest: Forest
    capacity: int
    sizes: Ints
    is_left: Bools
    """For each point, whether it is in no domain."""

    @classmethod
    def of(cls, forest: Forest, capacity: int) -> "_Domains":
        n_monarchs, n_points = forest.near.shape
        is_left = np.ones(n_points, bool)
        is_left[forest.monarchs] = False  # Each is in its own domain.
        owners, points = np.nonzero(forest.near & is_left)
        network = Network(n_points + n_monarchs)
        network.add(points, n_points + owners, 1)
        taken = network.route(np.append(is_left, np.full(n_monarchs, 1 - capacity))).amounts > 0
        is_left[points[taken]] = False
        return cls(forest, capacity, 1 + np.bincount(owners[taken], minlength=n_monarchs), is_left)

    def left_in_empires(self) -> Ints:
        return np.bincount(self.forest.empires[self.is_left], minlength=len(self.sizes))

    def centers_needed(self) -> int:
        left_in_trees = np.bincount(self.forest.trees, self.left_in_empires())
        return len(self.sizes) + int(np.ceil(left_in_trees / self.capacity).sum())

    def overflow(self, monarch: int, taken: int) -> int:
        """How many points of its domain a monarch gives up, to take so many others."""
        return max(0, int(self.sizes[monarch]) + taken - self.capacity)


def _stacked_centers(domains: _Domains) -> Ints:
    """Points for the centers, where every new center stands at a monarch."""
    forest, waiting = domains.forest, domains.left_in_empires()
    copies = np.ones_like(waiting)
    for at in forest.from_the_leaves():
        full, rest = divmod(int(waiting[at]), domains.capacity)
        copies[at] += full
        if forest.parents[at] >= 0:
            waiting[forest.parents[at]] += domains.overflow(at, rest)
        elif domains.overflow(at, rest):
            copies[at] += 1
    return np.repeat(forest.monarchs, copies)


def _spread_centers(domains: _Domains, table: Floats, radius: float) -> Ints:
    """Distinct points for the centers.

    A monarch's neighbours are its *links*. From a link hang points two hops from the monarch, and
    one link of each child, which carries the child's overflow. No more than one cluster's worth
    waits at any of them, so they suffice as centers for the full clusters; the rest moves on to the
    link. The same then holds for the links, but one of them is kept free for the way up.
    """
    forest, capacity = domains.forest, domains.capacity
    neighbours = table[forest.monarchs] <= radius
    links_of = [
        np.setdiff1d(np.flatnonzero(row), monarch)
        for row, monarch in zip(neighbours, forest.monarchs, strict=True)
    ]
    waiting, hangs_from = domains.is_left.astype(np.int64), np.full(len(table), -1)
    for point in np.flatnonzero(domains.is_left & ~neighbours.any(axis=0)):
        links = links_of[forest.empires[point]]
        hangs_from[point] = links[table[point, links].argmin()]

    centers = [forest.monarchs]
    for at in forest.from_the_leaves():
        links, parent = links_of[at], forest.parents[at]
        for link in np.intersect1d(links, hangs_from):
            hanging = np.flatnonzero(hangs_from == link)
            full, rest = divmod(int(waiting[hanging].sum()), capacity)
            centers.append(_busiest(hanging, waiting, full))
            waiting[link] += rest
        total = int(waiting[links].sum())
        if parent < 0:
            full, rest = divmod(total, capacity)
            centers.append(_busiest(links, waiting, full + bool(domains.overflow(at, rest))))
            continue
        bridges = table[np.ix_(links, links_of[parent])]
        lower, upper = np.unravel_index(bridges.argmin(), bridges.shape)
        full = min(total // capacity, len(links) - 1)
        centers.append(_busiest(np.delete(links, lower), waiting, full))
        waiting[links[lower]] = domains.overflow(at, total - full * capacity)
        hangs_from[links[lower]] = links_of[parent][upper]
    return np.concatenate(centers)


def _busiest(points: Ints, waiting: Ints, count: int) -> Ints:
    return points[np.argsort(-waiting[points], kind="stable")[:count]]


def _distinct_sites(space: Space, points: Ints) -> Ints:
    """A site for each point, none of them twice."""
    sites = space.nearest_sites(points)[0]
    for at in np.setdiff1d(np.arange(len(sites)), np.unique(sites, return_index=True)[1]):
        unused = np.setdiff1d(np.arange(space.n_sites), sites)
        sites[at] = unused[space.table(unused, points[[at]])[0].argmin()]
    return sites


def _factor(problem: Problem) -> int | None:
    space, own = problem.space, problem.space.own_sites
    if space.sites_are_points:
        return 5 if problem.reuse_sites else 6
    if problem.reuse_sites:
        return 7 if own is None else 6
    return 12 if own is not None and np.bincount(own).max() == 1 else None
