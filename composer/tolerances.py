"""How far computed numbers may differ and still count as equal."""

# Relative.
ROUNDING = 1e-9  # Between costs, bounds, or totals of loads.
DISTANCE = 1e-12  # The error of one distance or cost, or of a few added up.
SUM = 2e-15  # The error of a row's sum, beside the sum of its terms' sizes.
SOLVER_COST = 1e-7  # The margin for a cost or a bound that went through HiGHS.

# Absolute, in points. For a row, times its largest coefficient if that is under 1.
ROW = 1e-9  # What an engine lets a row miss its bound by.
MEMBERSHIP = 1e-7  # What a check allows on memberships, counts and rows.
HIGHS = 1e-7  # HiGHS's own feasibility tolerance.
RELAXED_AMOUNT = 1e-6  # Less of a point than this, in a linear relaxation, is none.
ZERO = 1e-9  # A smaller value or dual from HiGHS, or distance to a whole number, is noise.
