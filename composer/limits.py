"""The largest sizes that the core takes, in the order of the table in docs/limits.md.

"Pairs" are points × clusters, or points × sites where the comment says so.
"""

SEARCH_TABLE = 50_000_000  # With sites, where the local search must store the distances.
SEARCH_PAIRS = 20_000_000_000  # Where the local search does not apply.
SEARCH_PROGRAM_PAIRS = 50_000_000  # The same, for sums under rules that no flow decides.
THRESHOLD_BUNDLED_PAIRS = 50_000_000
LIST_ENTRIES = 5_000_000
LIST_CLUSTERS = 64
LIST_COVER_PAIRS = 25_000_000  # With sites. Past it, a farthest-first traversal makes the cover.
EXACT_ROUTE_PAIRS = 250_000
CONNECTED_PROGRAM_PAIRS = 5_000

COVER_PAIRS = 12_000_000  # Of a point and a site within the radius.
REACH_PAIRS = 25_000_000  # The same, for the objectives count and cover. Past it, they sample.
EXCLUDED_PAIRS = 3_000_000  # Of sites that are too close to each other.
STRATA_PAIRS = 2_000  # Of points in different strata. Past it, the strata are moved apart.
STRATA_COPIED_PAIRS = 250_000  # With sites, times strata. Past it, centers stay in their stratum.
FLOW_SEARCH_CLUSTERS = 2_000
FLOW_SEARCH_PAIRS = 2_000_000_000
EXACT_EFFORT_PAIRS = 25_000_000
REFUTATION_PAIRS = 100_000_000  # Of a weighed point or box and a site.
REFUTATION_ROWS = 16
NEAREST_SITE_BOUND_PAIRS = 100_000_000  # With sites.
SPECTRAL_BOUND_STEPS = 20_000_000_000
LAGRANGIAN_STORED_PAIRS = 30_000_000  # Where costs are not computed from few coordinates.

SHARE_ENTRIES = 50_000_000  # Each group's row has a coefficient for every class.
SUPPLIED_DISTANCES = 400_000_000
DENSE_CELLS = 500_000_000
# Rows stay as they are stored from so many columns, if they have more than so many cells.
WIDE_COLUMNS, NARROW_CELLS = 64, 1_000_000
LARGE_CLUSTER = 64  # From this mean size, wide rows are searched by Lloyd's rounds.
CENTER_CELLS = 200_000_000  # Free centers × columns, for sparse rows.
DENSE_CENTER_CELLS = 50_000_000  # Past it, the centers of sparse rows are returned sparse.
CATEGORY_CELLS = 50_000_000  # Rows × the values of all categories, in `anonymize`.
TRIANGLE_CHECK_POINTS = 1_500
# Squares of differences outside this range overflow or vanish.
SMALLEST_COORDINATE, LARGEST_COORDINATE = 1e-140, 1e140

# Up to these, a large input is planned alike in memory and on Dask.
DASK_CLUSTERS = 1_000
DASK_KINDS = 2_000
