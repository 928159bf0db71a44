"""Where the search starts: from several relaxations of the problem, and from what is known."""

import math
from collections.abc import Sequence

import numpy as np

from composer import work
from composer.arrays import Centers, Floats, Ints
from composer.model.cluster_count import counts_agree
from composer.model.clustering import Clustering
from composer.model.rulebook import SIZE_ROW
from composer.search.budget import STREAMS
from composer.search.local.division import divide
from composer.search.local.instance import Instance
from composer.search.local.rematching import rematched
from composer.search.local.search import LocalSearch
from composer.search.local.state import State
from composer.search.local.tuning import TUNING
from composer.search.seeding import in_label_order
from composer.search.site_selection import sites_near
from composer.search.sites import usable_sites

_HOT_ROUNDS = 30
_MOST_TURNS = 12
# Shaking clusters of more units costs much and gains little.
_LARGE_CLUSTER = 600
_SAMPLE_PER_CLUSTER, _LEAST_SAMPLE = 100, 2_000


def state_of(instance: Instance, clustering: Clustering) -> State:
    return State.new(instance, clustering.centers, instance.unit_labels(clustering))


def state_at(instance: Instance, centers: Centers) -> State:
    """Each unit is with a nearest center."""
    return State.new(instance, centers, instance.nearest_labels(centers))


def best_start(
    search: LocalSearch, given: Sequence[State], seconds: float, must_find: bool = True
) -> State | None:
    """The best valid local optimum from the given states and from new ones, in about `seconds`.

    Where clusters are large, a search on a sample gives one more start. If it `must_find` a valid
    state, it goes on for longer, with ever fewer clusters where fewer may do.
    """
    instance, problem, limit = search.instance, search.instance.problem, search.seconds + seconds
    if instance.is_contradictory or not instance.most:
        return None
    pending, counts = [*_from_sample(search, seconds / 2), *given], _counts(instance)
    best, failures, heats_at_once = None, 0, instance.apart.nnz > 0 or not search.moves_centers
    for turn in range(_MOST_TURNS):
        before, count = search.seconds, counts[min(max(failures - 1, 0), len(counts) - 1)]
        if best is not None and (failures > 1 or problem.opening_costs is not None):
            count = max(len(best.centers), 1)
        for at in range(len(pending), STREAMS):
            is_even = (at + turn) % 2 == 1
            new = _new_state(search, count, is_even) if search.moves_centers else given[0]
            pending += [] if new is None else [new]
        states, pending = pending[:STREAMS], pending[STREAMS:]
        is_large = instance.n_units > _LARGE_CLUSTER * instance.most
        may_heat = failures > 0 or (not is_large and (turn > 0 or heats_at_once))
        hot = [_HOT_ROUNDS * may_heat * ((at + turn // 2) % 2) for at in range(len(states))]
        allowed = max(seconds, work.search_descent(len(instance.rows_of), problem.space.n_axes))
        if instance.links is not None:
            hot = [_annealing_rounds(instance, seconds, failures)] * len(states)
            allowed += 3 * hot[0] * work.border_round(instance.links.nnz, problem.space.n_axes)
        ends = search.descend(states, hot, TUNING.start_rounds, allowed)
        if best is None and ends and all(end.cost == math.inf for end in ends):
            ends = [rematched(search, ends[-1], allowed)]
        for state in ends:
            if state.cost < (math.inf if best is None else best.cost) and search.clustering(state):
                best = state
        failures += best is None
        is_spent = 2 * search.seconds - before > limit or (best is not None and not best.cost)
        if search.context.is_late() or (is_spent and (best is not None or not must_find)):
            break
    return best


def _annealing_rounds(instance: Instance, seconds: float, failures: int) -> int:
    assert instance.links is not None
    each = work.border_round(instance.links.nnz, instance.problem.space.n_axes)
    most = TUNING.border_rounds * math.sqrt(instance.n_units)
    return int(min(max(TUNING.annealing_part * seconds / each, _HOT_ROUNDS * (1 + failures)), most))


def sample_size(search: LocalSearch) -> int | None:
    """Where clusters are so large that a sample of this size places the centers as well."""
    if search.connected is not None:
        return None
    size = _SAMPLE_PER_CLUSTER * search.instance.most + _LEAST_SAMPLE
    return size if search.instance.problem.n_points > 3 * size and search.moves_centers else None


def _from_sample(search: LocalSearch, seconds: float) -> list[State]:
    problem = search.instance.problem
    if (size := sample_size(search)) is None:
        return []
    if not counts_agree(sample := problem.sample(size, search.rng)):
        return []
    sampled = LocalSearch(sample, search.context, search.goal.power)
    if (state := best_start(sampled, [], 0.2 * seconds)) is not None:
        *_, state = state, *sampled.improve(state, 0.8 * seconds, 300 * len(state.centers))
    search.seconds += sampled.seconds
    return (
        []
        if state is None or not len(state.centers)
        else [state_at(search.instance, state.centers)]
    )


def _counts(instance: Instance) -> list[int]:
    """The numbers of clusters to try, in order."""
    least, most = max(instance.least, 1), min(instance.most, instance.n_units)
    most, (low, high) = max(most, least), instance.book.loosest_bounds
    counts = [most]
    if instance.problem.opening_costs is not None:  # More open as they prove their worth.
        counts.insert(0, min(most, max(2 * least, 4 * math.isqrt(instance.problem.n_points))))
    may_need_fewer = (low > 0).any() or (high == 0).any() or (instance.amounts.data < 0).any()
    if may_need_fewer or instance.book.opening_rules:
        steps = np.geomspace(1, counts[0] - least + 1, _MOST_TURNS - 3).astype(int) - 1
        counts += sorted({*(counts[0] - steps[1:]).tolist(), least}, reverse=True)
    return list(dict.fromkeys(counts))


def _new_state(search: LocalSearch, count: int, is_even: bool) -> State | None:
    """Clusters that halve the costs, or that hold equal parts of what the rules bound most."""
    instance, problem = search.instance, search.instance.problem
    masses = _tightest_amounts(instance) if is_even and len(instance.rows) else None
    if search.connected is not None and (masses is None or search.rng.random() < 0.5):
        return _merged_state(search, count, masses)
    labels, middles = divide(problem, count, masses, search.goal.power, search.rng)
    search.seconds += work.division(problem.n_points, problem.space.n_axes, count)
    middles = np.resize(middles, count)
    centers = (
        problem.space.fingerprints(middles) if problem.free_centers else _sites(search, middles)
    )
    if centers is None:
        return None
    if instance.book.is_ranked:
        return state_at(instance, in_label_order(problem, centers))
    if instance.book.opening_rules or not (
        instance.book.is_single_use and problem.space.has_own_sites
    ):
        return state_at(instance, centers)
    return State.new(instance, centers, labels[instance.heads])


def _merged_state(search: LocalSearch, count: int, masses: Floats | None) -> State | None:
    instance, problem = search.instance, search.instance.problem
    assert search.connected is not None and instance.links is not None
    labels, middles = search.connected.merged(count, masses, search.rng)
    search.seconds += work.ward(instance.links.nnz, problem.space.n_axes)
    middles = np.resize(middles, max(len(middles), instance.least))
    if problem.free_centers:
        return State.new(instance, problem.space.fingerprints(middles), labels)
    if (sites := _sites(search, middles)) is None:
        return None
    return State.new(instance, sites, np.where(labels < len(sites), labels, -1))


def _sites(search: LocalSearch, middles: Ints) -> Ints | None:
    problem, book = search.instance.problem, search.instance.book
    usable = np.flatnonzero(usable_sites(problem))
    if len(middles) >= len(usable) and not (book.center_rules or problem.reuse_sites):
        is_enough = len(usable) >= max(search.instance.least, 1)
        if len(middles) > len(usable) or not problem.space.has_own_sites:
            return usable if is_enough and not problem.space.has_own_sites else None
    if book.center_rules or book.varies_by_site:
        search.seconds += work.SITE_PROGRAM(len(middles))
    for spare in (0.1, 0.0) if book.varies_by_site else (0.0,):
        if (sites := sites_near(problem, middles, search.rng, search.context, spare)) is not None:
            return sites
    return None


def _tightest_amounts(instance: Instance) -> Floats:
    """Each point's amount in the row whose bounds leave the least room; by default, 1."""
    book, (low, high) = instance.book, instance.book.loosest_bounds
    means = book.rows @ book.class_sizes / instance.most
    is_load = (
        (np.diff(book.rows.maximum(0).indptr) > 0.9 * book.n_classes) & (means > 0) & (high > 0)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        tightness = np.where(is_load, np.maximum(means / high, low / means), 0.0)
    row = int(tightness.argmax()) if tightness.max() > 0.5 else SIZE_ROW
    amounts = np.maximum(book.rows[[row]].toarray()[0][book.classes], 0)
    return amounts + 1e-9 * amounts.mean()
