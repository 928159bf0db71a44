"""Rewriting the rows of a program so that HiGHS can be trusted with them.

HiGHS drops tiny coefficients, refuses huge ones, and holds every row to one absolute tolerance.
Each rewriting here keeps all the solutions, so bounds and proofs of infeasibility carry over.
"""

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

from composer import tolerances
from composer.arrays import Bools, Floats, Ints

# Beside a row's largest coefficient, a term this small is within reach of the tolerance.
_NEGLIGIBLE = 1e-6
# A variable that can be large keeps a coefficient that is smaller by up to this factor.
_MOST_CREDIT = 100
_PLAIN_RANGE = 1e-3, 1e4
_DIGIT, _N_DIGITS = 2.0**10, 4


@frozen(eq=False)
class Model:
    low: Floats
    high: Floats
    costs: Floats
    integer: Bools
    matrix: sparse.csr_array
    """Without stored zeros."""
    row_low: Floats
    row_high: Floats

    def missed(self, values: Floats) -> Floats:
        """By how much these values miss each row, beyond the rounding of its sum."""
        held, sizes = self.matrix @ values, abs(self.matrix)
        rounding = tolerances.ROW * np.minimum(_extremes(sizes)[1], 1) + tolerances.SUM * (
            sizes @ abs(values)
        )
        return (np.maximum(self.row_low - held, held - self.row_high) - rounding).clip(0, None)

    @property
    def whole_rows(self) -> Bools:
        """The rows that have variables, all of them whole and bounded."""
        is_other = ~self.integer | np.isinf(self.high - self.low)
        is_filled = np.diff(self.matrix.indptr) > 0
        return is_filled & (abs(self.matrix) @ is_other.astype(np.float64) == 0)


def conditioned(model: Model) -> tuple[Model, Floats, Bools]:
    """A relaxation with moderate coefficients, each row's divisor, and which rows were loosened.

    A negligible term leaves its row, and the bounds make room for all that it could add.
    """
    matrix, row_low, row_high = model.matrix.copy(), model.row_low, model.row_high
    rows = np.repeat(np.arange(len(row_low)), np.diff(matrix.indptr))
    credit = np.maximum(abs(model.low), abs(model.high)).clip(1, _MOST_CREDIT)[matrix.indices]
    is_tiny = abs(matrix.data) * credit < _NEGLIGIBLE * _extremes(abs(matrix))[1][rows]
    is_loosened = np.bincount(rows[is_tiny], minlength=len(row_low)) > 0
    if is_tiny.any():
        at, columns, tiny = rows[is_tiny], matrix.indices[is_tiny], matrix.data[is_tiny]
        ends = tiny * model.low[columns], tiny * model.high[columns]
        row_low = row_low - np.bincount(at, np.maximum(*ends), len(row_low))
        row_high = row_high - np.bincount(at, np.minimum(*ends), len(row_low))
        matrix.data[is_tiny] = 0.0
        matrix.eliminate_zeros()
    least, most = _extremes(abs(matrix))
    is_plain = (least >= _PLAIN_RANGE[0]) & (most <= _PLAIN_RANGE[1])
    units = np.where(is_plain, 1.0, power_of_two(np.sqrt(least) * np.sqrt(most)))
    matrix.data /= np.repeat(units, np.diff(matrix.indptr))
    scaled = evolve(model, matrix=matrix, row_low=row_low / units, row_high=row_high / units)
    return scaled, units, is_loosened


def cutting_off(model: Model, values: Floats) -> Model:
    """With rows that rule out these values, and no solution. Their coefficients are small and whole.

    To meet a row that is missed, one of its variables must take a step in the helpful direction.
    A new variable of 0 or 1 says which one does.
    """
    rows = np.flatnonzero((model.missed(values) > 0) & model.whole_rows)
    terms = sparse.coo_array(model.matrix[rows])
    is_short = (model.matrix @ values < model.row_low)[rows]
    signs = np.where(is_short[terms.row] == (terms.data > 0), 1.0, -1.0)
    now, low, high = values[terms.col], model.low[terms.col], model.high[terms.col]
    can_step = (low <= now + signs) & (now + signs <= high)
    least = np.where(signs > 0, low, -high)[can_step]
    signs, now, count = signs[can_step], now[can_step], int(can_step.sum())
    steps = np.arange(count)
    moved = sparse.csr_array((signs, (steps, terms.col[can_step])), (count, len(values)))
    forced = sparse.csr_array((least - signs * now - 1, (steps, steps)), (count, count))
    chosen = sparse.csr_array((np.ones(count), (terms.row[can_step], steps)), (len(rows), count))
    return Model(
        np.append(model.low, np.zeros(count)),
        np.append(model.high, np.ones(count)),
        np.append(model.costs, np.zeros(count)),
        np.append(model.integer, np.ones(count, bool)),
        sparse.block_array([[model.matrix, None], [moved, forced], [None, chosen]], format="csr"),
        np.concatenate([model.row_low, least, np.ones(len(rows))]),
        np.append(model.row_high, np.full(count + len(rows), np.inf)),
    )


def in_digits(model: Model) -> Model:
    """The same integer program, with its rows added up digit by digit, as on paper.

    A new whole variable takes the leading digits of a row, and stands for them in what remains.
    The tolerance then applies to that remainder, where even a load of 1 beside 1e12 shows.
    """
    is_fine = _needs_digits(model)
    lower, upper = (is_fine & np.isfinite(bound) for bound in (model.row_low, model.row_high))
    fine = sparse.vstack([model.matrix[lower], -model.matrix[upper]], format="csr")
    needed, largest = (
        np.append(model.row_low[lower], -model.row_high[upper]),
        _extremes(abs(fine))[1],
    )
    needed -= tolerances.ROW / 2 * np.minimum(largest, 1) + tolerances.SUM / 2 * (
        largest + abs(needed)
    )
    model = evolve(
        model,
        matrix=sparse.vstack([model.matrix[~is_fine], fine], format="csr"),
        row_low=np.append(model.row_low[~is_fine], needed),
        row_high=np.append(model.row_high[~is_fine], np.full(len(needed), np.inf)),
    )
    for _ in range(_N_DIGITS):
        model = _carrying(model, np.flatnonzero(_needs_digits(model)))
    return model


def _needs_digits(model: Model) -> Bools:
    sizes = abs(model.matrix)
    sizes.data = ((sizes.data > _DIGIT) | (sizes.data % 1 != 0)).astype(np.float64)
    return model.whole_rows & (sizes.sum(axis=1) > 0)


def _carrying(model: Model, rows: Ints) -> Model:
    """Take one digit off these rows, which have lower bounds only."""
    count, leading = len(rows), model.matrix[rows]
    places = 2.0 ** np.ceil(np.log2(_extremes(abs(leading))[1])) / _DIGIT
    leading.data = np.round(leading.data / np.repeat(places, np.diff(leading.indptr)))
    offsets = np.round(model.row_low[rows] / places)
    carries = sparse.csr_array((places, (rows, np.arange(count))), (len(model.row_low), count))
    rest, needed = model.matrix - carries @ leading, model.row_low - carries @ offsets
    matrix = sparse.block_array(
        [[rest, carries], [leading, -sparse.eye_array(count)]], format="csr"
    )
    matrix.eliminate_zeros()
    # A smaller carry cannot meet the row and a larger one is not needed. HiGHS errs on wide ranges.
    swing = abs(rest[rows]) @ np.nan_to_num(np.maximum(abs(model.low), abs(model.high)))
    most = np.ceil(swing / places) + 1
    return Model(
        np.append(model.low, -most),
        np.append(model.high, most),
        np.append(model.costs, np.zeros(count)),
        np.append(model.integer, np.ones(count, bool)),
        matrix,
        np.append(needed, offsets),
        np.append(model.row_high, np.full(count, np.inf)),
    )


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest ones. Dividing by them rounds nothing."""
    return np.asarray(2.0 ** np.round(np.log2(sizes)), np.float64)


def _extremes(sizes: sparse.csr_array) -> tuple[Floats, Floats]:
    """Each row's least and largest entry; 1 for an empty row."""
    least, most = np.ones((2, sizes.shape[0]))
    filled = np.flatnonzero(np.diff(sizes.indptr))
    least[filled] = np.minimum.reduceat(sizes.data, sizes.indptr[filled])
    most[filled] = np.maximum.reduceat(sizes.data, sizes.indptr[filled])
    return least, most
