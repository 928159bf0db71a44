"""The largest sizes that these plugins take, in the order of the table in docs/limits.md.

"Pairs" are points × sites, unless the comment says otherwise.
"""

TABLE_PAIRS = 25_000_000  # For the routes that hold all these distances at once.
OUTLIER_LP_PAIRS = 2_250_000
CAPACITY_LP_PAIRS = 1_000_000
GATHER_SITE_DISTANCES = 50_000_000
DENSE_SITES_PAIRS = 400_000_000
FAIRLET_POINTS = 4_000
FAIR_PAIRS_POINTS = 5_000
ROUNDING_PAIRS = 20_000_000  # Points × clusters.
ROUNDING_COUNTS = 2_000
ESSENTIAL_GROUPS = 12
ESSENTIAL_ROWS = 150
MATCHING_PAIRS = 2_000_000_000
BACKBONE_CENTERS = 500
CENTER_OPTIONS = 2_000_000
CENTER_COSTS_PAIRS = 2_500_000_000
