"""The compiled loops for squared distances from sparse rows.

Each adds a pair's products in the order of the axes, so a distance is the same number whichever
kernel computes it, and from whichever side.
"""

from typing import NamedTuple

from composer.arrays import Array, Floats, Ints
from composer.compiled import lean_kernel


class Csr(NamedTuple):
    """A `StoredRows` for kernels."""

    starts: Array
    axes: Array
    values: Array
    scales: Floats
    squares: Floats
    rows: Ints


@lean_kernel
def fill_squares(here: Csr) -> None:
    for row in here.rows:
        total = 0.0
        for at in range(here.starts[row], here.starts[row + 1]):
            value = here.values[at] * here.scales[row]
            total += value * value
        here.squares[row] = total


@lean_kernel
def _merged(here: Csr, row: int, there: Csr, other: int) -> tuple[float, float]:
    """Two rows' product, and the sum of their squared differences."""
    at, end = int(here.starts[row]), int(here.starts[row + 1])
    other_at, other_end = int(there.starts[other]), int(there.starts[other + 1])
    product, square = 0.0, 0.0
    while at < end or other_at < other_end:
        has_x = at < end and (other_at == other_end or here.axes[at] <= there.axes[other_at])
        has_y = other_at < other_end and (at == end or there.axes[other_at] <= here.axes[at])
        x = here.values[at] * here.scales[row] if has_x else 0.0
        y = there.values[other_at] * there.scales[other] if has_y else 0.0
        product += x * y
        square += (x - y) * (x - y)
        at, other_at = at + has_x, other_at + has_y
    return product, square


@lean_kernel
def fill_site_table(
    here: Csr, there: Csr, starts: Ints, owners: Ints, values: Floats, near: float, table: Floats
) -> None:
    """`starts`, `owners` and `values` list the scaled entries of `there` by axis. `table` is 0."""
    for i in range(len(here.rows)):
        row, out = here.rows[i], table[i]
        for at in range(here.starts[row], here.starts[row + 1]):
            axis, value = here.axes[at], here.values[at] * here.scales[row]
            for entry in range(starts[axis], starts[axis + 1]):
                out[owners[entry]] += value * values[entry]
        for j in range(len(out)):
            both = here.squares[row] + there.squares[there.rows[j]]
            out[j] = both - 2 * out[j]
            if out[j] < near * both:
                out[j] = _merged(here, row, there, there.rows[j])[1]


@lean_kernel
def fill_site_pairs(here: Csr, there: Csr, near: float, out: Floats) -> None:
    for i in range(len(here.rows)):
        product, square = _merged(here, here.rows[i], there, there.rows[i])
        both = here.squares[here.rows[i]] + there.squares[there.rows[i]]
        out[i] = square if both - 2 * product < near * both else both - 2 * product


@lean_kernel
def _plus(total: float, error: float, term: float) -> tuple[float, float]:
    """A sum and its rounding error, with one more term (Knuth's two-sum)."""
    new = total + term
    taken = new - total
    return new, error + ((total - (new - taken)) + (term - taken))


@lean_kernel
def fill_center_squares(by_axis: Floats, squares: Floats, errors: Floats) -> None:
    """The squared lengths of centers (d, k), with their rounding errors. Both start as 0."""
    for axis in range(len(by_axis)):
        for j in range(len(squares)):
            squares[j], errors[j] = _plus(squares[j], errors[j], by_axis[axis, j] ** 2)


@lean_kernel
def _to_center(
    here: Csr, row: int, by_axis: Floats, squares: Floats, errors: Floats, j: int
) -> float:
    """The differences on the row's axes, plus what is left of the center's square without them."""
    square, shared, error = 0.0, 0.0, 0.0
    for at in range(here.starts[row], here.starts[row + 1]):
        there = by_axis[here.axes[at], j]
        square += (here.values[at] * here.scales[row] - there) ** 2
        shared, error = _plus(shared, error, there**2)
    return square + max((squares[j] - shared) + (errors[j] - error), 0.0)


@lean_kernel
def fill_free_table(
    here: Csr, by_axis: Floats, squares: Floats, errors: Floats, near: float, table: Floats
) -> None:
    """`table` is 0."""
    for i in range(len(here.rows)):
        row, out = here.rows[i], table[i]
        for at in range(here.starts[row], here.starts[row + 1]):
            value, there = here.values[at] * here.scales[row], by_axis[here.axes[at]]
            for j in range(len(out)):
                out[j] += value * there[j]
        for j in range(len(out)):
            both = here.squares[row] + (squares[j] + errors[j])
            out[j] = both - 2 * out[j]
            if out[j] < near * both:
                out[j] = _to_center(here, row, by_axis, squares, errors, j)


@lean_kernel
def fill_free_pairs(
    here: Csr, by_axis: Floats, squares: Floats, errors: Floats, labels: Ints, out: Floats
) -> None:
    for i in range(len(here.rows)):
        out[i] = _to_center(here, here.rows[i], by_axis, squares, errors, labels[i])


@lean_kernel
def add_rows(here: Csr, clusters: Ints, weights: Floats, by_axis: Floats) -> None:
    for i in range(len(here.rows)):
        row = here.rows[i]
        for at in range(here.starts[row], here.starts[row + 1]):
            by_axis[here.axes[at], clusters[i]] += weights[i] * (here.values[at] * here.scales[row])
