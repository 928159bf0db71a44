"""The arrays that the compiled search works on: some clusters, with their points.

A *unit* is what moves: a point, or all the points that must stay together. Unit u begins with
point u, and its other points follow through `more`. The last cluster holds the unserved units.
"""

from typing import NamedTuple

import numpy as np

from composer.search.local.kernels import View, inline_kernel

TABLE = -1
"""The metric of a region whose `points_at` is a sites × points table of distances."""
NONE = -1


def record(floats: str, ints: str = "", bits: str = "") -> np.dtype:
    kinds = (floats, np.float64), (bits, np.uint64), (ints, np.int32)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


POINT = record("weight limit penalty forfeit", "row more")
UNIT = record("cost conflict", "label place first_entry end_entry first_edge end_edge trial home")
# `far_from` has a bit for each cluster, modulo 32, that the unit is far from joining.
MEMBER = record("", "unit far_from")
ENTRY = record("amount", "row")
# `twin` is the same pair, seen from the other unit. `weight` holds during `trial` only.
EDGE = record("weight", "other twin trial")
# `amount` is that of a typical point, and `spread` the sum of squared amounts in a mean cluster.
ROW = record("amount spread")
# One row in one cluster. Its multiplier is `stiffness` × `shift`; `weight` prices a violation.
CELL = record("total low high shift stiffness weight price residual")
# `loss` and `gain` are what closing it, and opening a center within it, came to when last tried.
CLUSTER = record(
    "cost scale drift loss gain changed scanned seen",
    "is_open site first size room trial failures is_off_center conflicts",
)
SITE = record("cost", "owner centers first_entry end_entry")
BOUNDS = record("low high")
QUOTA = record("held low high")
CANDIDATE = record("cost gain key", "unit")

SETTINGS = record(
    "power scale distance_work entry_work budget start_budget stiffness weight growth heat "
    "first_temperature last_temperature hope tolerance "
    "open_odds relocate_odds heat_odds price_step",
    "metric is_free moves_centers may_close reuses_sites has_limits has_hard_limits is_coupled "
    "has_site_costs owner least most site_tries price_rounds repair_rounds start_rounds "
    "start_repair_rounds hot_rounds trials focus n_neighbours",
)
PROGRESS = record(
    "work stop clock pricing firmness noise center_price cost best_cost",
    "trial n_touched n_moved count is_valid",
    "random",
)


class Region(NamedTuple):
    settings: View
    progress: View
    halt: View
    """Another thread sets its one entry to end the search."""
    points_at: View
    """Points × axes; or the whole table, in which a point has its `row`."""
    sites_at: View
    centers_at: View
    """Clusters × axes."""
    points: View
    units: View
    labels: View
    """The units' labels again, close together, for reading them at random."""
    members: View
    """Each cluster's units, from its `first` on, with `room` for more."""
    near_sites: View
    """Points × a few."""
    entries: View
    """What each unit adds to the rows, by ascending row."""
    edges: View
    """The units that each unit must stay apart from."""
    rows: View
    clusters: View
    cells: View
    """Clusters × rows."""
    neighbours: View
    """Clusters × a few: the clusters that each exchanges units with; NONE fills up."""
    sites: View
    site_entries: View
    """What a center at each site adds to the `quotas`."""
    quotas: View
    site_rows: View
    """The rows whose bounds depend on the site."""
    site_bounds: View
    """Sites × `site_rows`."""
    label_bounds: View
    """The same for the clusters, whatever their site."""
    # What a trial changed, and what stood there before:
    touched: View
    moved: View
    saved_clusters: View
    saved_cells: View
    saved_centers_at: View
    # The best valid state:
    best_labels: View
    best_sites: View
    best_centers_at: View
    candidates: View
    """3 × units, to work in."""


@inline_kernel
def uniform(progress: View) -> float:
    """A random number in [0, 1), by xorshift*."""
    bits = progress[0].random
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    progress[0].random = bits
    return np.int64((bits * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@inline_kernel
def below(progress: View, count: int) -> int:
    """A random whole number from 0 to `count` − 1."""
    return int(uniform(progress) * count)
