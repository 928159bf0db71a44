"""What the search knows between two calls of its kernel, and the way in and out of a region."""

import math

import numpy as np
from attrs import evolve, frozen

from composer import work
from composer.arrays import Array, Centers, Floats, Ints
from composer.compiled import for_kernels
from composer.search.local import region as arrays
from composer.search.local.connected.arrays import with_graph
from composer.search.local.costs import EXCESS_SLOPE, MOST_EXCESS
from composer.search.local.instance import Instance, entries_of
from composer.search.local.region import NONE, TABLE, Region
from composer.search.local.trials import search_region
from composer.space.limited import unlimited

# With more entries, each unit gets its own, in the order of the units.
_CACHED_ENTRIES = 4_000
# What is remembered of each cluster, beside its multipliers.
_MEMORY = np.dtype([("loss", np.float64), ("gain", np.float64), ("failures", np.int32)])


@frozen(eq=False)
class State:
    """Some clusters with their units: all of them, or a region."""

    units: Ints
    labels: Ints
    """For each of `units`, its position in `centers`, or -1."""
    centers: Centers
    ranks: Ints
    """Each cluster's label in the whole."""
    multipliers: Floats
    """Clusters, and last the unserved, × rows × stiffness and shift."""
    memory: Array
    center_price: float
    cost: float = math.inf
    """As the search counts it; infinite unless the state is known to be valid."""

    @classmethod
    def new(cls, instance: Instance, centers: Centers, labels: Ints) -> "State":
        multipliers = np.zeros((len(centers) + 1, len(instance.rows), 2))
        memory = np.zeros(len(centers), _MEMORY)
        memory["gain"] = np.inf
        return cls(
            np.arange(len(labels)),
            labels,
            centers,
            np.arange(len(centers)),
            multipliers,
            memory,
            0.0,
        )

    def take(self, clusters: Ints, units: Ints) -> "State":
        """Of the whole."""
        positions = np.full(len(self.centers) + 1, -1)
        positions[clusters] = np.arange(len(clusters))
        return State(
            units,
            positions[self.labels[units]],
            self.centers[clusters],
            clusters,
            self.multipliers[np.append(clusters, -1)],
            self.memory[clusters],
            self.center_price,
        )

    @classmethod
    def joined(cls, parts: list["State"], keeps_ranks: bool) -> "State":
        labels, first = np.empty(sum(len(part.units) for part in parts), np.int64), 0
        for part in parts:
            labels[part.units] = np.where(part.labels < 0, -1, part.labels + first)
            first += len(part.centers)
        out = np.median([part.multipliers[-1:] for part in parts], axis=0)
        whole = State(
            np.arange(len(labels)),
            labels,
            np.concatenate([part.centers for part in parts]),
            np.arange(first),
            np.concatenate([*(part.multipliers[:-1] for part in parts), out]),
            np.concatenate([part.memory for part in parts]),
            float(np.median([part.center_price for part in parts])),
        )
        if keeps_ranks:
            whole = whole.take(np.argsort(np.concatenate([p.ranks for p in parts])), whole.units)
        return evolve(whole, ranks=np.arange(first), cost=sum(part.cost for part in parts))

    def anchors(self, instance: Instance) -> Ints:
        """A point of each cluster that is near its center."""
        served = np.flatnonzero(self.labels >= 0)
        points, labels = instance.heads[self.units[served]], self.labels[served]
        distances = instance.problem.space.paired(points, self.centers, labels)
        least = np.full(len(self.centers), np.inf)
        np.minimum.at(least, labels, distances)
        anchors, is_least = np.zeros(len(least), np.int64), distances == least[labels]
        anchors[labels[is_least]] = points[is_least]
        return anchors


@frozen(eq=False)
class Allowance:
    """A region's share of what the rules limit in all."""

    least: int
    most: int
    unserved: int
    quota_bounds: list[Floats]
    sites: Array
    """With their owners, and the centers that they hold. Regions side by side share this."""
    owner: int = 0


@frozen(eq=False)
class Goal:
    """A point costs weight × distance ** power. Beyond its limit it pays a penalty instead."""

    power: float
    weights: Floats
    limits: Floats
    penalties: Floats | None = None
    """None where the limits are rules."""
    forfeits: Floats | None = None
    """What each point pays if it is unserved; by default nothing."""

    def costs(self, points: Ints, distances: Floats) -> Floats:
        """Points × clusters, as the kernel has them; infinite where a rule forbids the pair."""
        limits = self.limits[points, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            within = self.weights[points, None] * np.minimum(distances, limits) ** self.power
            excess = np.minimum(EXCESS_SLOPE * (distances / limits - 1), MOST_EXCESS)
            beyond = (
                np.inf if self.penalties is None else self.penalties[points, None] * (1 + excess)
            )
            costs = np.where(distances > limits, within + beyond, within)
        return np.where(distances < np.inf, costs, np.inf)


@frozen(eq=False)
class Result:
    last: State
    best: State
    seconds: float
    """An estimate from counted steps."""


def run(
    instance: Instance,
    goal: Goal,
    state: State,
    allowance: Allowance,
    settings: Array,
    seed: int,
    halt: Floats,
) -> Result:
    """Search one region. `settings` holds those that do not follow from the other arguments."""
    order = np.argsort(state.labels, kind="stable")  # A cluster's units then share cache lines.
    state = evolve(state, units=state.units[order], labels=state.labels[order])
    settings = settings.copy()
    for budget in ("budget", "start_budget"):
        settings[budget] /= work.search_steps(1e9, len(order))
    region = _region(instance, state, allowance, goal, settings, seed, halt)
    if instance.links is not None:
        region = with_graph(region, instance, state.units)
    search_region(region)
    progress, clusters = region.progress[0], region.clusters
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    state = evolve(state, units=state.units[back])
    last = _read(state, region, region.units["label"][back], clusters["site"], region.centers_at)
    best = evolve(last, cost=math.inf)
    if progress["best_cost"] < math.inf:
        best = _read(
            state, region, region.best_labels[back], region.best_sites, region.best_centers_at
        )
        best = evolve(best, cost=float(progress["best_cost"]))
    last = evolve(last, cost=float(progress["cost"])) if progress["is_valid"] else best
    return Result(
        last,
        best,
        work.search_region(len(order), 0) / 2
        + work.search_steps(float(progress["work"]), len(order)),
    )


def _read(start: State, region: Region, labels: Ints, sites: Ints, centers_at: Floats) -> State:
    out, settings = len(sites) - 1, region.settings[0]
    kept = np.arange(len(start.centers))
    if settings["may_close"]:
        kept = np.flatnonzero(np.bincount(labels, minlength=out + 1)[:out])
    positions = np.full(out + 1, -1)
    positions[kept] = np.arange(len(kept))
    cells, memory = region.cells[np.append(kept, out)], np.empty(len(kept), _MEMORY)
    for name in _MEMORY.names or ():
        memory[name] = region.clusters[name][kept]
    return State(
        start.units,
        positions[labels],
        centers_at[kept] if settings["is_free"] else sites[kept].astype(np.int64),
        start.ranks,
        np.stack([cells["stiffness"], cells["shift"]], axis=-1),
        memory,
        float(region.progress[0]["center_price"]),
    )


def _region(
    instance: Instance,
    state: State,
    allowance: Allowance,
    goal: Goal,
    settings: Array,
    seed: int,
    halt: Floats,
) -> Region:
    problem, count = instance.problem, len(state.centers)
    room = allowance.most + int(settings["may_close"][0]) - count
    n_slots = count + (min(max(room, 0), count // 2 + 8) if settings["may_close"] else 0)
    points, units, entries, edges = _units(instance, state, goal, n_slots)
    is_table, rows = instance.metric == TABLE, points["row"].astype(np.int64)
    if not is_table:
        points["row"] = np.arange(len(points))
    centers_at = np.zeros((n_slots + 1, instance.sites_at.shape[1]))
    centers_at[:count] = 0.0 if is_table else unlimited(problem.space).locate(state.centers)

    scale = settings["scale"][0]
    if goal.penalties is None:
        points["penalty"] = scale
    for name in ("least", "most", "owner"):
        settings[name] = getattr(allowance, name)
    progress = np.zeros(1, arrays.PROGRESS)
    progress["random"], progress["best_cost"] = 2 * seed + 1, np.inf
    progress["count"], progress["stop"] = count, settings["start_budget"]
    progress["center_price"] = state.center_price or 0.3 * scale * len(points) / max(count, 1)

    clusters = np.zeros(n_slots + 1, arrays.CLUSTER)
    clusters["site"], clusters["scale"] = NONE, scale
    clusters["room"] = np.bincount(units["home"], minlength=n_slots + 1)
    clusters["first"] = np.cumsum(clusters["room"]) - clusters["room"]
    clusters["is_open"][:count], clusters["is_open"][-1] = True, allowance.unserved > 0
    for name in _MEMORY.names or ():
        clusters[name][:count] = state.memory[name]
    quotas = np.zeros(instance.site_amounts.shape[1], arrays.QUOTA)
    quotas["low"], quotas["high"] = allowance.quota_bounds
    if not problem.free_centers:
        clusters["site"][:count] = state.centers
        quotas["held"] = instance.site_amounts[state.centers].sum(axis=0) if len(quotas) else 0.0

    cells, label_bounds = _cells(instance, state, allowance, n_slots)
    row_facts = instance.rows.copy()
    row_facts["spread"] *= max(len(units), 1) / instance.n_units / max(count, 1)
    width = max(min(int(settings["n_neighbours"][0]), n_slots - 1), 1)
    neighbours = np.full((n_slots + 1, width), NONE)
    if count > 2 * width:
        neighbours[:count] = instance.nearest(state.anchors(instance), state.centers, width)
    else:
        neighbours[:count] = (np.arange(count)[:, None] + 1 + np.arange(width)) % count
    return Region(
        settings,
        progress,
        halt,
        instance.points_at if is_table else instance.points_at.take(rows, axis=0),
        instance.sites_at,
        centers_at,
        points,
        units,
        np.full(len(units), NONE, np.int32),
        np.empty(3 * len(units) + 9 * n_slots + 9, arrays.MEMBER),
        instance.near_sites.take(rows, axis=0),
        entries,
        edges,
        row_facts,
        clusters,
        cells,
        neighbours,
        allowance.sites,
        instance.site_entries,
        quotas,
        for_kernels(instance.site_rows, np.int64),
        instance.site_bounds.view(arrays.BOUNDS)[..., 0],
        label_bounds.view(arrays.BOUNDS)[..., 0],
        np.empty(n_slots + 1, np.int64),
        np.empty(len(units), np.int64),
        np.empty_like(clusters),
        np.empty_like(cells),
        np.empty_like(centers_at),
        np.empty(len(units), np.int64),
        np.empty(n_slots + 1, np.int64),
        np.empty_like(centers_at),
        np.empty((3, max(len(units), width, 2 * int(settings["site_tries"][0]))), arrays.CANDIDATE),
    )


def _units(instance: Instance, state: State, goal: Goal, out: int) -> tuple[Array, ...]:
    """The region's points, units, entries and edges."""
    count, rows = len(state.units), instance.heads[state.units]
    more = np.full(count, NONE)
    if instance.n_units < len(instance.rows_of):
        copies = instance.copies[state.units]
        is_head = np.zeros(copies.nnz, bool)
        is_head[copies.indptr[:-1]] = True
        order = np.argsort(~is_head, kind="stable")
        following = np.where(np.roll(is_head, -1), NONE, np.roll(np.argsort(order), -1))
        rows, more = instance.rows_of[copies.indices[order]], following[order]
    points = np.zeros(len(rows), arrays.POINT)
    points["row"], points["more"] = rows, more
    points["weight"], points["limit"] = goal.weights[rows], goal.limits[rows]
    if goal.forfeits is not None:
        points["forfeit"] = goal.forfeits[rows]
    if goal.penalties is not None:
        points["penalty"] = goal.penalties[rows]

    units, classes = np.zeros(count, arrays.UNIT), instance.unit_classes[state.units]
    units["label"], units["home"] = NONE, np.where(state.labels < 0, out, state.labels)
    amounts = instance.amounts
    if amounts.nnz > _CACHED_ENTRIES:
        amounts, classes = amounts[classes], np.arange(count)
    units["first_entry"], units["end_entry"] = amounts.indptr[classes], amounts.indptr[classes + 1]
    if not instance.apart.nnz:
        return points, units, entries_of(amounts), np.zeros(0, arrays.EDGE)
    apart = instance.apart[state.units][:, state.units].sorted_indices()
    units["first_edge"], units["end_edge"] = apart.indptr[:-1], apart.indptr[1:]
    edges = np.zeros(apart.nnz, arrays.EDGE)
    apart.data = np.arange(apart.nnz)
    edges["other"], edges["twin"] = apart.indices, apart.tocsc().data
    return points, units, entries_of(amounts), edges


def _cells(
    instance: Instance, state: State, allowance: Allowance, n_slots: int
) -> tuple[Array, Floats]:
    """The region's cells, and the bounds of its clusters on the rows that depend on the site."""
    count, site_rows = len(state.centers), instance.site_rows
    bounds = instance.label_bounds(np.resize(state.ranks, n_slots + 1))
    bounds[-1] = -np.inf, np.inf
    if allowance.unserved:
        bounds[-1, 0, 1] = allowance.unserved
    label_bounds = for_kernels(bounds[:, site_rows])
    if len(site_rows):
        own = instance.site_bounds[state.centers]
        bounds[:count, site_rows, 0] = np.maximum(label_bounds[:count, :, 0], own[..., 0])
        bounds[:count, site_rows, 1] = np.minimum(label_bounds[:count, :, 1], own[..., 1])
    cells, known = np.zeros(bounds.shape[:2], arrays.CELL), np.append(np.arange(count), -1)
    cells["low"], cells["high"] = bounds[..., 0], bounds[..., 1]
    cells["stiffness"][known], cells["shift"][known] = np.moveaxis(state.multipliers, -1, 0)
    return cells, label_bounds
