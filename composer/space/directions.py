"""The metric "cosine": rows as points on a sphere.

1 − cos is no metric, but its root is: it is the Euclidean distance between two rows that are scaled
to the length √½. So spaces measure that root, and a problem's power is twice the user's. Every
proof for powers of a metric then holds for 1 − cos.
"""

import math

import numpy as np

from composer.arrays import Floats

LENGTH = math.sqrt(0.5)
_ROUNDING = 1e-13


def as_directions(rows: Floats, out: Floats | None = None) -> Floats:
    """`rows` (n, d) at that length. A zero row has no direction, and gets that of the first axis."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if (abs(lengths - LENGTH) <= _ROUNDING).all():
        return rows
    is_zero = lengths < 1e-150
    directions = np.multiply(rows, LENGTH / np.where(is_zero, np.inf, lengths)[:, None], out=out)
    directions[is_zero, 0] = LENGTH
    return directions
