"""How far computed numbers may differ and still count as equal."""

# Relative.
ROUNDING = 1e-9
DISTANCE = 1e-12

# Absolute, in points.
MEMBERSHIP = 1e-7  # In sums of loads and of fractional memberships.
SHARE = 1e-8
RELAXED_AMOUNT = 1e-6  # In the solution of a linear program.
